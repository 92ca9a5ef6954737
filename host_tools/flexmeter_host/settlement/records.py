"""What a settlement consists of. Money is Decimal, and positive where it is owed to the home."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

import msgspec

from flexmeter_host.aggregator.checks import FAULTS
from flexmeter_host.output.reasons import STATUSES
from flexmeter_host.settlement.prices import Price

REASONS = {
    "paid": "Paid.",
    "charged": "Charged: the event's value was negative, and the tariff passes that on.",
    "netted": "The event's value was negative, and is set against the period's other events.",
    "no_delivery": "The home did not move load in the direction that was asked for.",
    "nothing_due": "The home delivered, but the amount came to nothing.",
    "cancelled": "The event was cancelled.",
    "resting": "The home had a rest day, of which its gateway heard too late.",
    "control": "The home was in the control group, and was not asked to act.",
    "opted_out": "The household opted out.",
    "not_received": "The gateway has not confirmed that it got the event.",
    "missing": "No report has arrived. It will be settled when one does.",
    **{key: STATUSES[key].sentence for key in ("incomplete", "not_enough_days", "no_temperature")},
    "hours_not_seen": STATUSES["hours_not_seen"].sentence,
    "implausible_factor": "The baseline was adjusted by a factor outside 0.5 to 2.",
    "implausible_baseline": "The baseline is beyond what a home can use.",
    "provisional": "The rebound is not yet known. It will be settled with the final report.",
    "rebound_unknown": "The rebound, which the tariff charges for, could not be measured.",
    "preheat_unknown": "The pre-heat, which the tariff charges for, could not be measured.",
    "direction_not_paid": "The tariff does not pay for events in this direction.",
    "no_price": "The event or its report came after its period had closed without prices for it.",
    "no_cost": "The home exported, or the homes together had no baseline, so no saving is shared.",
} | FAULTS
FROM_METER = "meter_file"
"""The flag of a line for which the home had no gateway."""


@dataclass(frozen=True, slots=True)
class Line:
    """One home and event. `amount` is credit − penalty + waived − settled_before."""

    home: str
    event: str
    start_s: int
    end_s: int
    direction: str
    corrects: str | None
    """The closed period that the event belongs to, where this line is a correction."""
    reason: str
    """A key of REASONS."""
    flags: tuple[str, ...]
    """Worth a look. A line that failed a check has `held`, `refused` or `released` among them."""
    report: int | None
    """The `seq` of the report that it rests on."""
    baseline_wh: int | None
    actual_wh: int | None
    delivered_wh: int | None
    """The change of load in the direction that was asked for."""
    rebound_wh: int | None
    credit: Decimal
    penalty: Decimal
    waived: Decimal
    """What keeps the event, or under netting the period so far, from costing the home money.

    It is negative where an event makes good what was waived for an earlier one.
    """
    settled_before: Decimal
    amount: Decimal
    preheat_wh: int | None = None

    @property
    def source(self) -> str:
        return "meter" if FROM_METER in self.flags else "gateway"

    @property
    def due(self) -> Decimal:
        """For the event in all, whichever periods it is settled in."""
        return self.settled_before + self.amount


@dataclass(frozen=True, slots=True)
class Statement:
    """One home's period. The counts and the energy leave out corrections."""

    period: str
    home: str
    events: int
    paid: int
    delivered_wh: int
    """Of the events that were paid or netted."""
    events_amount: Decimal
    corrections_amount: Decimal
    total: Decimal
    source: str = "gateway"
    """Of its lines: `gateway`, `meter` or `both`."""


@dataclass(frozen=True)
class EventSum:
    """The lines of one event. In a correction, these are only the lines that have changed."""

    event: str
    start_s: int
    end_s: int
    direction: str
    corrects: str | None
    homes: int
    paid: int
    delivered_wh: int
    """Of the homes that were paid or netted."""
    amount: Decimal
    reasons: dict[str, int]
    flags: dict[str, int]
    preheat_wh: int | None = None
    """Of all the lines that have one."""


@dataclass(frozen=True)
class Period:
    id: str
    """Its first day."""
    first_day: date
    last_day: date
    timezone: str
    from_s: int
    until_s: int
    closed_s: int | None
    """None in a preview."""
    tariff: dict[str, Any]
    currency: str
    homes: int
    events_amount: Decimal
    corrections_amount: Decimal
    total: Decimal
    events: list[EventSum]
    warnings: list[str]


@dataclass(frozen=True)
class Settlement:
    """Statements go by home; lines by home and then by time. Both can be read more than once."""

    period: Period
    statements: Iterable[Statement]
    lines: Iterable[Line]
    home: str | None = None
    """Where statements and lines are one home's. `period` is still the whole fleet's."""
    prices: Iterable[Price] = ()
    """Those of an hourly tariff."""


def plain(record: object) -> Any:
    """A record, or a list of them, as JSON values. Money becomes text, and so stays exact."""
    return msgspec.to_builtins(record)
