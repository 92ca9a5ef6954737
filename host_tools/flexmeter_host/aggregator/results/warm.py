"""Stores each event's total before anyone asks, and renews it when a report has changed it."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from flexmeter_host.aggregator.background import in_background
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.results import totals
from flexmeter_host.errors import Failure

log = logging.getLogger(__name__)

_EVERY_S = 2.0
_PATIENCE_S = 60.0  # with an event whose reports never stop coming


@contextmanager
def keeping_totals(db: Database) -> Iterator[None]:
    with in_background("totals", lambda stop: _run(db, stop)):
        yield


def _run(db: Database, stop: threading.Event) -> None:
    before: dict[str, int] = {}
    all_at = 0.0
    while not stop.is_set():
        try:
            outdated = totals.outdated(db)
            if takes_all := time.monotonic() >= all_at:
                all_at = time.monotonic() + _PATIENCE_S
            for event, version in outdated.items():
                has_come_to_rest = before.get(event) == version
                if (has_come_to_rest or takes_all) and not stop.is_set():
                    totals.of_event(db, event)
            before = outdated
        except Exception as error:
            log.error("%s", error, exc_info=not isinstance(error, Failure))
            stop.wait(_EVERY_S)
        stop.wait(_EVERY_S)
