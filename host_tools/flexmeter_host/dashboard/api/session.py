"""Signing in and out, and the state of the server."""

from dataclasses import dataclass

from fastapi import APIRouter, Request, Response
from pydantic import Field

from flexmeter import __version__
from flexmeter_host.dashboard.access.logins import MAX_PASSWORD
from flexmeter_host.dashboard.access.sessions import COOKIE, SESSION_S, Caller
from flexmeter_host.dashboard.api.common import AtSite, Input

router = APIRouter(tags=["server"])


class Credentials(Input):
    name: str = Field(max_length=100)
    password: str = Field(max_length=MAX_PASSWORD)


@dataclass(frozen=True)
class Session:
    caller: Caller | None


@dataclass(frozen=True)
class Status:
    version: str
    now_s: int
    timezone: str | None
    broker_connected: bool | None
    simulated: bool


@router.get("/session")
def get_session(request: Request) -> Session:
    """`caller` is null until you sign in. Its name is null on a server that needs no login."""
    return Session(request.state.caller)


@router.post("/session")
def sign_in(given: Credentials, request: Request, response: Response) -> Session:
    """Sets a cookie. Scripts send a token instead."""
    state, address = request.app.state, request.client.host if request.client else ""
    secret, request.state.caller = state.sessions.sign_in(given.name, given.password, address)
    secure = state.settings.encrypted
    response.set_cookie(COOKIE, secret, SESSION_S, secure=secure, httponly=True, samesite="strict")
    return Session(request.state.caller)


@router.delete("/session", status_code=204)
def sign_out(request: Request, response: Response) -> None:
    request.app.state.sessions.sign_out(request)
    response.delete_cookie(COOKIE)


@router.get("/status")
def get_status(site: AtSite) -> Status:
    """`broker_connected` is null where this process runs no aggregator, as in the demo."""
    connected = site.aggregator.connected if site.aggregator else None
    return Status(__version__, site.db.now_s(), site.timezone, connected, site.simulated)
