"""The wire: the types and decoders of what homes send, and the encoders of what goes to them.

docs/protocol.md is the reference. The types refuse a wrong kind, size or range while decoding,
which also keeps every value within the database's columns.
"""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import UNSET, Meta, Struct, UnsetType
from msgspec.json import Decoder

from flexmeter.messages import MAX_TIME_S, PREFIX, VERSION, down_topic
from flexmeter.units import DAY_SLOTS, SLOT_S
from flexmeter.zone import MAX_RULE_LENGTH

Incoming = tuple[str, bytes, bool]
"""Topic, payload, and whether the broker had retained it."""
Outgoing = tuple[str, bytes]

KINDS = (
    "health",
    "settings",
    "intervals",
    "receipt",
    "progress",
    "report",
    "ping",
    "hello",
    "offer",
    "rebound",
)
RETAINED_KINDS = ("health", "settings")
MAX_REV = 1_000_000
MAX_POWER_W = 250_000
MAX_OUTDOOR_CC = 6000
MAX_BASELINE_W = 1_000_000
# A cycling compressor can make an honest multiplicative factor huge. Its report carries a flag.
_MAX_ADJUSTED = 10**11

Name = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9][A-Za-z0-9._-]{0,47}\Z")]
Word = Annotated[str, Meta(max_length=64)]
Time = Annotated[int, Meta(ge=0, le=MAX_TIME_S)]
SlotTime = Annotated[int, Meta(ge=0, le=MAX_TIME_S, multiple_of=SLOT_S)]
Rev = Annotated[int, Meta(ge=1, le=MAX_REV)]
Count = Annotated[int, Meta(ge=0, le=2**62)]
Percent = Annotated[int, Meta(ge=0, le=100)]
Figure = Annotated[int, Meta(ge=-_MAX_ADJUSTED, le=_MAX_ADJUSTED)]
_SLOTS = Meta(max_length=DAY_SLOTS)
Measured = Annotated[list[Annotated[int, Meta(ge=-MAX_POWER_W, le=MAX_POWER_W)] | None], _SLOTS]
Unadjusted = Annotated[list[Annotated[int, Meta(ge=-MAX_BASELINE_W, le=MAX_BASELINE_W)]], _SLOTS]
Baseline = Annotated[list[Figure], _SLOTS]
Outdoor = Annotated[list[Annotated[int, Meta(ge=-10_000, le=10_000)] | None], _SLOTS]

Stage = Literal["provisional", "final"]
Direction = Literal["decrease", "increase"]
Channel = Literal["heat_pump", "house"]
Status = Literal["ok", "incomplete", "not_enough_days", "no_temperature", "hours_not_seen"]
WindowOutcome = Literal[
    "multiplicative",
    "additive",
    "none",
    "within_threshold",
    "not_upwards",
    "overlaps_event",
    "missing_data",
    "no_baseline",
]


class Part(Struct, gc=False):
    """Decoded JSON has no cycles, so the collector need not track it."""


class Message(Part):
    v: Literal[1]
    home: str


class ReportKey(Message):
    """All that an acknowledgement needs."""

    event: Name
    rev: Rev
    stage: Stage


class Window(Part):
    outcome: WindowOutcome
    actual_wh: Figure | None = None
    baseline_wh: Figure | None = None
    factor_ppm: Annotated[int, Meta(ge=-(2**62), le=2**62)] | None = None
    offset_w: Figure | None = None


class Rebound(Part):
    status: Literal["closed", "open", "missing_data", "no_baseline"]
    first: Annotated[int, Meta(ge=0, le=DAY_SLOTS)] = 0
    baseline_w: Baseline = []
    actual_w: Measured = []

    @property
    def found(self) -> bool | None:
        """False where none started in time. None where it is not known."""
        return bool(self.actual_w) if self.status == "closed" else None


class Preheat(Part):
    """The slots up to the event's start."""

    baseline_w: Baseline
    actual_w: Measured


class MethodTotals(Part):
    status: Status
    window: Window
    baseline_wh: Figure | None = None
    reduction_wh: Figure | None = None
    low_wh: Figure | None = None
    high_wh: Figure | None = None
    rebound_wh: Figure | None = None
    preheat_wh: Figure | None = None


class Quality(Part):
    coverage_pct: Percent | None = None
    flags: list[Word] = []
    observed_pct: Percent | None = None


class Control(Part):
    asked: Direction | None = None
    confirmed_s: Count | None = None
    reason: str | None = None
    contacts: bool = False
    followed: bool | None = None


class Report(ReportKey):
    start: SlotTime
    end: SlotTime
    direction: Direction
    channel: Channel
    method: Word
    adjust: Word
    status: Status
    baseline_w: Baseline
    actual_w: Measured
    window: Window
    rebound: Rebound
    quality: Quality
    control: Control
    received: Time | None = None
    baseline_wh: Figure | None = None
    actual_wh: Figure | None = None
    reduction_wh: Figure | None = None
    low_wh: Figure | None = None
    high_wh: Figure | None = None
    rebound_wh: Figure | None = None
    unadjusted_w: Unadjusted | None = None
    days: dict[Word, list[Annotated[int, Meta(ge=0, le=1000)]]] = {}
    others: dict[Word, MethodTotals] = {}
    preheat_wh: Figure | None = None
    preheat: Preheat | None = None
    settings: Annotated[dict[Word, int | bool | Word], Meta(max_length=64)] | None = None
    """Those that are not at their defaults. A gateway of 0.1.0 does not tell."""
    basis: Any = None
    """Only explanations read it, and a bad one must not cost us the report."""

    @property
    def preheat_slots(self) -> int:
        """As set. `preheat` has fewer where an earlier event ended within them."""
        return int(self.settings.get("preheat_slots", 0)) if self.settings else 0


class Receipt(Message):
    event: Name
    rev: Rev
    status: Literal["accepted", "overlap", "too_many_events"]
    opt_out: bool = False
    actual_wh: Figure | None = None
    """A home that rested: its energy in the event's hours, if all were measured."""


class Progress(Message):
    event: Name
    rev: Rev
    baseline_w: Baseline
    actual_w: Measured
    after_baseline_w: Baseline = []
    after_actual_w: Measured = []
    """In a `rebound` message: the slots since its end. Those before the rebound began are None."""


class Offer(Message):
    start: SlotTime
    end: SlotTime
    method: Word
    status: Literal["ok", "not_enough_days", "no_temperature", "hours_not_seen"]
    baseline_w: Unadjusted = []
    block_s: Annotated[int, Meta(ge=0, le=MAX_TIME_S)] | None = None
    """For how long its limits let it block the pump from the start. None with control off."""


class Ping(Message):
    home: Name  # an unknown home is answered too, so its id has to be fit for a topic
    nonce: Name


class Hello(Ping):
    events: Annotated[list[tuple[Name, Rev]], Meta(max_length=256)] | None = None


class Setpoint(Part):
    """A register that a request has changed, with its words before and after."""

    address: Count
    earlier: int
    ours: int


class Device(Part):
    ok: bool
    age_s: Count | None = None
    errors: Count = 0
    error: str | None = None
    counter_mismatch: bool = False


class Health(Message):
    online: bool
    version: Annotated[str, Meta(pattern=r"\A[ -~]{1,64}\Z")] | None = None
    platform: Word | None = None
    uptime_s: Count | None = None
    time: Time | None = None
    clock: Literal["trusted", "unsynchronised", "jumped"] | None = None
    devices: dict[Word, Device] = {}
    coverage_pct: Percent | None = None
    temperature_stale: bool = False
    outdoor_cc: Annotated[int, Meta(ge=-(2**31), le=2**31)] | None | UnsetType = UNSET
    """Of the home's own sensor. With None it asks for ours. A gateway of 0.1.0 sends neither."""
    outbox_bytes: Count | None = None
    open_events: Count | None = None
    free_bytes: Count | None = None
    dropped: dict[Word, int | str | None] = {}
    faults: dict[Word, int | str | None] = {}
    corrupt_records: Count = 0
    control: dict[Word, Any] = {}
    share_intervals: bool = False
    control_group: bool = False

    def setpoints(self, key: Literal["saved", "put_back"]) -> list[Setpoint]:
        """A list that cannot be read must not cost us the rest of the message."""
        try:
            return msgspec.convert(self.control.get(key) or [], list[Setpoint])
        except msgspec.ValidationError:
            return []


class HomeSettings(Message):
    timezone: Annotated[str, Meta(max_length=MAX_RULE_LENGTH)]
    holidays: list[Word]
    channel: Channel
    baseline: dict[Word, Any]


class Intervals(Message):
    start: SlotTime
    power_w: Measured
    outdoor_cc: Outdoor


parse_report = Decoder(Report).decode
parse_report_key = Decoder(ReportKey).decode
parse_receipt = Decoder(Receipt).decode
parse_progress = Decoder(Progress).decode
parse_offer = Decoder(Offer).decode
parse_ping = Decoder(Ping).decode
parse_hello = Decoder(Hello).decode
parse_health = Decoder(Health).decode
parse_settings = Decoder(HomeSettings).decode
parse_intervals = Decoder(Intervals).decode


def publish_packet(topic: str, payload: bytes) -> bytes:
    """MQTT's PUBLISH, at QoS 0 and not retained."""
    name = topic.encode()
    head, left = b"\x30", 2 + len(name) + len(payload)
    while left > 127:
        head += bytes([left & 127 | 128])
        left >>= 7
    return b"".join((head, left.to_bytes(), len(name).to_bytes(2), name, payload))


def down(home: str, kind: str, **fields: object) -> Outgoing:
    return down_topic(home, kind), msgspec.json.encode({"v": VERSION, **fields})


def event(name: str, *, rev: int, start_s: int, end_s: int, direction: str, **flags: bool) -> bytes:
    """The payload. Of flags such as `cancelled` and `observe`, it has those that are set."""
    fields = {"event": name, "rev": rev, "start": start_s, "end": end_s, "direction": direction}
    raised = {key: True for key, is_set in flags.items() if is_set}
    return msgspec.json.encode({"v": VERSION} | fields | raised)


def ack(home: str, key: ReportKey) -> Outgoing:
    # A checked name needs no escaping, and this is several times faster than an encoder.
    text = f'{{"v":{VERSION},"event":"{key.event}","rev":{key.rev},"stage":"{key.stage}"}}'
    return f"{PREFIX}{home}/down/ack", text.encode()
