"""Options that several commands share, in groups that a command takes as one parameter.

@app.command()
@option_groups
def baseline(load: Load, files: InputFlags, method: MethodFlags) -> None:
    inputs = files.read(load)
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from flexmeter_host.errors import InputError

if TYPE_CHECKING:
    from flexmeter_host.files import Inputs, ReadOptions


def option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show each dataclass parameter of `command` to typer as that dataclass's fields."""

    @functools.wraps(command)
    def run(**values: Any) -> None:
        command(**_gather(command, values))

    flat = list(_flatten(command))
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run


def _flatten(target: Callable[..., object]) -> Iterator[inspect.Parameter]:
    for parameter in inspect.signature(target, eval_str=True).parameters.values():
        if _is_group(parameter.annotation):
            yield from _flatten(parameter.annotation)
        else:
            yield parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)


def _gather(target: Callable[..., object], values: dict[str, Any]) -> dict[str, Any]:
    return {
        name: parameter.annotation(**_gather(parameter.annotation, values))
        if _is_group(parameter.annotation)
        else values[name]
        for name, parameter in inspect.signature(target, eval_str=True).parameters.items()
    }


def _is_group(annotation: Any) -> bool:
    return bool(dataclasses.is_dataclass(annotation))


def _reader(text: str, metavar: str | None = None) -> Any:
    return typer.Option(
        help=text, metavar=metavar, case_sensitive=False, rich_help_panel="Reading files"
    )


Load = Annotated[Path, typer.Argument(metavar="LOAD", help="Load of each home: CSV, .gz or .xlsx.")]
Tz = Annotated[
    str | None,
    typer.Option(metavar="ZONE", help="Time zone of local days and stamps, such as Europe/Prague."),
]
Events = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Events: id, start, end, direction.")
]
Temperature = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Outdoor temperature, for all homes or each.")
]
Holidays = Annotated[
    str | None,
    typer.Option(metavar="CC", help="Count this country's public holidays as rest days."),
]
Output = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write to this .csv, .gz or .xlsx, not standard output."),
]


@dataclass(frozen=True, kw_only=True)
class FormatFlags:
    """How any table is spelled."""

    tz: Tz = None
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, _reader("Order of dates such as 01/02/2024.")
    ] = None
    decimal: Annotated[
        Literal["point", "comma"] | None, _reader("Decimal mark of numbers such as 1,234.")
    ] = None
    encoding: Annotated[
        str | None, _reader("Encoding of files that are not Unicode, such as cp1250.", "NAME")
    ] = None
    sheet: Annotated[str | None, _reader("Worksheet to read.", "NAME")] = None

    def read_options(self) -> "ReadOptions":
        from flexmeter_host.files import ReadOptions

        known = {field.name for field in dataclasses.fields(ReadOptions)}
        given = {name: value for name, value in vars(self).items() if name in known}
        return ReadOptions(**given, columns=tuple(getattr(self, "column", None) or ()))

    def zone_name(self) -> str:
        """The checked --tz, for commands that cannot work without local days."""
        from flexmeter_host.files import zone

        if self.tz is None:
            raise InputError("days are local, so give the homes' time zone: --tz Europe/Prague")
        return zone(self.tz).key


@dataclass(frozen=True, kw_only=True)
class PowerFlags(FormatFlags):
    """What any file of power readings may leave open."""

    unit: Annotated[
        str | None, _reader("W, kW, Wh or kWh, where the header names none.", "UNIT")
    ] = None
    column: Annotated[
        list[str] | None, _reader("Read only this column or series. May be repeated.", "NAME")
    ] = None
    skip_bad: Annotated[
        bool, _reader("Take impossible and conflicting values as missing, and carry on.")
    ] = False


@dataclass(frozen=True, kw_only=True)
class ReaderFlags(PowerFlags):
    """What a load or temperature file may leave open."""

    stamps: Annotated[
        Literal["start", "end"] | None, _reader("Which end of its interval a load stamp marks.")
    ] = None
    readings: Annotated[
        Literal["interval", "counter", "changes"] | None,
        _reader("One value per interval, a running counter, or a log of changes."),
    ] = None
    step_minutes: Annotated[
        int | None, _reader("Length of the load file's intervals, from 1 to 60.", "N")
    ] = None
    exports: Annotated[
        Literal["subtract", "ignore"], _reader("What to do with energy fed into the grid.")
    ] = "ignore"
    temperature_unit: Annotated[
        str | None, _reader("C, F or K, where the header names none.", "UNIT")
    ] = None
    temperature_stamps: Annotated[
        Literal["start", "end"] | None, _reader("As --stamps, for the temperature file.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class InputFlags(ReaderFlags):
    """The files that go with LOAD, and how to read them all."""

    events: Events = None
    temperature: Temperature = None

    def read(self, load: Path, need_events: bool = False) -> "Inputs":
        from flexmeter_host.files import read_inputs

        inputs = read_inputs(load, self.events, self.temperature, self.read_options())
        if need_events and not inputs.events:
            raise InputError(f"{self.events or load}: holds no events; give them with --events")
        return inputs
