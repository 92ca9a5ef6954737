"""What a 2.0b VTN has agreed with us. It is stored, so a restart goes on from it."""

import msgspec
import sqlalchemy as sa

from flexmeter_host.aggregator.database import Database
from flexmeter_host.openadr.settings import VenSettings
from flexmeter_host.openadr.tables import link


class ReportRequest(msgspec.Struct, frozen=True):
    id: str
    r_ids: list[str]
    from_s: float | None = None
    until_s: float | None = None
    is_once: bool = False


class Session(msgspec.Struct):
    party: str
    """The VTN and our name. A session with another is of no use."""
    ven_id: str | None = None
    registration_id: str | None = None
    requests: list[ReportRequest] = []
    refused: str = ""
    """Why the last request for reports was not taken."""


def load(db: Database, settings: VenSettings) -> Session:
    party = f"{settings.url} {settings.ven_name} {settings.ven_id}"
    with db.read() as connection:
        stored = connection.scalar(sa.select(link.c.session))
    session = msgspec.json.decode(stored, type=Session) if stored else None
    return session if session and session.party == party else Session(party, settings.ven_id)


def save(db: Database, session: Session) -> None:
    with db.write() as connection:
        connection.execute(link.update(), {"session": msgspec.json.encode(session).decode()})
