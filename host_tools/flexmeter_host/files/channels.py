"""Splits a wide or long table into channels: one quantity of one meter, in order of time."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flexmeter_host.arrays import Flags, Floats, Ints
from flexmeter_host.files import numbers, words
from flexmeter_host.files.header import series_header
from flexmeter_host.files.layout import Layout, find_layout, is_czech_table, is_text_column
from flexmeter_host.files.options import ReadOptions
from flexmeter_host.files.sheet import Sheet, read_sheet
from flexmeter_host.files.stamp_columns import find_stamps
from flexmeter_host.files.table import listed
from flexmeter_host.files.timeline import Timeline, Timing, build_timeline, find_timing


@dataclass(frozen=True, eq=False)
class Channel:
    column: int
    header: str
    home: str | None
    """What a long table's row says; None in a wide table."""
    register: str
    unit: str | None
    group: int
    """Channels of one group stand in the same rows."""

    @property
    def label(self) -> str:
        return " ".join(part for part in (self.home, self.register, self.header) if part)


class Readings:
    """A table of readings. Nothing is parsed or refused in channels that are never asked for."""

    def __init__(self, path: Path, options: ReadOptions | None, kind: str) -> None:
        self.sheet = read_sheet(path, options, kind, series_header, is_text_column)
        self.source = self.sheet.source
        self.stamps = find_stamps(self.sheet)
        self.layout = find_layout(self.sheet, self.stamps)
        self.czech = is_czech_table(self.sheet)
        stated = (
            self.source.options.temperature_stamps
            if kind == "temperature"
            else self.source.options.stamps
        )
        self.timing: Timing = find_timing(self.sheet, self.stamps, stated, self.czech)
        self._groups = _groups(self.sheet, self.layout, self.stamps.rows)
        self.channels = list(self._channels())
        self._timelines: dict[int, Timeline] = {}
        self._unmeasured = {n: self._unmeasured_rows(n) for n in self.layout.statuses}

    @property
    def zone_text(self) -> str:
        if not np.isnan(self.stamps.stamps.offset_s).any():
            return "the stamps carry their offset"
        if self.stamps.in_utc:
            return "the stamps are UTC, by the header"
        return f"the stamps are local to {self.source.options.tz}"

    def timeline(self, channel: Channel) -> Timeline:
        if channel.group not in self._timelines:
            picks = self._groups[channel.group]
            self._timelines[channel.group] = build_timeline(
                self.sheet, self.stamps, picks, self.timing, self.layout.values
            )
        return self._timelines[channel.group]

    def values(self, channel: Channel, unit: str | None = None) -> Floats:
        """One value for each stamp of the channel's timeline."""
        timeline = self.timeline(channel)
        values = self.sheet.numbers(channel.column, timeline.all_rows, unit or channel.unit)
        # Of several status columns, each speaks for the values to its left.
        statuses = self.layout.statuses
        status = next(
            (n for n in statuses if n > channel.column), statuses[-1] if statuses else None
        )
        if status is not None:
            values[self._unmeasured[status][timeline.all_rows]] = np.nan
        return timeline.merge_repeats(values, channel.label, self.source)

    def refuse(self, channel: Channel, values: Floats, wrong: Ints, why: str) -> None:
        """Report the values at the indexes `wrong`, and make them missing if that is allowed."""
        if len(wrong):
            line = int(self.timeline(channel).lines[wrong[0]])
            self.source.bad(f"{values[wrong[0]]:g} for {channel.label!r} {why}", line, len(wrong))
            values[wrong] = np.nan

    def chosen(
        self, suitable: list[Channel], what: str, asked: tuple[str, ...] = ()
    ) -> list[Channel]:
        """The channels that --column names, else the `suitable` ones. Says what is left out."""
        if asked:
            suitable = [channel for name in asked for channel in self._named(name)]
        names = self.sheet.header.names
        if not suitable:
            found = listed([name for name in names if name])
            raise self.source.error(f"has no column of {what}, only {found}; check the file")
        taken = dict.fromkeys(suitable)
        read = {channel.column for channel in taken}
        left = [channel for channel in self.channels if channel not in taken]
        rest = [*dict.fromkeys(c.label if c.column in read else c.header for c in left)]
        rest += [names[column] for column in self.layout.text]
        if rest and not asked and not self.czech:
            self.source.say(f"not read as {what}: {listed(rest)}")
        return list(taken)

    def _named(self, name: str) -> list[Channel]:
        def spellings(channel: Channel) -> list[str]:
            parts = (channel.label, channel.home, channel.register, channel.header)
            return [
                part.casefold() for part in (*parts, words.split_unit(channel.header)[0]) if part
            ]

        found = [channel for channel in self.channels if name.casefold() in spellings(channel)]
        if not found:
            labels = listed([channel.label for channel in self.channels])
            raise self.source.error(f"--column {name!r} is not there; choose from {labels}")
        return found

    def _channels(self) -> Iterator[Channel]:
        sheet, layout = self.sheet, self.layout
        keys = [
            None if n is None else sheet.labels(n)
            for n in (layout.home, layout.register, layout.unit)
        ]
        titled = _unit_in_title(sheet.header.title)
        for group, picks in enumerate(self._groups):
            row = int(self.stamps.rows[picks[0]])
            home, register, unit = (None if labels is None else labels.at(row) for labels in keys)
            if home == "":
                self.source.bad("this row names no home", int(sheet.lines[row]), len(picks))
                continue
            for column in layout.values:
                header = sheet.header.names[column]
                stated = (words.unit_named(unit) or unit) if unit else words.split_unit(header)[1]
                stated = stated or words.split_unit(f"{home or ''} {register or ''}".strip())[1]
                stated = stated or _unit_in_cells(sheet, column) or titled
                yield Channel(column, header, home, register or "", stated, group)

    def _unmeasured_rows(self, column: int) -> Flags:
        labels = self.sheet.labels(column)
        for code, text in enumerate(labels.texts):
            if "OK" not in text:
                self.sheet.name(text, int(self.sheet.lines[np.argmax(labels.codes == code)]))
        doubts = [text for text in labels.texts if words.doubts_value(text)]
        rows = labels.where(set(doubts).__contains__)
        if doubts:
            message = f"{rows.sum()} rows with the status {listed(doubts)} are missing"
            self.source.say(message, int(self.sheet.lines[rows.argmax()]))
        if others := [text for text in labels.texts if text and text not in doubts]:
            self.source.say(f"values with the status {listed(others)} are taken as measured")
        return rows


def _unit_in_cells(sheet: Sheet, column: int) -> str | None:
    if sheet.columns[column].dtype.kind in "iuf":
        return None
    cells = filter(numbers.is_number, (record.cell(column) for record in sheet.sample))
    units = {numbers.split_suffix(cell)[1] for cell in cells}
    return units.pop() if len(units) == 1 else None


def _unit_in_title(title: str) -> str | None:
    units = {
        words.split_unit(line)[1]
        for line in title.splitlines()
        if not re.search(r"\d ?[kM]?W", line)
    }
    units.discard(None)
    return units.pop() if len(units) == 1 else None


def _groups(sheet: Sheet, layout: Layout, rows: Ints) -> list[Ints]:
    """Indexes into `rows` for each home, register and unit, in the order they first appear."""
    key = np.zeros(len(rows), np.int64)
    for column in (layout.home, layout.register, layout.unit):
        if column is not None:
            labels = sheet.labels(column)
            spelled = [
                text if column == layout.home else words.unit_named(text) or words.plain(text)
                for text in labels.texts
            ]
            same = np.unique(spelled, return_inverse=True)[1]
            key = key * len(labels.texts) + same[labels.codes[rows]]
    order = np.argsort(key, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(key[order])) + 1)
    if len(groups) > 1:  # Rows with neither a value nor a unit do not make a channel.
        filled = np.any([sheet.columns[n].notna().to_numpy()[rows] for n in layout.values], axis=0)
        units = None if layout.unit is None else sheet.labels(layout.unit).where(bool)[rows]
        groups = [g for g in groups if units is None or units[g[0]] or filled[g].any()]
    return sorted(groups, key=lambda picks: int(picks[0]))
