"""Takes a batch of messages through checks and into one transaction."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from flexmeter.checks import is_name
from flexmeter.messages import PREFIX, up_topic
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.ingest import set_aside, validate
from flexmeter_host.aggregator.ingest.conditions import (
    answer_hellos,
    answer_pings,
    store_intervals,
    store_offers,
    store_settings,
)
from flexmeter_host.aggregator.ingest.health import store_health
from flexmeter_host.aggregator.ingest.receipts import store_progress, store_receipts
from flexmeter_host.aggregator.ingest.reports import store_reports
from flexmeter_host.aggregator.ingest.work import Arrival, Reject, Work
from flexmeter_host.aggregator.programme.lookup import known_homes
from flexmeter_host.aggregator.protocol import KINDS, Incoming, Outgoing, ack
from flexmeter_host.aggregator.results.outdoor import Weather
from flexmeter_host.errors import Failure

log = logging.getLogger(__name__)

_HANDLERS: dict[str, Callable[[Work, list[Arrival[Any]]], None]] = {
    "settings": store_settings,
    "intervals": store_intervals,
    "hello": answer_hellos,
    "health": store_health,
    "receipt": store_receipts,
    "progress": store_progress,
    "rebound": store_progress,
    "report": store_reports,
    "offer": store_offers,
    "ping": answer_pings,
}
_COUNTED = (*KINDS, "stored", "repeated", "set_aside", "dispatched", "audited", "errors")
# These stay in the outbox: adding the home, or mending the aggregator, will let them in.
_NOT_ACKNOWLEDGED = ("unknown_home", "internal_error")


class Ingest:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._weather = Weather()
        self.counts = Counter(dict.fromkeys(_COUNTED, 0))

    def handle(self, batch: Sequence[Incoming]) -> list[Outgoing]:
        """Commits the batch, and returns the answers. A `Failure` leaves nothing stored."""
        try:
            return self._commit(*_sort(batch))
        except Failure:
            raise
        except Exception as error:
            # One message that we cannot handle must not keep the others out for ever.
            if len(batch) > 1:
                half = len(batch) // 2
                return self.handle(batch[:half]) + self.handle(batch[half:])
            topic, payload, _ = batch[0]
            log.exception("cannot handle a message on %r", topic[:200])
            self.counts["errors"] += 1
            reject = Reject(_home_of(topic), topic, payload, "internal_error", repr(error))
            return self._commit({}, [reject])

    def _commit(
        self, arrivals: dict[str, list[Arrival[Any]]], rejects: list[Reject]
    ) -> list[Outgoing]:
        with self._db.write() as connection:
            work = Work(
                connection,
                self._db.now_s(),
                self._db.clock is time.time,
                rejects,
                weather=self._weather,
            )
            for kind, handler in _HANDLERS.items():
                if arrivals.get(kind):
                    work.counts[kind] += len(arrivals[kind])
                    handler(work, arrivals[kind])
            if work.rejects:
                work.counts["set_aside"] += len(work.rejects)
                set_aside.store(connection, work.rejects, work.now_s)
                _release_reports(work)
        self.counts.update(work.counts)
        return work.answers


def _sort(batch: Sequence[Incoming]) -> tuple[dict[str, list[Arrival[Any]]], list[Reject]]:
    arrivals: dict[str, list[Arrival[Any]]] = {kind: [] for kind in KINDS}
    rejects = []
    for topic, payload, retained in batch:
        home, _, kind = topic.removeprefix(PREFIX).partition("/up/")
        if kind not in arrivals or (not payload and kind in ("health", "settings")):
            continue  # an empty payload only clears a retained message
        try:
            message = validate.decode(kind, home, payload)
        except validate.Refused as why:
            rejects.append(Reject(_home_of(topic), topic, payload, why.reason, why.detail))
        else:
            arrivals[kind].append(Arrival(home, message, payload, retained))
    return arrivals, rejects


def _home_of(topic: str) -> str:
    home = topic.removeprefix(PREFIX).partition("/")[0]
    return home if is_name(home) else ""


def _release_reports(work: Work) -> None:
    """Acknowledges known homes' reports that were set aside, so that they block no outbox."""
    refused = [
        reject
        for reject in work.rejects
        if reject.topic == up_topic(reject.home, "report")
        and reject.reason not in (*_NOT_ACKNOWLEDGED, "conflict")  # a repeat has had its answer
    ]
    known = known_homes(work.connection, [reject.home for reject in refused])
    for reject in refused:
        if reject.home in known and (key := validate.report_key(reject.payload)):
            work.answers.append(ack(reject.home, key))
