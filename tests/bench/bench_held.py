"""The worst share of honest reports that the aggregator's checks hold, in percent.

The reports are the gateway's own arithmetic on measured load, in order of time, from homes of which
nothing was known. Heat pumps shed all their load and houses 60%, and none of it comes back as
rebound, so that the aggregator sees as little use as it can.
"""

import sys

import msgspec

from flexmeter.assess import assess
from flexmeter.baselines import make_method
from flexmeter.events import Event
from flexmeter.report import settlement_fields
from flexmeter.settings import Settings
from flexmeter_host import files
from flexmeter_host.aggregator import checks
from flexmeter_host.aggregator.protocol import Report
from flexmeter_host.calendars import make_calendar
from flexmeter_host.engine.homes import make_home
from support import fleet, placebo
from support.paths import SHARED

LOAD_KEPT = {"heat_pump": 0, "house": 0.4}
RULES = {"mid4of6": {}, "thermal": {"method": "thermal"}, "ceps": {"method": "ceps"}}
RULES |= {"additive": {"adjust": "additive"}}
CALENDAR = make_calendar("Europe/Berlin")


def homes_and_events(place, kind):
    parts = kind, "placebo-events", "temperature"
    paths = [next(SHARED.glob(f"{place}-{part}.csv*")) for part in parts]
    has_weather = (place, kind) != ("swiss", "households")
    paths[2] = paths[2] if has_weather else None
    inputs = files.read_inputs(*paths, placebo.quietly("Europe/Berlin"))
    load, events = inputs.load, inputs.events
    if not has_weather:  # nor placebo events: 17:00 on every third day
        days = range(CALENDAR.day(load.start_s) + 21, CALENDAR.day(load.end_s) - 1, 3)
        starts_s = [CALENDAR.day_start(day) + 17 * fleet.HOUR for day in days]
        events = [Event("e", s, s + 2 * fleet.HOUR, "decrease") for s in starts_s]
    series = ((load.column(name), inputs.temperature_of(name)) for name in load.names)
    return [make_home(load.start_s, *each, CALENDAR, events) for each in series], events


def verdicts(home, events, settings, channel):
    method, seen_w = make_method(settings), 0
    for event in events:
        fields = settlement_fields(assess(home, method, event, with_range=False), settings)
        if fields["status"] == "ok":
            fields["actual_w"] = [round(LOAD_KEPT[channel] * w) for w in fields["actual_w"]]
            sent = {"v": 1} | fleet.report("h", event, channel=channel) | fields
            report = msgspec.convert(sent, Report)
            seen_w = max(seen_w, checks.seen_use_w(report, None))
            yield checks.faults(report, checks.Rule(), rating_w=None, seen_w=seen_w, in_time=True)


def main():
    worst_pct = 0
    for place in ("hamelin", "swiss"):
        for kind, channel in (("heat-pumps", "heat_pump"), ("households", "house")):
            homes, events = homes_and_events(place, kind)
            for name, rule in RULES.items():
                found = [v for h in homes for v in verdicts(h, events, Settings(rule), channel)]
                if found:
                    held = [each for each in found if each]
                    worst_pct = max(worst_pct, 100 * len(held) / len(found))
                    print(f"{place} {kind}, {name}: {len(held)} of {len(found)}", *set(held))
    print(f"held {worst_pct:.2f}")


if __name__ == "__main__":
    main() if SHARED.is_dir() else sys.exit(f"there is no measured data in {SHARED}")
