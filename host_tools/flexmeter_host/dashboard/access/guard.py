"""The checks before every route. Whoever gets a write past them switches people's heating.

A browser on the operator's own machine can reach loopback, so they hold without a login too.
"""

import ipaddress
import logging
import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from flexmeter_host.aggregator.config import is_loopback
from flexmeter_host.dashboard.access.sessions import Sessions
from flexmeter_host.dashboard.errors import error_response
from flexmeter_host.dashboard.settings import PREFIX, WebSettings
from flexmeter_host.errors import InputError
from flexmeter_host.household.links import PAGE_PATH

log = logging.getLogger(__name__)

MAX_BODY_BYTES = 2**20
_LARGER_BODIES = {f"{PREFIX}/meters/loads": 32 * 2**20}
_READS = ("GET", "HEAD")
# The household's routes ask for its link's key instead.
_OPEN = re.compile(rf"/|/healthz|/static/.*|{PREFIX}/session|{PAGE_PATH}(/.*)?")
_LINKED_TO = ("/", PAGE_PATH, f"{PAGE_PATH}/calendar.ics")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


class Guard:
    def __init__(self, app: ASGIApp, settings: WebSettings, sessions: Sessions) -> None:
        self._app, self._settings, self._sessions = app, settings, sessions

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request, app = Request(scope), self._app
        # Not request.url.path, which is put together with the Host header.
        path: str = scope["path"]

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                headers["Cache-Control"] = "no-cache" if path.startswith("/static/") else "no-store"
                if request.method not in _READS:
                    _log_write(request, message["status"])
            await send(message)

        try:
            self._check_host(request.headers)
            self._check_source(request, path)
            self._check_caller(request, path)
            _check_body(request)
        except HTTPException as refusal:
            app = error_response(refusal.status_code, refusal.detail, refusal.headers)
        await app(scope, receive, send_guarded)

    def _check_host(self, headers: Headers) -> None:
        """DNS rebinding needs a name of the attacker's, so only addresses and our names pass."""
        match = _HOST.fullmatch(headers.get("host", "").lower())
        name = (match[1] or match[2]) if match else ""
        ours = self._settings.host.lower(), self._settings.url_host
        has_login = self._sessions.logins is not None
        if not (is_loopback(name) or name in ours or (has_login and _is_address(name))):
            raise HTTPException(421, "this server does not answer to that name; set it with --url")
        if not has_login and ("forwarded" in headers or "x-forwarded-for" in headers):
            raise HTTPException(403, "a request through a proxy needs a login; set --logins")

    def _check_source(self, request: Request, path: str) -> None:
        if request.method in _READS and path in _LINKED_TO:
            return  # any site may link to the pages
        headers = request.headers
        own = f"{request.scope['scheme']}://{headers['host'].lower()}"
        site, origin = headers.get("sec-fetch-site", "none"), headers.get("origin", own)
        if site not in ("same-origin", "none") or origin not in (own, self._settings.url):
            raise HTTPException(403, "requests from other sites are refused")

    def _check_caller(self, request: Request, path: str) -> None:
        try:
            caller = request.state.caller = self._sessions.caller(request)
        except InputError as error:
            log.error("%s", error)
            raise HTTPException(503, "the logins cannot be read; see the server's log") from None
        if _OPEN.fullmatch(path):
            return
        if caller is None:
            text = "sign in, or send a token as `Authorization: Bearer TOKEN`"
            raise HTTPException(401, text, {"WWW-Authenticate": "Bearer"})
        if caller.read_only and request.method not in _READS:
            raise HTTPException(403, "this login may only read")


def _check_body(request: Request) -> None:
    headers = request.headers
    if "transfer-encoding" in headers:
        raise HTTPException(411, "send the body with a Content-Length")
    length = headers.get("content-length", "0")
    most = _LARGER_BODIES.get(request.scope["path"], MAX_BODY_BYTES)
    if not length.isdecimal() or len(length) > 20 or int(length) > most:
        raise HTTPException(413, f"a request may have at most {most >> 20} MiB; send it in parts")
    # Another site's form cannot send this type, and its script cannot without our leave.
    kind = headers.get("content-type", "").partition(";")[0].strip().lower()
    if request.method not in (*_READS, "DELETE") and kind != "application/json":
        raise HTTPException(415, "send `Content-Type: application/json`, even with no body")


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _log_write(request: Request, status: int) -> None:
    caller = getattr(request.state, "caller", None)
    who, where = (caller and caller.name) or "-", request.client.host if request.client else "-"
    log.info(
        "%s at %a: %s %a %d", who, where[:50], request.method, request.scope["path"][:200], status
    )
