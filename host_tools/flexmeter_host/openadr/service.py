"""The running VEN: round after round, it listens, follows and reports."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from importlib.util import find_spec
from typing import Protocol

from flexmeter.units import DAY_S
from flexmeter_host.aggregator.database import Database, upsert
from flexmeter_host.errors import Failure, InputError
from flexmeter_host.openadr import figures, inbox
from flexmeter_host.openadr.follow import follow
from flexmeter_host.openadr.reach import Chooser
from flexmeter_host.openadr.settings import VenSettings
from flexmeter_host.openadr.sole_ven import SoleVen
from flexmeter_host.openadr.tables import link

log = logging.getLogger(__name__)

_MODULES = {"2.0b": ("httpx", "lxml", "openleadr"), "3.1": ("httpx",)}
_LONGEST_PAUSE_S = 60
_STANDBY_S = 2
_STOP_S = 5


class Client(Protocol):
    """One protocol. Each call returns what is wrong besides, and raises where it cannot go on."""

    poll_s: float

    def listen(self) -> list[str]:
        """Brings the inbox up to date."""

    def tell(self) -> list[str]:
        """Sends the answers and the reports that are due."""


class Ven:
    def __init__(self, db: Database, settings: VenSettings) -> None:
        require_extra(settings)
        from flexmeter_host.openadr.transport import Transport

        self._db, self._settings = db, settings
        self.stop = threading.Event()
        self._transport = Transport(settings, self.stop)
        self._client: Client
        if settings.version == "2.0b":
            from flexmeter_host.openadr.v2.client import Client2

            self._client = Client2(db, settings, self._transport)
        else:
            from flexmeter_host.openadr.v3.client import Client3

            self._client = Client3(db, settings, self._transport)
        self._chooser = Chooser(db, settings)
        self._failures = self._tidied_day = 0
        self._error: str | None = None
        self._is_recorded = False

    def run(self) -> None:
        """Until `stop` is set. It stands by while another server is the VEN."""
        with closing(SoleVen(self._db)) as lock, closing(self):
            is_ours = False
            while not self.stop.is_set():
                pause_s: float = _STANDBY_S
                try:
                    if is_ours := lock.is_ours():
                        pause_s = self.round()
                except Exception as error:
                    log.error("OpenADR: %s", error, exc_info=not isinstance(error, Failure))
                self.stop.wait(pause_s)
            if is_ours:
                with suppress(Failure):
                    self._record(due_s=None)

    def round(self) -> float:
        """Returns the seconds until the next is due."""
        if not self._is_recorded:
            self._record(due_s=self._db.now_s())
        problems: list[str] = []
        errors: list[Exception] = []

        def attempt(step: Callable[[], list[str] | None]) -> bool:
            try:
                problems.extend(step() or ())
            except Exception as error:
                errors.append(error)
                problems.append(_described(error))
                return False
            return True

        # What was heard before a failure is followed all the same: it may be a cancellation.
        is_heard = attempt(self._client.listen)
        is_followed = attempt(lambda: follow(self._db, self._settings, self._chooser))
        attempt(self._keep_up)
        if is_heard and is_followed:
            attempt(self._client.tell)
        pause_s = self._pause_s(errors)
        if not self.stop.is_set():
            error = "; ".join(list(dict.fromkeys(problems))[:3]) or None
            if error != self._error:
                log.warning("OpenADR: %s", error or "all is well again")
            self._error = error
            self._record(due_s=self._db.now_s() + round(pause_s), error=error)
        return pause_s

    def close(self) -> None:
        self._transport.close()

    def _keep_up(self) -> None:
        figures.renew(self._db, self._settings)
        if (day := self._db.now_s() // DAY_S) != self._tidied_day:
            inbox.forget_old(self._db)
            self._tidied_day = day

    def _pause_s(self, errors: list[Exception]) -> float:
        poll_s = self._settings.poll_s or self._client.poll_s
        self._failures = min(self._failures + 1, 10) if errors else 0
        backoff_s = min(poll_s * 2 ** (self._failures - 1), _LONGEST_PAUSE_S)
        asked_s = [getattr(error, "retry_after_s", 0) for error in errors]
        return float(max(poll_s, backoff_s, *asked_s))

    def _record(self, **values: object) -> None:
        row = {"id": 1, "version": self._settings.version, "url": self._settings.url}
        with self._db.write() as connection:
            upsert(connection, link, [row | values])
        self._is_recorded = True


def require_extra(settings: VenSettings) -> None:
    if not all(map(find_spec, _MODULES[settings.version])):
        raise InputError(
            "openadr: is configured, but its extra is not installed; "
            "run pip install 'flexmeter[openadr]', or remove the section"
        )


@contextmanager
def taking_events(db: Database, settings: VenSettings | None) -> Iterator[None]:
    """Runs the VEN in a thread of its own, if there is one to run."""
    if settings is None:
        yield
        return
    ven = Ven(db, settings)
    thread = threading.Thread(target=ven.run, name="openadr", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ven.stop.set()
        thread.join(_STOP_S)  # it may be waiting for a silent VTN, and has nothing to lose


def _described(error: Exception) -> str:
    if isinstance(error, Failure | InputError):
        return str(error)
    log.error("OpenADR: internal error", exc_info=error)
    return f"an internal error ({type(error).__name__}); see the server's log"
