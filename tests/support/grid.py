"""A VEN whose rounds a test runs one by one, and 3.1 events to give it."""

from flexmeter.events import Event
from flexmeter_host.aggregator.programme import events
from flexmeter_host.openadr import status
from flexmeter_host.openadr.service import Ven
from flexmeter_host.openadr.settings import ven_settings
from support import fleet
from support.fleet import HOUR, MONDAY
from support.vtn3 import SECRET, stamp

HOMES = list("abcdef")
RULES = [
    {"signal": "SIMPLE", "max": 0, "direction": "none"},
    {"signal": "SIMPLE", "min": 1, "max": 1, "direction": "decrease"},
    {"signal": "SIMPLE", "min": 2, "max": 2, "direction": "decrease", "target_kw": 2},
    {"signal": "PRICE", "unit": "EUR/KWH", "max": 0, "direction": "increase"},
    {"signal": "PRICE", "unit": "EUR/KWH", "min": 0.5, "direction": "decrease"},
    {"signal": "PRICE", "unit": "EUR/KWH", "direction": "none"},
    {"signal": "GHG", "direction": "none"},
]
SHED = {"unit": "kW", "max": 0, "direction": "decrease", "target_kw": "value"}
DISPATCH = "DISPATCH_SETPOINT_RELATIVE"


def section(url, version="3.1", **changes):
    own = {"signals": [*RULES, {"signal": "LOAD_DISPATCH", "type": "delta", **SHED}]}
    if version == "3.1":
        rules = [*RULES, {"signal": DISPATCH, **SHED}]
        own = {"client_id": "pumps", "client_secret": SECRET, "signals": rules}
    targets = {"feeder-n": "north", "feeder-s": "south"}
    return {"version": version, "url": url, "ven_name": "pumps", "targets": targets} | own | changes


class Rig:
    """Times are hours since `day_s`."""

    def __init__(self, db, vtn, version="3.1", day_s=MONDAY, **changes):
        self.db, self.vtn, self.day_s = db, vtn, day_s
        self._section, self.ven = section(vtn.url, version), None
        self.restart(**changes)

    def restart(self, **changes):
        self.close()
        self._section |= changes
        self.ven = Ven(self.db, ven_settings(self._section))

    def close(self):
        if self.ven:
            self.ven.close()

    def time_s(self, hour):
        return self.day_s + round(hour * HOUR)

    def round(self, at=None):
        """Returns what went wrong in it."""
        if at is not None:
            self.db.clock.now_s = self.time_s(at)
        self.pause_s = self.ven.round()
        return status.of_link(self.db).error

    def run(self, at=None):
        """A round that must go well. Returns `booked()`."""
        assert self.round(at) is None
        return self.booked()

    def booked(self):
        """Each event that is not cancelled, as (from, until) or (from, until, target in kW)."""
        return [
            ((e.start_s - self.day_s) / HOUR, (e.end_s - self.day_s) / HOUR)
            + ((e.target_w / 1000,) if e.target_w else ())
            for e in events.find(self.db, with_cancelled=False)
        ]

    def received(self, name="e"):
        return next(each for each in status.find(self.db) if each.id == name)

    def report(self, homes, event="grid-e", **changes):
        stored = events.get(self.db, event)
        own = Event(event, stored.start_s, stored.end_s, stored.direction)
        changes = {"rev": stored.rev} | changes
        fleet.deliver(self.db, "report", *(fleet.report(home, own, **changes) for home in homes))


def period(hour, duration=None, **more):
    start = stamp(MONDAY + hour * HOUR) if isinstance(hour, int | float) else hour
    return {
        key: value for key, value in {"start": start, "duration": duration, **more}.items() if value
    }


def interval(number, value, signal="SIMPLE", **more):
    values = value if isinstance(value, list) else [value]
    return {"id": number, "payloads": [{"type": signal, "values": values}], **more}


def event3(hour=17, values=(1,), each="PT1H", signal="SIMPLE", units=None, **more):
    event = {
        "intervalPeriod": period(hour, each),
        "intervals": [interval(10 + n, value, signal) for n, value in enumerate(values)],
    }
    if units:
        described = {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": signal}
        event["payloadDescriptors"] = [described | units]
    return event | more
