"""A programme of homes with no gateway, fed from a made-up fleet whose true load is known."""

from dataclasses import replace

from flexmeter.assess import assess
from flexmeter.settings import Settings
from flexmeter_host.aggregator.meters import assessing, loading
from flexmeter_host.aggregator.meters.meter_file import MeterFile
from flexmeter_host.aggregator.meters.plan import Choices
from flexmeter_host.aggregator.results import outcomes
from flexmeter_host.engine.assessor import Assessor
from flexmeter_host.output.writers import ENERGIES
from support.made_fleet import DAY_S, START_S


def at_day(day):
    return START_S + day * DAY_S


def days_of(fleet, first, count=1, homes=None, with_temperature=True):
    """Those days as one file."""
    load = fleet.load.select(homes or fleet.load.names).window(at_day(first), 96 * count)
    outdoor = fleet.inputs.temperature.window(at_day(first), 96 * count)
    load = replace(load, values=load.values.copy())
    return MeterFile(f"day{first}.csv", load, outdoor if with_temperature else None)


def take(db, file, **choices):
    """Loads the file, and returns what was loaded and what was assessed."""
    loaded = loading.load(db, file, Choices(**{"timezone": "UTC"} | choices))
    return loaded, assessing.catch_up(db)


def figures(result):
    return result.status, *(getattr(result, name) for name in ENERGIES)


def stored_figures(db):
    found = outcomes.find(db)
    return {(each.home, each.event): figures(each) for each in found if each.source == "meter"}


def analysts_figures(fleet, calendar=None, **settings):
    """What `flexmeter baseline` makes of the whole of the fleet's load."""
    load, found = fleet.load, {}
    calendar = calendar or fleet.calendar
    assessor = Assessor(load.start_s, load.slots, calendar, fleet.events, Settings(settings))
    for name in load.names:
        home, method = assessor.prepare(load.column(name), fleet.inputs.temperature_of(name))
        found |= {(name, event.id): figures(assess(home, method, event)) for event in fleet.events}
    return found
