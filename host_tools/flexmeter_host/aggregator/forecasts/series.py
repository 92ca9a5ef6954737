"""Forecasts the homes whose intervals the server has: shared ones, and those of meter files."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import sqlalchemy as sa

from flexmeter.baselines.thermal import PERIOD_DAYS
from flexmeter.calendar import Calendar
from flexmeter.events import Event
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator import readings
from flexmeter_host.aggregator.checks import Rule
from flexmeter_host.aggregator.database import Database, among, chunks
from flexmeter_host.aggregator.forecasts import weather
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.protocol import parse_settings
from flexmeter_host.aggregator.schema import home_settings, homes, meters
from flexmeter_host.aggregator.sharing import intervals
from flexmeter_host.aggregator.sharing.audit import event_spans
from flexmeter_host.aggregator.sharing.recompute import Rules
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.calendars import make_calendar
from flexmeter_host.engine.methods import checked_settings
from flexmeter_host.forecast.homes import Forecaster, Series
from flexmeter_host.forecast.outlook import HomeOutlook, Rehearsed

_OWN_KINDS: tuple[readings.Kind, ...] = ("load", "outdoor")
_HISTORY_S = (2 * PERIOD_DAYS + 1) * DAY_S


def forecast_homes(
    db: Database, window: Event, ids: Sequence[str]
) -> tuple[dict[str, Rehearsed | HomeOutlook], Ints | None]:
    """By home, and the window's offsets. A home whose calendar is not known is left out."""
    now_s = db.now_s() // SLOT_S * SLOT_S
    start_s = now_s - _HISTORY_S
    slots = (window.end - start_s) // SLOT_S
    with db.read() as connection:
        rule = lookup.rule_at(connection, window.start)
        calendars = _calendars(connection, list(ids), rule)
    settings = checked_settings({"method": "thermal"} | _thermals_own(rule))
    found: dict[str, Rehearsed | HomeOutlook] = {}
    offsets = None
    for calendar, own in calendars.items():
        forecaster = Forecaster(start_s, slots, calendar, settings, made_s=now_s, windows=[window])
        (offsets,) = forecaster.offsets
        for chunk in chunks(own):
            with db.read() as connection:
                series = list(_series(connection, list(chunk), start_s, slots, now_s))
            found |= {
                s.home: each for s, (each,) in zip(series, forecaster.forecast(series), strict=True)
            }
    return found, offsets


def _thermals_own(rule: Rule) -> dict[str, object]:
    keys = ("preheat_slots", "rebound_max_slots", "unseen_days")
    return {key: value for key, value in (rule.settings or {}).items() if key in keys}


def _calendars(connection: sa.Connection, ids: list[str], rule: Rule) -> dict[Calendar, list[str]]:
    query = sa.select(homes.c.id, homes.c.metered, home_settings.c.payload)
    query = query.outerjoin(home_settings, home_settings.c.home == homes.c.id)
    alike: defaultdict[object, list[str]] = defaultdict(list)
    calendars: dict[object, Calendar] = {}
    for home, metered, payload in connection.execute(
        query.where(among(connection, homes.c.id, ids))
    ):
        if metered and rule.timezone:
            key: object = None
            calendars[key] = _programmes_calendar(rule.timezone, rule.holidays)
        elif payload and not metered:
            settings = parse_settings(payload)
            key = settings.timezone, *settings.holidays
            calendars[key] = calendars.get(key) or Rules(settings).calendar
        else:
            continue
        alike[key].append(home)
    return {calendars[key]: own for key, own in alike.items()}


_programmes_calendar = lru_cache(maxsize=4)(make_calendar)


def _series(
    connection: sa.Connection, ids: list[str], start_s: int, slots: int, now_s: int
) -> Iterator[Series]:
    now = (now_s - start_s) // SLOT_S
    forecasts = weather.for_homes(connection, ids, start_s, slots)
    for home, load_w, outdoor_c in _measured(connection, ids, start_s, slots):
        load_w[now:] = np.nan
        forecast_c = forecasts.get(home, np.full(slots, np.nan))
        spans = event_spans(connection, home).within(start_s, start_s + slots * SLOT_S)
        yield Series(home, load_w, weather.continued(outdoor_c, forecast_c, now), tuple(spans))


def _measured(
    connection: sa.Connection, ids: list[str], start_s: int, slots: int
) -> Iterator[tuple[str, Floats, Floats]]:
    query = sa.select(meters.c.home, meters.c.station).join(homes, homes.c.id == meters.c.home)
    stations = dict(connection.execute(query.where(homes.c.metered, meters.c.home.in_(ids))).all())
    span = start_s, start_s + slots * SLOT_S
    load, own = (readings.fetch(connection, kind, list(stations), *span) for kind in _OWN_KINDS)
    shared = readings.fetch(connection, "station", sorted({*stations.values()}), *span)
    for home in ids:
        if home in stations:
            outdoor_c = readings.outdoor_c(own[home], shared[stations[home]], start_s, slots)
            yield home, readings.series(load[home], start_s, slots), outdoor_c
        else:
            sent = intervals.load(connection, home, start_s, slots)
            yield home, np.array(sent.power_w, float), np.array(sent.outdoor_cc, float) / 100
