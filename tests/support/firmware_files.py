"""Small firmware files in the layouts that MicroPython's builds have, and a Pico's drive."""

import contextlib
import struct
import threading

from esptool.bin_image import ImageSegment
from esptool.targets import CHIP_DEFS

PROGRAM = b"MicroPython v1.28.0\0WLAN\0".ljust(3000, b"\x5a")
RP2040, RP2350, ANY_RP2350 = 0xE48BFF56, 0xE48BFF59, 0xE48BFF57


def uf2_block(family, address, number, total, page):
    head = struct.pack("<8I", 0x0A324655, 0x9E5D5157, 0x2000, address, 256, number, total, family)
    return (head + page).ljust(508, b"\0") + struct.pack("<I", 0x0AB16F30)


def uf2(family=RP2040, program=PROGRAM, start=0x10000000):
    pages = [program[at : at + 256] for at in range(0, len(program), 256)]
    lead = uf2_block(ANY_RP2350, 0x10FFFF00, 0, 2, b"\xef" * 256) if family == RP2350 else b""
    blocks = (uf2_block(family, start + 256 * n, n, len(pages), p) for n, p in enumerate(pages))
    return lead + b"".join(blocks)


@contextlib.contextmanager
def pico_drive(folder, board_id="RPI-RP2"):
    """Like a Pico's, it goes once it has been given all the blocks of a file."""
    folder.mkdir(parents=True)
    info, done = folder / "INFO_UF2.TXT", threading.Event()
    info.write_text(f"UF2 Bootloader v3.0\nModel: Raspberry Pi\nBoard-ID: {board_id}\n")

    def restart_when_written():
        while not done.wait(0.02):
            for last in (path.read_bytes()[-512:] for path in folder.glob("*.uf2")):
                if len(last) == 512 and last[20] + 1 == last[24]:
                    return info.unlink()
        return None

    thread = threading.Thread(target=restart_when_written)
    thread.start()
    try:
        yield folder
    finally:
        done.set()
        thread.join()


def esp32_image(chip, program):
    """One image, as esptool makes it."""
    image = CHIP_DEFS[chip].BOOTLOADER_IMAGE()
    image.entrypoint = 0x40080000
    image.segments = [ImageSegment(0x3FFB0000, program)]
    image.segments[0].name = "data"
    return image.save(None)


def esp32_bin(chip="esp32", program=PROGRAM, end=0x200000):
    offset = CHIP_DEFS[chip].BOOTLOADER_FLASH_OFFSET
    partitions = ((1, 2, 0x9000, 0x6000, b"nvs"), (0, 0, 0x10000, end - 0x10000, b"factory"))
    table = b"".join(struct.pack("<2sBBII16sI", b"\xaa\x50", *each, 0) for each in partitions)
    data = esp32_image(chip, b"boot" * 64).ljust(0x8000 - offset, b"\xff") + table
    return data.ljust(0x10000 - offset, b"\xff") + esp32_image(chip, program)
