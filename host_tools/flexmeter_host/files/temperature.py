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
from flexmeter_host.files.table import Table, listed
from flexmeter_host.files.timeline import Timeline

STALE_S = 6 * 3600
COLDEST_C, HOTTEST_C = -70, 70

_UNRELATED = ("never", "other", "weather", "room", "not_outdoor", "price", "year", "month", "hour")
_TO_CELSIUS = {"°C": (0.0, 1.0), "°F": (32.0, 5 / 9), "K": (273.15, 1.0)}


def read_temperature(path: Path, options: ReadOptions | None = None) -> Table:
    """One column of °C for all homes, or one for each."""
    readings = Readings(path, options, "temperature")
    with readings.source.within_memory():
        return outdoor_of(readings)


def outdoor_of(readings: Readings) -> Table:
    """From the columns named as temperatures, else from those that nothing speaks against."""
    channels = named_temperatures(readings) or [c for c in readings.channels if may_be_degrees(c)]
    asked = readings.source.options.temperature_columns
    if len(channels) > 1 and not asked and _is_one_place(readings, channels):
        names = listed([channel.label for channel in channels], 20)
        raise readings.source.error(f"has {names}; choose one with --temperature-column")
    return temperature_of(readings, channels)


def _is_one_place(readings: Readings, channels: list[Channel]) -> bool:
    """Whether several series are a weather station's quantities, and not one for each home."""
    named = any(c.unit or c.said.has("temperature") for c in channels)
    if (home := readings.layout.home) is not None:
        quantities = words.meaning(readings.sheet.header.names[home]).has("quantity")
        return quantities or len({c.column for c in channels}) > 1
    others = any(c not in channels and c.said.has(*_UNRELATED) for c in readings.channels)
    return not readings.own_layout and (
        all(c.said.known and not c.said.has(*words.IDENTITY) for c in channels)
        or (others and not named)
    )


def may_be_degrees(channel: Channel) -> bool:
    said = channel.said
    unrelated = said.has("never") or (said.known and said.has(*_UNRELATED, *words.FLOW, "power"))
    return channel.unit in words.DEGREES or (channel.unit is None and not unrelated)


def named_temperatures(readings: Readings) -> list[Channel]:
    """The channels that their name or unit shows to be temperatures; outdoor ones if marked."""
    if asked := readings.source.options.temperature_columns:
        return readings.named(asked, "--temperature-column")
    said = {
        c: words.meaning(readings.portal.translated(c.home or "")).tags | c.said.tags
        for c in readings.channels
    }
    found = [
        channel
        for channel, tags in said.items()
        if channel.unit in words.DEGREES or (not channel.unit and "temperature" in tags)
    ]
    found = [c for c in found if not said[c] & {"room", "not_outdoor"}]
    for tags, wanted in (({"status", "other"}, False), ({"extreme"}, False), ({"outdoor"}, True)):
        found = [c for c in found if bool(said[c] & tags) == wanted] or found
    if len({channel.column for channel in found}) > 1:
        found = [channel for channel in found if not readings.is_empty(channel)] or found
    return found


def temperature_of(readings: Readings, channels: list[Channel]) -> Table:
    source = readings.source
    if readings.kind == "temperature":
        rest = dict.fromkeys(readings.channels, "is not named as the outdoor temperature")
        readings.choose(rest | dict.fromkeys(channels), "temperature", "--temperature-column")
        readings.say_left_out("temperature")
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
            raise source.error(
                f"has two temperatures for {name!r}; choose one of "
                f"{listed([c.label for c in channels])} with --temperature-column"
            )
        columns[name] = spans[timeline][0].means(_celsius(readings, channel, unit))
        taken_as[f"{unit} {spans[timeline][1]}"] = True
        readings.fates[channel] = f"the temperature: {unit} {spans[timeline][1]}"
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
    why = f"is no outdoor temperature in {unit} (see --temperature-unit and --temperature-column)"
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
