"""Stores each report once, with the checks that it has failed."""

from collections import defaultdict
from typing import Any, NamedTuple

import sqlalchemy as sa

from flexmeter.messages import FINAL, PROVISIONAL
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator import checks, unseen
from flexmeter_host.aggregator.database import among, insert_tuples
from flexmeter_host.aggregator.ingest import clocks
from flexmeter_host.aggregator.ingest.receipts import note_opt_outs
from flexmeter_host.aggregator.ingest.work import Arrival, Work
from flexmeter_host.aggregator.programme import assign, event_time, lookup, sources
from flexmeter_host.aggregator.programme.homes import note_seen_use
from flexmeter_host.aggregator.protocol import Report, ack, parse_report
from flexmeter_host.aggregator.schema import assignments, audits, home_settings, homes, reports

# Counted from the event's end. A rebound takes up to 4 hours.
LATE_AFTER_S = {PROVISIONAL: 3600, FINAL: 5 * 3600}
_EARLY_S = 300  # as far as a gateway's clock may be ahead
_AUDIT_DELAY_S = 900  # lets the intervals that go with a report arrive


class _Part(NamedTuple):
    """What the programme knows of a home in the event."""

    rev: int
    stands_from: int | None
    timely_rev: int | None
    rating_w: int | None
    seen_w: int | None
    metered: bool | None
    start_s: int | None
    end_s: int | None
    called_s: int | None


class _Stored(NamedTuple):
    seq: int
    rev: int
    stage: str
    status: str
    baseline_wh: int | None
    reduction_wh: int | None
    faults: str | None
    decision: str | None


def store_reports(work: Work, arrivals: list[Arrival[Report]]) -> None:
    for event, own in work.by_event("report", arrivals):
        _EventReports(work, event, [arrival.message for arrival in own]).store(own)


class _EventReports:
    """One event's part of a batch."""

    def __init__(self, work: Work, event: Any, given: list[Report]) -> None:
        self._work, self._event, ids = work, event, [report.home for report in given]
        self._span = event.start_s, event.end_s, event.direction
        self._entered_s: int = event.entered_s
        self._rule = lookup.rule_at(work.connection, event.start_s)
        self._run = run = work.connection.execute
        self._parts = {row[0]: _Part._make(row[1:]) for row in self._of(_PARTS, assignments, ids)}
        self._stored: dict[str, list[_Stored]] = defaultdict(list)
        for row in self._of(_STORED, reports, ids):
            self._stored[row[0]].append(_Stored._make(row[1:]))
        self._on_wrong_time = clocks.on_wrong_time(work, ids)
        self._unseen = event_time.with_unseen_hours(work.connection, self._rule, given)
        last = run(_LAST).first()
        self._last_seq: int = last.seq if last else 0
        self._arrived_s = max(work.now_s, last.arrived_s if last else 0)
        self._rows: list[tuple[Any, ...]] = []
        self._latest: dict[int, bool] = {}  # changes to earlier reports
        self._seen_w: dict[str, int] = {}
        self._repeats: list[tuple[int, Arrival[Report]]] = []
        self._passive: dict[str, list[str]] = {"opted_out": [], "control_group": []}

    def store(self, arrivals: list[Arrival[Report]]) -> None:
        work, strangers = self._work, []
        for arrival in arrivals:
            if (part := self._parts.get(arrival.home)) is None:
                strangers.append(arrival)
            elif misfit := self._misfit(arrival.message, part):
                work.reject("report", arrival, *misfit)
            else:
                self._add(arrival, part)
                work.answers.append(ack(arrival.home, arrival.message))
        work.reject_strangers("report", strangers)
        if self._rows:
            self._write()
        if self._repeats:
            self._compare_repeats()

    def _of(self, query: Any, table: sa.Table, ids: list[str]) -> Any:
        where = table.c.event == self._event.id, among(self._work.connection, table.c.home, ids)
        return self._run(query.where(*where)).all()

    def _misfit(self, report: Report, part: _Part) -> tuple[str, str] | None:
        if report.rev > part.rev:
            return "wrong_event", f"the home was given no revision above {part.rev}"
        can_stand = report.rev >= (part.stands_from or part.rev)
        start_s, end_s, direction = self._span
        span = part.start_s or start_s, part.end_s or end_s, direction
        if can_stand and (report.start, report.end, report.direction) != span:
            return "wrong_event", "its start, end or direction is not the event's"
        if self._work.real_clock and report.end > self._work.now_s + _EARLY_S:
            return "too_early", "the event has not ended; check the gateway's clock"
        return None

    def _add(self, arrival: Arrival[Report], part: _Part) -> None:
        home, report, payload, _ = arrival
        rev, stage, result = report.rev, report.stage, (report.status, report.reduction_wh)
        first_rev = part.stands_from or part.rev
        revised, rivals = False, []
        for other in self._stored[home]:
            if other.rev == rev and other.stage == stage:
                self._repeats.append((other.seq, arrival))
                return
            replaces = other.rev == rev and stage == FINAL
            revised |= other.rev < rev or (
                replaces and (other.status, other.reduction_wh) != result
            )
            if other.rev >= first_rev:
                rivals.append(other)
        faults = self._faults(report, part, rivals)
        new = _Stored(
            seq=self._last_seq + len(self._rows) + 1,
            rev=rev,
            stage=stage,
            status=report.status,
            baseline_wh=report.baseline_wh,
            reduction_wh=report.reduction_wh,
            faults=faults,
            decision=inherited_decision(report, faults, rivals) if faults else None,
        )
        self._stored[home].append(new)
        latest = rev >= first_rev
        if latest and rivals:
            before, best = _best(rivals), _best([*rivals, new])
            latest = best is new
            if best is not before:
                self._latest[before.seq] = False
                if not latest:
                    self._latest[best.seq] = True
        late = self._arrived_s > report.end + LATE_AFTER_S[stage]
        # By position, in the order of the table's columns, which is several times faster.
        self._rows.append(
            (new.seq, self._arrived_s, report.event, home, rev, stage, latest, late, revised, 0)
            + (report.status, report.baseline_wh, report.actual_wh, report.reduction_wh)
            + (report.low_wh, report.high_wh, report.rebound_wh, payload, faults, new.decision, 0)
            + (report.preheat_slots or None, report.preheat_wh)
        )
        # The receipt that says so is sent only once, and may have been lost. After a report that
        # did not say so, it would be a way out of a charge.
        if report.control.reason in self._passive and not rivals:
            self._passive[report.control.reason].append(home)

    def _faults(self, report: Report, part: _Part, rivals: list[_Stored]) -> str | None:
        seen_w = self._seen_w.get(report.home) or part.seen_w or 0
        if (own_w := checks.seen_use_w(report, part.rating_w)) > seen_w:
            seen_w = self._seen_w[report.home] = own_w
        asked_again = report.rev > (part.stands_from or part.rev)
        first = next((each for each in rivals if each.status == "ok"), None) if rivals else None
        heard_in_first_slot = (report.received or report.end) < report.start + SLOT_S
        if part.called_s is not None and (heard_in_first_slot or report.control.asked):
            in_time = True  # a reserve gets only minutes of notice
        elif first and asked_again:
            in_time = "heard_late" not in (first.faults or "")
        else:
            clock_was_ahead = bool(part.timely_rev) and (report.received or 0) > self._arrived_s
            in_time = checks.had_event_in_time(
                report,
                entered_s=self._entered_s,
                timely_rev=part.timely_rev,
                doubt_received=asked_again or clock_was_ahead,
            )
        # What the clock does after the first report cannot change which time was measured.
        wrong_clock = (
            "wrong_clock" in (first.faults or "") if first else report.home in self._on_wrong_time
        )
        # A later report of the same event must not take back what a closed period has paid.
        hours_unseen = (
            any("unseen_hours" in (each.faults or "") for each in rivals)
            if first
            else report.home in self._unseen
        )
        return checks.faults(
            report,
            self._rule,
            rating_w=part.rating_w,
            seen_w=seen_w,
            in_time=in_time,
            wrong_clock=wrong_clock,
            hours_unseen=hours_unseen and unseen.is_unchecked(report),
        )

    def _write(self) -> None:
        work, event = self._work, self._event.id
        metered = [
            home for home, part in self._parts.items() if part.metered and self._stored[home]
        ]
        sources.prefer_gateways(work.connection, event, metered, work.now_s)
        insert_tuples(work.connection, reports, self._rows)
        for latest in (False, True):
            if seqs := [seq for seq, now in self._latest.items() if now == latest]:
                changed = among(work.connection, reports.c.seq, seqs)
                self._run(reports.update().where(changed).values(latest=latest))
        note_seen_use(work.connection, self._seen_w)
        note_opt_outs(work, event, self._passive["opted_out"])
        if controls := self._passive["control_group"]:
            where = assignments.c.event == event, assignments.c.home.in_(controls)
            self._run(assignments.update().where(*where).values(observe=True))
        self._run(_QUEUE_AUDITS, {"after": self._last_seq, "at_s": work.now_s + _AUDIT_DELAY_S})
        assign.touch(work.connection, [event])
        work.counts["stored"] += len(self._rows)

    def _compare_repeats(self) -> None:
        same = among(self._work.connection, reports.c.seq, [seq for seq, _ in self._repeats])
        first = dict(self._run(sa.select(reports.c.seq, reports.c.payload).where(same)).all())
        for seq, arrival in self._repeats:
            self._work.counts["repeated"] += 1
            if first[seq] != arrival.payload and parse_report(first[seq]) != arrival.message:
                detail = f"it differs from report {seq} with the same key, which stays"
                self._work.reject("report", arrival, "conflict", detail)
                once_more = {"conflicts": reports.c.conflicts + 1}
                self._run(reports.update().where(reports.c.seq == seq).values(once_more))
                assign.touch(self._work.connection, [self._event.id])


def _best(candidates: list[_Stored]) -> _Stored:
    """Within a revision the final one stands. Asking again never leaves a home less measured."""
    if len(candidates) == 1:
        return candidates[0]
    final_revs = [each.rev for each in candidates if each.stage == FINAL]
    last_words = [each for each in candidates if each.stage == FINAL or each.rev not in final_revs]
    if len(last_words) == 1:
        return last_words[0]
    return max(last_words, key=lambda each: (each.status == "ok", each.stage == FINAL, each.rev))


def inherited_decision(report: Report, faults: str, rivals: list[Any]) -> str | None:
    """A decision also covers a later report with the same figures and no new fault."""
    for other in rivals:
        figures = other.baseline_wh, other.reduction_wh
        if other.decision and figures == (report.baseline_wh, report.reduction_wh):
            has_no_new_fault = set(faults.split()) <= set((other.faults or "").split())
            if has_no_new_fault or other.decision == "refused":
                return str(other.decision)
    return None


_PARTS = sa.select(
    assignments.c.home,
    assignments.c.rev,
    assignments.c.stands_from,
    assignments.c.timely_rev,
    homes.c.rating_w,
    homes.c.seen_w,
    assignments.c.metered,
    assignments.c.start_s,
    assignments.c.end_s,
    assignments.c.called_s,
).join(homes, homes.c.id == assignments.c.home)
_STORED = sa.select(reports.c.home, *(reports.c[name] for name in _Stored._fields)).where(
    reports.c.computed == 0
)
_LAST = sa.select(reports.c.seq, reports.c.arrived_s).order_by(reports.c.seq.desc()).limit(1)
_QUEUE_AUDITS = audits.insert().from_select(
    ["seq", "outcome", "detail", "due_s"],
    sa.select(
        reports.c.seq,
        sa.literal("pending"),
        sa.literal(""),
        sa.bindparam("at_s", type_=sa.BigInteger),
    ).where(
        reports.c.seq > sa.bindparam("after"),
        reports.c.stage == FINAL,
        sa.exists().where(home_settings.c.home == reports.c.home),
    ),
)
