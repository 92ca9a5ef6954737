"""Previews that run in the background, so that a page can show how far a long one has got."""

import secrets
import threading
import time
from concurrent.futures import Future
from dataclasses import dataclass, field

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import Conflict, NotFound
from flexmeter_host.settlement import periods
from flexmeter_host.settlement.records import Settlement
from flexmeter_host.settlement.terms import Terms

MAX_RUNNING = 2
_KEPT = 4
_UNWATCHED_S = 60


@dataclass
class Job:
    terms: Terms
    notes: list[str]
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    done: int = 0
    events: int | None = None
    asked_at: float = field(default_factory=time.monotonic)
    result: Future[Settlement] = field(default_factory=Future)

    def run(self, db: Database) -> None:
        try:
            self.result.set_result(periods.preview(db, self.terms, progress=self._advance))
        except Exception as error:
            self.result.set_exception(error)

    def _advance(self, done: int, events: int) -> None:
        self.done, self.events = done, events
        if done < events and time.monotonic() > self.asked_at + _UNWATCHED_S:
            raise Conflict("the preview was given up, since nobody waited for it; start it again")


class Previews:
    def __init__(self) -> None:
        self._jobs: list[Job] = []
        self._lock = threading.Lock()

    def start(self, db: Database, terms: Terms, notes: list[str]) -> Job:
        with self._lock:
            running = [job for job in self._jobs if not job.result.done()]
            if len(running) >= MAX_RUNNING:
                raise Conflict(f"{MAX_RUNNING} previews are running; try again when one has ended")
            job = Job(terms, notes)
            self._jobs = [*(j for j in self._jobs if j in running or j in self._jobs[-_KEPT:]), job]
        threading.Thread(target=job.run, args=(db,), name="preview", daemon=True).start()
        return job

    def get(self, name: str) -> Job:
        for job in self._jobs:
            if job.id == name:
                job.asked_at = time.monotonic()
                return job
        raise NotFound("there is no such preview any more; preview the period again")
