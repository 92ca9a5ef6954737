"""What homes were paid for their reductions, from a file or from closed settlements."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from flexmeter.events import DECREASE, INCREASE
from flexmeter_host.arrays import Floats
from flexmeter_host.errors import InputError
from flexmeter_host.files import ReadOptions, Row, read_rows
from flexmeter_host.files.table import listed

if TYPE_CHECKING:
    from flexmeter_host.aggregator.database import Database

MAX_SIZE = 1e12
_BY_TARIFF = ("paid", "charged", "no_delivery", "nothing_due")
"""A settlement's reasons for which the amount follows from the reduction."""
_Entry = tuple[str, object, tuple[float, float] | None]
"""Event, home, and reduction in kWh with its amount, or None if the tariff was not applied."""


@dataclass(frozen=True, eq=False)
class Payments:
    events: dict[str, Floats]
    """By event id: `[home, (reduction in kWh, amount)]`."""
    skipped: int = 0
    """Those of increase events, without figures, or withheld for a reason outside the tariff."""


def read_payments(path: Path | str, options: ReadOptions | None = None) -> Payments:
    """A table with `amount` and the reduction, such as the lines of `flexmeter settle show`."""
    rows = read_rows(Path(path), options, ("amount",))
    _check_currencies({row.text("currency") for row in rows}, str(path))
    entries, seen = [], set()
    for row in rows:
        key = row.text("event"), row.text("home") or row.line
        if key[0] and key in seen and not row.text("corrects"):
            raise InputError(f"{row.where}: this home is paid twice for this event; keep one row")
        seen.add(key)
        entries.append((key[0], key[1] if key[0] else row.line, _figures(row)))
    return _gathered(entries)


def stored_payments(
    db: "Database", from_s: int | None = None, until_s: int | None = None
) -> Payments:
    """Of the events in closed periods that start in that time, as last corrected."""
    from flexmeter_host.settlement import closed

    def within(start_s: int) -> bool:
        return (from_s is None or from_s <= start_s) and (until_s is None or start_s < until_s)

    periods = [p for p in closed.find(db) if any(within(event.start_s) for event in p.events)]
    if not periods:
        raise InputError(
            "no closed period has an event in that time; see `flexmeter settle list`, or give "
            "a file of payments"
        )
    _check_currencies({period.currency for period in periods}, "the closed periods")
    return _gathered(
        (
            line.event,
            line.home,
            (line.delivered_wh / 1000, float(line.due))
            if line.reason in _BY_TARIFF
            and line.direction == DECREASE
            and line.delivered_wh is not None
            else None,
        )
        for period in periods
        for line in closed.load(db, period.id).lines
        if within(line.start_s)
    )


def _figures(row: Row) -> tuple[float, float] | None:
    if name := next((key for key in ("reduction_kwh", "delivered_kwh") if key in row.cells), None):
        reduction_kwh = row.number(name)
    elif "baseline_kwh" in row.cells and "actual_kwh" in row.cells:
        baseline_kwh, actual_kwh = row.number("baseline_kwh"), row.number("actual_kwh")
        known = baseline_kwh is not None and actual_kwh is not None
        reduction_kwh = (baseline_kwh or 0) - (actual_kwh or 0) if known else None
    else:
        raise InputError(
            f"{row.where}: there is no reduction; add the column reduction_kwh, or baseline_kwh "
            "and actual_kwh"
        )
    amount = row.number("amount")
    withheld = "settled_before" in row.cells and row.text("reason") not in _BY_TARIFF
    if reduction_kwh is None or amount is None or withheld:
        return None
    if row.text("direction").lower() == INCREASE:
        return None
    amount += row.number("settled_before") or 0
    if max(abs(reduction_kwh), abs(amount)) > MAX_SIZE:
        raise InputError(f"{row.where}: a figure is beyond {MAX_SIZE:g}; correct it")
    return reduction_kwh, amount


def _gathered(entries: Iterable[_Entry]) -> Payments:
    """A later entry for the same home and event corrects the earlier one."""
    latest: dict[str, dict[object, tuple[float, float] | None]] = defaultdict(dict)
    for event, home, figures in entries:
        latest[event][home] = figures
    kept = {event: list(filter(None, homes.values())) for event, homes in latest.items()}
    skipped = sum(map(len, latest.values())) - sum(map(len, kept.values()))
    return Payments({event: np.array(pairs) for event, pairs in kept.items() if pairs}, skipped)


def _check_currencies(currencies: set[str], where: str) -> None:
    if len(named := sorted(currencies - {""})) > 1:
        raise InputError(f"{where}: amounts are in {listed(named)}; fit one currency at a time")
