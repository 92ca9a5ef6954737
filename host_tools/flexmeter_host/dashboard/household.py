"""The household's page and what it asks for. A link's key is the only login here.

Every refusal is one of the household's own texts: those of lower layers name events and commands.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from pathlib import Path
from string import Template
from typing import Annotated

from babel import negotiate_locale
from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import HTMLResponse
from starlette.exceptions import HTTPException

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import Conflict, NotFound
from flexmeter_host.aggregator.programme import events
from flexmeter_host.dashboard.access.allowance import Allowance
from flexmeter_host.dashboard.access.sessions import network
from flexmeter_host.errors import InputError
from flexmeter_host.household import agenda, feed, links, overview, pages
from flexmeter_host.output.language import Language
from flexmeter_host.output.texts import ENGLISH, languages

log = logging.getLogger(__name__)
router = APIRouter(prefix=links.PAGE_PATH, include_in_schema=False)

# In a minute. Wrong keys have their own count, so that they lock no household out of its page.
PER_LINK, PER_ADDRESS, WRONG_PER_ADDRESS = 120, 1200, 20
_SHELL = Template(Path(__file__).with_name("household.html").read_text(encoding="utf-8"))


class Limits:
    def __init__(self, clock: Callable[[], float]) -> None:
        self.link = Allowance(PER_LINK, clock)
        self.address = Allowance(PER_ADDRESS, clock)
        self.wrong = Allowance(WRONG_PER_ADDRESS, clock)


@dataclass(frozen=True)
class Visit:
    db: Database
    household: links.Household
    words: Language
    key: str

    def entry(self, handle: str) -> agenda.Entry:
        for entry in agenda.of_home(self.db, self.household):
            if entry.handle == handle:
                return entry
        raise self.refusal(404, "no_event")

    def refusal(self, status: int, name: str) -> HTTPException:
        return HTTPException(status, self.words.say(f"refused.{name}"))


def _language(request: Request, lang: str = "", zone: str = "") -> Language:
    """As asked, or else as the browser prefers. `zone` counts only where the server has none."""
    preferred = request.headers.get("accept-language", "")[:200].split(",")
    wishes = [lang, *(each.partition(";")[0].strip() for each in preferred)]
    code = negotiate_locale(wishes, languages(), sep="-", aliases={}) or ENGLISH
    site = request.app.state.site
    try:
        return Language(code.lower(), site.timezone or site.zone(zone[:64]))
    except InputError:
        return Language(code.lower())


Words = Annotated[Language, Depends(_language)]


def _admit(request: Request, words: Language, key: str, use: links.Use) -> Visit:
    limits: Limits = request.app.state.household_limits

    def count(allowance: Allowance, name: str) -> None:
        if wait_s := allowance.wait_s(name):
            raise HTTPException(429, words.say("refused.too_often"), {"Retry-After": str(wait_s)})

    address, db = network(request.client.host if request.client else ""), request.app.state.site.db
    count(limits.address, address)
    if (household := links.holder(db, key, use)) is None:
        count(limits.wrong, address)
        raise HTTPException(410 if use == "page" else 404, words.say("refused.dead_link"))
    count(limits.link, f"{use} {household.salt}")
    return Visit(db=db, household=household, words=words, key=key)


def _visit(request: Request, words: Words) -> Visit:
    key = request.headers.get("authorization", "").removeprefix("Household ")
    return _admit(request, words, key, "page")


Visiting = Annotated[Visit, Depends(_visit)]


@router.get("")
def household_page(words: Words) -> HTMLResponse:
    """The same for every household: its script reads the key from the address."""
    texts = {name: escape(words.say(f"page.{name}")) for name in words.table("page")}
    others = (Language(code) for code in languages() if code != words.code)
    switches = (
        f'<a href="?lang={each.code}" lang="{each.code}">{escape(each.say("formats.name"))}</a>'
        for each in others
    )
    data = " ".join(f'data-{name}="{text}"' for name, text in texts.items())
    return HTMLResponse(_SHELL.substitute(texts, code=words.code, data=data, nav="".join(switches)))


@router.get("/api/overview")
def household_overview(
    visit: Visiting, results: Annotated[int, Query(ge=1, le=5000)] = 10
) -> overview.Overview:
    calendar = f"{links.PAGE_PATH}/calendar.ics?key={links.calendar_key(visit.key)}"
    calendar += f"&lang={visit.words.code}"
    return overview.of_home(visit.db, visit.household, visit.words, results, calendar)


@router.get("/api/events/{handle}")
def household_result(visit: Visiting, handle: str) -> pages.Page:
    return pages.result(visit.db, visit.household, visit.entry(handle), visit.words)


@router.post("/api/events/{handle}/opt-out")
def household_opt_out(visit: Visiting, handle: str) -> overview.Card:
    entry, home = visit.entry(handle), visit.household.home
    if entry.part == "control":
        raise visit.refusal(409, "not_asked")
    try:
        events.opt_out(visit.db, entry.event, home)
    except (Conflict, NotFound):
        is_over = entry.part != "cancelled" and entry.end_s <= visit.db.now_s()
        raise visit.refusal(409, "over" if is_over else "not_asked") from None
    log.info("the household of %s has opted out of %s", home, entry.event)
    return overview.coming(visit.entry(handle), visit.db.now_s(), visit.words)


@router.get("/api/statements/{period}")
def household_statement(visit: Visiting, period: str) -> pages.Page:
    try:
        return pages.statement(visit.db, visit.household, period, visit.words)
    except InputError:
        raise visit.refusal(404, "no_statement") from None


@router.api_route("/calendar.ics", methods=["GET", "HEAD"])
def household_calendar(request: Request, words: Words, key: str = "") -> Response:
    """The key is in the query, which this server never logs."""
    visit = _admit(request, words, key, "calendar")
    entries = agenda.of_home(visit.db, visit.household)
    return Response(feed.calendar(entries, visit.db.now_s(), words), media_type="text/calendar")
