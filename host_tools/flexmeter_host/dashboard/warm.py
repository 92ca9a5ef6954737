"""Computes totals before anyone asks: a week of events of a large fleet takes seconds."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events
from flexmeter_host.aggregator.results import totals
from flexmeter_host.errors import Failure

log = logging.getLogger(__name__)

_EVERY_S = 60.0
_LATEST_EVENTS = 500
_REST_PER_WORK = 4  # storing reports comes first


@contextmanager
def keeping_totals(db: Database) -> Iterator[None]:
    stop = threading.Event()
    thread = threading.Thread(target=_run, args=(db, stop), name="totals", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _run(db: Database, stop: threading.Event) -> None:
    while not stop.is_set():
        try:
            _go_through(db, stop)
        except Exception as error:
            log.error("%s", error, exc_info=not isinstance(error, Failure))
        stop.wait(_EVERY_S)


def _go_through(db: Database, stop: threading.Event) -> None:
    latest = events.find(
        db, until_s=db.now_s(), with_cancelled=False, newest_first=True, limit=_LATEST_EVENTS
    )
    for event in latest:
        start_s = time.thread_time()
        totals.of_event(db, event.id)
        if stop.wait(_REST_PER_WORK * (time.thread_time() - start_s)):
            return
