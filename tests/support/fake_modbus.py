"""Modbus devices in memory, behind the gateway's `Stream`. It runs on both runtimes.

    pump = FakeDevice({(4, 2166): [1500, 0], (4, 1): [52]})
    port = FakePort({1: pump})
    devices = open_devices(config, port)

Nothing here waits: a read that finds nothing returns at once and adds to `waited_ms`.
"""

import struct


def crc(data):
    """Bit by bit, so that it shares nothing with the tables under test."""
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 if value & 1 else value >> 1
    return struct.pack("<H", value)


class FakeDevice:
    """`registers` maps a read function and an address to words. Function 3's can be written.

    A read of any other address gets exception 2, unless `fill` gives a word for it.
    """

    def __init__(self, registers=None, fill=None):
        self.words = {}
        self.fill = fill
        self.dead = False
        self.ignores_writes = False
        self.reads = []  # (function, address, count), the latest 1,000
        self.writes = []  # (function, address, words)
        for (function, address), words in (registers or {}).items():
            self.set(function, address, *words)

    def set(self, function, address, *words):
        for offset, word in enumerate(words):
            self.words[function, address + offset] = word & 0xFFFF

    def answer(self, pdu):
        """The answering PDU, or `None` for silence."""
        if self.dead:
            return None
        function, address, count = struct.unpack_from(">BHH", pdu)
        if function in (6, 16):
            words = [count] if function == 6 else list(struct.unpack(">%dH" % count, pdu[6:]))
            self.writes.append((function, address, words))
            if not self.ignores_writes:
                self.set(3, address, *words)
            return pdu[:5]
        self.reads.append((function, address, count))
        if len(self.reads) > 1000:
            self.reads.pop(0)
        words = [self.words.get((function, address + n), self.fill) for n in range(count)]
        if None in words:
            return bytes((function | 0x80, 2))
        if function == 2:
            bits = sum(word << n for n, word in enumerate(words))
            data = bits.to_bytes((count + 7) // 8, "little")
        else:
            data = struct.pack(">%dH" % count, *words)
        return bytes((function, len(data))) + data


class FakeStream:
    """`units` maps unit ids to devices. `alter`, if set, changes each answering frame."""

    def __init__(self, units, rtu=False):
        self.units, self.rtu = units, rtu
        self.pending = b""
        self.alter = None
        self.chunk = 260
        self.waited_ms = 0
        self.closes = 0

    def write(self, data):
        unit, pdu = (data[0], data[1:-2]) if self.rtu else (data[6], data[7:])
        assert not self.rtu or crc(data[:-2]) == data[-2:]
        answer = self.units[unit].answer(pdu) if unit in self.units else None
        frame = b""
        if answer is not None:
            frame = bytes((unit,)) + answer
            if self.rtu:
                frame += crc(frame)
            else:
                frame = data[:4] + struct.pack(">H", len(frame)) + frame
        self.pending += self.alter(frame) if self.alter else frame

    def read(self, limit, timeout_ms):
        limit = min(limit, self.chunk)
        data, self.pending = self.pending[:limit], self.pending[limit:]
        if not data:
            self.waited_ms += timeout_ms
        return data

    def close(self):
        self.closes += 1
        self.pending = b""


class FakePort:
    """The part of a port that devices use. Every bus reaches the same `units`."""

    def __init__(self, units):
        self.units = units
        self.streams = []
        self.feeds = 0

    def open_stream(self, bus):
        self.streams.append(FakeStream(self.units, bus["type"] != "tcp"))
        return self.streams[-1]

    def feed(self):
        self.feeds += 1
