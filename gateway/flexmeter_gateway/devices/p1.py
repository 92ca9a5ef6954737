"""A smart meter's P1 port, on a serial line or behind a TCP bridge. It only listens.

The meter sends unasked, so the loop empties the stream on every pass, and a poll gives the latest
telegram. A telegram is dated by the last moment at which the stream was seen empty before it. One
that has waited in a buffer therefore never passes for new.

With a text message a telegram is longer than a board's buffer, and overflows it between two passes.
So whenever the buffer's worth has come at once, the loop waits for the one that is due 10 s later,
and reads that as it comes.
"""

import sys

from flexmeter_gateway.devices.counters import CounterCheck
from flexmeter_gateway.devices.telegram import TelegramReader, fault_text
from flexmeter_gateway.wording import in_words

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.interfaces import Json, Port

MAX_AGE_MS = 22000  # the slowest meters send every 10 s, and one telegram may be lost
_BUFFER_BYTES = 2048  # 2 s of the fastest meter; a Pico W has no heap for more
_LEAST_BUFFER_BYTES = 32
_PIECE_BYTES = 256
_MOST_BYTES_A_PASS = 6144
_NEXT_MS = 9000  # a second before the slowest meters send again
_WAIT_MS = 2000
_PAUSE_MS = 20  # no telegram has so long a pause within it
_MAX_BACK_OFF_MS = 60000


def line_of(settings: "Json", bus: "Json") -> "Json":
    """The bus with what a board's UART needs for this meter."""
    return dict(bus, rxbuf=_BUFFER_BYTES, invert=settings["options"]["signal"] == "inverted")


class P1Device:
    def __init__(self, settings: "Json", bus: "Json", port: "Port", poll_ms: int) -> None:
        self.name: str = settings["name"]
        self.role: str = settings["role"]
        self._ranges = {name: r["range"] for name, r in settings["profile"]["registers"].items()}
        line = line_of(settings, bus)
        if sys.platform == "rp2":  # nothing is sent, and an ESP32 refuses so small a buffer
            line["txbuf"] = _LEAST_BUFFER_BYTES
        self._stream = port.open_stream(line)
        self._is_remote = bus["type"] != "rtu"
        self._clock, self._feed = port.clock, port.feed
        self._reader = TelegramReader()
        self._check = CounterCheck(1, poll_ms)
        self._readings: dict[str, int] = {}
        self._good_ms: int | None = None
        self._is_open = False
        self._retry_ms = self._back_off_ms = self._empty_ms = self._heard_ms = self._errors = 0
        self._due_ms = 0  # when to wait for a long telegram, if ever
        self._error: str | None = None

    def listen(self) -> None:
        """A task of the loop. It takes what has come, and waits only for a long telegram."""
        uptime_ms = self._clock.uptime_ms()
        is_due = 0 < self._due_ms <= uptime_ms
        if is_due:
            self._due_ms = 0
        self._take(uptime_ms + _WAIT_MS if is_due else 0)

    def poll(self, uptime_ms: int) -> dict[str, int]:
        if not self._is_open and uptime_ms >= self._retry_ms:
            self._open()
        self._take(0)
        if self._is_open and uptime_ms - self._heard_ms > MAX_AGE_MS:
            self._note("power_w: " + fault_text(self._reader.fault))
            self._heard_ms, self._reader.fault = uptime_ms, 0
            if self._is_remote:  # it may be half-open, and a listener would never find out
                self._stream.close()
                self._open()
        if not self._is_fresh(uptime_ms):
            return {}
        readings = {
            name: self._readings[name]
            for name, (low, high) in self._ranges.items()
            if name in self._readings and low <= self._readings[name] <= high
        }
        if "power_w" in self._ranges and "power_w" not in readings:
            self._readings.pop("power_w", None)
            self._error = "power_w: not_available"
        self._check.add(readings, uptime_ms)
        return readings

    def health(self, uptime_ms: int) -> "Json":
        has_power = "power_w" in self._readings or "power_w" not in self._ranges
        return {
            "ok": self._is_fresh(uptime_ms) and has_power,
            "age_s": None if self._good_ms is None else max(0, uptime_ms - self._good_ms) // 1000,
            "errors": self._errors + self._reader.refused,
            "error": self._error,
            "counter_mismatch": self._check.mismatch,
        }

    def _take(self, until_ms: int) -> None:
        """Empties the stream. Up to that uptime, it also waits for a telegram to come whole."""
        taken = 0
        try:
            while self._is_open and taken < _MOST_BYTES_A_PASS:
                uptime_ms = self._clock.uptime_ms()
                waits = uptime_ms < until_ms
                data = self._stream.read(_PIECE_BYTES, _PAUSE_MS * waits)
                if not data:
                    self._empty_ms = uptime_ms
                    if not waits:
                        return
                taken += len(data)
                fills_buffer = taken > _BUFFER_BYTES - _PIECE_BYTES and not self._is_remote
                if fills_buffer and not self._due_ms:
                    self._due_ms = self._empty_ms + _NEXT_MS
                readings = self._reader.feed(data)
                if readings is not None:
                    self._readings, self._good_ms = readings, self._empty_ms
                    self._heard_ms, self._back_off_ms, until_ms = uptime_ms, 0, 0
        except OSError as error:
            self._fail(error)

    def _is_fresh(self, uptime_ms: int) -> bool:
        return self._good_ms is not None and uptime_ms - self._good_ms <= MAX_AGE_MS

    def _open(self) -> None:
        self._feed()
        try:
            self._stream.write(b"")
        except OSError as error:
            self._fail(error)
        else:
            self._is_open = True
            self._empty_ms = self._heard_ms = self._clock.uptime_ms()

    def _fail(self, error: OSError) -> None:
        self._stream.close()
        self._is_open = False
        self._retry_ms = self._clock.uptime_ms() + self._back_off_ms
        self._back_off_ms = min(2 * self._back_off_ms + 2000, _MAX_BACK_OFF_MS)
        self._note("power_w: unreachable " + in_words(error)[:120])

    def _note(self, error: str) -> None:
        self._errors += 1
        self._error = error
