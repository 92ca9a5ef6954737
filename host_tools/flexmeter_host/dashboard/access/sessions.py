"""Signing in. Sessions and failed attempts live in memory, so a restart signs everyone out."""

import ipaddress
import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection

from flexmeter_host.dashboard.access.logins import Login, Logins

COOKIE = "flexmeter_session"
SESSION_S = 12 * 3600
WINDOW_S = 15 * 60
FAILURES_PER_ADDRESS = 5
FAILURES_PER_NAME = 25
SLOWED_S = 60
_WRONG = "the name or the password is wrong"
_MAX_SESSIONS = 1000
_MAX_WAITING = 8


@dataclass(frozen=True)
class Caller:
    name: str | None
    """None where no login is needed."""
    read_only: bool = False


@dataclass(frozen=True)
class _Session:
    name: str
    login: Login
    ends_s: float


class Sessions:
    def __init__(self, logins: Logins | None, clock: Callable[[], float] = time.time) -> None:
        self.logins = logins
        self._clock = clock
        self._open: dict[str, _Session] = {}
        self._failures: list[tuple[float, str, str]] = []
        self._familiar: deque[tuple[str, str]] = deque(maxlen=_MAX_SESSIONS)
        # One hash at a time takes 32 MiB and one core, however many attempts there are.
        self._lock = threading.Lock()
        self._waiting = threading.Semaphore(_MAX_WAITING)

    def caller(self, request: HTTPConnection) -> Caller | None:
        """None for a request that needs a login and shows none."""
        if self.logins is None:
            return Caller(None)
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            found = self.logins.by_token(token.strip())
            return Caller(found[0], found[1].read_only) if found else None
        session = self._open.get(request.cookies.get(COOKIE, ""))
        if session is None or self._clock() >= session.ends_s:
            return None
        unchanged = self.logins.all().get(session.name) == session.login
        return Caller(session.name, session.login.read_only) if unchanged else None

    def sign_in(self, name: str, password: str, address: str) -> tuple[str, Caller]:
        """Returns the new session's secret."""
        if self.logins is None:
            raise HTTPException(409, "this server has no logins, so there is no need to sign in")
        if not self._waiting.acquire(blocking=False):
            raise _too_many(1)
        try:
            with self._lock:
                login = self._attempt(self.logins, name, password, network(address))
                secret = secrets.token_urlsafe(32)
                kept = list(self._open.items())[1 - _MAX_SESSIONS :]
                new = secret, _Session(name, login, self._clock() + SESSION_S)
                self._open = dict([*kept, new])
        finally:
            self._waiting.release()
        return secret, Caller(name, login.read_only)

    def sign_out(self, request: HTTPConnection) -> None:
        with self._lock:
            self._open.pop(request.cookies.get(COOKIE, ""), None)

    def _attempt(self, logins: Logins, name: str, password: str, network: str) -> Login:
        now_s = self._clock()
        self._failures = [each for each in self._failures if each[0] > now_s - WINDOW_S]
        if (wait_s := self._wait_s(name, network, now_s)) > 0:
            raise _too_many(wait_s)
        if login := logins.by_password(name, password):
            self._familiar.append((name, network))
            return login
        is_slowed = self._is_slowed(name, network)
        self._failures.append((now_s, network, name))
        if is_slowed:
            raise _too_many(self._wait_s(name, network, now_s), f"{_WRONG}, and there were ")
        raise HTTPException(401, _WRONG)

    def _wait_s(self, name: str, network: str, now_s: float) -> int:
        """Only its own failures ever make a network wait, so nobody can lock another out."""
        own_s = [at_s for at_s, source, _ in self._failures if source == network]
        if len(own_s) >= FAILURES_PER_ADDRESS:
            return math.ceil(own_s[-FAILURES_PER_ADDRESS] + WINDOW_S - now_s)
        if own_s and self._is_slowed(name, network):
            return math.ceil(own_s[-1] + SLOWED_S - now_s)
        return 0

    def _is_slowed(self, name: str, network: str) -> bool:
        """While a name is being guessed at, where it has not signed in from before."""
        failures = sum(tried == name for _, _, tried in self._failures)
        return failures >= FAILURES_PER_NAME and (name, network) not in self._familiar


def _too_many(wait_s: int, lead: str = "") -> HTTPException:
    text = f"{lead}too many attempts to sign in; try again in {math.ceil(wait_s / 60)} min"
    return HTTPException(429, text, {"Retry-After": str(wait_s)})


def network(address: str) -> str:
    """One IPv6 customer has a whole /64."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))
