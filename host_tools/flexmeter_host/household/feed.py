"""A home's events as an iCalendar feed (RFC 5545).

An event keeps its UID when it moves, and stays as CANCELLED when it is called off, so a calendar
that subscribes follows both. The feed holds no figure, no name and no way to the page.
"""

from datetime import UTC, datetime, timedelta

from icalendar import Calendar, Event, vDuration

from flexmeter.units import DAY_S
from flexmeter_host.household import overview
from flexmeter_host.household.agenda import Entry
from flexmeter_host.output.language import Language

KEPT_DAYS = 60
_REFRESH = timedelta(hours=1)


def calendar(entries: list[Entry], now_s: int, words: Language) -> bytes:
    feed = Calendar()
    feed.add("version", "2.0")
    feed.add("prodid", "-//flexmeter//household//EN")
    feed.add("x-wr-calname", words.say("calendar.name"))
    feed.add("refresh-interval", vDuration(_REFRESH), parameters={"VALUE": "DURATION"})
    feed.add("x-published-ttl", vDuration(_REFRESH))
    for entry in entries:
        if entry.end_s > now_s - KEPT_DAYS * DAY_S:
            feed.add_component(_event(entry, now_s, words))
    return bytes(feed.to_ical())


def _event(entry: Entry, now_s: int, words: Language) -> Event:
    event = Event()
    event.add("uid", f"{entry.handle}@flexmeter")
    for name, time_s in (("dtstamp", now_s), ("dtstart", entry.start_s), ("dtend", entry.end_s)):
        event.add(name, datetime.fromtimestamp(time_s, UTC))
    event.add("sequence", _sequence(entry))
    event.add("status", "CANCELLED" if entry.is_off else "CONFIRMED")
    event.add("transp", "TRANSPARENT")
    takes_part = entry.part == "participant"
    summary = words.say(f"calendar.{entry.direction if takes_part else entry.part}")
    if entry.may_still_act:
        summary = words.say("calendar.unconfirmed", summary=summary)
    event.add("summary", summary)
    notes = [note.text for note in overview.standing(entry, words)]
    event.add("description", words.say(f"coming.{entry.direction}") if takes_part else notes[-1])
    return event


def _sequence(entry: Entry) -> int:
    """Rises with every change. An opt-out, its sending and its confirmation raise no revision."""
    steps = (entry.part == "opted_out", entry.was_sent, entry.is_confirmed)
    return 8 * entry.rev + 4 * steps[0] + steps[1] + steps[2]
