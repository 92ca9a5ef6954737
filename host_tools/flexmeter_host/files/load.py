"""Reads load: any table of power or energy readings, as mean W on the 15-minute grid."""

from collections import Counter
from pathlib import Path

import numpy as np

from flexmeter.units import SLOT_S
from flexmeter_host.arrays import Floats
from flexmeter_host.files import counters, words
from flexmeter_host.files.channels import Channel, Readings
from flexmeter_host.files.grid import Spans, check_span, interval_spans, side_by_side
from flexmeter_host.files.homes import Register, net_load, registers_by_home
from flexmeter_host.files.options import ReadOptions
from flexmeter_host.files.power import held_power, load_channels, refuse_impossible, units_of
from flexmeter_host.files.table import Table, listed
from flexmeter_host.files.timeline import Timeline
from flexmeter_host.output.writers import iso_stamp


def read_load(path: Path, options: ReadOptions | None = None) -> Table:
    """One column of mean W for each home."""
    return load_of(Readings(path, options, "load"))


def load_of(readings: Readings) -> Table:
    source = readings.source
    if not 1 <= (source.options.step_minutes or 1) <= 60:
        raise source.error("--step-minutes must be from 1 to 60")
    homes = registers_by_home(readings, load_channels(readings))
    channels = [register.channel for registers in homes.values() for register in registers]
    converter = _Converter(readings, channels)
    columns = {}
    for home, registers in homes.items():
        parts = [(r, converter.power(r.channel), r.channel in converter.counted) for r in registers]
        columns[home] = net_load(parts, source)
    _say_sums(readings, homes)
    table = side_by_side(columns, source)
    source.say(f"read as {'; '.join(converter.taken_as)}; {readings.zone_text}")
    source.say(summary(table, "home"))
    return table


def summary(table: Table, noun: str) -> str:
    count = len(table.names)
    missing = sum(int(np.isnan(column).sum()) for column in table.values.T) / table.values.size
    return (
        f"{count} {noun}{'s' * (count != 1)} ({listed(table.names, 3)}) from "
        f"{iso_stamp(table.start_s)} to {iso_stamp(table.end_s)}, {missing:.1%} missing"
    )


class _Converter:
    """Turns each channel into power, and keeps a list of what it took the channels to be."""

    def __init__(self, readings: Readings, channels: list[Channel]) -> None:
        self.taken_as: Counter[str] = Counter()
        self._readings = readings
        self._source = readings.source
        self._units = units_of(readings, channels)
        self._spans: dict[Timeline, tuple[Spans, str]] = {}
        self._values: dict[Channel, Floats] = {}
        for channel in channels:
            check_span(readings.timeline(channel), len(channels), self._source)
        self.counted = self._counters([c for c in channels if self._units[c] in words.WATT_HOURS])

    def power(self, channel: Channel) -> Table:
        readings, unit = self._readings, self._units[channel]
        timeline = readings.timeline(channel)
        values = self._values.pop(channel) if channel in self._values else self._read(channel)
        if channel in self.counted:
            self.taken_as[f"running counters in {unit}"] += 1
            return self._from_counter(channel, values * words.WATT_HOURS[unit])
        if self._is_change_log(timeline, unit):
            self.taken_as[f"a log of changes in {unit}, each held for at most 20 minutes"] += 1
            return held_power(readings, channel, values, unit)[0]
        if timeline not in self._spans:
            self._spans[timeline] = self._intervals(timeline)
        spans, text = self._spans[timeline]
        self.taken_as[f"{'mean ' * (unit in words.WATTS)}{unit} {text}"] += 1
        factor = words.WATTS.get(unit) or words.WATT_HOURS[unit] * 3600 / spans.lengths_s
        refuse_impossible(readings, channel, values, unit, factor)
        return spans.means(values if unit == "W" else (values * factor).round(6))

    def _read(self, channel: Channel) -> Floats:
        return self._readings.values(channel, self._units[channel])

    def _is_change_log(self, timeline: Timeline, unit: str) -> bool:
        options, readings = self._source.options, self._readings
        if unit in words.WATT_HOURS:
            if options.readings == "changes":
                raise self._source.error(
                    f"{unit} cannot be a log of power; give --readings counter"
                )
            return False
        if options.readings == "counter":
            raise self._source.error(f"a counter cannot be in {unit}; give --unit Wh or --unit kWh")
        if options.readings or options.step_minutes:
            return options.readings == "changes"
        if readings.timing.stated:
            return False
        names = [words.plain(name) for name in readings.sheet.header.names]
        own_format = sorted(names) == ["power w", "time"] and timeline.step_s < SLOT_S
        return own_format or "last changed" in names or not timeline.regular

    def _intervals(self, timeline: Timeline) -> tuple[Spans, str]:
        timing, minutes = self._readings.timing, self._source.options.step_minutes
        if timing.edge is None:
            raise self._source.error(
                f"nothing says whether {self._readings.stamps.name!r} marks the start or the end "
                "of each interval; give --stamps start or --stamps end"
            )
        spans = interval_spans(timeline, timing.edge, self._source, minutes and minutes * 60)
        steps = " and ".join(f"{length_s / 60:g}" for length_s in np.unique(spans.lengths_s)[:4])
        return spans, f"per {steps} min, stamped at the {timing.edge} ({timing.reason})"

    def _counters(self, channels: list[Channel]) -> set[Channel]:
        stated = self._source.options.readings
        if stated or self._readings.stamps.length_s is not None:
            return set(channels) if stated == "counter" else set()
        verdicts = {channel: self._judge(channel) for channel in channels}
        sure = set(verdicts.values()) & {"counter", "interval"}
        unsure = [channel for channel in channels if verdicts[channel] == "unsure"]
        if unsure and len(sure) != 1:
            raise self._source.error(
                f"{unsure[0].label!r} mostly rises, so it can be a running counter or the energy "
                "of each interval; give --readings counter or --readings interval"
            )
        return {c for c in channels if verdicts[c] == "counter" or sure == {"counter"}}

    def _judge(self, channel: Channel) -> counters.Verdict:
        values = self._values[channel] = self._read(channel)
        step_s = np.nan_to_num(self._readings.timeline(channel).step_s, nan=SLOT_S)
        named = words.COUNTER.search(words.plain(channel.label)) is not None
        return counters.judge(values * words.WATT_HOURS[self._units[channel]], step_s, named)

    def _from_counter(self, channel: Channel, counts_wh: Floats) -> Table:
        timeline = self._readings.timeline(channel)
        self._readings.refuse(
            channel, counts_wh, np.flatnonzero(np.isinf(counts_wh)), "is impossible"
        )
        if timeline.step_s > counters.MAX_BRIDGE_S + 60 and timeline.regular:
            raise self._source.error("the counter is read less than hourly; export shorter steps")
        max_w = self._source.options.max_kw * 1000
        spans, power_w, faults = counters.counter_power(timeline.steady_s, counts_wh, max_w)
        if len(faults):
            message = f"the counter {channel.label!r} falls or jumps here ({len(faults)} in all)"
            self._source.say(
                f"{message}; no energy is counted for that", int(timeline.lines[faults[0]])
            )
        return spans.means(power_w)


def _say_sums(readings: Readings, homes: dict[str, list[Register]]) -> None:
    for home, registers in homes.items():
        if len(registers) > 1 or registers[0].exports:
            terms = " ".join(
                f"{'-' if r.exports else '+'} {r.channel.register or r.channel.header!r}"
                for r in registers
            )
            hint = " (--exports ignore leaves export out)" * any(r.exports for r in registers)
            readings.source.say(f"the load of {home!r} is {terms.removeprefix('+ ')}{hint}")
            return
