"""Why a home's result, and its payment, are what they are."""

from typing import Annotated

from fastapi import APIRouter, Query

from flexmeter_host.aggregator.paging import Page
from flexmeter_host.aggregator.results import explain, outcomes
from flexmeter_host.dashboard.api.common import AtSite, Db, Paging
from flexmeter_host.output.document import Section
from flexmeter_host.output.language import Language
from flexmeter_host.output.texts import ENGLISH
from flexmeter_host.settlement import closed, payment
from flexmeter_host.settlement.prices import Price

router = APIRouter(tags=["explanations"])


@router.get("/events/{event}/homes/{home}/explanation")
def explain_payment(
    site: AtSite, event: str, home: str, lang: str = ENGLISH, timezone: str | None = None
) -> list[Section]:
    """As the household reads it. A block is a paragraph or a table. With no zone, times are UTC."""
    words = Language(lang, site.zone(timezone or site.timezone or "UTC"))
    outcomes.history(site.db, event, home)  # refuses an unknown event or home
    return explain.sections(site.db, event, home, words) + payment.sections(
        site.db, event, home, words
    )


@router.get("/settlement/periods/{period}/prices")
def list_prices(db: Db, period: str, query: Annotated[Paging, Query()]) -> Page[Price]:
    """Those that an hourly period was closed with, in its currency. Any other period has none."""
    runs = list(closed.price_runs(db, period))
    return Page(runs[query.offset :][: query.limit], len(runs), query.offset)
