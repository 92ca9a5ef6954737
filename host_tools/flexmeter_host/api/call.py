"""What happens at the API's door: arguments are checked, and messages are put into their terms.

A DataFrame is read as the file that it would make, so it gets the same checks and the same meaning.
"""

import dataclasses
import re
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from difflib import get_close_matches
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self, get_args, get_origin

import numpy as np
import pandas as pd
from pydantic import Field, TypeAdapter, ValidationError

from flexmeter.calendar import Calendar
from flexmeter.checks import Invalid
from flexmeter.events import Event
from flexmeter.settings import FIELDS
from flexmeter.units import SLOT_S
from flexmeter_host import files
from flexmeter_host.calendars import local_zone, make_calendar
from flexmeter_host.errors import Failure, InputError
from flexmeter_host.files.audience import for_load
from flexmeter_host.files.inputs import matched
from flexmeter_host.files.options import Source
from flexmeter_host.output.formats import note

Data = Any
"""A DataFrame, a Series or a path."""
Names = str | Iterable[object]

_READING: dict[str, Any] = {each.name: each.type for each in dataclasses.fields(files.ReadOptions)}
_NUMBERS: dict[str, Any] = {
    "jobs": Annotated[int, Field(ge=1, le=1024)] | None,
    "shed_pct": Annotated[float, Field(ge=0, le=100)] | None,
    "block_minutes": Annotated[int, Field(ge=15, le=1440)],
    "seed": Annotated[int, Field(ge=0, lt=2**32)],
}
_RENAMED = {"from": "since", "controls": "control"}
_FLAG = re.compile(r"""(?<![\w'"/-])--([a-z]+(?:-[a-z]+)*)( [\w/+-]+)?""")
_VALUE = re.compile(r"k?Wh?|[CFK]|UTC\S*|[A-Z]\w+/\w+")
_LINE = re.compile(r"\bline (\d+)")
_SAMPLE_W = 1234.5


def as_list(names: Names | None) -> list[str]:
    """What a flag that may be repeated would hold."""
    if names is None:
        return []
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return [str(name) for name in (names if several else [names])]


class Call:
    """One call of a function of the API. `with` it, every error names arguments and rows."""

    def __init__(
        self,
        load: Data,
        tz: object,
        options: dict[str, Any],
        with_rules: bool = True,
        **numbers: Any,
    ) -> None:
        self._load, self._frames = load, dict[str, tuple[str, pd.Index]]()
        self._note = options.pop("note", note) or (lambda _: None)
        given = {key: v.item() if isinstance(v, np.generic) else v for key, v in options.items()}
        self.rules = {key: given.pop(key) for key in FIELDS if with_rules and key in given}
        for name, value in numbers.items():
            _checked(name, value, _NUMBERS[name])
        reading = dict(_reading_option(*each) for each in given.items())
        # An index in UTC says nothing about where the homes are.
        own = getattr(getattr(getattr(load, "index", None), "tz", None), "key", "UTC")
        self.tz = str(tz) if tz is not None else own if own != "UTC" else None
        try:
            self.tz = self.tz and local_zone(self.tz)
        except InputError as error:
            raise InputError(self._translated(str(error))) from None
        self._options = files.ReadOptions(**reading, tz=self.tz, note=self.say)

    def __enter__(self) -> Self:
        self._folder = tempfile.TemporaryDirectory(prefix="flexmeter-")
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        self._folder.cleanup()
        if isinstance(error, InputError | Invalid | Failure):
            kind = Failure if isinstance(error, Failure) else InputError
            raise kind(self._translated(str(error))) from None

    def say(self, *messages: str) -> None:
        for message in messages:
            self._note(self._translated(message))

    def calendar(self, holidays: object) -> Calendar:
        return make_calendar(local_zone(self.tz), None if holidays is None else str(holidays))

    def events(self, argument: str, data: Data) -> list[Event]:
        return files.read_events(self._path(argument, data), self._options)

    def inputs(
        self,
        events: Data = None,
        temperature: Data = None,
        need_events: bool = False,
        ahead_slots: int = 0,
    ) -> files.Inputs:
        events_path = None if events is None else self._path("events", events)
        outdoor_path = None if temperature is None else self._path("temperature", temperature)
        if (table := self._as_it_stands()) is None:
            load_path = self._path("load", self._load)
            found = files.read_inputs(
                load_path, events_path, outdoor_path, self._options, ahead_slots
            )
        else:
            table = table.window(table.start_s, table.slots + ahead_slots)
            schedule = (
                files.read_events(events_path, self._options, table.names) if events_path else []
            )
            schedule = for_load(schedule, table.names, Source(str(events_path), self._options))
            found = files.Inputs(table, schedule)
            if outdoor_path:
                outdoor = files.read_temperature(outdoor_path, self._options)
                outdoor = matched(outdoor, table, Source(str(outdoor_path), self._options))
                found = dataclasses.replace(found, temperature=outdoor)
        if need_events and not found.events:
            raise InputError("there are no events; give them with --events")
        return found

    def _as_it_stands(self) -> files.Table | None:
        """Spares a large frame the way through text, if the reader would change nothing in it."""
        load = self._load
        if not isinstance(load, pd.DataFrame) or getattr(load.index, "tz", None) is None:
            return None
        if load.empty or load.index.hasnans or any(each.kind not in "iuf" for each in load.dtypes):
            return None
        starts_s = (load.index - pd.Timestamp(0, tz="UTC")).total_seconds().to_numpy()
        start_s = int(starts_s[0] // SLOT_S * SLOT_S)
        values = np.asfortranarray(load.to_numpy(float, na_value=np.nan))
        table = files.Table(start_s, [str(name) for name in load.columns], values)
        if (starts_s != table.starts_s).any() or (abs(values) > self._options.max_kw * 1000).any():
            return None
        # The names and the options could make the reader take it for something else.
        sample = pd.DataFrame(_SAMPLE_W, load.index[:8], load.columns)
        with suppress(InputError):
            quietly = dataclasses.replace(self._options, note=lambda _: None)
            read = files.read_load(self._path("load", sample), quietly)
            if (read.start_s, read.names) == (start_s, table.names):
                return table if (read.values == _SAMPLE_W).all() else None
        return None

    def _path(self, argument: str, data: Data) -> Path:
        if isinstance(data, str | PathLike):
            return Path(data).expanduser()
        if isinstance(data, pd.Series):
            unnamed = "home" if argument == "load" else "temperature_c"
            data = data.to_frame(unnamed if data.name is None else data.name)
        if not isinstance(data, pd.DataFrame):
            raise InputError(f"--{argument}: give a DataFrame or a path, not {type(data).__name__}")
        if data.columns.nlevels > 1:
            raise InputError(f"--{argument}: has several levels of columns; keep one")
        path = Path(self._folder.name, f"{argument}.csv")
        self._frames[str(path)] = argument, data.index
        if isinstance(data.index, pd.PeriodIndex):
            data = data.to_timestamp()
        if isinstance(data.index, pd.DatetimeIndex):
            data = data.rename_axis("end" if data.index.name == "end" else "start")
        only_counts = data.index.dtype.kind == "i" and data.index.name is None
        data.to_csv(path, index=not only_counts, encoding="utf-8")
        return path

    def _translated(self, message: str) -> str:
        for path, (argument, index) in self._frames.items():
            if path in message:
                message = _LINE.sub(partial(_as_row, index), message).replace(path, argument)
        return _FLAG.sub(_as_argument, message)


def _as_row(index: pd.Index, line: re.Match[str]) -> str:
    row = int(line[1]) - 2  # after the header, and counted from 0
    return f"row {index[row]}" if 0 <= row < len(index) else "the columns"


def _as_argument(flag: re.Match[str]) -> str:
    name, following = _RENAMED.get(flag[1], flag[1].replace("-", "_")), flag[2] or ""
    kind = _READING.get(name)
    choices = [*get_args(kind), *(each for part in get_args(kind) for each in get_args(part))]
    if following[1:] in choices or _VALUE.fullmatch(following[1:]):
        return f'`{name}="{following[1:]}"`'
    return f"`{name}{'=True' * (kind is bool)}`{following}"


def _reading_option(name: str, value: object) -> tuple[str, Any]:
    """A field of `ReadOptions`. One that holds a repeated flag has the flag's name with an s."""
    field = name if name in _READING else f"{name}s"
    if get_origin(_READING.get(field)) is tuple:
        return field, tuple(as_list(value))  # type: ignore[arg-type]
    if name not in _READING:
        close = get_close_matches(name, [*_READING, *FIELDS, "home", "event", "holidays"], 1)
        hint = f"; did you mean {close[0]!r}?" if close and close != [name] else ""
        raise TypeError(f"unexpected keyword argument {name!r}{hint}")
    return name, _checked(name, value, _READING[name])


def _checked(name: str, value: object, kind: Any) -> Any:
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        raise InputError(f"`{name}`: {error.errors()[0]['msg']}, not {value!r}") from None
