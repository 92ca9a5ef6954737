"""Turns register words into W, Wh and hundredths of a degree.

Only integers are used, also for float registers: a board's single precision would round a counter.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.interfaces import Json

# `thousands` is two registers: the first plus 1,000 times the second.
WORDS = {
    "int16": 1,
    "uint16": 1,
    "int32": 2,
    "uint32": 2,
    "float32": 2,
    "thousands": 2,
    "int64": 4,
    "uint64": 4,
}
UNITS = {"W": 1, "kW": 1000, "Wh": 1, "kWh": 1000, "MWh": 1000000, "C": 100}


def scale(unit: str | None) -> tuple[int, int]:
    """Multiplier and divisor for a unit such as `0.1 kWh`."""
    if not unit:
        return 1, 1
    parts = unit.split()
    whole, _, decimals = (parts[0] if len(parts) > 1 else "1").partition(".")
    return int(whole + decimals) * UNITS[parts[-1]], 10 ** len(decimals)


def rounded(value: int, divisor: int) -> int:
    return (2 * value + divisor) // (2 * divisor)


class Field:
    """One quantity, from a checked entry of a profile's `registers`."""

    def __init__(self, name: str, register: "Json", fallback: "Field | None" = None) -> None:
        self.name = name
        self.fallback = fallback  # what to read in its place, on a device that lacks it
        self.function: int = register["function"]
        # A board has no room for the whole entry.
        self._low, self._high = register["range"]
        self._missing = tuple(register["missing"])
        self._low_first: bool = register["word_order"] == "low_first"
        self._optional = "optional" in register
        self._running = name == "running" and (register["one_of"] or register["mask"])
        self._times, self._over = scale(register["unit"])
        # Further registers whose values are added. They come in the same request.
        self._parts = [(register["address"], register["type"])]
        self._parts += [(part["address"], part["type"]) for part in register["plus"]]
        self.start: int = min(address for address, _ in self._parts)
        self.end: int = max(address + WORDS[kind] for address, kind in self._parts)

    def step(self) -> int:
        """The smallest change that it shows. A float's is that of a large counter."""
        return 10 if self._parts[0][1] == "float32" else max(1, self._times // self._over)

    def decode(self, data: bytes, first: int) -> int | None:
        """From the answer to a read that began at `first`. `None` where the device has no value."""
        if self.function == 2:
            return data[(self.start - first) // 8] >> (self.start - first) % 8 & 1
        total = 0
        for address, kind in self._parts:
            value = self._number(data, 2 * (address - first), kind)
            if value is None and (address == self._parts[0][0] or not self._optional):
                return None
            total += value or 0
        if not self._low <= total <= self._high:
            return None
        if self.name != "running":
            return total
        if isinstance(self._running, int):  # a mask, or else the values that mean it
            return int(total & self._running != 0)
        return int(total in self._running)

    def _number(self, data: bytes, offset: int, kind: str) -> int | None:
        words = WORDS[kind]
        low_first = kind == "thousands" or self._low_first
        raw = 0
        for index in range(words):
            at = offset + 2 * (words - 1 - index if low_first else index)
            word = data[at] << 8 | data[at + 1]
            if kind == "thousands" and self._is_missing(word):
                return None
            raw = raw * (1000 if kind == "thousands" else 65536) + word
        if kind != "thousands" and self._is_missing(raw):
            return None
        if kind == "float32":
            return _from_float(raw, self._times, self._over)
        if kind[0] == "i" and raw >> (16 * words - 1):
            raw -= 1 << 16 * words
        return rounded(raw * self._times, self._over)

    def _is_missing(self, raw: int) -> bool:
        for code in self._missing:
            if code[0] <= raw <= code[1] if isinstance(code, list) else raw == code:
                return True
        return False


def _from_float(bits: int, times: int, over: int) -> int | None:
    exponent = bits >> 23 & 0xFF
    if exponent == 0xFF:
        return None  # NaN or infinite
    if exponent < 64:
        return 0
    value = (bits & 0x7FFFFF | 0x800000) * times * (-1 if bits >> 31 else 1)
    shift = exponent - 150
    return rounded(value << shift, over) if shift > 0 else rounded(value, over << -shift)
