"""Audits reports against the intervals that their homes share."""

from dataclasses import dataclass
from typing import Any, Literal

import sqlalchemy as sa

from flexmeter.events import Spans
from flexmeter.home import ListHistory
from flexmeter.messages import MAX_TIME_S
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator.database import Database, upsert
from flexmeter_host.aggregator.programme import event_time, lookup
from flexmeter_host.aggregator.programme.standing import OWN_START_S, STANDING
from flexmeter_host.aggregator.protocol import Report, parse_report, parse_settings
from flexmeter_host.aggregator.schema import assignments, audits, events, home_settings, reports
from flexmeter_host.aggregator.sharing import intervals
from flexmeter_host.aggregator.sharing.recompute import Rules, differences

Verdict = Literal["pending", "match", "differs", "missing_intervals", "other_settings"]
_RETRY_S = 6 * 3600
_RETRY_FOR_S = 14 * DAY_S


@dataclass(frozen=True)
class Audit:
    event: str
    home: str
    outcome: Verdict
    details: list[str]


def run(db: Database, event: str, home: str | None = None) -> list[Audit]:
    """Audits now the reports that stand, of the homes that share their intervals."""
    query = (
        sa.select(reports.c.seq)
        .select_from(STANDING.join(home_settings, home_settings.c.home == assignments.c.home))
        .where(assignments.c.event == event, reports.c.seq.is_not(None))
        .order_by(assignments.c.home)
    )
    with db.read() as connection:
        lookup.require_event(connection, event)
        if home is not None:
            query = query.where(assignments.c.home == lookup.require_homes(connection, [home])[0])
        seqs = connection.scalars(query).all()
    return [_audit(db, seq) for seq in seqs]


def run_next(db: Database) -> Audit | None:
    """Audits one final report that is waiting. The running service calls it."""
    now_s = db.now_s()
    waiting = (
        sa.select(audits.c.seq).where(audits.c.due_s <= now_s).order_by(audits.c.due_s).limit(1)
    )
    with db.read() as connection:
        if connection.scalar(waiting) is None:
            return None
    # Claimed first, so that other workers take others, and a failure does not block the queue.
    with db.write() as connection:
        seq = connection.scalar(waiting)
        connection.execute(audits.update().where(audits.c.seq == seq), {"due_s": now_s + _RETRY_S})
    return None if seq is None else _audit(db, seq)


def stored(db: Database, event: str, home: str) -> Audit | None:
    """The last audit of the report that stands."""
    query = sa.select(audits).select_from(STANDING.join(audits, audits.c.seq == reports.c.seq))
    with db.read() as connection:
        lookup.require_event(connection, event)
        lookup.require_homes(connection, [home])
        own = assignments.c.event == event, assignments.c.home == home
        row = connection.execute(query.where(*own)).first()
    return None if row is None else Audit(event, home, row.outcome, row.detail.splitlines())


def event_spans(connection: sa.Connection, home: str, known_s: int = MAX_TIME_S) -> Spans:
    """The time that the home's gateway takes to be event time.

    It leaves out the events that were still to come at `known_s`, and were entered only later.
    """
    entered_s = sa.func.coalesce(assignments.c.called_s, events.c.entered_s)
    was_known = (known_s >= OWN_START_S) | (entered_s <= known_s)
    return Spans(event_time.of_homes(connection, [home], counts_if=was_known)[home])


def _audit(db: Database, seq: int) -> Audit:
    query = sa.select(reports.c.payload, reports.c.arrived_s, home_settings.c.payload).where(
        reports.c.seq == seq, home_settings.c.home == reports.c.home
    )
    with db.read() as connection:
        payload, arrived_s, settings = connection.execute(query).one()
        report = parse_report(payload)
        start_s = report.start - intervals.GATEWAY_DAYS * DAY_S
        slots = (report.end + DAY_S - start_s) // SLOT_S
        series = intervals.load(connection, report.home, start_s, slots)
        # The pre-heating of an event that came later must not cut this report's rebound short.
        spans = event_spans(connection, report.home, arrived_s)
    spans.add(report.start, report.end)
    rules = Rules(parse_settings(settings), of_first_release=report.quality.observed_pct is None)
    outcome, details = _judge(report, rules, series, spans)
    now_s = db.now_s()
    retry = outcome == "missing_intervals" and now_s < arrived_s + _RETRY_FOR_S
    row: dict[str, Any] = {"seq": seq, "outcome": outcome, "detail": "\n".join(details)}
    with db.write() as connection:
        upsert(connection, audits, [row | {"due_s": now_s + _RETRY_S if retry else None}])
    return Audit(report.event, report.home, outcome, details)


def _judge(
    report: Report, rules: Rules, series: intervals.Series, spans: Spans
) -> tuple[Verdict, list[str]]:
    settings = rules.method.settings
    if (report.method, report.adjust, report.channel) != (
        settings.name,
        settings.adjust,
        rules.channel,
    ):
        return "other_settings", ["the home's method or channel has changed since the report"]
    history = ListHistory(series.start_s, series.power_w, series.outdoor_cc)
    found = differences(report, rules, history, spans)
    if not found:
        return "match", []
    first, end = ((time_s - series.start_s) // SLOT_S for time_s in (report.start, report.end))
    # The measured load can be checked without any history.
    load_differs = any(line.startswith("actual_w:") for line in found)
    if load_differs and all(series.sent[first:end]):
        return "differs", found
    needed_from = first - (settings.lookback_days + 1) * DAY_S // SLOT_S
    if unsent := series.sent[max(0, needed_from) : end + len(report.rebound.actual_w) + 1].count(
        False
    ):
        return "missing_intervals", [
            f"{unsent} intervals have not come yet; the home is being asked"
        ]
    return "differs", found
