"""A 3.1 VTN's routes: the token, JSON, and paging."""

import json
import re
import time
from collections.abc import Iterator
from typing import Any

from flexmeter_host.openadr.inbox import MAX_EVENTS
from flexmeter_host.openadr.settings import VenSettings, is_local, is_safe_url
from flexmeter_host.openadr.transport import Answer, Rejected, Transport, VtnError

PAGE = 50
_ID = re.compile(r"[A-Za-z0-9_-]{1,128}")
_TOKEN = re.compile(r"[!-~]{1,16384}")
_RENEW_AFTER = 0.9  # of a token's life


class TooMany(VtnError):
    pass


class Api:
    def __init__(self, settings: VenSettings, transport: Transport) -> None:
        self._settings, self._transport = settings, transport
        self._token: str | None = None
        self._renew_at = 0.0

    def call(self, method: str, path: str, **options: Any) -> Answer:
        """A token that the VTN no longer takes is renewed, once. Some VTNs say that with 403."""
        while True:
            if is_fresh := self._token is None or time.monotonic() >= self._renew_at:
                self._sign_in()
            headers = {"Authorization": f"Bearer {self._token}", "Accept": "application/json"}
            url = self._settings.url + path
            answer = self._transport.send(method, url, headers=headers, **options)
            if is_fresh or answer.status not in (401, 403):
                return answer
            self._token = None

    def value(self, answer: Answer, what: str) -> Any:
        """The JSON of an answer that says yes."""
        if answer.status not in (200, 201):
            raise self.rejection(answer, what)
        if (value := _json(answer)) is None:
            raise Rejected(f"the VTN's answer to {what} is no JSON; check openadr.url")
        return value

    def rejection(self, answer: Answer, what: str) -> Rejected:
        problem = _json(answer)
        said = isinstance(problem, dict) and (problem.get("detail") or problem.get("title"))
        why = f": {self._transport.quoted(said)}" if isinstance(said, str) and said else ""
        return Rejected(f"the VTN answers {what} with HTTP {answer.status}{why}")

    def pages(self, path: str, **query: str) -> Iterator[list[Any]]:
        """Up to the first empty one: a VTN may give fewer than it was asked for."""
        skip, before = 0, None
        while True:
            answer = self.call("GET", path, params=query | {"skip": skip, "limit": PAGE})
            page = self.value(answer, f"GET {path}")
            if not isinstance(page, list):
                raise Rejected(f"the VTN's answer to GET {path} is no list")
            if not page or (page == before and len(page) != PAGE):
                return
            if page == before:
                raise Rejected(f"the VTN repeats the first page of {path}, so the rest is unknown")
            if skip >= MAX_EVENTS or len(page) > MAX_EVENTS:
                raise TooMany(f"the VTN lists over {MAX_EVENTS} {path[1:]}; the rest are left out")
            yield page
            skip, before = skip + len(page), page

    def _sign_in(self) -> None:
        settings, self._token = self._settings, None
        form = {
            "grant_type": "client_credentials",
            "client_id": settings.client_id,
            "client_secret": settings.client_secret,
        } | ({"scope": settings.scope} if settings.scope else {})
        asked_at = time.monotonic()
        answer = self._transport.send("POST", settings.token_url or self._token_url(), data=form)
        granted = _json(answer)
        token = granted.get("access_token") if isinstance(granted, dict) else None
        if answer.status != 200 or not isinstance(token, str) or not _TOKEN.fullmatch(token):
            cure = "; check openadr.client_id and its secret" if answer.status < 500 else ""
            raise VtnError(f"the VTN gives no token (HTTP {answer.status}){cure}")
        life_s = granted.get("expires_in")
        is_limited = isinstance(life_s, int) and 0 < life_s < 2**31
        self._renew_at = asked_at + _RENEW_AFTER * life_s if is_limited else float("inf")
        self._token = token
        self._transport.hide_token(token)

    def _token_url(self) -> str:
        own = self._settings.url
        answer = self._transport.send("GET", f"{own}/auth/server")
        told = _json(answer) if answer.status == 200 else None
        url = told.get("tokenURL") if isinstance(told, dict) else None
        if not isinstance(url, str):
            return f"{own}/auth/token"
        if not is_safe_url(url) or is_local(url) != is_local(own):
            raise VtnError("the VTN names an unsafe place for the secret; set openadr.token_url")
        return url


def id_of(item: object) -> str | None:
    """None unless it is one that the protocol allows, and so is safe in a URL."""
    found = item.get("id") if isinstance(item, dict) else None
    return found if isinstance(found, str) and _ID.fullmatch(found) else None


def _json(answer: Answer) -> Any:
    try:
        return json.loads(answer.body)
    except (ValueError, RecursionError):
        return None
