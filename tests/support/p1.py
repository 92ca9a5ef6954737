"""P1 telegrams, and a line that carries them. It runs on both runtimes."""

POWER = ("1-0:1.7.0(01.250*kW)", "1-0:2.7.0(00.000*kW)")


def crc(data, x25=False):
    """Bit by bit, so that it shares nothing with the code under test."""
    value = 0xFFFF * x25
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0x8408 if x25 else 0xA001) if value & 1 else value >> 1
    return value ^ 0xFFFF * x25


def telegram(lines=POWER, header="/XXX5TEST", x25=False, digits="%04X"):
    parts = [
        each if isinstance(each, bytes) else each.encode() for each in [header, ""] + list(lines)
    ]
    text = b"\r\n".join(parts) + b"\r\n!"
    return text + (digits % crc(text, x25)).encode() + b"\r\n"


def at_power(power_w, time_s, more_lines=()):
    lines = ["0-0:1.0.0(%012dW)" % time_s] + list(more_lines)
    for code, value_w in ((1, max(0, power_w)), (2, max(0, -power_w))):
        lines.append("1-0:%d.7.0(%02d.%03d*kW)" % (code, value_w // 1000, value_w % 1000))
    return telegram(lines)


class Line:
    """A `Stream` on which `send(time_s)` arrives each second. Like a UART's, its buffer drops
    what comes once it is full."""

    def __init__(self, clock, send, size=2048):
        self.clock, self.send, self.size = clock, send, size
        self.pending, self.until_s = b"", None
        self.opens, self.refuses = 0, False

    def write(self, data):
        assert not data, "a P1 port is only listened to"
        self.opens += 1
        if self.refuses:
            raise OSError(111)
        self.until_s = self.clock.time_s

    def read(self, limit, timeout_ms):
        assert not timeout_ms, "the loop must not wait for a meter"
        while self.until_s is not None and self.until_s < self.clock.time_s:
            self.until_s += 1
            self.pending = (self.pending + self.send(self.until_s))[: self.size]
        data, self.pending = self.pending[:limit], self.pending[limit:]
        return data

    def close(self):
        self.pending, self.until_s = b"", None


class PacedLine:
    """A UART at 115,200 baud. `send(time_s)` begins `phase_ms` into each second."""

    def __init__(self, clock, send, size, phase_ms):
        self.clock, self.send, self.size = clock, send, size
        self.pending, self.waited_ms = b"", 0
        self._second, self._phase_ms, self._sending, self._sent = 0, phase_ms, b"", 0

    def write(self, data):
        pass

    def read(self, limit, timeout_ms):
        self._receive()
        if not self.pending:
            self.clock.ms += timeout_ms
            self.waited_ms += timeout_ms
            self._receive()
        data, self.pending = self.pending[:limit], self.pending[limit:]
        return data

    def _receive(self):
        while True:
            passed_ms = self.clock.ms - self._phase_ms - 1000 * self._second
            sent = max(0, passed_ms) * 1152 // 100
            self.pending = (self.pending + self._sending[self._sent : sent])[: self.size]
            self._sent = sent
            if passed_ms < 1000:
                return
            self._second += 1
            self._sending, self._sent = self.send(self.clock.boot_s + self._second), 0
