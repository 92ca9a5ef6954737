"""The service's slow work. It has a thread of its own, so that no message waits for it."""

import logging
import threading
import time
from collections import Counter

from flexmeter.units import DAY_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.ingest.receipts import forget_old_progress
from flexmeter_host.aggregator.programme import backlog, clashes, resting, schedules
from flexmeter_host.aggregator.sharing import audit
from flexmeter_host.aggregator.sole_broker import SoleBroker
from flexmeter_host.aggregator.targets import reserves
from flexmeter_host.errors import Failure

log = logging.getLogger(__name__)

_EVERY_S = 2.0
_BACKLOG_S = 30.0  # whoever makes a backlog works it off; this is for those who were killed


class Chores:
    def __init__(
        self,
        db: Database,
        claim: SoleBroker,
        counts: Counter[str],
        stop: threading.Event,
        steer: bool = True,
    ) -> None:
        self._db, self._claim, self._counts, self._stop = db, claim, counts, stop
        self._steer = steer
        self._backlog_at = 0.0
        self._tidied_day = 0

    def run(self, with_audits: bool) -> None:
        while not self._stop.is_set():
            until = time.monotonic() + _EVERY_S
            try:
                self._keep_up()
                if with_audits:
                    self._audit(until)
            except Exception as error:
                self._counts["errors"] += 1
                log.error("%s", error, exc_info=not isinstance(error, Failure))
            self._stop.wait(until - time.monotonic())

    def _keep_up(self) -> None:
        db = self._db
        if self._steer:
            reserves.keep_on_target(db)
        if time.monotonic() >= self._backlog_at:
            backlog.finish(db, self._stop.is_set)
            self._backlog_at = time.monotonic() + _BACKLOG_S
        resting.ask_for_energy(db)
        if schedules.extend(db):
            for clash in clashes.find(db):
                log.warning("%s", clash)
        if (day := db.now_s() // DAY_S) != self._tidied_day:
            forget_old_progress(db)
            self._tidied_day = day
        self._claim.renew()

    def _audit(self, until: float) -> None:
        """Audits take at most half of the time."""
        while (start := time.monotonic()) < until and audit.run_next(self._db):
            self._counts["audited"] += 1
            if self._stop.wait(time.monotonic() - start):
                return
            self._db.give_way()
