"""Lines that a check has held, the operator's decisions on them, and the rules of those checks.

A decision or a new rule changes no closed period. A release after a close is paid as a correction.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, get_args

import sqlalchemy as sa

from flexmeter.baselines import make_method
from flexmeter.checks import Invalid
from flexmeter.messages import MAX_TIME_S
from flexmeter.settings import Settings
from flexmeter_host.aggregator import checks, unseen
from flexmeter_host.aggregator.checks import Rule
from flexmeter_host.aggregator.database import Database, among, chunks
from flexmeter_host.aggregator.errors import NotFound
from flexmeter_host.aggregator.meters import assessing, outdated
from flexmeter_host.aggregator.paging import Page, fetch_page
from flexmeter_host.aggregator.programme import assign, event_time, lookup
from flexmeter_host.aggregator.programme.standing import FILTERS, HOLD, OWN_TIME, STANDS, Hold
from flexmeter_host.aggregator.protocol import MAX_POWER_W, Report, parse_report
from flexmeter_host.aggregator.schema import assignments, decisions, events, homes, reports, rules
from flexmeter_host.calendars import make_calendar, zone_info
from flexmeter_host.errors import InputError
from flexmeter_host.settlement import tables

Verdict = Literal["released", "refused"]
MAX_NOTE = 500
_CHECKED = reports.join(assignments, STANDS).join(events, events.c.id == reports.c.event)
_FAILED = (
    reports.c.faults.is_not(None),
    FILTERS["participant"],
    ~assignments.c.withdrawn,
    ~events.c.cancelled,
)
_IS_SETTLED = sa.exists().where(
    tables.IS_CLOSED,
    tables.periods.c.from_s <= events.c.start_s,
    events.c.start_s < tables.periods.c.until_s,
)
_NAMED = ("method", "adjust")


@dataclass(frozen=True)
class HeldLine:
    event: str
    home: str
    start_s: int
    end_s: int
    state: Hold
    faults: list[str]
    """Keys of `checks.FAULTS`."""
    report: int
    """Its `seq`."""
    baseline_wh: int
    reduction_wh: int
    direction: str


@dataclass(frozen=True)
class Decision:
    at_s: int
    event: str
    home: str
    report: int
    faults: list[str]
    decision: Verdict
    who: str
    note: str


def find(
    db: Database,
    *,
    state: str | None = "held",
    event: str | None = None,
    home: str | None = None,
    fault: str | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> Page[HeldLine]:
    """Newest event first. A `state` of None gives the decided lines too."""
    if state not in (None, *get_args(Hold)):
        raise InputError(f"state: must be one of {', '.join(get_args(Hold))}")
    own = (reports.c[name] for name in ("event", "home", "faults", "baseline_wh", "reduction_wh"))
    span = *OWN_TIME, events.c.direction
    facts = *span, HOLD.label("state"), reports.c.seq.label("report")
    query = sa.select(*own, *facts).select_from(_CHECKED).where(*_FAILED, *_with_fault(fault))
    query = query.order_by(events.c.start_s.desc(), reports.c.event, reports.c.home)
    with db.read() as connection:
        query = query.where(*_about(connection, reports, event, home))
        query = query.where(HOLD.in_([state])) if state else query
        return fetch_page(connection, query, partial(_record, HeldLine), limit, offset)


def decide(
    db: Database,
    decision: Verdict,
    event: str,
    ids: Iterable[str] | None = None,
    *,
    fault: str | None = None,
    report: int | None = None,
    who: str,
    note: str = "",
) -> int:
    """Releases or refuses those homes' lines, or all of the event's that wait. Returns how many.

    A named home's earlier decision is overturned. With `report`, the decision holds only if that
    is still the report that stands, so that nobody releases what they have not seen.
    """
    if decision not in get_args(Verdict):
        raise InputError("decision: must be released or refused")
    if len(note) > MAX_NOTE or not note.isprintable():
        raise InputError(f"note: must be one line of at most {MAX_NOTE} characters")
    query = sa.select(reports.c.seq, reports.c.home, reports.c.faults).select_from(_CHECKED)
    query = query.where(*_FAILED, *_with_fault(fault), reports.c.event == event)
    with db.write() as connection:
        lookup.require_event(connection, event)
        named = None if ids is None else lookup.require_homes(connection, ids)
        which = HOLD == "held" if named is None else among(connection, reports.c.home, named)
        seen = sa.true() if report is None else reports.c.seq == report
        rows = connection.execute(query.where(which, seen).order_by(reports.c.home)).all()
        if others := sorted(set(named or ()) - {row.home for row in rows}):
            raise NotFound(
                f"{lookup.some(others)}: has no such held line in event {event}, so nothing was "
                "decided; see `flexmeter held list`"
            )
        if rows:
            chosen = among(connection, reports.c.seq, [row.seq for row in rows])
            connection.execute(reports.update().where(chosen).values(decision=decision))
            last_id = connection.scalar(sa.select(sa.func.max(decisions.c.id))) or 0
            shared = {"at_s": db.now_s(), "event": event, "decision": decision}
            entries = [
                {"id": last_id + number, "home": home, "report": seq, "faults": faults}
                | {"who": who, "note": note, **shared}
                for number, (seq, home, faults) in enumerate(rows, 1)
            ]
            connection.execute(decisions.insert(), entries)
            assign.touch(connection, [event])
    return len(rows)


def record(
    db: Database,
    *,
    event: str | None = None,
    home: str | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> Page[Decision]:
    """Every decision, newest first."""
    query = sa.select(*(column for column in decisions.c if column.name != "id"))
    with db.read() as connection:
        query = query.where(*_about(connection, decisions, event, home))
        query = query.order_by(decisions.c.id.desc())
        return fetch_page(connection, query, partial(_record, Decision), limit, offset)


def list_rules(db: Database) -> list[Rule]:
    """In order of time."""
    with db.read() as connection:
        rows = connection.execute(rules.select().order_by(rules.c.from_s))
        return [lookup.rule_of(row) for row in rows]


def set_rule(
    db: Database,
    *,
    method: str | None = None,
    adjust: str | None = None,
    channel: str | None = None,
    from_s: int | None = None,
    settings: Mapping[str, object] | None = None,
    timezone: str | None = None,
    holidays: str | None = None,
    assess: Callable[[Database], object] = assessing.catch_up,
) -> Rule:
    """For events from `from_s` on, by default all after the last closed period.

    A method without an adjustment has its own usual one. Unsettled reports are checked again,
    and those from meter files are made again by `assess`. `settings`, `timezone` and `holidays`
    stay as they were at `from_s` unless they are given; the holidays `none` take them away.
    """
    timezone = timezone and zone_info(timezone).key
    if holidays and holidays.lower() != "none":
        make_calendar("UTC", holidays)
    if channel not in (None, *checks.RATING_W):
        raise InputError(f"channel: must be {' or '.join(checks.RATING_W)}")
    with db.write() as connection:
        if from_s is None:
            ends = sa.select(sa.func.max(tables.periods.c.until_s)).where(tables.IS_CLOSED)
            from_s = connection.scalar(ends) or 0
        from_s = max(0, min(from_s, MAX_TIME_S))
        before = lookup.rule_at(connection, from_s)
        # A setting that is named at its default is required too; an empty mapping requires none.
        more = before.settings if settings is None else settings or None
        checked = _checked(method, adjust, more)
        required = {key: value for key, value in checked.given.items() if key not in _NAMED}
        holidays = holidays or before.holidays
        rule = Rule(
            from_s=from_s,
            method=checked.name if method else None,
            adjust=checked.adjust if method or adjust else None,
            channel=channel,
            settings=None if more is None else required,
            timezone=timezone or before.timezone,
            holidays=None if (holidays or "none").lower() == "none" else holidays,
        )
        connection.execute(rules.delete().where(rules.c.from_s >= rule.from_s))
        text = None if rule.settings is None else json.dumps(rule.settings)
        connection.execute(rules.insert(), vars(rule) | {"settings": text})
        assessed = events.c.start_s >= from_s, events.c.meter_rule.is_not(None), ~_IS_SETTLED
        outdating = connection.scalars(sa.select(events.c.id).where(*assessed)).all()
    db.write_in_turns(partial(outdated.by_new_rule, event) for event in outdating)
    _check_again(db, from_s=rule.from_s)
    assess(db)
    return rule


def _checked(method: str | None, adjust: str | None, more: Mapping[str, object] | None) -> Settings:
    if named := sorted(set(more or ()) & set(_NAMED)):
        raise InputError(f"settings: {named[0]} has its own place beside them; give it there")
    try:
        return make_method(Settings({**(more or {}), "method": method, "adjust": adjust})).settings
    except Invalid as error:
        raise InputError(str(error)) from None


def set_rating(db: Database, ids: Iterable[str], rating_kw: float | None) -> None:
    """The most that the homes can use. None gives them the usual rating again."""
    if rating_kw is not None and not 0.1 <= rating_kw <= MAX_POWER_W / 1000:
        raise InputError(f"rating: must be from 0.1 to {MAX_POWER_W // 1000} kW")
    rating_w = None if rating_kw is None else round(rating_kw * 1000)
    with db.write() as connection:
        ids = lookup.require_homes(connection, ids)
        chosen = among(connection, homes.c.id, ids)
        connection.execute(homes.update().where(chosen).values(rating_w=rating_w))
    _check_again(db, ids=ids)


def _check_again(db: Database, from_s: int = 0, ids: list[str] | None = None) -> None:
    reported = sa.exists().where(reports.c.event == events.c.id)
    unsettled = sa.select(events.c.id, events.c.start_s).where(~_IS_SETTLED, reported)
    with db.read() as connection:
        found = connection.execute(unsettled.where(events.c.start_s >= from_s)).all()
    facts = reports.c.seq, reports.c.payload, reports.c.faults, homes.c.rating_w, homes.c.seen_w
    query = sa.select(*facts).join(homes, homes.c.id == reports.c.home)
    for event, start_s in found:
        with db.read() as connection:
            rule = lookup.rule_at(connection, start_s)
            chosen = sa.true() if ids is None else among(connection, reports.c.home, ids)
            rows = connection.execute(query.where(reports.c.event == event, chosen)).all()
        changed = [change for some in chunks(rows) for change in _changes(db, some, rule)]
        db.write_in_turns(partial(_store_faults, event, list(some)) for some in chunks(changed))


def _changes(db: Database, rows: Sequence[Any], rule: Rule) -> Iterator[dict[str, Any]]:
    """To the faults of some reports of one event."""
    given = [parse_report(row.payload) for row in rows]
    with db.read() as connection:
        hidden = event_time.with_unseen_hours(connection, rule, given)
    for row, report in zip(rows, given, strict=True):
        db.give_way()
        if (faults := _faults_now(row, report, rule, hidden)) != row.faults:
            is_worse = not set((faults or "").split()) <= set((row.faults or "").split())
            yield {"own": row.seq, "found": faults, "is_worse": is_worse}


def _faults_now(row: Any, report: Report, rule: Rule, hidden: set[str]) -> str | None:
    return checks.faults(
        report,
        rule,
        rating_w=row.rating_w,
        seen_w=max(row.seen_w or 0, checks.seen_use_w(report, row.rating_w)),
        in_time="heard_late" not in (row.faults or ""),
        wrong_clock="wrong_clock" in (row.faults or ""),
        hours_unseen=report.home in hidden and unseen.is_unchecked(report),
    )


def _store_faults(event: str, rows: list[dict[str, Any]], connection: sa.Connection) -> None:
    """A release lapses where there is a new fault, and a refusal where there is none left."""
    found = sa.bindparam("found", type_=sa.Text)
    is_outdated = sa.bindparam("is_worse", type_=sa.Boolean) & (reports.c.decision == "released")
    decision = sa.case((is_outdated | found.is_(None), sa.null()), else_=reports.c.decision)
    update = reports.update().where(reports.c.seq == sa.bindparam("own"))
    connection.execute(update.values(faults=found, decision=decision), rows)
    assign.touch(connection, [event])


def _with_fault(fault: str | None) -> list[Any]:
    if fault is None:
        return []
    if fault not in checks.FAULTS:
        raise InputError(f"fault: must be one of {', '.join(checks.FAULTS)}")
    return [reports.c.faults.contains(fault, autoescape=True)]


def _about(
    connection: sa.Connection, table: sa.Table, event: str | None, home: str | None
) -> list[Any]:
    where = []
    if event is not None:
        where.append(table.c.event == lookup.require_event(connection, event).id)
    if home is not None:
        where.append(table.c.home == lookup.require_homes(connection, [home])[0])
    return where


def _record(kind: Any, row: Any) -> Any:
    return kind(**dict(row._mapping) | {"faults": row.faults.split()})
