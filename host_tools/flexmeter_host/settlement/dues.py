"""What closed periods have settled for a home's events, and whether that is the last word."""

from dataclasses import dataclass
from decimal import Decimal

import sqlalchemy as sa

from flexmeter_host.aggregator import schema
from flexmeter_host.aggregator.database import Database, among
from flexmeter_host.aggregator.results import outcomes
from flexmeter_host.aggregator.results.outcomes import HomeResult
from flexmeter_host.settlement import closed, tables
from flexmeter_host.settlement.records import Line, Period
from flexmeter_host.settlement.tally import WAITING


@dataclass(frozen=True, kw_only=True)
class Due:
    amount: Decimal
    """With all corrections."""
    currency: str
    is_waiting: bool
    """For a report, or for the operator's decision."""
    has_changed: bool
    """The result is no longer the one that was settled, and no period has closed since."""


def of_home(db: Database, home: str, events: list[str]) -> dict[str, Due]:
    """Of those events that are in a closed period."""
    settled = closed.lines_of_home(db, home, events)
    latest = {line.event: (period, line) for period, line in settled}
    if not latest:
        return {}
    own_periods = {period.id: period for period in closed.find(db)}
    from_s = min(period.from_s for period in own_periods.values())
    results = {each.event: each for each in outcomes.find(db, home=home, from_s=from_s).items}
    reviewed, found = _reviewed(db, list(latest)), {}
    for event, (period, line) in latest.items():
        now = results.get(event)
        is_other = now is not None and _differs(now, line, own_periods[line.corrects or period.id])
        found[event] = Due(
            amount=line.due,
            currency=period.currency,
            is_waiting=line.reason in WAITING or (now is not None and now.hold == "held"),
            has_changed=is_other and event not in reviewed,
        )
    return found


def _differs(now: HomeResult, line: Line, period: Period) -> bool:
    """In anything that the period's tariff pays on."""
    if now.role != "participant":
        return line.reason != now.role
    was_withheld = "held" in line.flags or "refused" in line.flags
    figures = ["baseline_wh", "actual_wh"]
    if Decimal(period.tariff.get("rebound_factor") or 0):
        figures += ["rebound_wh", "preheat_wh"]
    has_other_figures = any(getattr(now, name) != getattr(line, name) for name in figures)
    return has_other_figures or now.is_withheld != was_withheld


def _reviewed(db: Database, events: list[str]) -> set[str]:
    """Those that a closed period has seen as they now are. It may have found nothing to correct."""
    versions, stored = tables.versions, schema.events
    is_closed = versions.c.period.in_(sa.select(tables.periods.c.number).where(tables.IS_CLOSED))
    is_present = versions.c.event == stored.c.id, versions.c.version == stored.c.version
    with db.read() as connection:
        wanted = among(connection, stored.c.id, events)
        return set(connection.scalars(sa.select(stored.c.id).where(wanted, is_closed, *is_present)))
