"""Reads outdoor temperature, as °C on the 15-minute grid."""

from pathlib import Path

import numpy as np

from flexmeter.units import SLOT_S
from flexmeter_host.arrays import Floats
from flexmeter_host.files import words
from flexmeter_host.files.channels import Channel, Readings
from flexmeter_host.files.grid import Spans, check_span, interval_spans, side_by_side
from flexmeter_host.files.load import summary
from flexmeter_host.files.options import ReadOptions
from flexmeter_host.files.table import Table
from flexmeter_host.files.timeline import Timeline

STALE_S = 6 * 3600
COLDEST_C, HOTTEST_C = -70, 70

_TO_CELSIUS = {"°C": (0.0, 1.0), "°F": (32.0, 5 / 9), "K": (273.15, 1.0)}


def read_temperature(path: Path, options: ReadOptions | None = None) -> Table:
    """One column of °C for all homes, or one for each."""
    readings = Readings(path, options, "temperature")
    channels = named_temperatures(readings) or [
        channel
        for channel in readings.channels
        if channel.unit is None and not words.is_other_quantity(channel.header)
    ]
    return temperature_of(readings, channels)


def named_temperatures(readings: Readings) -> list[Channel]:
    """The channels that their name or unit shows to be temperatures; outdoor ones if marked."""
    found = [
        channel
        for channel in readings.channels
        if channel.unit in words.DEGREES
        or (not channel.unit and words.TEMPERATURE.search(words.plain(channel.label)))
    ]
    found = [c for c in found if not words.NOT_OUTDOOR.search(words.plain(c.label))]
    return [c for c in found if words.OUTDOOR.search(words.plain(c.label))] or found


def temperature_of(readings: Readings, channels: list[Channel]) -> Table:
    source = readings.source
    channels = readings.chosen(channels, "temperature")
    columns: dict[str, Table] = {}
    spans: dict[Timeline, tuple[Spans, str]] = {}
    taken_as = {}
    for channel in channels:
        timeline, unit = readings.timeline(channel), _unit(readings, channel)
        check_span(timeline, len(channels), source)
        if timeline not in spans:
            spans[timeline] = _spans(readings, timeline)
        bare = words.split_unit(channel.header)[0] if len(channels) > 1 else channel.header
        name = readings.sheet.name(channel.home or bare, readings.sheet.header.line)
        if name in columns:
            raise source.error(f"has two temperatures for {name!r}; remove or rename one")
        columns[name] = spans[timeline][0].means(_celsius(readings, channel, unit))
        taken_as[f"{unit} {spans[timeline][1]}"] = True
    table = side_by_side(columns, source)
    source.say(f"read as {'; '.join(taken_as)}; {readings.zone_text}")
    source.say(summary(table, "temperature"))
    return table


def _unit(readings: Readings, channel: Channel) -> str:
    flag = readings.source.options.temperature_unit
    unit = words.unit_named(flag) if flag else channel.unit or "°C"
    if unit not in _TO_CELSIUS:
        raise readings.source.error(f"--temperature-unit {flag!r} is unknown; give C, F or K")
    return unit


def _celsius(readings: Readings, channel: Channel, unit: str) -> Floats:
    values = readings.values(channel, unit)
    zero, scale = _TO_CELSIUS[unit]
    wrong = ((values - zero) * scale < COLDEST_C) | ((values - zero) * scale > HOTTEST_C)
    why = f"is no outdoor temperature in {unit} (see --temperature-unit)"
    readings.refuse(channel, values, np.flatnonzero(wrong), why)
    unstated = channel.unit is None and not readings.source.options.temperature_unit
    if unstated and np.count_nonzero(values > 42) > 0.1 * np.count_nonzero(~np.isnan(values)):
        cure = "give --temperature-unit F, or C if it is right"
        raise readings.source.error(f"{channel.label!r} is too hot for °C; {cure}")
    return ((values - zero) * scale).round(6)


def _spans(readings: Readings, timeline: Timeline) -> tuple[Spans, str]:
    timing = readings.timing
    if timing.stated and timing.edge and timeline.regular:
        spans = interval_spans(timeline, timing.edge, readings.source, None, STALE_S)
        step = f"{np.median(spans.lengths_s) / 60:g}"
        return spans, f"per {step} min, stamped at the {timing.edge} ({timing.reason})"
    times_s = timeline.steady_s
    last_s = np.nan_to_num(timeline.step_s, nan=SLOT_S) if timeline.regular else SLOT_S
    ends_s = np.minimum(np.append(times_s[1:], times_s[-1] + last_s), times_s + STALE_S)
    return Spans(times_s, ends_s), "at each stamp, held until the next for at most 6 hours"
