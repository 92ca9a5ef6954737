"""Modbus RTU framing, on a serial line or through a TCP converter.

An RTU answer does not say which read it answers, so a late one fits any read of the same length.
Three guards keep it out: what is waiting is discarded before each request; after a time-out the
line is waited out; and the first answer of a unit that owes one is not believed.

Some adapters hand back all that is sent. The answer to function 5 or 6 is a copy of its request,
so only reads can tell whether this one does. If so, the first copy is never taken for the answer.
"""

from flexmeter_gateway.modbus import WORKING, ModbusError, wire
from flexmeter_gateway.modbus.bus import Bus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from flexmeter_gateway.interfaces import Json, Stream

_BITS_PER_BYTE = 11
_MAX_DISCARDS = 16
_LEAST_GAP_MS = 2


class RtuBus(Bus):
    def __init__(self, settings: "Json", stream: "Stream", feed: "Callable[[], None]") -> None:
        super().__init__(settings, stream, feed)
        self._baud: int = settings["baud"]
        self._over_tcp = settings["type"] != "rtu"
        self._owing: set[int] = set()
        self._echoes: bool | None = None
        self._end_frame()  # another bus may just have used the line

    def _exchange(self, unit: int, request: bytes, size: int) -> bytes:
        if request[0] == 6 and self._echoes is None:
            try:
                self._exchange_once(unit, b"\x03" + request[1:3] + b"\x00\x01", 4)
            except ModbusError:
                pass  # an echo comes whether or not the device answers
        if unit in self._owing and request[0] <= 4:
            self._exchange_once(unit, request, size)
            self._owing.remove(unit)
            self.pause(self.timeout_ms + self._line_ms(size + 3))
        return self._exchange_once(unit, request, size)

    def _exchange_once(self, unit: int, request: bytes, size: int) -> bytes:
        self._await_silence()
        frame = bytes((unit,)) + request
        frame += wire.crc(frame)
        self.stream.write(frame)
        sent_at = wire.ticks_ms()
        timeout_ms = self.timeout_ms + self._line_ms(len(frame) + size + 3)
        data, was_echoed, is_copied = b"", False, request[0] in (5, 6)
        working = bytes((unit, request[0] | 0x80, WORKING))
        working, is_working = working + wire.crc(working), False
        while more := self._receive(sent_at, timeout_ms):
            data = data[-size - len(frame) :] + more
            if not was_echoed and (self._echoes or not is_copied):
                if frame in data:
                    data = data[data.find(frame) + len(frame) :]
                    was_echoed = self._echoes = True
                elif self._echoes and frame.startswith(data):
                    continue
            answer = _find_answer(data, unit, request[0], size)
            if answer == working[1:3]:
                data, is_working = data.replace(working, b""), True
                answer = _find_answer(data, unit, request[0], size)
            if answer:
                came_first = not was_echoed and data[1:].startswith(answer)
                if came_first and not is_copied:
                    self._echoes = False
                self._end_frame()
                return answer
        self._owing.add(unit)
        self.pause(self.timeout_ms)
        if is_working:
            return working[1:3]
        if self._over_tcp:
            self.stream.close()  # it may be half-open
        raise ModbusError("bad_frame" if data else "timeout")

    def _await_silence(self) -> None:
        for _ in range(_MAX_DISCARDS):
            self._await_turn()
            if not self.stream.read(260, 0):
                break
            self._end_frame()

    def _end_frame(self) -> None:
        """Frames are 3.5 characters apart, and at least 1.75 ms. The clock may tick at once."""
        self.pause(max(self._line_ms(4), _LEAST_GAP_MS) + 1)

    def _line_ms(self, count: int) -> int:
        return count * _BITS_PER_BYTE * 1000 // self._baud + 1


def _find_answer(data: bytes, unit: int, function: int, size: int) -> bytes | None:
    """Steps over noise and the frames of other units."""
    for start in range(len(data) - 4):
        if data[start] == unit and data[start + 1] & 0x7F == function:
            end = start + 1 + (2 if data[start + 1] & 0x80 else size)
            if end + 2 <= len(data) and wire.crc(data[start:end]) == data[end : end + 2]:
                return data[start + 1 : end]
    return None
