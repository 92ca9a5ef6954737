"""Splits a wide or long table into channels: one quantity of one meter, in order of time."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from flexmeter_host.arrays import Flags, Floats, Ints
from flexmeter_host.files import numbers, reshape, words
from flexmeter_host.files.header import Header, series_header
from flexmeter_host.files.layout import Layout, find_layout, is_text_column
from flexmeter_host.files.options import ReadOptions
from flexmeter_host.files.parsing import read_sheet
from flexmeter_host.files.sheet import Labels, Sheet
from flexmeter_host.files.stamp_columns import find_stamps
from flexmeter_host.files.table import listed
from flexmeter_host.files.timeline import Timeline, build_timeline, drop_far_stamps, find_timing
from flexmeter_host.files.words import Meaning


@dataclass(frozen=True, eq=False)
class Channel:
    column: int
    header: str
    home: str | None
    """What a long table's row says; None in a wide table."""
    registers: tuple[str, ...]
    unit: str | None
    group: int
    """Channels of one group stand in the same rows."""
    said: Meaning
    """Of the registers and the header, less the unit."""

    @property
    def label(self) -> str:
        return " ".join(part for part in (self.home, *self.registers, self.header) if part)


class Readings:
    """A table of readings. Nothing is parsed or refused in channels that are never asked for.

    `beside` says that other files are read with the same flags, which may name their columns.
    """

    def __init__(
        self, path: Path, options: ReadOptions | None, kind: str, beside: bool = False
    ) -> None:
        options = options or ReadOptions()
        asked = {name.casefold() for name in options.time_columns}

        def is_text(name: str) -> bool:
            return is_text_column(name) or name.casefold() in asked or any(map(str.isdigit, asked))

        sheet = read_sheet(
            path, options, kind, series_header, None if kind == "prices" else is_text
        )
        if beside:
            here = {name.casefold() for name in sheet.header.names}
            names = tuple(n for n in options.time_columns if n.casefold() in here or n.isdigit())
            sheet.source = replace(sheet.source, options=replace(options, time_columns=names))
        self.kind, self.source = kind, sheet.source
        self.fates: dict[Channel, str] = {}
        """What became of each channel, and why."""
        self._timelines: dict[int, Timeline] = {}
        with self.source.within_memory():
            self.portal = words.find_portal(sheet.header.names)
            self.sheet = reshape.by_stamp(sheet)
            stamps = find_stamps(self.sheet, self.portal, instants=kind == "temperature")
            self.stamps = drop_far_stamps(self.sheet, stamps)
            self.layout = find_layout(self.sheet, self.stamps, self.portal, kind)
            flag = options.temperature_stamps if kind == "temperature" else options.stamps
            self.timing = find_timing(self.stamps, flag, self.portal, self.source)
            self._homes = self._home_labels()
            self._groups = _groups(self.sheet, self.layout, self._homes, self.stamps.rows)
            self.channels = list(self._channels())
            self.voided = {n: self._unmeasured_rows(n) for n in self.layout.statuses}

    @cached_property
    def own_layout(self) -> bool:
        """Whether the stamps are headed as ours are, so that a bare name is a home."""
        return bool(re.fullmatch(r"start( utc.*)?", words.plain(self.stamps.name)))

    @cached_property
    def own_log(self) -> bool:
        """Whether the header is that of our change logs."""
        names = self.sheet.header.names
        return len(names) == 2 and {*map(words.plain, names)} == {"time", "power w"}

    @property
    def zone_text(self) -> str:
        if not np.isnan(self.stamps.stamps.offset_s).any():
            return "the stamps carry their offset"
        if self.stamps.zone:
            return f"the stamps are {self.stamps.zone}, as stated"
        return f"the stamps are local to {self.source.options.tz}"

    def edge(self) -> words.Edge:
        if self.timing.edge is None:
            raise self.source.error(
                f"nothing says whether {self.stamps.name!r} marks the start or the end "
                "of each interval; give --stamps start or --stamps end"
            )
        return self.timing.edge

    def whole(self) -> Channel:
        """Stands for the first group's rows, in a table that may have no values."""
        return Channel(0, "", None, (), None, 0, words.meaning(""))

    def timeline(self, channel: Channel) -> Timeline:
        if channel.group not in self._timelines:
            how = self.source.options.readings or self.portal.readings
            on_grid = self.kind in ("load", "prices") and how != "changes" and not self.own_log
            self._timelines[channel.group] = build_timeline(
                self.sheet,
                self.stamps,
                self._groups[channel.group],
                self.timing,
                self.layout.values,
                on_grid=on_grid,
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
            values[self.voided[status][timeline.all_rows]] = np.nan
        if self.portal.missing or self.portal.scale != 1:
            values = np.where(np.isin(values, self.portal.missing), np.nan, values)
            values *= self.portal.scale
        return timeline.merge_repeats(values, channel.label, self.source)

    def glance(self, channel: Channel) -> Floats:
        """The values in the file's order, as evidence. Bad cells are NaN, and not refused."""
        rows = self.stamps.rows[self._groups[channel.group]]
        return self.sheet.rough_numbers(channel.column)[rows]

    def is_empty(self, channel: Channel) -> bool:
        rows = self.stamps.rows[self._groups[channel.group]]
        return not self.sheet.filled(channel.column)[rows].any()

    def refuse(self, channel: Channel, values: Floats, wrong: Ints, why: str) -> None:
        """Report the values at the indexes `wrong`, and make them missing if that is allowed."""
        if len(wrong):
            line = int(self.timeline(channel).lines[wrong[0]])
            self.source.bad(f"{values[wrong[0]]:g} for {channel.label!r} {why}", line, len(wrong))
            values[wrong] = np.nan

    def named(self, names: tuple[str, ...], flag: str) -> list[Channel]:
        """The channels that a flag names: by header, home, register, column number or one word."""
        spelled: dict[str, list[Channel]] = {}
        for c in self.channels if names else ():
            parts = (c.label, c.home, *c.registers, c.header, words.split_unit(c.header)[0])
            for part in {part.casefold() for part in parts if part}:
                spelled.setdefault(part, []).append(c)
        found: list[Channel] = []
        for name in names:
            if name.casefold() in spelled:
                found += spelled[name.casefold()]
                continue
            by_number = [c for c in self.channels if str(c.column + 1) == name]
            by_part = [c for c in self.channels if name.casefold() in c.label.casefold().split()]
            by_part = by_part if len({c.column for c in by_part}) == 1 else []
            if not (matches := by_number or by_part):
                labels = listed([channel.label for channel in self.channels], 20)
                raise self.source.error(f"{flag} {name!r} is not there; choose from {labels}")
            found += matches
        return list(dict.fromkeys(found))

    def choose(self, reasons: dict[Channel, str | None], what: str, flag: str) -> list[Channel]:
        """Note the reasons to leave channels out, and return the channels that have none."""
        self.fates |= {c: f"left out: {reason}" for c, reason in reasons.items() if reason}
        if found := [channel for channel, reason in reasons.items() if reason is None]:
            return found
        seen = [f"{listed([c.label])} {reason}" for c, reason in reasons.items()][:5]
        seen = seen or [f"it has only {listed([name for name in self.sheet.header.names if name])}"]
        cure = f"name it with {flag}" if reasons else "check the file"
        raise self.source.error(f"has no column of {what} ({'; '.join(seen)}); {cure}")

    def say_left_out(self, what: str) -> None:
        left = [c for c in self.channels if self.fates.get(c, "").startswith("left out")]
        read = {c.column for c in {*self.channels}.difference(left)}
        names = [c.label if c.column in read else c.header for c in left]
        headers = self.sheet.header.names
        names += [headers[n] for n, fate in self.sheet.fates.items() if fate.startswith("left out")]
        if names := [name for name in dict.fromkeys(names) if name]:
            self.source.say(f"not read as {what}: {listed(names, 20)}")

    def _home_labels(self) -> Labels | None:
        """Each row's home. Spellings that differ only in case are one, unless both have values."""
        if self.layout.home is None:
            return None
        labels = self.sheet.labels(self.layout.home)
        rows, keys = self.stamps.rows, self.stamps.stamps.wall_s
        counts, codes = np.bincount(labels.codes), np.arange(len(labels.texts))
        for register in map(self.sheet.labels, self.layout.registers):
            keys = keys * len(register.texts) + register.codes[rows]
        commonest: dict[str, int] = {}
        for code in np.argsort(-counts, kind="stable").tolist():
            main = commonest.setdefault(words.name_key(labels.texts[code]), code)
            if main != code:
                own, others = (keys[labels.codes[rows] == n] for n in (code, main))
                if len(own) and np.isin(own, others).mean() < 0.5:
                    codes[code] = main
                    message = f"{labels.texts[code]!r} is taken to be {labels.texts[main]!r}"
                    self.source.say(message, int(self.sheet.lines[np.argmax(labels.codes == code)]))
        return Labels(labels.texts, codes[labels.codes])

    def _channels(self) -> Iterator[Channel]:
        sheet, layout, translated = self.sheet, self.layout, self.portal.translated
        titled = _unit_in_title(sheet.header) or self.portal.unit
        headers = (translated(sheet.header.names[column]) for column in layout.values)
        unnamed = self.kind == "temperature" and not any(
            words.meaning(h).has("temperature") for h in headers
        )
        in_cells = {column: _unit_in_cells(sheet, column) for column in layout.values}
        for group, picks in enumerate(self._groups):
            row = int(self.stamps.rows[picks[0]])
            home = self._homes.at(row) if self._homes else None
            unit = None if layout.unit is None else sheet.labels(layout.unit).at(row)
            registers = tuple(sheet.labels(column).at(row) for column in layout.registers)
            labels = [words.split_unit(translated(text)) for text in registers]
            if home == "" and not any(words.meaning(text).has("other") for text, _ in labels):
                self.source.bad("this row names no home", int(sheet.lines[row]), len(picks))
                continue
            for column in layout.values:
                header = sheet.header.names[column]
                bare, own = words.split_unit(translated(header))
                said = words.meaning(" ".join([*(text for text, _ in labels), bare]))
                units = [
                    unit and (words.unit_named(unit) or unit),
                    own,
                    words.split_unit(header)[1],
                ]
                units += [
                    *(u for _, u in labels),
                    words.split_unit(home or "")[1],
                    in_cells[column],
                ]
                # The title's unit is that of the file's subject, not of the columns beside it.
                is_subject = said.has("temperature") == (titled in words.DEGREES)
                units.append(
                    titled if is_subject or (titled in words.DEGREES and unnamed) else None
                )
                stated = next(filter(None, units), None)
                yield Channel(column, header, home, registers, stated, group, said)

    def _unmeasured_rows(self, column: int) -> Flags:
        labels = self.sheet.labels(column)
        for code, text in enumerate(labels.texts):
            if "OK" not in text:
                self.sheet.name(text, int(self.sheet.lines[np.argmax(labels.codes == code)]))
        asks = words.meaning(self.sheet.header.names[column]).only("doubt")  # As `Estimated` does.
        doubts = [
            text
            for text in labels.texts
            if (said := words.meaning(text)).has("doubt")
            or said.only("yes" if asks else "doubt_code")
        ]
        rows = labels.where(set(doubts).__contains__)
        if doubts:
            message = f"{rows.sum()} rows with the status {listed(doubts)} are missing"
            self.source.say(message, int(self.sheet.lines[rows.argmax()]))
        if others := [text for text in labels.texts if text and text not in doubts]:
            self.source.say(f"values with the status {listed(others)} are taken as measured")
        return rows


def _unit_in_cells(sheet: Sheet, column: int) -> str | None:
    if sheet.is_numeric(column):
        return None
    cells = filter(numbers.is_number, sheet.labels(column).texts[:100])
    units = {numbers.split_suffix(cell)[1] for cell in cells}
    return units.pop() if len(units) == 1 else None


def _unit_in_title(header: Header) -> str | None:
    units = {words.unit_named(v) for key, v in header.facts if words.meaning(key).has("unit")}
    if not any(units):
        lines = header.title.splitlines()
        units = {words.split_unit(x[:300])[1] for x in lines if not re.search(r"\d ?[kM]?W", x)}
    units.discard(None)
    return units.pop() if len(units) == 1 else None


def _groups(sheet: Sheet, layout: Layout, homes: Labels | None, rows: Ints) -> list[Ints]:
    """Indexes into `rows` for each home, register and unit, in the order they first appear."""
    key = homes.codes[rows] if homes else np.zeros(len(rows), np.int64)
    for column in (*layout.registers, layout.unit):
        if column is not None:
            labels = sheet.labels(column)
            spelled = [words.unit_named(text) or text.casefold() for text in labels.texts]
            same = np.unique(spelled, return_inverse=True)[1]
            key = key * len(labels.texts) + same[labels.codes[rows]]
    order = np.argsort(key, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(key[order])) + 1)
    if len(groups) * len(layout.values) > 200_000:
        raise sheet.source.error("has more than the limit of 200,000 series; split it")
    if len(groups) > 1 and layout.values:  # Rows with neither a value nor a unit make no channel.
        filled = np.any([sheet.columns[n].notna().to_numpy()[rows] for n in layout.values], axis=0)
        units = None if layout.unit is None else sheet.labels(layout.unit).where(bool)[rows]
        groups = [g for g in groups if units is None or units[g[0]] or filled[g].any()]
    return sorted(groups, key=lambda picks: int(picks[0]))
