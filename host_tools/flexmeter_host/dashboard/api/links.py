"""The operator's side of the households' private links."""

from dataclasses import dataclass

from fastapi import APIRouter, Request
from pydantic import Field

from flexmeter_host.dashboard.api.common import Db, Input
from flexmeter_host.household import letters, links
from flexmeter_host.output.language import Language
from flexmeter_host.output.texts import ENGLISH, languages

router = APIRouter(tags=["links"])


class NewLink(Input):
    language: str | None = Field(None, description="Without it, the page follows the phone's.")
    replace: bool = Field(False, description="End the link that the home has now.")


@dataclass(frozen=True)
class MadeLink:
    home: str
    url: str
    qr_svg: str
    qr_rows: list[str]
    """The same code with its margin, where `1` is a dark module."""
    letter: list[str]
    """A title and paragraphs to print with it."""
    warnings: list[str]


@router.get("/languages")
def list_languages() -> dict[str, str]:
    """Those of the household's page: each one's name by its code."""
    return {code: Language(code).say("formats.name") for code in languages()}


@router.get("/homes/{home}/link")
def get_link(db: Db, home: str) -> links.Link:
    """Whether the home has a link. The link itself is not kept."""
    return links.get(db, home)


@router.post("/homes/{home}/link", status_code=201)
def make_link(db: Db, home: str, request: Request, given: NewLink | None = None) -> MadeLink:
    """A link to the household's own page. It is given only this once."""
    given = given or NewLink.model_construct()
    words = Language(given.language or ENGLISH)
    origin = request.app.state.settings.url or str(request.base_url).rstrip("/")
    url = links.address(origin, links.make(db, [home], replace=given.replace)[home], given.language)
    return MadeLink(
        home=home,
        url=url,
        qr_svg=letters.qr_svg(url),
        qr_rows=letters.qr_rows(url),
        letter=letters.wording(home, words),
        warnings=links.warnings(origin),
    )


@router.delete("/homes/{home}/link", status_code=204)
def revoke_link(db: Db, home: str) -> None:
    """The page and its calendar stop at once."""
    links.revoke(db, [home])
