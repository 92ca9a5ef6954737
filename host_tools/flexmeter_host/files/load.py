"""Reads load: any table of power or energy readings, as mean W on the 15-minute grid."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.files import counters, words
from flexmeter_host.files.channels import Channel, Readings
from flexmeter_host.files.evidence import load_channels
from flexmeter_host.files.flows import each_flow_once, net_load
from flexmeter_host.files.grid import Spans, check_span, interval_spans, side_by_side
from flexmeter_host.files.homes import Register, registers_by_home
from flexmeter_host.files.options import ReadOptions
from flexmeter_host.files.power import held_power, refuse_impossible, units_of
from flexmeter_host.files.sums import HomeCounts
from flexmeter_host.files.table import Table, listed
from flexmeter_host.files.timeline import Timeline, Timing
from flexmeter_host.output.formats import iso_stamp


def read_load(path: Path, options: ReadOptions | None = None) -> Table:
    """One column of mean W for each home."""
    return load_of(Readings(path, options, "load"))


def load_of(readings: Readings) -> Table:
    source = readings.source
    if not 1 <= (source.options.step_minutes or 1) <= 60:
        raise source.error("--step-minutes must be from 1 to 60")
    with source.within_memory():
        homes = registers_by_home(readings, load_channels(readings))
        converter = _Converter(readings)
        homes = {
            home: each_flow_once(readings, home, registers, converter.best_of)
            for home, registers in homes.items()
        }
        converter.prepare([r.channel for registers in homes.values() for r in registers])
        columns, steps = {}, {}
        for home, registers in homes.items():
            parts = [
                (r, converter.power(r, home), r.channel in converter.counted) for r in registers
            ]
            columns[home] = net_load(parts, readings)
            steps[home] = max(part.step_slots() for _, part, _ in parts)
        table = replace(side_by_side(columns, source), steps=steps)
    readings.say_left_out("load")
    _say_sums(readings, homes)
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

    def __init__(self, readings: Readings) -> None:
        self.taken_as: Counter[str] = Counter()
        self.counted: set[Channel] = set()
        self._readings = readings
        self._source = readings.source
        self._units: dict[Channel, str] = {}
        self._spans: dict[Timeline, tuple[Spans, str]] = {}
        self._values: dict[Channel, Floats] = {}
        self._homes = HomeCounts(readings)
        self._opens_on_counter: set[Channel] = set()

    def best_of(self, rivals: list[Register]) -> Register | None:
        """Of one flow as energy, counter and power, the first, if their values agree."""
        flag = words.unit_named(self._source.options.unit or "")
        if flag and not any(r.channel.unit for r in rivals):
            rivals = [r for r in rivals if r.said.has("power") == (flag in words.WATTS)] or rivals
        channels = [register.channel for register in rivals]
        self._units |= units_of(self._readings, channels)
        counted = {c for c in channels if self._units[c] in words.WATT_HOURS}
        counted = {c for c in counted if self._judge(c) == "counter"}
        rivals = sorted(
            rivals, key=lambda r: (self._units[r.channel] in words.WATTS, r.channel in counted)
        )
        best, *others = (register.channel for register in rivals)
        for other in others:
            alike = self._units[other] == self._units[best] and other not in counted
            one_w, two_w = (self._rough_w(c, c in counted) for c in (best, other))
            if not _agree(one_w, two_w, 0.001 if alike else 0.1):
                return None
            if other in counted and best not in counted and len(one_w) == len(two_w):
                self._time_by_counter(best, one_w, two_w)
        return rivals[0]

    def _rough_w(self, channel: Channel, counted: bool) -> Floats:
        unit, values = self._units[channel], self._read(channel)
        if counted:
            values = np.diff(values, prepend=np.nan)
            values[values < 0] = np.nan
        step_s = self._readings.timeline(channel).step_s
        return values * (words.WATTS.get(unit) or words.WATT_HOURS[unit] * 3600 / step_s)

    def _time_by_counter(self, channel: Channel, energy_w: Floats, rise_w: Floats) -> None:
        """A counter beside the energy shows which edge of its interval a stamp marks."""
        timing = self._readings.timing
        at_end, at_start = (
            np.nansum(np.abs(rise_w[1:] - w)) for w in (energy_w[1:], energy_w[:-1])
        )
        if not timing.stated and max(at_end, at_start) > 4 * min(at_end, at_start):
            edge: words.Edge = "end" if at_end < at_start else "start"
            self._readings.timing = timing = Timing(edge, "as the counter beside it shows")
        if timing.edge == "end" and np.isnan(energy_w[0]):
            self._opens_on_counter.add(channel)

    def prepare(self, channels: list[Channel]) -> None:
        self._units = units_of(self._readings, channels)
        for channel in channels:
            check_span(self._readings.timeline(channel), len(channels), self._source)
        self.counted = self._counters([c for c in channels if self._units[c] in words.WATT_HOURS])

    def power(self, register: Register, home: str) -> Table:
        channel = register.channel
        table, how = self._power(channel)
        takes = register.flow in ("import", "consumption") and table.slots >= DAY_S // SLOT_S
        if takes and (table.values < 0).any() and not (table.values > 0).any():
            table, how = replace(table, values=np.abs(table.values)), f"{how}, less its minus sign"
        self.taken_as[how] += 1
        part = f"{'subtracted from' if register.exports else 'the load of'} {home!r}"
        self._readings.fates[channel] = f"{part}: {how}{self._homes.text(channel)}"
        if channel in self._opens_on_counter:  # The first row only gives the counter its start.
            first = int(np.argmax(~np.isnan(table.values[:, 0])))
            table = table.window(table.start_s + first * SLOT_S, table.slots - first)
        return table

    def _power(self, channel: Channel) -> tuple[Table, str]:
        readings, unit = self._readings, self._units[channel]
        timeline = readings.timeline(channel)
        values = self._values.pop(channel) if channel in self._values else self._read(channel)
        if channel in self.counted:
            table = self._from_counter(channel, values * words.WATT_HOURS[unit])
            return table, f"running counters in {unit}"
        if self._is_change_log(timeline, unit):
            how = f"a log of changes in {unit}, each held for at most 20 minutes"
            return held_power(readings, channel, values, unit)[0], how
        if unit in words.WATT_HOURS and len(known := self._hourly_rows(channel, values)):
            refuse_impossible(readings, channel, values, unit, words.WATT_HOURS[unit])
            times_s, rows = timeline.times_s[known], np.arange(len(known))
            timeline = Timeline(times_s, rows, timeline.lines[known], rows, None)
            spans, text = self._intervals(timeline)
            return spans.means(values[known] * words.WATT_HOURS[unit]), f"{unit} {text}"
        if timeline not in self._spans:
            self._spans[timeline] = self._intervals(timeline)
        spans, text = self._spans[timeline]
        factor = words.WATTS.get(unit) or words.WATT_HOURS[unit] * 3600 / spans.lengths_s
        refuse_impossible(readings, channel, values, unit, factor)
        table = spans.means(values if unit == "W" else (values * factor).round(6))
        return table, f"{'mean ' * (unit in words.WATTS)}{unit} {text}"

    def _hourly_rows(self, channel: Channel, values: Floats) -> Ints:
        """The rows with a value, where each is an hour's and the rows between are empty."""
        timeline, minutes = self._readings.timeline(channel), self._source.options.step_minutes
        known = np.flatnonzero(~np.isnan(values))
        if not 6 <= len(known) <= len(values) / 2 + 1 or minutes not in (None, 60):
            return known[:0]
        if timeline.step_s >= 3600 or (timeline.steady_s[known] % 3600).any():
            return known[:0]
        if minutes is None:
            raise self._source.error(
                f"{channel.label!r} has a value only once an hour; give --step-minutes 60 if that "
                f"is the hour's energy, or --step-minutes {timeline.step_s / 60:g}"
            )
        return known

    def _read(self, channel: Channel) -> Floats:
        return self._homes.per_home(channel, self._readings.values(channel, self._units[channel]))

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
        own_log = readings.own_log and timeline.step_s < SLOT_S
        return own_log or readings.portal.readings == "changes" or not timeline.regular

    def _intervals(self, timeline: Timeline) -> tuple[Spans, str]:
        timing, minutes = self._readings.timing, self._source.options.step_minutes
        spans = interval_spans(
            timeline, self._readings.edge(), self._source, minutes and minutes * 60
        )
        steps = " and ".join(f"{length_s / 60:g}" for length_s in np.unique(spans.lengths_s)[:4])
        return spans, f"per {steps} min, stamped at the {timing.edge} ({timing.reason})"

    def _counters(self, channels: list[Channel]) -> set[Channel]:
        stated = self._source.options.readings
        if stated:
            return set(channels) if stated == "counter" else set()
        if self._readings.stamps.length_s is not None:
            return {c for c in channels if c.said.has("counter") and self._judge(c) == "counter"}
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
        named = channel.said.has("counter") or words.meaning(channel.home or "").has("counter")
        return counters.judge(values * words.WATT_HOURS[self._units[channel]], step_s, named)

    def _from_counter(self, channel: Channel, counts_wh: Floats) -> Table:
        timeline = self._readings.timeline(channel)
        self._readings.refuse(
            channel, counts_wh, np.flatnonzero(np.isinf(counts_wh)), "is impossible"
        )
        if timeline.step_s > counters.MAX_BRIDGE_S + 60 and timeline.regular:
            raise self._source.error("the counter is read less than hourly; export shorter steps")
        max_w = self._source.options.max_kw * 1000
        times_s = timeline.steady_s
        if timeline.stated_length_s is not None and self._readings.timing.edge == "start":
            times_s = times_s + timeline.stated_length_s  # It is read when the interval ends.
        elif self._readings.portal.readings == "closing":
            times_s = times_s + np.nan_to_num(timeline.step_s)
        spans, power_w, faults = counters.counter_power(times_s, counts_wh, max_w)
        if len(faults):
            message = f"the counter {channel.label!r} falls or jumps here ({len(faults)} in all)"
            self._source.say(
                f"{message}; no energy is counted for that", int(timeline.lines[faults[0]])
            )
        return spans.means(power_w)


def _agree(one_w: Floats, two_w: Floats, share: float) -> bool:
    """Whether two series give the same flow. Constant ones prove that only if both are 0."""
    one_w, two_w = one_w[~np.isnan(one_w)], two_w[~np.isnan(two_w)]
    if not one_w.any() or not two_w.any():
        return bool(one_w.any() == two_w.any())
    return bool(np.ptp(one_w) and np.isclose(one_w.mean(), two_w.mean(), share, 0))


def _say_sums(readings: Readings, homes: dict[str, list[Register]]) -> None:
    for home, registers in homes.items():
        if len(registers) > 1 or registers[0].exports:
            terms = " ".join(
                f"{'-' if r.exports else '+'} {' '.join(r.channel.registers) or r.channel.label!r}"
                for r in registers
            )
            hint = " (--exports ignore leaves export out)" * any(r.exports for r in registers)
            readings.source.say(f"the load of {home!r} is {terms.removeprefix('+ ')}{hint}")
            return
