"""What the routes work on."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from flexmeter_host.aggregator.database import Database
from flexmeter_host.calendars import zone_info
from flexmeter_host.errors import InputError

if TYPE_CHECKING:
    from flexmeter_host.aggregator.service import Aggregator


@dataclass(frozen=True)
class Site:
    db: Database
    timezone: str | None = None
    aggregator: "Aggregator | None" = None
    """The one in this process. Without it, nothing is sent to homes from here."""
    simulated: bool = False

    def zone(self, asked: str | None) -> str:
        if name := asked or self.timezone:
            return zone_info(name).key
        raise InputError("timezone: give one such as Europe/Prague; the server has none set")
