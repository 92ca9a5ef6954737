"""Small homes for tests of the arithmetic, on both runtimes."""

from flexmeter.assess import assess
from flexmeter.baselines import make_method
from flexmeter.calendar import Calendar, Holidays
from flexmeter.events import Event, Spans
from flexmeter.home import Home, ListHistory
from flexmeter.settings import Settings
from flexmeter.zone import RuleZone
from support.portable import times, utc

PRAGUE = "CET-1CEST,M3.5.0,M10.5.0/3"


def make_home(first, days, power, events=(), zone="UTC0", holidays=(), outdoor=None):
    """`power(day, slot)` and `outdoor(day, slot)` take a local day number and wall-clock slot."""
    calendar = Calendar(RuleZone(zone), Holidays(holidays))
    start_s = calendar.day_start(day_of(first))
    slots = list(times(start_s, start_s + days * 86400, 900))
    places = [(calendar.day(time_s), calendar.slot(time_s)) for time_s in slots]
    history = ListHistory(
        start_s,
        [power(*place) for place in places],
        [outdoor(*place) for place in places] if outdoor else [],
    )
    return Home(history, calendar, Spans((event.start, event.end) for event in events))


def day_of(text):
    return utc(text) // 86400


def event_at(start, slots, direction="decrease", id="e"):
    return Event(id, utc(start), utc(start) + slots * 900, direction)


def figures_of(home, event, **settings):
    return assess(home, make_method(Settings(settings)), event)
