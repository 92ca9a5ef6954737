"""Fetches forecasts from Open-Meteo, where the operator has turned that on."""

import json
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPException
from urllib.parse import urlencode
from urllib.request import urlopen

import numpy as np

from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.background import in_background
from flexmeter_host.aggregator.config import OpenMeteo
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.forecasts import weather
from flexmeter_host.arrays import Floats
from flexmeter_host.errors import Failure, InputError

log = logging.getLogger(__name__)

_EVERY_S, _RETRY_S = 3600, 300
_TIMEOUT_S = 10
_MAX_BYTES = 200_000
_QUESTION = {
    "hourly": "temperature_2m",
    "timeformat": "unixtime",
    "past_days": 1,
    "forecast_days": 8,
}


def fetch(source: OpenMeteo, station: str) -> tuple[int, Floats]:
    """The first slot's start, and °C by slot. No error shows the address, which holds the key."""
    latitude, longitude = source.stations[station]
    query = {"latitude": latitude, "longitude": longitude, **_QUESTION}
    query |= {"apikey": source.api_key} if source.api_key else {}
    try:
        with urlopen(f"{source.url}?{urlencode(query)}", timeout=_TIMEOUT_S) as answer:
            found = json.loads(answer.read(_MAX_BYTES))
        times_s = np.array(found["hourly"]["time"], np.int64)
        hourly_c = np.array(found["hourly"]["temperature_2m"], float)
        is_hourly = len(times_s) == len(hourly_c) > 1 and (np.diff(times_s) == 3600).all()
        if not is_hourly or times_s[0] % SLOT_S or found["hourly_units"]["temperature_2m"] != "°C":
            raise ValueError(station)
    except (OSError, HTTPException) as error:
        why = getattr(error, "code", None) or getattr(error, "reason", type(error).__name__)
        raise Failure(
            f"Open-Meteo gives no forecast for {station} ({why}); check open_meteo"
        ) from None
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise Failure(f"Open-Meteo's answer for {station} is no hourly forecast in °C") from None
    middles_s = np.arange(times_s[0], times_s[-1], SLOT_S) + SLOT_S / 2
    return int(times_s[0]), np.interp(middles_s, times_s, hourly_c)


def renew(db: Database, source: OpenMeteo, stop: threading.Event | None = None) -> list[str]:
    """Gives the problems. A station that has one keeps its last forecast."""
    problems = []
    for station in source.stations:
        try:
            if not (stop and stop.is_set()):
                weather.store(db, station, *fetch(source, station))
        except (Failure, InputError) as error:
            problems.append(str(error))
    return problems


@contextmanager
def keeping_weather(db: Database, source: OpenMeteo) -> Iterator[None]:
    def run(stop: threading.Event) -> None:
        while not stop.is_set():
            problems = renew(db, source, stop)
            for problem in problems:
                log.warning("%s", problem)
            stop.wait(_RETRY_S if problems else _EVERY_S)

    with in_background("weather", run):
        yield
