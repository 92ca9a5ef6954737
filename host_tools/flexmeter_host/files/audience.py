"""Events that only some homes get, as where homes take turns to rest."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from flexmeter.events import Event
from flexmeter_host.files import words
from flexmeter_host.files.options import Source
from flexmeter_host.files.sheet import Sheet
from flexmeter_host.files.table import listed


class EventForHomes(Event):
    """Every other home has a normal day. A plain `Event` is for all homes."""

    def __init__(self, event: Event, homes: Iterable[str]) -> None:
        super().__init__(event.id, event.start, event.end, event.direction)
        self.homes = frozenset(homes)


def homes_of(event: Event) -> frozenset[str] | None:
    """None for all of them."""
    return event.homes if isinstance(event, EventForHomes) else None


def is_for(event: Event, home: str) -> bool:
    homes = homes_of(event)
    return homes is None or home in homes


def find_homes_column(sheet: Sheet, homes: Sequence[str]) -> None:
    """Heads a column such as `meter_id` as `home`, if it names any of the load's `homes`.

    Left out, it would give each event to homes that never got it, so a doubtful one is warned of.
    """
    known, names, doubtful = {home.casefold() for home in homes}, list(sheet.header.names), []
    for column, name in enumerate(names):
        said = words.meaning(name)
        cells = {text.casefold() for text in sheet.labels(column).texts if text}
        is_count = said.has("homes") and all(map(str.isdigit, cells))
        if is_count or not said.has("home", "homes", "point", "device"):
            continue
        if cells & known:
            sheet.source.say(f"{name!r} is taken to name the homes that got each event")
            names[column] = "home"
            sheet.header = replace(sheet.header, names=names)
            return
        is_one_site = bool(homes) and len(cells) == 1
        if cells and not is_one_site:
            doubtful.append(name)
    if doubtful:
        sheet.source.say(
            f"{listed(doubtful)} is left out, so each event is for all homes; "
            "head it `home` if it names those that got the event"
        )


def for_load(events: list[Event], names: list[str], source: Source) -> list[Event]:
    """The events under the load's spelling of each home, without those of other homes alone."""
    named = {home for event in events for home in homes_of(event) or ()}
    if not named:
        return events
    exact, spellings = set(names), {name.casefold(): name for name in names}
    known = {home: home if home in exact else spellings.get(home.casefold()) for home in named}
    strangers = sorted(home for home in named if known[home] is None)
    if len(strangers) == len(named):
        if len(named) == len(names) == 1:  # One meter's export is seldom named after its home.
            source.say(f"{strangers[0]!r} is taken to be the load's {names[0]!r}")
            return [Event(each.id, each.start, each.end, each.direction) for each in events]
        raise source.error(
            f"none of {listed(strangers)} is a home of the load file, which has {listed(names)}; "
            "correct the column `home`, or remove it if the events are for all homes"
        )
    if strangers:
        source.say(f"the load has no {listed(strangers)}; their events are left out")
    found = []
    for event in events:
        if (homes := homes_of(event)) is None:
            found.append(event)
        elif own := [name for home in homes if (name := known[home]) is not None]:
            found.append(EventForHomes(event, own))
    if all(map(homes_of, found)) and (idle := sorted(exact - set(known.values()))):
        source.say(f"has no event for {listed(idle)}")
    return found
