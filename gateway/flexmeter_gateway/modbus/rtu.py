"""Modbus RTU framing, on a serial line or through a TCP converter.

An RTU answer does not say which read it answers, so a late one fits any read of the same length.
Three guards keep it out: what is waiting is discarded before each request; after a time-out the
line is waited out; and the first answer of a unit that owes one is not believed.
"""

from flexmeter_gateway.modbus import ModbusError, wire
from flexmeter_gateway.modbus.bus import Bus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from flexmeter_gateway.interfaces import Json, Stream

_BITS_PER_BYTE = 11
_MAX_DISCARDS = 16


class RtuBus(Bus):
    def __init__(self, settings: "Json", stream: "Stream", feed: "Callable[[], None]") -> None:
        super().__init__(settings, stream, feed)
        self._baud: int = settings["baud"]
        self._over_tcp = settings["type"] != "rtu"
        self._owing: set[int] = set()

    def _exchange(self, unit: int, request: bytes, size: int) -> bytes:
        if unit in self._owing and request[0] <= 4:
            self._exchange_once(unit, request, size)
            self._owing.remove(unit)
            self.pause(self.timeout_ms + self._line_ms(size + 3))
        return self._exchange_once(unit, request, size)

    def _exchange_once(self, unit: int, request: bytes, size: int) -> bytes:
        self._await_turn()
        for _ in range(_MAX_DISCARDS):
            if not self.stream.read(260, 0):
                break
        frame = bytes((unit,)) + request
        self.stream.write(frame + wire.crc(frame))
        sent_at = wire.ticks_ms()
        timeout_ms = self.timeout_ms + self._line_ms(len(frame) + size + 5)
        data = b""
        while more := self._receive(sent_at, timeout_ms):
            data = data[-size - 3 :] + more
            answer = _find_answer(data, unit, request[0], size)
            if answer:
                self.pause(self._line_ms(4) + 1)  # frames are 3.5 characters apart
                return answer
        self._owing.add(unit)
        self.pause(self.timeout_ms)
        if self._over_tcp:
            self.stream.close()  # it may be half-open
        raise ModbusError("bad_frame" if data else "timeout")

    def _line_ms(self, count: int) -> int:
        return count * _BITS_PER_BYTE * 1000 // self._baud + 1


def _find_answer(data: bytes, unit: int, function: int, size: int) -> bytes | None:
    """Steps over noise, an adapter's echo, and the frames of other units."""
    for start in range(len(data) - 4):
        if data[start] == unit and data[start + 1] & 0x7F == function:
            end = start + 1 + (2 if data[start + 1] & 0x80 else size)
            if end + 2 <= len(data) and wire.crc(data[start:end]) == data[end : end + 2]:
                return data[start + 1 : end]
    return None
