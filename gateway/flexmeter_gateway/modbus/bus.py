"""One request at a time on a line that devices may share.

A call gives the answer to the very request that it sent, or raises `ModbusError`. It waits in
real time, whatever clock the loop runs on, and feeds the watchdog before each wait.
"""

from flexmeter_gateway.modbus import MAX_WAIT_MS, WORKING, ModbusError, wire
from flexmeter_gateway.wording import in_words

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from flexmeter_gateway.interfaces import Json, Stream


class Bus:
    def __init__(self, settings: "Json", stream: "Stream", feed: "Callable[[], None]") -> None:
        self.stream = stream
        self.timeout_ms: int = settings["timeout_ms"]
        self.is_shared = bool(settings.get("release"))  # others need the device's one connection
        self._feed = feed
        self._worked = False
        self._pause_ms = 0
        self._paused_at = 0

    def read(self, unit: int, request: bytes) -> bytes:
        """The data that answers a request from `wire.read_request`."""
        count = request[3] << 8 | request[4]
        size = (count + 7) // 8 if request[0] <= 2 else 2 * count
        answer = self._ask(unit, request, size + 2)
        if answer[1] != size:
            raise ModbusError("bad_frame")
        return answer[2:]

    def write(self, unit: int, function: int, address: int, words: list[int]) -> None:
        self.command(unit, wire.write_request(function, address, words))

    def command(self, unit: int, request: bytes) -> None:
        """Sends a write, which the device answers with its first five bytes."""
        if self._ask(unit, request, 5) != request[:5]:
            raise ModbusError("bad_frame")

    def pause(self, duration_ms: int) -> None:
        """Keeps the line quiet for so long. Only a request that comes sooner has to wait."""
        if duration_ms > self._pause_left_ms():
            self._pause_ms, self._paused_at = duration_ms, wire.ticks_ms()

    def _ask(self, unit: int, request: bytes, size: int) -> bytes:
        reused, self._worked = self._worked, False
        started = wire.ticks_ms()
        try:
            answer = self._exchange(unit, request, size)
        except OSError as error:
            self.stream.close()
            # Devices hang up on idle clients. A write is not repeated: it may have been stored.
            if reused and request[0] <= 4 and wire.since_ms(started) < self.timeout_ms // 2:
                return self._ask(unit, request, size)
            raise ModbusError("unreachable", 0, in_words(error)[:120])
        self._worked = True
        if len(answer) == 2 and answer[0] == request[0] | 0x80:
            if answer[1] == WORKING and request[0] > 4:
                return request[:5]  # it has taken the write, and whoever writes reads back
            raise ModbusError("exception", answer[1])
        if len(answer) != size or answer[0] != request[0]:
            raise ModbusError("bad_frame")
        return answer

    def _exchange(self, unit: int, request: bytes, size: int) -> bytes:
        """Sends a PDU and gives the answering one, which should be `size` bytes long.

        After "still working" it waits on for the true answer, and gives the former if none comes.
        """
        raise NotImplementedError

    def _pause_left_ms(self) -> int:
        passed_ms = wire.since_ms(self._paused_at) if self._pause_ms else 0
        # Negative where a board's counter has come round since.
        return self._pause_ms - passed_ms if 0 <= passed_ms < self._pause_ms else 0

    def _await_turn(self) -> None:
        for left_ms in range(self._pause_left_ms(), 0, -MAX_WAIT_MS):
            self._feed()
            wire.sleep_ms(min(left_ms, MAX_WAIT_MS))
        self._pause_ms = 0
        self._feed()

    def _receive(self, sent_at: int, timeout_ms: int) -> bytes:
        """More bytes, or none once the time for the whole answer is up."""
        for left_ms in range(timeout_ms - wire.since_ms(sent_at), 0, -MAX_WAIT_MS):
            self._feed()
            data = self.stream.read(260, min(left_ms, MAX_WAIT_MS))
            if data:
                return data
        return b""
