"""A programme that can be forecast: a private home, one that shares, and one with meter files."""

import numpy as np

from flexmeter.units import DAY_SLOTS
from flexmeter_host.aggregator.forecasts import fleet as forecasts
from flexmeter_host.aggregator.forecasts import offers, weather
from support import fleet

DAY = 24 * fleet.HOUR
WINDOW = forecasts.free_window(fleet.MONDAY + 41 * fleet.HOUR, fleet.MONDAY + 43 * fleet.HOUR)


def share_history(db, home, power_w=2000, days=14):
    rules = {"timezone": "UTC0", "holidays": [], "channel": "heat_pump", "baseline": {}}
    fleet.deliver(db, "health", fleet.health(home, share_intervals=True))
    fleet.deliver(db, "settings", {"home": home, **rules})
    day = {"home": home, "power_w": [power_w] * DAY_SLOTS, "outdoor_cc": [0] * DAY_SLOTS}
    fleet.deliver(
        db, "intervals", *(day | {"start": fleet.MONDAY - n * DAY} for n in range(1, days))
    )


def post_weather(db, outdoor_c=0.0, station="default"):
    return weather.store(db, station, fleet.MONDAY, np.full(3 * DAY_SLOTS, outdoor_c))


def offer(home, power_w=1000, window=WINDOW, **changes):
    span = {"start": window.start, "end": window.end, "method": "thermal", "status": "ok"}
    return {"home": home, **span, "baseline_w": [power_w] * window.slots, "block_s": 7200} | changes


def questions(db):
    return {home: message for home, _, message in fleet.decoded(offers.take_due(db))}
