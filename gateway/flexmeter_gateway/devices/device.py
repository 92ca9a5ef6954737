"""Polls one device in few requests, and keeps its faults from costing the others their time."""

from flexmeter_gateway.devices.values import Field
from flexmeter_gateway.modbus import BUSY, WORKING, ModbusError, wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.devices.counters import CounterCheck
    from flexmeter_gateway.interfaces import Json
    from flexmeter_gateway.modbus.bus import Bus

SLOW_MS = 60000
_MAX_BACK_OFF_MS = 60000
_MAX_SLOW_BACK_OFF_MS = 900000
_FAILURES_BEFORE_SPLIT = 3


class Block:
    """Fields that one request reads. `period_ms` is 0 for every poll. A split empties it."""

    def __init__(self, fields: list[Field], period_ms: int) -> None:
        self.fields = fields
        self.period_ms = period_ms
        self.start = fields[0].start
        count = max(field.end for field in fields) - self.start
        self.request = wire.read_request(fields[0].function, self.start, count)
        self.due_ms = 0
        self.failures = 0


def merge(fields: list[Field], profile: "Json", period_ms: int) -> list[Block]:
    """As few blocks as the device's limits allow."""
    groups: list[list[Field]] = []
    end = 0
    for field in sorted(fields, key=lambda field: (field.function, field.start)):
        first = groups[-1][0] if groups else None
        if (
            first
            and first.function == field.function
            and field.start - end <= profile["max_gap"]
            and field.end - first.start <= profile["max_registers"]
        ):
            groups[-1].append(field)
            end = max(end, field.end)
        else:
            groups.append([field])
            end = field.end
    return [Block(group, period_ms) for group in groups]


class ModbusDevice:
    """`fast` names what is read at every poll; the rest is read once a minute."""

    def __init__(self, settings: "Json", bus: "Bus", poll_ms: int, fast: tuple[str, ...]) -> None:
        self.name: str = settings["name"]
        self.role: str = settings["role"]
        self.unit: int = settings["unit"]
        self.profile: Json = settings["profile"]
        self.bus = bus
        self.poll_ms = poll_ms
        fields = []
        for name, register in self.profile["registers"].items():
            other = None  # made now, since a board has no stack for that deep in a poll
            for patch in reversed(register.get("fallback", ())):
                other = Field(name, dict(register, **patch), other)
            fields.append(Field(name, register, other))
        self.fields = fields
        every = [field for field in fields if field.name in fast or poll_ms >= SLOW_MS]
        self._blocks = merge(every, self.profile, 0)
        self._blocks += merge([f for f in fields if f not in every], self.profile, SLOW_MS)
        self._check = _counter_check(fields, poll_ms)
        self.faults: dict[str, str] = {}  # why a quantity's last read gave no value
        self._errors = 0
        self._error: str | None = None
        self._silences = 0
        self._retry_ms = 0
        self._good_ms: int | None = None

    def poll(self, uptime_ms: int) -> dict[str, int]:
        readings: dict[str, int] = {}
        if uptime_ms >= self._retry_ms:
            self._read_due(uptime_ms, readings)
        if readings:
            self._good_ms = uptime_ms
            if self._check:
                self._check.add(readings, uptime_ms)
        return readings

    def health(self, uptime_ms: int) -> "Json":
        age_s = None if self._good_ms is None else (uptime_ms - self._good_ms) // 1000
        is_fresh = age_s is not None and age_s * 1000 <= 3 * max(self.poll_ms, SLOW_MS)
        return {
            "ok": is_fresh and not self._silences and "power_w" not in self.faults,
            "age_s": age_s,
            "errors": self._errors,
            "error": self._error,
            "counter_mismatch": bool(self._check and self._check.mismatch),
        }

    def read(self, request: bytes) -> bytes:
        data = self.bus.read(self.unit, request)
        if self.profile["pause_ms"]:
            self.bus.pause(self.profile["pause_ms"])
        return data

    def _read_due(self, uptime_ms: int, readings: dict[str, int]) -> None:
        started = wire.ticks_ms()
        answered = False
        for block in self._blocks:
            if uptime_ms < block.due_ms or not block.fields:
                continue
            if answered and block.period_ms and wire.since_ms(started) > self.poll_ms // 4:
                continue  # a slow device catches up over the next polls
            try:
                self._decode(block, self.read(block.request), readings)
                block.due_ms, block.failures = uptime_ms + block.period_ms, 0
            except ModbusError as error:
                if answered or error.answered:
                    self._set_aside(block, error, uptime_ms)
                else:
                    self._note(block, error)
                    self._silences += 1
                    self._retry_ms = uptime_ms + _back_off_ms(self._silences, _MAX_BACK_OFF_MS)
                self._silences = 0 if error.answered else self._silences
                if not error.answered or error.code == WORKING:
                    # A device gets one time-out a poll. Some ignore a read that they do not
                    # support, so the other blocks go first from now on.
                    self._blocks.remove(block)
                    self._blocks.append(block)
                    return
            answered = True
            self._silences = 0

    def _decode(self, block: Block, data: bytes, readings: dict[str, int]) -> None:
        for field in block.fields:
            value = field.decode(data, block.start)
            if value is None:
                self.faults[field.name] = "not_available"
                if field.name == "power_w":
                    self._error = "power_w: not_available"
            else:
                readings[field.name] = value
                self.faults.pop(field.name, None)

    def _note(self, block: Block, error: ModbusError) -> None:
        self._errors += 1
        self._error = "%s: %s" % (block.fields[0].name, error)
        for field in block.fields:
            self.faults[field.name] = str(error)

    def _set_aside(self, block: Block, error: ModbusError, uptime_ms: int) -> None:
        """The poll that is under way still reaches a block that is added here."""
        other = error.unsupported and len(block.fields) == 1 and block.fields[0].fallback
        if other:
            self._blocks.append(Block([other], block.period_ms))
            block.fields = []
            return
        self._note(block, error)
        if error.code in (WORKING, BUSY):
            return  # nothing is wrong with the request, so the next poll repeats it
        block.failures += 1
        if len(block.fields) > 1 and (
            error.unsupported or block.failures >= _FAILURES_BEFORE_SPLIT
        ):
            self._blocks.extend([Block([field], block.period_ms) for field in block.fields])
            block.fields = []
            return
        longest_ms = _MAX_SLOW_BACK_OFF_MS if block.period_ms else _MAX_BACK_OFF_MS
        block.due_ms = uptime_ms + max(block.period_ms, _back_off_ms(block.failures, longest_ms))


def _back_off_ms(failures: int, longest_ms: int) -> int:
    """A lost frame or two cost no data."""
    return 0 if failures < 3 else min(10000 << min(failures - 3, 8), longest_ms)


def _counter_check(fields: list[Field], poll_ms: int) -> "CounterCheck | None":
    steps = [field.step() for field in fields if field.name.endswith("_wh")]
    if not steps:
        return None
    from flexmeter_gateway.devices.counters import CounterCheck

    return CounterCheck(max(steps), poll_ms)
