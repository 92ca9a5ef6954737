"""Stores each report once."""

from collections import defaultdict
from typing import Any, NamedTuple

import sqlalchemy as sa

from flexmeter.messages import FINAL, PREFIX, PROVISIONAL, VERSION
from flexmeter_host.aggregator.database import among, insert_tuples
from flexmeter_host.aggregator.ingest import Outgoing
from flexmeter_host.aggregator.ingest.messages import Report, ReportKey
from flexmeter_host.aggregator.ingest.receipts import note_opt_outs
from flexmeter_host.aggregator.ingest.validate import parse_report
from flexmeter_host.aggregator.ingest.work import Arrival, Work
from flexmeter_host.aggregator.programme import assign
from flexmeter_host.aggregator.schema import assignments, audits, home_settings, reports

# Counted from the event's end. A rebound takes up to 4 hours.
LATE_AFTER_S = {PROVISIONAL: 3600, FINAL: 5 * 3600}
_EARLY_S = 900
_AUDIT_DELAY_S = 900  # lets the intervals that go with a report arrive


class _Stored(NamedTuple):
    seq: int
    rev: int
    stage: str
    status: str
    reduction_wh: int | None


def acknowledgement(home: str, key: ReportKey) -> Outgoing:
    # A checked name needs no escaping, and this is several times faster than an encoder.
    text = f'{{"v":{VERSION},"event":"{key.event}","rev":{key.rev},"stage":"{key.stage}"}}'
    return f"{PREFIX}{home}/down/ack", text.encode()


def store_reports(work: Work, arrivals: list[Arrival[Report]]) -> None:
    for event, own in work.by_event("report", arrivals):
        _EventReports(work, event, [arrival.home for arrival in own]).store(own)


class _EventReports:
    """One event's part of a batch."""

    def __init__(self, work: Work, event: Any, homes: list[str]) -> None:
        self._work, self._event = work, event
        self._span = event.start_s, event.end_s, event.direction
        self._run = run = work.connection.execute
        self._revs = dict(self._of_homes(assignments, homes, "rev"))
        self._stored: dict[str, list[_Stored]] = defaultdict(list)
        for home, *row in self._of_homes(reports, homes, *_Stored._fields):
            self._stored[home].append(_Stored(*row))
        last = run(_LAST).first()
        self._last_seq: int = last.seq if last else 0
        self._arrived_s = max(work.now_s, last.arrived_s if last else 0)
        self._rows: list[tuple[Any, ...]] = []
        self._superseded: list[int] = []
        self._repeats: list[tuple[int, Arrival[Report]]] = []
        self._passive: dict[str, list[str]] = {"opted_out": [], "control_group": []}

    def store(self, arrivals: list[Arrival[Report]]) -> None:
        work, strangers = self._work, []
        for arrival in arrivals:
            if arrival.home not in self._revs:
                strangers.append(arrival)
            elif fault := self._fault(arrival.message):
                work.reject("report", arrival, *fault)
            else:
                self._add(arrival)
                work.answers.append(acknowledgement(arrival.home, arrival.message))
        work.reject_strangers("report", strangers)
        if self._rows:
            self._write()
        if self._repeats:
            self._compare_repeats()

    def _of_homes(self, table: sa.Table, homes: list[str], *names: str) -> Any:
        query = sa.select(*(table.c[name] for name in ("home", *names)))
        where = table.c.event == self._event.id, among(self._work.connection, table.c.home, homes)
        return self._run(query.where(*where)).all()

    def _fault(self, report: Report) -> tuple[str, str] | None:
        rev = self._revs[report.home]
        if report.rev > rev:
            return "wrong_event", f"the home was given no revision above {rev}"
        if report.rev == rev and (report.start, report.end, report.direction) != self._span:
            return "wrong_event", "its start, end or direction is not the event's"
        if self._work.real_clock and report.end > self._work.now_s + _EARLY_S:
            return "too_early", "the event has not ended; check the gateway's clock"
        return None

    def _add(self, arrival: Arrival[Report]) -> None:
        home, report, payload, _ = arrival
        rev, stage, status, reduction_wh = (
            report.rev,
            report.stage,
            report.status,
            report.reduction_wh,
        )
        earlier = self._stored[home]
        latest, revised = True, False
        for other in earlier:
            if (other.rev, other.stage) == (rev, stage):
                self._repeats.append((other.seq, arrival))
                return
        for other in earlier:
            if other.rev < rev:
                revised = True
            elif other.rev == rev and stage == FINAL:
                self._superseded.append(other.seq)
                revised |= (other.status, other.reduction_wh) != (status, reduction_wh)
            elif other.rev == rev:
                latest = False
        seq = self._last_seq + len(self._rows) + 1
        earlier.append(_Stored(seq, rev, stage, status, reduction_wh))
        late = self._arrived_s > report.end + LATE_AFTER_S[stage]
        self._rows.append(
            (seq, self._arrived_s, report.event, home, rev, stage, latest, late, revised, 0, status)
            + (report.baseline_wh, report.actual_wh, reduction_wh, report.low_wh, report.high_wh)
            + (report.rebound_wh, payload)
        )
        # The receipt that says so is sent only once, and may have been lost.
        if report.control.reason in self._passive:
            self._passive[report.control.reason].append(home)

    def _write(self) -> None:
        work, event = self._work, self._event.id
        insert_tuples(work.connection, reports, self._rows)
        if self._superseded:
            superseded = among(work.connection, reports.c.seq, self._superseded)
            self._run(reports.update().where(superseded).values(latest=False))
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
