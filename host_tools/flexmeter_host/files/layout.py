"""What each column of a table of readings is, apart from its time: identity, label or value."""

from dataclasses import dataclass

import numpy as np

from flexmeter_host.files import numbers, words
from flexmeter_host.files.sheet import Sheet
from flexmeter_host.files.stamp_columns import StampColumns
from flexmeter_host.files.words import Meaning, Portal


@dataclass(frozen=True)
class Layout:
    """Column numbers. A long table has `home` or `registers`; a wide one has neither."""

    values: list[int]
    home: int | None
    registers: list[int]
    """Labels that say what a row's value is, such as its direction, tariff or fuel."""
    unit: int | None
    statuses: list[int]
    marks: list[int]
    """Those that may mark the times of events."""


def is_text_column(name: str) -> bool:
    """Whether cells must be kept as written: the meter `007` is not the meter `7`."""
    return words.names_time(name) or _names_identity(words.meaning(name))


def identity_kind(name: str) -> str | None:
    """Which of `words.IDENTITY` a header says that its cells name."""
    said = words.meaning(name)
    if not _names_identity(said):
        return None
    return next((kind for kind in words.IDENTITY if said.has(kind)), "series")


def find_layout(sheet: Sheet, stamps: StampColumns, portal: Portal, kind: str) -> Layout:
    """Also notes in `sheet.fates` what became of each column that holds no values."""
    return _Sorter(sheet, stamps, portal, kind).layout()


def _names_identity(said: Meaning) -> bool:
    if said.has("homes", "status", "register") and not said.has(*words.IDENTITY[:3]):
        return False
    numbered = bool(said.terms) and "number" in said.terms[-1][1] and not said.has("homes")
    return said.only(*words.IDENTITY, "number") or (numbered and not said.has(*words.FLOW))


class _Sorter:
    def __init__(self, sheet: Sheet, stamps: StampColumns, portal: Portal, kind: str) -> None:
        self.sheet, self.stamps, self.portal, self.kind = sheet, stamps, portal, kind
        self.names = sheet.header.names
        self.said = {n: words.meaning(x) for n, x in enumerate(self.names) if n not in sheet.fates}
        self.text = {n for n in self.said if self._holds_words(n)}

    @property
    def free(self) -> list[int]:
        return [n for n in self.said if n not in self.sheet.fates]

    def take(self, columns: list[int], fate: str) -> list[int]:
        self.sheet.fates |= dict.fromkeys(columns, fate)
        return columns

    def layout(self) -> Layout:
        sheet, names = self.sheet, self.names
        for column in self.free[1:]:
            if not names[column] and column not in self.text and sheet.filled(column).any():
                message = f"column {column + 1} has numbers but no name; name or remove it"
                raise sheet.source.error(message, sheet.header.line)
        marks = self.take(self._marks(), "marks events")
        statuses = self.take([*filter(self._is_status, self.free)], "the status of each value")
        unit = self.take([*filter(self._is_unit, self.free)][:1], "the unit of each value")
        registers = self.take([*filter(self._is_register, self.free)], "says what each value is")
        home = self.take(self._homes()[:1], "names the home or series of each row")
        for column in [n for n in registers if home and self._describes_homes(n, home[0])]:
            registers.remove(column)
            self.take([column], "left out: describes the home, not its values")
        for column in self._telling([*home, *registers]):
            # Rows that share a stamp are different homes, unless something else names those.
            if home or registers or self.said[column].has("register", *words.PART):
                registers += self.take([column], "tells apart the rows that share a stamp")
            else:
                home += self.take([column], "names the home or series of each row")
        keys = [n for n in self.free if self._is_key(n, bool(home))]
        self.take(keys, "left out: identifies the meter or the row")
        # A column with a unit is never passed over: its first word is reported with its line.
        remarks = [n for n in self.free if n in self.text and not words.split_unit(names[n])[1]]
        self.take(remarks, "left out: holds words, not readings")
        return Layout(
            values=self.free,
            home=next(iter(home), None),
            registers=registers,
            unit=next(iter(unit), None),
            statuses=statuses,
            marks=marks,
        )

    def _holds_words(self, column: int) -> bool:
        if self.sheet.is_numeric(column):
            return False
        labels = self.sheet.labels(column)
        return any(labels.texts) and not labels.mostly(
            lambda cell: numbers.readings(numbers.split_suffix(numbers.SIGN.sub("", cell))[0])
        )

    def _marks(self) -> list[int]:
        if (asked := self.sheet.source.options.event_column) and self.kind != "temperature":
            return [self.sheet.find(asked, "--event-column")]
        return [n for n in self.free if self.said[n].has("event") and self._holds_marks(n)]

    def _holds_marks(self, column: int) -> bool:
        """`Dr Novak` is a home, so an unknown name needs cells that are words or single digits."""
        if self.said[column].only("event", "mark", "register", "status", "number", *words.TIME):
            return not np.mean(self.sheet.rough_numbers(column) > 9) > 0.5
        texts = self.sheet.labels(column).texts
        few = len(texts) < 6 < len(self.stamps.rows) / 4 and "1" in texts
        return column in self.text or (few and all(len(text) < 2 for text in texts))

    def _is_status(self, column: int) -> bool:
        said = self.said[column]
        if column in self.text:
            return said.has("status") or said.only("doubt")
        # `Quality Inn` is a home, and `stav elektroměru` a counter.
        ends_so = bool(said.terms) and "status" in said.terms[-1][1]
        opens_so = said.has("status") and (said.known or not self.sheet.filled(column).any())
        return (ends_so or opens_so) and not words.split_unit(self.names[column])[1]

    def _is_unit(self, column: int) -> bool:
        if column not in self.text:
            return False
        return self.said[column].only("unit") or self.sheet.labels(column).mostly(words.unit_named)

    def _is_register(self, column: int) -> bool:
        """Whether its cells say what the values are. A name such as `Import Ltd` does not."""
        header = self.said[column]
        if header.has(*words.IDENTITY[:3]) and not header.has("register"):
            return False
        if header.has("series") and _names_identity(header):
            return False
        if (
            self.kind == "prices"
            and header.has("currency")
            and not self.sheet.labels(column).mostly(numbers.is_number)
        ):
            return True

        def describes(cell: str) -> bool:
            said = words.meaning(self.portal.translated(cell))
            if self.kind == "prices":
                return said.only("never", "other") and len(cell) == 3
            # Three letters are a currency, unless they spell gas.
            is_fuel = said.has("fuel") or (said.has("other") and len(cell) > 3)
            if header.has("register") or said.known:
                return is_fuel or said.has(*words.FLOW, "phase")
            return said.has(*words.FLOW) and not said.has("vague")

        is_remark = header.has("never") or (header.has("tariff") and column not in self.text)
        return column in self.text and not is_remark and self.sheet.labels(column).mostly(describes)

    def _describes_homes(self, column: int, home: int) -> bool:
        """A home that heats with gas still has load, but a metering point for gas has none."""
        labels, homes = self.sheet.labels(column), self.sheet.labels(home)
        said = [words.meaning(self.portal.translated(text)) for text in labels.texts[:50]]
        if self.kind == "prices" or any(s.has("import", "export", "consumption") for s in said):
            return False
        one_each = len(np.unique(homes.codes * len(labels.texts) + labels.codes)) == len(
            homes.texts
        )
        return one_each and (self.said[home].has("home") or not self.said[column].has("register"))

    def _is_key(self, column: int, long: bool) -> bool:
        name, said = self.names[column], self.said[column]
        if name.lower() in ("", "row") or name.startswith("Unnamed: "):
            return True
        if name.lower() == "index":  # A row's number, unless it is the French for a counter.
            return len(self.free) > 1 and not self.sheet.rough_numbers(column)[0] > 1
        if not _names_identity(said):
            return False
        whole = all(map(str.isdigit, filter(None, self.sheet.labels(column).texts[:50])))
        is_number = said.has("number") and (said.known or whole)
        return is_number or (long and whole) or column in self.text

    def _homes(self) -> list[int]:
        kinds = {n: kind for n in self.free if (kind := identity_kind(self.names[n]))}
        found = sorted(
            filter(self._names_homes, kinds), key=lambda n: words.IDENTITY.index(kinds[n])
        )
        if self.stamps.repeat:
            found.sort(key=lambda n: self._distinct([n]) < 1.3 * self._distinct([]))
        return found

    def _names_homes(self, column: int) -> bool:
        """`start,home,house` can be the load of two homes, so the cells must look like names."""
        labels, rows = self.sheet.labels(column), self.stamps.rows
        others = [self.names[n] for n in self.free if n != column]
        if not others or not any(labels.texts):
            return False
        few = len(labels.texts) * 2 <= len(self.sheet.lines) + (column in self.text)
        if column in self.text or (self.stamps.repeat and few):
            return self.stamps.repeat or few
        blocks = np.count_nonzero(np.diff(labels.codes[rows])) + 1
        one_after_another = blocks == len(np.unique(labels.codes[rows])) <= len(rows) / 4
        return bool(one_after_another) and any(
            words.split_unit(name)[1] or words.meaning(name).only(*words.QUANTITY, *words.FLOW)
            for name in others
        )

    def _telling(self, keys: list[int]) -> list[int]:
        """More columns that it takes to tell apart the rows that share a stamp."""
        found: list[int] = []
        rows = min(len(self.stamps.rows), 200_000)
        if not self.stamps.repeat:
            return found
        for column in sorted(self.free, key=lambda n: n not in self.text)[:20]:
            distinct = self._distinct(keys + found)
            if distinct > 0.9 * rows:
                break
            is_value = self.said[column].has(*words.QUANTITY, *words.FLOW, "price", "temperature")
            if column not in self.text and (is_value or not self._is_code(column)):
                continue
            few = len(self.sheet.labels(column).texts) < len(self.stamps.rows)
            if few and self._distinct([*keys, *found, column]) > 1.3 * distinct:
                found.append(column)
        return found

    def _is_code(self, column: int) -> bool:
        """Whether a column of numbers has few of them, all whole, and each at most stamps."""
        texts = self.sheet.labels(column).texts
        repeats = len(self.stamps.rows) / len(np.unique(self.stamps.stamps.wall_s))
        return len(self.free) > 1 and all(map(str.isdigit, texts)) and len(texts) <= 1.2 * repeats

    def _distinct(self, columns: list[int]) -> int:
        rows = self.stamps.rows[:200_000]
        key = np.unique(self.stamps.stamps.wall_s[: len(rows)], return_inverse=True)[1]
        for labels in map(self.sheet.labels, columns):
            key = np.unique(key * len(labels.texts) + labels.codes[rows], return_inverse=True)[1]
        return int(key.max()) + 1
