"""Brings the reports from meter files up to date.

Any number of processes may do so at once, and any may be killed: see `outdated`.
"""

import logging
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import sqlalchemy as sa

from flexmeter.events import MAX_EVENT_S
from flexmeter_host.aggregator import readings
from flexmeter_host.aggregator.background import in_background
from flexmeter_host.aggregator.database import Database, among, chunks
from flexmeter_host.aggregator.meters import compute, outdated, reporting
from flexmeter_host.aggregator.meters.compute import Answer, Evidence, Question, Span
from flexmeter_host.aggregator.meters.outdated import IS_OUTDATED, SAME
from flexmeter_host.aggregator.programme.standing import OWN_START_S, OWN_TIME
from flexmeter_host.aggregator.schema import assessments, assignments, events, meters, reports
from flexmeter_host.errors import Failure
from flexmeter_host.parallel import run_locally

log = logging.getLogger(__name__)

_EVERY_S = 2.0
# A batch is in memory whole: up to 100 kB for each home, and 2 kB for each report.
_BATCH_HOMES, _BATCH_REPORTS = 2000, 8000
_BATCH_IN_ONE_PROCESS = 500
_WORTH_PROCESSES = 1000
_TASK_HOMES = 25
_REPORTS_AT_ONCE = 500
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Assessed:
    """Of reports. One that comes out as it was is in neither count."""

    new: int
    corrected: int


def catch_up(
    db: Database,
    *,
    jobs: int | None = 1,
    should_stop: Callable[[], bool] = lambda: False,
    progress: Callable[[int, int], object] = lambda *_: None,
    backwards: bool = False,
) -> Assessed:
    """Makes every outdated report of the events that have ended.

    `jobs` of None is all cores. `progress` is told how many reports are done, and of how many.
    A server goes `backwards` through the homes, so as not to repeat the work of a command.
    """
    counts: Counter[str] = Counter()
    while not should_stop():
        if not _one_at_a_time.acquire(timeout=0.1):
            continue
        try:
            ended, waiting = _take_stock(db, should_stop)
            done, total = 0, sum(waiting.values())
            for ids in _batches(waiting, backwards, jobs):
                if should_stop():
                    break
                _assess(db, ended, ids, jobs, counts, should_stop)
                done += sum(waiting[home] for home in ids)
                progress(done, total)
            db.write_in_turns(partial(outdated.close_if_done, event) for event in ended)
        finally:
            _one_at_a_time.release()
        break
    return Assessed(new=counts["new"], corrected=counts["corrected"])


@contextmanager
def keeping_assessed(db: Database) -> Iterator[None]:
    """Catches up in a thread, whoever has loaded a file or changed an event."""

    def run(stop: threading.Event) -> None:
        while not stop.wait(_EVERY_S):
            try:
                catch_up(db, jobs=None, should_stop=stop.is_set, backwards=True)
            except Exception as error:
                log.error("%s", error, exc_info=not isinstance(error, Failure))

    with in_background("meters", run):
        yield


def _take_stock(db: Database, should_stop: Callable[[], bool]) -> tuple[list[str], dict[str, int]]:
    """The open events that have ended, and how many of their reports each home waits for."""
    now_s = db.now_s()
    with db.read() as connection:
        found = outdated.open_events(connection, now_s)
        steps = [step for event in found for step in outdated.noticing(connection, event.id)]
    if not found:
        return [], {}
    db.write_in_turns(steps, should_stop)
    with db.read() as connection:
        ended = [e.id for e in outdated.open_events(connection, now_s) if e.end_s <= now_s]
        query = sa.select(assessments.c.home, sa.func.count()).group_by(assessments.c.home)
        query = query.where(among(connection, assessments.c.event, ended), IS_OUTDATED)
        return ended, dict(connection.execute(query).all())


def _batches(waiting: dict[str, int], backwards: bool, jobs: int | None) -> Iterator[list[str]]:
    ids: list[str] = []
    size, most = 0, _BATCH_IN_ONE_PROCESS if jobs == 1 else _BATCH_REPORTS
    for home in sorted(waiting, reverse=backwards):
        ids.append(home)
        size += waiting[home]
        if len(ids) == _BATCH_HOMES or size >= most:
            yield ids
            ids, size = [], 0
    if ids:
        yield ids


def _assess(
    db: Database,
    event_ids: list[str],
    ids: list[str],
    jobs: int | None,
    counts: Counter[str],
    should_stop: Callable[[], bool],
) -> None:
    with db.read() as connection:
        questions, answers = _questions(connection, event_ids, ids)
        homes = _evidence(connection, questions)
    # Homes with the same events share much of the work.
    homes.sort(key=lambda home: home.event_time)
    is_small = sum(map(len, questions.values())) < _WORTH_PROCESSES
    tasks = [list(some) for some in chunks(homes, _TASK_HOMES)]
    for found in db.giving_way(run_locally(compute.answer_all, tasks, 1 if is_small else jobs)):
        answers += found
        if should_stop():
            break
    by_event = defaultdict(list)
    for answer in answers:
        by_event[answer.question.event].append(answer)
    db.write_in_turns(
        partial(reporting.store, event, list(some), db.now_s(), counts)
        for event in event_ids
        for some in chunks(by_event[event], _REPORTS_AT_ONCE)
    )


def _questions(
    connection: sa.Connection, event_ids: list[str], ids: list[str]
) -> tuple[dict[str, list[Question]], list[Answer]]:
    """What has to be computed for each home, and the answers that need no computing."""
    own = reports.c.event == assignments.c.event, reports.c.home == assignments.c.home
    has_report = sa.exists().where(*own).correlate(assignments)
    is_due = assignments.c.metered.is_not(None) & ~assignments.c.withdrawn & ~events.c.cancelled
    is_read = sa.func.coalesce(meters.c.until_s, 0) > OWN_START_S
    facts = events.c.id, *OWN_TIME, events.c.direction, events.c.meter_rule
    query = (
        sa.select(assessments.c.home, is_due & (is_read | has_report), *facts)
        .add_columns(assignments.c.rev, assessments.c.asked, has_report)
        .select_from(assessments.join(assignments, sa.and_(*SAME)))
        .join(events, events.c.id == assessments.c.event)
        .outerjoin(meters, meters.c.home == assessments.c.home)
        .where(among(connection, assessments.c.event, event_ids), IS_OUTDATED)
        .where(among(connection, assessments.c.home, ids))
        .order_by(events.c.start_s)
    )
    questions, answers = defaultdict(list), []
    for home, needs_computing, *fields in connection.execute(query):
        if needs_computing:
            questions[home].append(Question._make(fields))
        else:
            answers.append(Answer(home, Question._make(fields), None))
    return questions, answers


def _evidence(connection: sa.Connection, questions: dict[str, list[Question]]) -> list[Evidence]:
    if not (ids := list(questions)):
        return []
    span = compute.evidence_span([each for own in questions.values() for each in own])
    rows = connection.execute(meters.select().where(among(connection, meters.c.home, ids))).all()
    load = readings.fetch(connection, "load", ids, *span)
    outdoor = readings.fetch(connection, "outdoor", ids, *span)
    stations = readings.fetch(connection, "station", [*{row.station for row in rows}], *span)
    spans = event_time(connection, ids, *span)
    return [
        Evidence(
            home=row.home,
            channel=row.channel,
            until_s=row.until_s or 0,
            load=load[row.home],
            outdoor=outdoor[row.home],
            station=stations[row.station],
            event_time=tuple(spans[row.home]),
            questions=questions[row.home],
        )
        for row in rows
    ]


def event_time(
    connection: sa.Connection, ids: list[str], from_s: int, until_s: int
) -> defaultdict[str, list[Span]]:
    """Each home's events in that time, in order. As on a gateway, those that it sat out count."""
    near = events.c.start_s.between(from_s - 2 * MAX_EVENT_S, until_s + MAX_EVENT_S)
    query = sa.select(events.c.id, events.c.start_s, events.c.end_s).where(
        near, ~events.c.cancelled
    )
    found: defaultdict[str, list[Span]] = defaultdict(list)
    taking_part = sa.select(assignments.c.home, assignments.c.start_s, assignments.c.end_s).where(
        assignments.c.event == sa.bindparam("event"),
        among(connection, assignments.c.home, ids),
        ~assignments.c.withdrawn,
    )
    for event, start_s, end_s in connection.execute(query.order_by(events.c.start_s)).all():
        span = start_s, end_s
        for home, own_start_s, own_end_s in connection.execute(taking_part, {"event": event}).all():
            found[home].append((own_start_s, own_end_s) if own_end_s else span)
    return found
