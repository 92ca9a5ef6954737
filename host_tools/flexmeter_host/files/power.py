"""What load files and change logs share: which channels are power, their units and their limits."""

from pathlib import Path

import numpy as np

from flexmeter_host.arrays import Floats
from flexmeter_host.files import words
from flexmeter_host.files.channels import Channel, Readings
from flexmeter_host.files.evidence import load_channels
from flexmeter_host.files.grid import held_intervals
from flexmeter_host.files.options import ReadOptions
from flexmeter_host.files.table import Table, listed

_NOT_AVAILABLE_CODES = (
    -999,
    -999.9,
    -9999,
    -9999.9,
    -9999.99,
    -999999,
    999999,
    -99999,
    -32768,
    32767,
    65535,
    99999,
)
_ONLY_WATTS_REACH = 250
"""Of a home's power in W or kW, only the first can pass this number."""


def read_changes(path: Path, options: ReadOptions | None = None) -> tuple[Table, Floats]:
    """A change log as one column of mean W, and the covered share of each interval."""
    readings = Readings(path, options, "changes")
    source = readings.source
    channel, *others = load_channels(readings)
    if others:
        labels = listed([c.home or c.header for c in (channel, *others)])
        raise source.error(f"holds several series: {labels}; choose one with --column")
    unit = units_of(readings, [channel])[channel]
    if unit not in words.WATTS:
        raise source.error(f"{channel.label!r} is in {unit}, but a change log holds W or kW")
    table, coverage = held_power(readings, channel, readings.values(channel, unit), unit)
    readings.say_left_out("load")
    source.say(f"read as a log of changes in {unit}; {readings.zone_text}")
    return Table(table.start_s, [channel.home or channel.header], table.values), coverage


def held_power(
    readings: Readings, channel: Channel, values: Floats, unit: str
) -> tuple[Table, Floats]:
    refuse_impossible(readings, channel, values, unit, words.WATTS[unit])
    times_s = readings.timeline(channel).times_s
    intervals = np.array(list(held_intervals(times_s, values * words.WATTS[unit])))
    return Table(int(intervals[0, 0]), [""], intervals[:, 1:2]), intervals[:, 2]


def units_of(readings: Readings, channels: list[Channel]) -> dict[Channel, str]:
    source = readings.source
    flag = source.options.unit and words.unit_named(source.options.unit)
    if source.options.unit and flag not in words.WATTS and flag not in words.WATT_HOURS:
        raise source.error(f"--unit {source.options.unit!r} is unknown; give W, kW, Wh or kWh")
    stated = {channel.unit for channel in channels}
    if flag and None not in stated and stated != {flag}:
        source.say(f"--unit {flag} overrides the unit in the file")
        return dict.fromkeys(channels, flag)
    bare = [channel for channel in channels if channel.unit is None]
    if bare and not flag:
        flag = _implied_unit(readings, bare, stated - {None})
    return {channel: channel.unit or flag or "" for channel in channels}


def _implied_unit(readings: Readings, bare: list[Channel], others: set[str | None]) -> str:
    is_energy = any(c.said.has("energy", "counter") and c.said.known for c in bare)
    if readings.own_layout and others <= {"W"} and not is_energy:
        if all(_looks_like_kilo(readings, channel) for channel in bare):
            readings.source.say("the values are very small for W; if they are not W, give --unit")
        return "W"
    for channel in bare:
        is_power = words.meaning(channel.label).has("power")
        if not is_power or np.count_nonzero(readings.values(channel) > _ONLY_WATTS_REACH) < 2:
            hint = ", or leave it out with --column" if others else ""
            message = f"nothing says the unit of {channel.label!r}; give --unit W, kW, Wh or kWh"
            raise readings.source.error(message + hint)
    readings.source.say("no unit is named, but these values are too large for kW")
    return "W"


def _looks_like_kilo(readings: Readings, channel: Channel) -> bool:
    cells = readings.sheet.columns[channel.column]
    return cells.dtype.kind == "f" and not cells.max() > 30


def refuse_impossible(
    readings: Readings, channel: Channel, values: Floats, unit: str, to_watts: float | Floats
) -> None:
    max_kw = readings.source.options.max_kw
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if max(-low, high) * np.max(to_watts) > max_kw * 1000:
        why = f"is beyond {max_kw:g} kW when read as {unit} (see --unit and --max-kw)"
        readings.refuse(
            channel, values, np.flatnonzero(np.abs(values * to_watts) > max_kw * 1000), why
        )
    refuse_codes(readings, channel, values, {low, high})


def refuse_codes(readings: Readings, channel: Channel, values: Floats, seen: set[float]) -> None:
    """Report those of the values `seen` that stand for "no value"."""
    for code in seen.intersection(_NOT_AVAILABLE_CODES):
        # It is a real reading if others come close to it.
        if not ((values / code > 0.5) & (values != code)).any():
            why = (
                "is a meter's code for no value" if readings.kind != "prices" else "means no value"
            )
            readings.refuse(channel, values, np.flatnonzero(values == code), why)
