"""A Waveshare board whose framing is pymodbus's, and a Pi's pins behind the real `gpiod` types."""

import inspect
import struct
import time

import gpiod
from gpiod.line import Direction, Value
from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadCoilsResponse, WriteSingleCoilRequest

from support.contacts import FakeRelay


def relay_peer(kind=FakeRelay):
    """The relay, and the requests that pymodbus is to hand it."""
    relay = kind(lambda: time.monotonic_ns() // 10**6)

    class Read(ReadCoilsRequest):
        async def datastore_update(self, context, device_id):
            return ReadCoilsResponse(bits=[relay.is_closed(n) for n in range(self.count)])

    class Write(WriteSingleCoilRequest):
        """pymodbus knows only on and off, and would answer with one of those."""

        def x_encode(self):
            return struct.pack(">HH", self.address, self._value)

        async def datastore_update(self, context, device_id):
            relay.answer(b"\x05" + self.x_encode())
            return self

    return relay, [Read, Write]


class FakeChip:
    """In place of the kernel. `levels` holds each pin and the level that it was driven to."""

    def __init__(self, monkeypatch):
        self.levels, self.is_held = [], False
        self._signature = inspect.signature(gpiod.Chip.request_lines)
        monkeypatch.setattr(gpiod, "request_lines", self._request)

    def level(self, pin):
        return dict(self.levels).get(pin)

    def _request(self, path, *given, **named):
        assert path == "/dev/gpiochip0" and not self.is_held
        config = self._signature.bind(None, *given, **named).arguments["config"]
        ((pins, line),) = config.items()
        self._inverts, self.is_held = line.active_low, True
        for pin in pins if line.direction == Direction.OUTPUT else ():
            self.set_value(pin, line.output_value)
        return self

    def set_value(self, pin, value):
        self.levels.append((pin, value.value ^ self._inverts))

    def get_values(self, pins):
        return [Value((self.level(pin) or 0) ^ self._inverts) for pin in pins]

    def release(self):
        self.is_held = False

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.release()
