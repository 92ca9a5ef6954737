"""The running aggregator: it stores what homes send, and sends what the database says is due."""

import gc
import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from queue import SimpleQueue
from typing import Self

from flexmeter_host.aggregator.broker import EmbeddedBroker
from flexmeter_host.aggregator.chores import Chores
from flexmeter_host.aggregator.config import BrokerConfig, ServerConfig
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.forecasts import offers
from flexmeter_host.aggregator.forecasts.open_meteo import keeping_weather
from flexmeter_host.aggregator.ingest.batch import Ingest
from flexmeter_host.aggregator.link import Link
from flexmeter_host.aggregator.meters.assessing import keeping_assessed
from flexmeter_host.aggregator.programme import dispatch, homes
from flexmeter_host.aggregator.protocol import Incoming, Outgoing
from flexmeter_host.aggregator.results.warm import keeping_totals
from flexmeter_host.aggregator.sole_broker import SoleBroker
from flexmeter_host.errors import Failure

log = logging.getLogger(__name__)

GC_THRESHOLD = 50_000
"""Above what a batch allocates, so that it is gone before the collector looks."""
_WAIT_S = 0.02
_WATCH_S = 0.1
_NEW_HOMES_S = 2.0
_OFFERS_S = 0.5
_SWITCH_S = 0.0002


class Aggregator:
    """A context manager that works in threads of its own, by the clock of `db`.

    It keeps nothing that is not in the database, so any number can run and any can be killed.
    """

    def __init__(
        self, db: Database, broker: BrokerConfig, *, audit: bool = True, steer: bool = True
    ) -> None:
        """Without `steer` it calls no reserves: a simulation does that in step with its clock."""
        self.db = db
        self.broker = broker
        self._ingest = Ingest(db)
        self.counts = self._ingest.counts
        """Since the start: messages by kind, `stored`, `repeated`, `set_aside`, `dispatched`,
        `audited` and `errors`."""
        self._link = Link(broker)
        self._outbox: SimpleQueue[Outgoing] = SimpleQueue()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="aggregator", daemon=True)
        self._claim = SoleBroker(db)
        chores = Chores(db, self._claim, self.counts, self._stop, steer)
        self._chores = threading.Thread(target=chores.run, args=[audit], name="chores", daemon=True)
        self._commits = -1
        self._watch_at = self._homes_at = self._offers_at = 0.0
        self._homes = homes.count(db)

    @property
    def connected(self) -> bool:
        return self._thread.is_alive() and self._link.ready

    def publish(self, topic: str, payload: bytes) -> None:
        """Sends one message, once, from any thread."""
        self._outbox.put((topic, payload))

    def __enter__(self) -> Self:
        self._link.connect()
        try:
            self._claim.claim(self._link.broker_name, self.broker.port)
        except Failure:
            self._link.close()
            raise
        self._thread.start()  # from here on, no other thread touches the link
        self._chores.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self._chores.join()
        self._claim.close()

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                self._step()
            except Exception as error:
                # Nothing was acknowledged, so the homes will send it again.
                self.counts["errors"] += 1
                log.error("%s", error, exc_info=not isinstance(error, Failure))
                self._stop.wait(1)
        self._link.close()

    def _step(self) -> None:
        if not self._link.ready:
            self._serve(self._link.receive(_WAIT_S))
            return
        self._link.wait(_WAIT_S)
        with self.db.right_of_way():
            self._serve(self._link.receive(0))

    def _serve(self, batch: list[Incoming]) -> None:
        if self._link.idle:
            self._send()  # first, so that a cancellation does not wait for the batch
        if batch:
            self._link.send(self._ingest.handle(batch))

    def _send(self) -> None:
        while not self._outbox.empty():
            self._link.send([self._outbox.get()])
        now = time.monotonic()
        if now >= self._watch_at or self._commits != self.db.commits:
            self._watch_at, self._commits = now + _WATCH_S, self.db.commits
            due = dispatch.take_due(self.db)
            self._link.send(due)
            self.counts["dispatched"] += len(due)
        if now >= self._homes_at:
            self._homes_at = now + _NEW_HOMES_S
            self._notice_new_homes()
        if now >= self._offers_at:
            self._offers_at = now + _OFFERS_S
            self._link.send(offers.take_due(self.db))

    def _notice_new_homes(self) -> None:
        """Their retained messages were set aside while they were unknown."""
        known, self._homes = self._homes, homes.count(self.db)
        if self._homes > known:
            self._link.fetch_retained(homes.newest(self.db, self._homes - known))


@contextmanager
def running(config: ServerConfig, db: Database | None = None) -> Iterator[Aggregator]:
    """An aggregator as configured, with the embedded broker where no other is named."""
    with ExitStack() as stack:
        db = db or stack.enter_context(Database(config.database))
        broker = config.broker or stack.enter_context(EmbeddedBroker(config.embedded_port)).config
        # What has been imported stays for good, and the collector would walk it in every burst.
        gc.freeze()
        stack.callback(gc.unfreeze)
        stack.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(GC_THRESHOLD)
        # After each system call, the service waits this long for any thread that computes.
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_S)
        aggregator = stack.enter_context(Aggregator(db, broker))
        stack.enter_context(keeping_totals(db))
        stack.enter_context(keeping_assessed(db))
        if config.open_meteo:
            stack.enter_context(keeping_weather(db, config.open_meteo))
        yield aggregator
