"""Why a result lacks a figure or an adjustment, in words. Every command and page uses these."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from flexmeter.assess import OK
from flexmeter_host.output.texts import ENGLISH, texts_of
from flexmeter_host.output.writers import ResultRow


class Reason(NamedTuple):
    cause: str
    """A clause that can follow "because", for a household to read."""
    cure: str = ""
    """What an analyst can do about it."""

    @property
    def sentence(self) -> str:
        return f"{self.cause[0].upper()}{self.cause[1:]}."


def _cause(key: str) -> str:
    """Of those that a household can meet, which are translated."""
    return str(texts_of(ENGLISH)[key])


STATUSES = {
    "incomplete": Reason(_cause("status.incomplete")),
    "not_enough_days": Reason(
        _cause("status.not_enough_days"),
        "mid4of6 needs 6 earlier workdays or 4 non-working days without events, thermal 7 "
        "earlier days, and elastic-net 2 of the event's type",
    ),
    "no_temperature": Reason(
        _cause("status.no_temperature"),
        "this method needs --temperature",
    ),
    "hours_not_seen": Reason(
        _cause("status.hours_not_seen"),
        "give each home rest days, or vary the hours; a method of whole days needs free days of "
        "the event's own type, and thermal only free hours",
    ),
    "unseen_weather": Reason(
        "no day without events came within 5 °C of it", "add such days, or use thermal"
    ),
    "not_enough_controls": Reason("too few controls were measured", "mean needs 1 and matching 3"),
    "nothing_to_match": Reason("matching needs 8 measured hours outside events in the week before"),
}
NO_OFFER = {
    "too_far_ahead": Reason("the window ends more than 6 days after the latest load"),
    "no_recent_load": Reason("the home has no load in the last 7 days"),
    "no_temperature": Reason(
        "the outdoor temperature is missing", "give a forecast that reaches the window's end"
    ),
    "not_enough_days": Reason("the home has under 7 days of load outside events"),
    "silent": Reason("its gateway is offline"),
    "no_answer": Reason(
        "its gateway keeps its intervals private, and has made no offer yet",
        "a board takes two minutes, after any event's report, and a gateway of 0.1.0 makes none",
    ),
    "opted_out": Reason("the household sits this time out"),
    "resting": Reason("the home rests on that day"),
    "booked": Reason("the home has another event then"),
    "at_limits": Reason("its control limits allow no block then"),
    "no_homes": Reason("no home takes part"),
}
NOT_ADJUSTED = {
    "overlaps_event": Reason(_cause("not_adjusted.overlaps_event")),
    "missing_data": Reason(_cause("not_adjusted.missing_data")),
    "no_baseline": Reason(_cause("not_adjusted.no_baseline")),
}
IMPLAUSIBLE = Reason(
    "the adjustment's factor is outside 0.5 to 2", "do not pay on them, or set --cap-pct"
)
NO_REBOUND = Reason(
    "load did not cross the baseline soon enough after the event, or only by chance",
    "their cell is empty; --rebound-start-slots looks for longer, and with 0 counts all the time",
)
UNKNOWN_REBOUND = Reason("the load or the baseline has a gap, or ends, before the rebound does")
SPLIT_READING = Reason(
    "the event starts or ends inside one of the meter's readings, which mixes it with the time "
    "around it, so a response comes out too small",
    "use finer readings, or hold events from one reading's start to another's end",
)


def remarks(rows: list[ResultRow], doubts: Iterable[tuple[ResultRow, str]] = ()) -> Iterator[str]:
    """One line for each reason that some rows have. `doubts` are about their adjustments."""
    marked = [*((row, row.status) for row in rows), *doubts]
    for name, reason in {**STATUSES, "implausible": IMPLAUSIBLE, **NOT_ADJUSTED}.items():
        if found := [row for row, mark in marked if mark == name]:
            what = "not adjusted" if name in NOT_ADJUSTED else name
            yield f"{len(found)} of {len(rows)} rows are {what}: {_why(reason, found[0])}"
    others = {
        "split_reading in": (SPLIT_READING, [row for row in rows if row.splits_reading]),
        "rebound: none found in": (NO_REBOUND, [row for row in rows if row.rebound_found is False]),
        "rebound: unknown in": (
            UNKNOWN_REBOUND,
            [row for row in rows if row.status == OK and row.rebound_wh is None],
        ),
    }
    for what, (reason, found) in others.items():
        if found:
            yield f"{what} {len(found)} of {len(rows)} rows: {_why(reason, found[0])}"


def _why(reason: Reason, first: ResultRow) -> str:
    return f"{'; '.join(filter(None, reason))} (first: home {first.home!r}, event {first.event!r})"
