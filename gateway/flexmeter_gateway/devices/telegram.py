"""Reads the telegrams of a meter's P1 port from bytes as they come, however they are cut.

It keeps two short lines and a telegram's few figures, so a telegram may be of any length. No figure
comes out before the checksum has fitted. The meter's own time is not used: Swedish meters keep
standard time all year, and no meter's clock is ours to trust.
"""

from flexmeter_gateway.devices.values import rounded

_LINE_END = 0x0A
_START = 0x2F  # "/"
_END = 0x21  # "!"
_MAX_LINE_BYTES = 128
_MAX_STARTS = 3
_X25 = 0xFFFF  # its initial value and final XOR; the standard's CRC has 0 for both
_PHASES_IN = b"21.7.0 41.7.0 61.7.0"
_PHASES_OUT = b"22.7.0 42.7.0 62.7.0"
_TARIFFS_IN = b"1.8.1 1.8.2 1.8.3 1.8.4"
_TARIFFS_OUT = b"2.8.1 2.8.2 2.8.3 2.8.4"
# Why no telegram has come out. A later one is the more telling, and replaces an earlier.
FAULTS = (
    "timeout: the meter sends nothing",
    "incomplete: text comes, but no whole telegram",
    "garbled: the bytes are not text, as at a wrong speed or with an inverted signal",
    "unchecked: the telegrams have no checksum, as before DSMR 4",
    "checksum: it does not fit the telegram",
    "binary: the meter sends HDLC frames, not text",
)
_INCOMPLETE = 1
_GARBLED = 2
_UNCHECKED = 3
_CHECKSUM = 4
_BINARY = 5


class TelegramReader:
    def __init__(self) -> None:
        self.fault = 0  # an index of `FAULTS`
        self.refused = 0  # telegrams whose checksum did not fit
        self._line = self._previous = b""
        self._sums: list[list[int]] = []  # each kind and value that the checksum may have
        self._kinds: tuple[int, ...] = (0, _X25)
        self._figures: dict[bytes, int | None] = {}
        self._stamp = self._last = b""

    def feed(self, data: bytes) -> dict[str, int] | None:
        """The readings of the last new telegram that these bytes complete, if any."""
        readings, at = None, 0
        while at < len(data):
            end = data.find(b"\n", at) + 1 or len(data)
            piece, at = data[at:end], end
            is_new_line = not self._line
            line = self._line + piece
            if len(line) > _MAX_LINE_BYTES:  # no figure has such a line, but a header may end one
                line = b"?" + line[1 - _MAX_LINE_BYTES :]
            self._line = line
            if line[0] != _END:
                self._add(piece)
                self._judge(line)
            elif self._sums:
                self._add(b"!" * is_new_line)
                if len(line) > 4 or line[-1] == _LINE_END:
                    found = self._finish(line[1:5].split(b"/")[0].strip())
                    readings = readings if found is None else found
            if line[-1] == _LINE_END:
                self._take(line)
                self._line, self._previous = b"", line
        return readings

    def _add(self, piece: bytes) -> None:
        for each in self._sums:
            each[1] = checksum(piece, each[1], each[0] == _X25)

    def _judge(self, line: bytes) -> None:
        if b"\xe6\xe7\x00" in line or line[:2] in (b"~\xa0", b"~\xa1", b"~\xa2"):
            self.fault = _BINARY
        elif self.fault < _GARBLED:
            self.fault = _GARBLED if max(line) > 126 or min(line) < 10 else _INCOMPLETE

    def _take(self, line: bytes) -> None:
        if line[0] == _START:
            self._begin(line)
        elif not line.strip() and b"/" in self._previous:  # what came before was cut short
            self._begin(self._previous + line)
        elif line.startswith(b"0-0:1.0.0("):
            self._stamp = self._stamp or line
        elif line.startswith(b"1-0:"):
            code, _, rest = line[4:].partition(b"(")
            # A Holley repeats last month's figures further down, and a total outweighs its phases.
            is_known = code in self._figures or code[1:] in self._figures
            if _is_wanted(code) and not is_known:
                self._figures[code] = _figure(rest, b"wh" if b".8." in code else b"w")

    def _begin(self, head: bytes) -> None:
        """Noise may have a "/" before the header, and a Holley's has one within it."""
        self._figures, self._stamp, self._sums = {}, b"", []
        at = len(head)
        for _ in range(_MAX_STARTS):
            at = head.rfind(b"/", 0, at)
            if at < 0:
                break
            for kind in self._kinds:
                self._sums.append([kind, checksum(head[at:], kind, kind == _X25)])

    def _finish(self, digits: bytes) -> dict[str, int] | None:
        sums, self._sums = self._sums, []
        is_number = digits and not digits.strip(b"0123456789ABCDEFabcdef")
        kinds = [kind for kind, value in sums if is_number and int(digits, 16) == value ^ kind]
        self._kinds = (kinds[0],) if kinds else (0, _X25)
        if not kinds:
            if self._figures:
                self.refused += 1
                self.fault = _CHECKSUM if digits else _UNCHECKED
            return None
        self.fault = 0
        # A bridge that has lost its meter may go on sending the last telegram.
        last, self._last = self._last, self._stamp + digits
        return None if self._stamp and last == self._last else self._readings()

    def _readings(self) -> dict[str, int]:
        drawn_w, fed_w = self._total(b"1.7.0", _PHASES_IN), self._total(b"2.7.0", _PHASES_OUT, 0)
        found = {
            "power_w": None if drawn_w is None or fed_w is None else drawn_w - fed_w,
            "import_wh": self._total(b"1.8.0", _TARIFFS_IN),
            "export_wh": self._total(b"2.8.0", _TARIFFS_OUT),
        }
        return {name: value for name, value in found.items() if value is not None}

    def _total(self, code: bytes, parts: bytes, absent: int | None = None) -> int | None:
        """The meter's own total, or else the sum of its parts. Hungarian meters give both."""
        if code in self._figures:
            return self._figures[code]
        values = [self._figures[part] for part in parts.split() if part in self._figures]
        if None in values:
            return None
        return sum(value or 0 for value in values) if values else absent


def fault_text(fault: int) -> str:
    return FAULTS[fault]


def checksum(data: bytes, value: int = 0, x25: bool = False) -> int:
    """Carries a CRC-16 on: the standard's (0xA001) or X25's (0x8408). A table would cost heap."""
    if x25:
        for byte in data:
            low = (value ^ byte) & 255
            low ^= low << 4 & 255
            value = value >> 8 ^ low << 8 ^ low << 3 ^ low >> 4
    else:
        for byte in data:
            low = (value ^ byte) & 255
            is_odd = 0x6996 >> ((low ^ low >> 4) & 15) & 1
            value = value >> 8 ^ low << 6 ^ low << 7 ^ is_odd * 0xC001
    return value


def _is_wanted(code: bytes) -> bool:
    if len(code) == 5:
        return code[:1] in b"12" and (code[1:] == b".7.0" or b".8.0" <= code[1:] <= b".8.4")
    return len(code) == 6 and code[:1] in b"246" and code[1:] in (b"1.7.0", b"2.7.0")


def _figure(text: bytes, unit: bytes) -> int | None:
    """W or Wh, from text such as `01.250*kW)`. `None` if it is anything else."""
    number, _, given = text.rstrip().lower().partition(b"*")
    whole, _, decimals = number.partition(b".")
    if not (whole + decimals).isdigit() or given not in (unit + b")", b"k" + unit + b")"):
        return None
    times = 1000 if given.startswith(b"k") else 1
    return rounded(int(whole + decimals) * times, 10 ** len(decimals))
