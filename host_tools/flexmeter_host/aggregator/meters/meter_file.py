"""Reads meter files, and refuses what cannot be stored. No database."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from flexmeter.checks import MAX_NAME_LENGTH, is_name
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.programme.homes import RESERVED_ID
from flexmeter_host.aggregator.programme.lookup import checked_name
from flexmeter_host.aggregator.protocol import MAX_POWER_W
from flexmeter_host.errors import InputError
from flexmeter_host.files import ReadOptions, Table, iso_stamp
from flexmeter_host.files.channels import Readings
from flexmeter_host.files.inputs import matched, own_temperatures
from flexmeter_host.files.load import load_of
from flexmeter_host.files.options import Source
from flexmeter_host.files.table import listed
from flexmeter_host.files.temperature import outdoor_of, temperature_of

MAX_HOMES = 100_000
_RUNNING_S = 3600  # the longest interval of a file, which may not have ended when it was saved


@dataclass(frozen=True, eq=False)
class MeterFile:
    name: str
    load: Table | None
    """In W, with a column for each home that has a reading."""
    outdoor: Table | None
    """In °C: one column for all homes, or columns that are named after homes."""
    is_unnamed: bool = False
    """Whether it has one series, whose name may be only a heading or the file's own."""


def read(
    load: Path | None,
    temperature: Path | None,
    options: ReadOptions,
    now_s: int,
    home: str | None = None,
) -> MeterFile:
    """`home` is whose readings these are, where a file has one series."""
    if home is not None:
        checked_name(home, "--home")
    if load is None:
        if temperature is None:
            raise InputError("give a file of load, or one of temperature with --temperature")
        alone = _past(outdoor_of(Readings(temperature, options, "temperature")), now_s)
        source = Source(str(temperature), options)
        if not alone.slots:
            raise source.error("has no temperature from before now; check its dates")
        return MeterFile(temperature.name, None, _named(alone, home, source))
    readings = Readings(load, options, "load", beside=temperature is not None)
    source, table = readings.source, load_of(readings)
    outdoor = None
    if temperature is not None:
        outdoor = outdoor_of(Readings(temperature, options, "temperature", beside=True))
        # All of it is kept, also beyond the load: the load of those days may come later.
        everywhere = Table(outdoor.start_s, table.names, np.empty((outdoor.slots, 0)))
        outdoor = matched(outdoor, everywhere, Source(str(temperature), options))
    elif channels := own_temperatures(readings, table):
        outdoor = temperature_of(readings, channels)
    if outdoor and home and table.names[0] in outdoor.names:
        outdoor = _named(outdoor.select(table.names[:1]), home, source)
    is_unnamed = len(table.names) == 1 and home is None and readings.layout.home is None
    table = _checked(_named(table, home, source), source, now_s)
    outdoor = outdoor and _past(outdoor, now_s)
    return MeterFile(load.name, table, outdoor if outdoor and outdoor.slots else None, is_unnamed)


def _named(table: Table, home: str | None, source: Source) -> Table:
    if home is None:
        return table
    if len(table.names) > 1:
        raise source.error(
            f"has several series ({listed(table.names, 4)}), and --home names one; "
            "leave it out, or choose the series with --column"
        )
    return replace(table, names=[home])


def _checked(table: Table, source: Source, now_s: int) -> Table:
    if len(table.names) > MAX_HOMES:
        raise source.error(f"has more than the limit of {MAX_HOMES:,} homes; split it")
    if table.start_s < 0:
        raise source.error("has readings from before 1970; check its dates")
    if bad := [name for name in table.names if not is_name(name) or name == RESERVED_ID]:
        cure = "say whose it is with --home" if len(table.names) == 1 else "rename it in the file"
        raise source.error(
            f"{listed(bad, 3)} cannot be a home's id, which is 1 to {MAX_NAME_LENGTH} letters, "
            f"digits, '.', '_' or '-', and not {RESERVED_ID!r}; {cure}"
        )
    _refuse_future(table, source, now_s)
    table = _past(table, now_s)
    peaks_w = np.fmax.reduce(np.abs(table.values), axis=0, initial=-1)
    if peaks_w.max() > MAX_POWER_W:
        name = table.names[int(peaks_w.argmax())]
        limit = f"the limit of {MAX_POWER_W // 1000} kW"
        raise source.error(
            f"{name!r} reaches {peaks_w.max() / 1000:g} kW, over {limit}; see --unit"
        )
    has_reading = peaks_w >= 0
    if not has_reading.any():
        raise source.error("has no reading from before now; check its dates and --tz")
    if has_reading.all():
        return table
    names = np.array(table.names)
    source.say(f"has no reading for {listed(names[~has_reading].tolist())}")
    return Table(table.start_s, names[has_reading].tolist(), table.values[:, has_reading])


def _refuse_future(table: Table, source: Source, now_s: int) -> None:
    """A portal that pads the day with zeros would have a coming event paid in full."""
    read_s = table.starts_s[~np.isnan(table.values).all(axis=1)]
    if len(ahead_s := read_s[read_s + SLOT_S > now_s]):
        message = f"has readings up to {iso_stamp(int(ahead_s[-1]) + SLOT_S)}, which is yet to come"
        if ahead_s[-1] >= now_s + _RUNNING_S and not source.options.skip_bad:
            raise source.error(
                f"{message}; check its dates and --tz, or give --skip-bad to leave those out"
            )
        source.say(f"{message}; those are left out")


def _past(table: Table, now_s: int) -> Table:
    return replace(table, values=table.values[: max(0, (now_s - table.start_s) // SLOT_S)])
