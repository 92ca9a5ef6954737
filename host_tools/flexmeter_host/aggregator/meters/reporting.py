"""Stores reports that were made from meter files, after the checks that a gateway's must pass."""

from collections import Counter, defaultdict
from typing import Any

import sqlalchemy as sa
from msgspec.structs import replace

from flexmeter.messages import FINAL
from flexmeter_host.aggregator import checks
from flexmeter_host.aggregator.database import among, upsert
from flexmeter_host.aggregator.ingest import set_aside, validate
from flexmeter_host.aggregator.ingest.reports import inherited_decision
from flexmeter_host.aggregator.ingest.work import Reject
from flexmeter_host.aggregator.meters import rule
from flexmeter_host.aggregator.meters.compute import Answer
from flexmeter_host.aggregator.meters.outdated import IS_OUTDATED, SAME
from flexmeter_host.aggregator.programme import assign
from flexmeter_host.aggregator.protocol import Report, parse_report
from flexmeter_host.aggregator.schema import assessments, assignments, homes, reports

_COPIED = [column.name for column in reports.c if column.name in Report.__struct_fields__]


def store(
    event: str, answers: list[Answer], now_s: int, counts: Counter[str], connection: sa.Connection
) -> None:
    """Leaves out the answers whose evidence has changed since. `counts` are as in `Assessed`."""
    ids = [answer.home for answer in answers]
    parts, earlier = _parts(connection, event, ids), _earlier(connection, event, ids)
    answered, rows, replaced, rejects = [], [], [], []
    for home, question, payload in answers:
        part = parts.get(home)
        if part is None or part.asked != question.asked:
            continue
        mark = {"rev": part.noticed_rev, "asked": part.asked, "answered": part.asked}
        answered.append({"event": event, "home": home, **mark})
        standing = next((each for each in earlier[home] if each.latest), None)
        if payload is None or not part.metered or (standing and standing.payload == payload):
            continue
        replaced += [standing.seq] if standing else []
        try:
            report = validate.decode("report", home, payload)
        except validate.Refused as why:
            rejects.append(Reject(home, f"meter files, {event}", payload, why.reason, why.detail))
            continue
        rows.append(_row(report, question.rule, part, earlier[home]) | {"payload": payload})
        if not (standing and _differs_only_in_basis(report, parse_report(standing.payload))):
            counts["corrected" if standing else "new"] += 1
    upsert(connection, assessments, answered)
    if replaced:
        chosen = among(connection, reports.c.seq, replaced)
        connection.execute(reports.update().where(chosen), {"latest": False})
    if rows:
        _insert(connection, rows, now_s)
    if rejects:
        set_aside.store(connection, rejects, now_s)
    if rows or replaced:
        assign.touch(connection, [event])


def _differs_only_in_basis(report: Report, earlier: Report) -> bool:
    """A past day's energy can change without moving the result. That is no correction."""
    return replace(report, basis=None) == replace(earlier, basis=None)


def _parts(connection: sa.Connection, event: str, ids: list[str]) -> dict[str, Any]:
    query = (
        sa.select(assessments.c.home, assessments.c.asked, assessments.c.rev.label("noticed_rev"))
        .add_columns(assignments.c.metered, homes.c.rating_w, homes.c.seen_w)
        .select_from(assessments.join(assignments, sa.and_(*SAME)))
        .join(homes, homes.c.id == assessments.c.home)
        .where(
            assessments.c.event == event, among(connection, assessments.c.home, ids), IS_OUTDATED
        )
    )
    return {row.home: row for row in connection.execute(query)}


def _earlier(connection: sa.Connection, event: str, ids: list[str]) -> defaultdict[str, list[Any]]:
    """Newest first."""
    own = reports.c.event == event, among(connection, reports.c.home, ids), reports.c.computed > 0
    found = defaultdict(list)
    for row in connection.execute(reports.select().where(*own).order_by(reports.c.computed.desc())):
        found[row.home].append(row)
    return found


def _row(report: Report, rule_text: str, part: Any, earlier: list[Any]) -> dict[str, Any]:
    faults = checks.faults(
        report,
        rule.parse(rule_text)[0],
        rating_w=part.rating_w,
        seen_w=max(part.seen_w or 0, checks.seen_use_w(report, part.rating_w)),
        in_time=True,
    )
    revised = any(
        (other.status, other.reduction_wh) != (report.status, report.reduction_wh)
        or (other.stage == FINAL and other.rebound_wh != report.rebound_wh)
        or other.preheat_wh != report.preheat_wh
        for other in earlier
    )
    return {name: getattr(report, name) for name in _COPIED} | {
        "preheat_slots": report.preheat_slots or None,
        "latest": True,
        "late": False,
        "revised": revised,
        "conflicts": 0,
        "faults": faults,
        "decision": inherited_decision(report, faults, earlier) if faults else None,
        "computed": len(earlier) + 1,
    }


def _insert(connection: sa.Connection, rows: list[dict[str, Any]], now_s: int) -> None:
    query = sa.select(reports.c.seq, reports.c.arrived_s).order_by(reports.c.seq.desc()).limit(1)
    last_seq, last_s = connection.execute(query).first() or (0, 0)
    arrival = {"arrived_s": max(now_s, last_s)}
    numbered = [row | arrival | {"seq": seq} for seq, row in enumerate(rows, last_seq + 1)]
    connection.execute(reports.insert(), numbered)
