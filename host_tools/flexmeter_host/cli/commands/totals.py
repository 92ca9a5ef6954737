"""`flexmeter totals`, `reports` and `audit`: what the fleet delivered."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from flexmeter_host.cli.options import Output, option_groups
from flexmeter_host.cli.server_options import (
    DatabaseFlags,
    EventId,
    Group,
    Limit,
    PeriodFlags,
    show,
    stamp,
)
from flexmeter_host.errors import Failure, InputError
from flexmeter_host.output.formats import kilo, note, with_source

if TYPE_CHECKING:
    from flexmeter_host.aggregator.database import Database
    from flexmeter_host.aggregator.results.sums import EventTotal

app = typer.Typer()

Home = Annotated[str | None, typer.Option(metavar="ID", help="Only this home.")]
Table = Iterator[tuple[Any, ...]]
"""The header, then the rows."""

_ENERGY = ("baseline", "actual", "reduction", "low", "high", "rebound", "net")
_NOT_SET = object()  # in place of a pre-heat that nobody was to measure
_DELIVERED = ("decrease", "increase")
_COUNTS = ("homes", "counted", "missing", "incomplete", "no_baseline", "provisional", "late")
_MORE_COUNTS = ("revised", "conflict", "implausible", "no_rebound", "opted_out", "control")


@app.command()
@option_groups
def totals(
    server: PeriodFlags,
    by: Annotated[
        Literal["event", "day", "week", "all", "home", "pool", "slot", "lot"],
        typer.Option(
            case_sensitive=False,
            help="all is one sum; pool is by event, under the ČEPS rule; "
            "slot is each event's load; "
            "lot is the randomised estimate from rest days, beside the sum of the reports.",
        ),
    ] = "event",
    group: Group = None,
    output: Output = None,
) -> None:
    """Total the events that have ended: reduction with its 90% range, rebound and net energy.

    Only whole reports of homes that were asked to act count. Missing homes are named.
    """
    if group is not None and by != "home":
        raise InputError("--group goes with --by home; an event's total is of all its homes")
    with server.open() as db:
        period = server.period()
        if by == "home":
            table = _by_home(db, period, group)
        elif by == "lot":
            table = _by_lot(db, server.tz or server.settings.timezone or "UTC", period)
        elif of_events := {"event": _by_event, "pool": _by_pool, "slot": _by_slot}.get(by):
            table = of_events(_ended(db, period))
        else:
            table = _by_period(db, by, server.zone_name(), period)
        show(*_trimmed(next(table), table), output)
        if group is None:
            _say_doubts(_ended(db, period))


@app.command()
@option_groups
def reports(
    server: PeriodFlags,
    event: Annotated[str | None, typer.Option(metavar="ID", help="Only this event.")] = None,
    home: Home = None,
    only: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="Such as counted, missing, incomplete, held or late."),
    ] = None,
    limit: Limit = None,
    output: Output = None,
) -> None:
    """Print each home's result for each event that has started."""
    from flexmeter_host.aggregator.results import outcomes
    from flexmeter_host.files import RESULT_COLUMNS

    with server.open() as db:
        period = server.period() if event else {"until_s": db.now_s()} | server.period()
        found = outcomes.find(db, event=event, home=home, only=only, limit=limit, **period)
    marks = ("counts", "role", "stage", "late", "revised", "conflicts", "audit")
    rows = (
        (each.home, each.event, each.status)
        + (*_energies(each, _ENERGY[:-1], each.rebound_found is False), *_values(each, marks))
        + (stamp(each.arrived_s), each.hold, each.source, _preheat(each, each.preheat_slots))
        for each in found
    )
    header = *RESULT_COLUMNS, *marks, "arrived", "hold", "source", "preheat_kwh"
    show(*_trimmed(header, rows), output)
    _say_not_found(sum(each.rebound_found is False for each in found))


@app.command("audit")
@option_groups
def audit_event(
    event: EventId, server: DatabaseFlags, home: Home = None, output: Output = None
) -> None:
    """Compute an event's reports again from shared intervals. Exit status 1 if one differs."""
    from flexmeter_host.aggregator.sharing import audit

    with server.open() as db:
        found = audit.run(db, event, home)
    rows = ((each.home, each.event, each.outcome, "; ".join(each.details)) for each in found)
    show(("home", "event", "outcome", "details"), rows, output)
    if not found:
        note("nothing to audit: no home that shares its intervals has reported")
    if differing := sum(each.outcome == "differs" for each in found):
        raise Failure(f"{differing} of {len(found)} reports differ; check those gateways")


def _preheat(source: Any, is_expected: int | None) -> object:
    is_measured = is_expected or source.preheat_wh is not None
    return kilo(source.preheat_wh) if is_measured else _NOT_SET


def _trimmed(header: Sequence[str], rows: Iterable[Sequence[object]]) -> tuple[Any, Any]:
    """The last columns, the source and the pre-heat, are there only where some home has them."""
    if not header[-1].startswith("preheat"):
        return header, rows
    rows = list(rows)
    kept, trimmed = header[:-1], [row[:-1] for row in rows]
    if kept[-1] in ("source", "metered"):
        kept, trimmed = with_source(kept, trimmed)
    if all(row[-1] is _NOT_SET for row in rows):
        return kept, trimmed
    cells = (None if row[-1] is _NOT_SET else row[-1] for row in rows)
    return (*kept, header[-1]), [(*row, cell) for row, cell in zip(trimmed, cells, strict=True)]


def _say_doubts(found: list["EventTotal"]) -> None:
    from flexmeter_host.aggregator.results.totals import warnings_of

    for warning in warnings_of(found):
        note(warning)
    _say_not_found(sum(total.counts.rebound_not_found for total in found))
    if unknown := sum(total.counts.no_preheat for total in found):
        note(f"pre-heat: unknown in {unknown} of the reports, and so not taken off net energy")


def _say_not_found(count: int) -> None:
    if count:
        note(f"rebound: none found in {count} of the reports, which add nothing to any sum")


def _ended(db: "Database", period: dict[str, Any]) -> list["EventTotal"]:
    from flexmeter_host.aggregator.results import totals

    now_s = db.now_s()
    until_s = min(period.get("until_s", now_s), now_s)
    found = totals.by_event(db, from_s=period.get("from_s"), until_s=until_s)
    if any(total.counts.resting for total in found):
        note("homes rested by lot; `flexmeter totals --by lot` gives the randomised estimate")
    return [total for total in found if total.event.over_s <= now_s]


def _by_event(found: list["EventTotal"]) -> Table:
    counts = _COUNTS + _MORE_COUNTS
    yield (
        *("event", "start", "direction", *_columns(_ENERGY), "delivered_kw", "target_kw"),
        *(*counts, "control_reduction_kwh", "missing_homes", "held", "metered", "preheat_kwh"),
    )
    for total in found:
        event, unnamed = total.event, total.counts.missing - len(total.missing_homes)
        if unnamed:
            note(f"{unnamed} more are missing: flexmeter reports --event {event.id} --only missing")
        yield (
            *(event.id, stamp(event.start_s), event.direction),
            *_energies(total.energy, _ENERGY, total.counts.rebound_not_found),
            *(kilo(total.delivered_w), kilo(event.target_w), *_values(total.counts, counts)),
            *(kilo(total.control.reduction_wh), " ".join(total.missing_homes), total.counts.held),
            *(total.counts.metered, _preheat(total.energy, total.counts.no_preheat)),
        )


def _by_pool(found: list["EventTotal"]) -> Table:
    from flexmeter_host.files import fixed

    energy, facts = ("unadjusted", *_ENERGY[:3]), ("homes", "window_homes", "adjustment")
    yield "event", "start", "pool", *facts, "factor", *_columns(energy), "mape_pct"
    for total in found:
        if total.pool is None:
            note(f"{total.event.id}: no home has reported a Mid 4 of 6 baseline")
        for name, pool in (("participants", total.pool), ("control", total.control_pool)):
            if pool:
                yield (
                    *(total.event.id, stamp(total.event.start_s), name, *_values(pool, facts)),
                    *(fixed(pool.factor), *_energies(pool, energy), fixed(pool.mape_pct, 1)),
                )


def _by_slot(found: list["EventTotal"]) -> Table:
    from flexmeter.units import SLOT_S

    yield "event", "start", "counted", "baseline_kw", "actual_kw", "rebound_kw", "preheat_kw"
    for total in found:
        during = zip(total.baseline_w, total.actual_w, strict=True)
        slots = [*((*w, None) for w in during), *((None, None, w) for w in total.rebound_w)]
        for index, power_w in enumerate(total.preheat_w, -len(total.preheat_w)):
            start = stamp(total.event.start_s + index * SLOT_S)
            yield total.event.id, start, total.counts.counted, None, None, None, kilo(power_w)
        for index, powers_w in enumerate(slots):
            start = stamp(total.event.start_s + index * SLOT_S)
            yield total.event.id, start, total.counts.counted, *map(kilo, powers_w), _NOT_SET


def _by_lot(db: "Database", tz: str, period: dict[str, Any]) -> Table:
    from flexmeter_host.aggregator.results import rested

    energy = ("reduction", "low", "high")
    facts = ("direction", "events", "compared", "acted", "counted", "rested", "unmeasured")
    yield *facts, *(f"{kind}_{name}" for kind in ("lot", "reported") for name in _columns(energy))
    if not (found := rested.compare(db, tz, **period)):
        note("no home has rested in an event that has ended; see `schedules add --rest-one-in`")
    for each in found:
        if each.estimate is None:
            note(f"no {each.direction} event has two measured homes that rested and two that acted")
        by_lot = _energies(each.estimate, energy) if each.estimate else [None] * len(energy)
        yield *_values(each, facts), *by_lot, *_energies(each.reported, energy)


def _by_period(db: "Database", by: Any, tz: str, period: dict[str, Any]) -> Table:
    from flexmeter_host.aggregator.results import totals

    counts = (*_COUNTS, *_MORE_COUNTS, "held", "metered")
    yield (
        "from" if by == "all" else by,
        "events",
        *_columns(_ENERGY + _DELIVERED),
        *counts,
        "preheat_kwh",
    )
    for total in totals.by_period(db, by, tz, **period):
        yield (
            *(total.first_day.isoformat(), total.events),
            *_energies(total.energy, _ENERGY, total.counts.rebound_not_found),
            *(*_energies(total, _DELIVERED), *_values(total.counts, counts)),
            _preheat(total.energy, total.counts.no_preheat),
        )


def _by_home(db: "Database", period: dict[str, Any], group: str | None) -> Table:
    from flexmeter_host.aggregator.results import totals

    facts, energy = ("home", "events", "counted", "missing"), ("reduction", "rebound", "net")
    yield *facts, *_columns(energy + _DELIVERED), "metered", "preheat_kwh"
    found = totals.by_home(db, group=group, **period).items
    if unknown := sum(total.no_rebound for total in found):
        note(f"reports whose rebound is unknown, and so is not taken off net_kwh: {unknown}")
    for total in found:
        figures = _energies(total, energy + _DELIVERED, total.rebound_not_found)
        yield *_values(total, facts), *figures, total.metered, _preheat(total, total.no_preheat)


def _columns(names: tuple[str, ...]) -> list[str]:
    return [f"{name}_kwh" for name in names]


def _energies(source: object, names: tuple[str, ...], not_found: int = 0) -> list[object]:
    """`not_found` counts the reports with no rebound found. A sum of only those is no zero."""
    energies_wh = {name: getattr(source, f"{name}_wh") for name in names}
    if not_found and energies_wh["rebound"] == 0:
        energies_wh["rebound"] = None
    return [kilo(each) for each in energies_wh.values()]


def _values(source: object, names: tuple[str, ...]) -> list[object]:
    return [getattr(source, name) for name in names]
