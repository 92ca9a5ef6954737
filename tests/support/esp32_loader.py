"""An ESP32's serial boot loader on a pseudo-terminal, as far as esptool needs it to write."""

import hashlib
import os
import select
import struct
import threading
import tty
import zlib

MEM_END, SYNC, WRITE_REG, READ_REG = 0x06, 0x08, 0x09, 0x0A
DEFLATE_BEGIN, DEFLATE_DATA, MD5, SECURITY_INFO, ERASE = 0x10, 0x11, 0x13, 0x14, 0xD0
CHIP_MAGIC = {0x40001000: 0x00F01D83}
SPI_COMMAND, SPI_USER2, SPI_DATA = 0x3FF42000, 0x3FF42024, 0x3FF42080
READ_ID = 0x9F


class Esp32Loader:
    def __init__(self, flash_bytes=4 << 20):
        self.flash = bytearray(b"\x00" * flash_bytes)
        self.stuck_at = None
        """An address whose byte does not take what is written."""
        self._registers = dict(CHIP_MAGIC)
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        self.port = os.ttyname(self._far)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()
        os.close(self._near)
        os.close(self._far)

    def _serve(self):
        pending = b""
        while not self._done.is_set():
            if select.select([self._near], [], [], 0.05)[0]:
                *frames, pending = (pending + os.read(self._near, 65536)).split(b"\xc0")
                for frame in filter(None, frames):
                    frame = frame.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")
                    self._answer(frame[1], frame[8:])

    def _send(self, frame):
        escaped = frame.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc")
        os.write(self._near, b"\xc0" + escaped + b"\xc0")

    def _answer(self, command, data):
        value, body = int(command == SYNC), b"\0\0"
        first, second = struct.unpack("<II", data[:8].ljust(8, b"\0"))
        if command == READ_REG:
            value = self._registers.get(first, 0)
        elif command == WRITE_REG:
            self._write_register(first, second)
        elif command == SECURITY_INFO:
            body = b"\x01\x05"  # the first ESP32 has no such command
        elif command == MD5:
            body = hashlib.md5(self.flash[first : first + second]).digest() + body
        else:
            self._change_flash(command, data)
        for _ in range(8 if command == SYNC else 1):
            self._send(struct.pack("<BBHI", 1, command, len(body), value) + body)
        if command == MEM_END:
            self._send(b"OHAI")

    def _write_register(self, address, value):
        if address != SPI_COMMAND:
            self._registers[address] = value
        elif self._registers[SPI_USER2] & 0xFF == READ_ID:
            self._registers[SPI_DATA] = (len(self.flash).bit_length() - 1) << 16 | 0x40EF

    def _change_flash(self, command, data):
        if command == ERASE:
            self.flash[:] = b"\xff" * len(self.flash)
        elif command == DEFLATE_BEGIN:
            self._at, self._stream = struct.unpack_from("<I", data, 12)[0], zlib.decompressobj()
        elif command == DEFLATE_DATA:
            piece = self._stream.decompress(data[16:])
            self.flash[self._at : self._at + len(piece)] = piece
            self._at += len(piece)
            if self.stuck_at:
                self.flash[self.stuck_at] = 0x11
