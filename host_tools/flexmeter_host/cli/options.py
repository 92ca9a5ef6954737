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

from flexmeter.baselines import method_names
from flexmeter.settings import ADJUSTMENTS, FIELDS, P376, PRESETS, Settings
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


Load = Annotated[Path, typer.Argument(metavar="LOAD", help="Load of each home: CSV or a workbook.")]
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
    typer.Option(metavar="CC", help="Count this country's or region's days off as non-working."),
]
PRESETS_HELP = "pjm, caiso and nyiso are only day counts, not those operators' rules."
Method = Annotated[
    str,
    typer.Option(
        metavar="M",
        help=f"highXofY, midXofY, lowXofY, {', '.join(method_names())}, "
        f"{P376} (the UK's BL01), or a preset: {', '.join(PRESETS)}. {PRESETS_HELP}",
        autocompletion=lambda: ["mid4of6", "high5of10", *method_names(), P376, *PRESETS],
    ),
]
Adjust = Annotated[
    str | None,
    typer.Option(
        metavar="A",
        help=f"Same-day adjustment: {', '.join(ADJUSTMENTS)}.",
        autocompletion=lambda: list(ADJUSTMENTS),
    ),
]
Output = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write to this .csv, .gz or .xlsx, not standard output."),
]
Jobs = Annotated[
    int | None, typer.Option(min=1, max=1024, metavar="N", help="Processes; default all cores.")
]


def optional_file(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text)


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
    sheet: Annotated[str | None, _reader("Worksheet, or file of a zip, to read.", "NAME")] = None

    def read_options(self) -> "ReadOptions":
        from flexmeter_host.files import ReadOptions

        known = {field.name for field in dataclasses.fields(ReadOptions)}
        given = {name: value for name, value in vars(self).items() if name in known}
        for name in ("column", "time_column", "temperature_column", "export_column"):
            given[f"{name}s"] = tuple(getattr(self, name, None) or ())
        return ReadOptions(**given)

    def zone_name(self) -> str:
        """The checked --tz, for commands that cannot work without local days."""
        from flexmeter_host.calendars import local_zone

        return local_zone(self.tz)


@dataclass(frozen=True, kw_only=True)
class TimeFlags(FormatFlags):
    """What any table of stamps and values may leave open."""

    time_column: Annotated[
        list[str] | None, _reader("The column of stamps. Repeat it for a date and a time.", "NAME")
    ] = None
    stamps_tz: Annotated[
        str | None, _reader("Zone of the stamps where it is not --tz, such as UTC+1.", "ZONE")
    ] = None


@dataclass(frozen=True, kw_only=True)
class PowerFlags(TimeFlags):
    """What any file of power readings may leave open."""

    unit: Annotated[
        str | None, _reader("W, kW, Wh or kWh, where the header names none.", "UNIT")
    ] = None
    column: Annotated[
        list[str] | None, _reader("Read only this column or series. May be repeated.", "NAME")
    ] = None
    repeated_hour: Annotated[
        Literal["in-order", "missing"] | None,
        _reader("For unsorted local stamps in the hour that the clock shows twice."),
    ] = None
    max_kw: Annotated[float, _reader("Power beyond this is impossible.", "KW")] = 250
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
    ] = "subtract"
    temperature_unit: Annotated[
        str | None, _reader("C, F or K, where the header names none.", "UNIT")
    ] = None
    temperature_stamps: Annotated[
        Literal["start", "end"] | None, _reader("As --stamps, for the temperature file.")
    ] = None
    temperature_column: Annotated[
        list[str] | None, _reader("The column of outdoor temperature. May be repeated.", "NAME")
    ] = None
    temperature_tz: Annotated[
        str | None, _reader("As --stamps-tz, for the temperature file.", "ZONE")
    ] = None
    layout: Annotated[
        Literal["homes", "meter"] | None,
        _reader("Whether the series are separate homes, or one meter's and add up."),
    ] = None
    export_column: Annotated[
        list[str] | None, _reader("A column or series of feed-in. May be repeated.", "NAME")
    ] = None
    count_column: Annotated[
        str | None, _reader("In a table of sums, the column of how many homes.", "NAME")
    ] = None
    event_column: Annotated[
        str | None, _reader("The column of the load file that marks events.", "NAME")
    ] = None
    event_direction: Annotated[
        Literal["decrease", "increase"] | None,
        _reader("What those marks ask for, where they do not say. Otherwise 1 is a decrease."),
    ] = None


@dataclass(frozen=True, kw_only=True)
class InputFlags(ReaderFlags):
    """The files that go with LOAD, and how to read them all."""

    events: Events = None
    temperature: Temperature = None

    def read(self, load: Path, need_events: bool = False, ahead_slots: int = 0) -> "Inputs":
        from flexmeter_host.arrays import reuse_freed_memory
        from flexmeter_host.files import read_inputs

        reuse_freed_memory()
        inputs = read_inputs(load, self.events, self.temperature, self.read_options(), ahead_slots)
        if need_events and not inputs.events:
            raise InputError(f"{self.events or load}: holds no events; give them with --events")
        return inputs


def _setting(key: str, text: str) -> Any:
    _, default, low, high = FIELDS[key]
    return typer.Option(
        help=text,
        min=low,
        max=high,
        metavar="N",
        show_default=False if default is None else str(default),
        rich_help_panel="Programme rules",
    )


def _rule(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, case_sensitive=False, rich_help_panel="Programme rules")


PreheatSlots = Annotated[
    int | None, _setting("preheat_slots", "Quarter-hours before an event in which homes pre-heat.")
]


@dataclass(frozen=True, kw_only=True)
class RuleFlags:
    """A programme's rules, apart from its method and adjustment. Slots are 15 minutes."""

    holidays: Holidays = None
    lookback_days: Annotated[int | None, _setting("lookback_days", "Days to look back.")] = None
    min_day_slots: Annotated[
        int | None, _setting("min_day_slots", "Intervals that an eligible day needs.")
    ] = None
    rest_x: Annotated[
        int | None, _setting("rest_x", "X of an X of Y method on non-working days.")
    ] = None
    rest_y: Annotated[
        int | None, _setting("rest_y", "Y of an X of Y method on non-working days.")
    ] = None
    ema_days: Annotated[int | None, _setting("ema_days", "Days that start the ema.")] = None
    ema_weight_pct: Annotated[
        int | None, _setting("ema_weight_pct", "Weight of each new day in the ema.")
    ] = None
    regression_days: Annotated[
        int | None, _setting("regression_days", "Days that a regression looks back.")
    ] = None
    window_slots: Annotated[
        int | None, _setting("window_slots", "Length of the adjustment's window.")
    ] = None
    buffer_slots: Annotated[
        int | None, _setting("buffer_slots", "Gap between that window and the event.")
    ] = None
    threshold_pct: Annotated[
        int | None, _setting("threshold_pct", "Smallest multiplicative adjustment applied.")
    ] = None
    cap_pct: Annotated[int | None, _setting("cap_pct", "Largest adjustment.")] = None
    rebound_start_slots: Annotated[
        int | None,
        _setting(
            "rebound_start_slots",
            "How soon a rebound must start; default three readings. With 0, all of the longest "
            "rebound's time counts, which is the same at any step of the data.",
        ),
    ] = None
    rebound_max_slots: Annotated[int | None, _setting("rebound_max_slots", "Longest rebound.")] = (
        None
    )
    rank_by: Annotated[
        Literal["day", "event"] | None,
        _rule("Rank the days of X of Y by the whole day, or by the event's hours."),
    ] = None
    skip_day_before: Annotated[
        bool | None, _rule("Leave out the day before each event.", "--skip-day-before")
    ] = None
    low_day_pct: Annotated[
        int | None, _setting("low_day_pct", "X of Y replaces days under this share of their mean.")
    ] = None
    min_days: Annotated[
        int | None, _setting("min_days", "X of Y makes do with this many days, if it lacks Y.")
    ] = None
    preheat_slots: PreheatSlots = None
    unseen_days: Annotated[
        int | None,
        _setting("unseen_days", "Days for which events may hide the hours; default 14, 0 is off."),
    ] = None

    @property
    def given(self) -> dict[str, object]:
        """Under the keys of `flexmeter.settings`."""
        return {key: value for key, value in vars(self).items() if key in FIELDS}

    def settings(self, **overrides: object) -> Settings:
        from flexmeter_host.engine.methods import checked_settings

        return self.with_notices(checked_settings(self.given | overrides))

    def with_notices(self, settings: Settings) -> Settings:
        """Warns, once, where the method is not all that its name suggests."""
        from flexmeter_host.output.formats import note
        from flexmeter_host.output.notices import method_notices

        for notice in method_notices(settings, self.holidays):
            if notice not in self._noticed:
                self._noticed.add(notice)
                note(notice)
        return settings

    @functools.cached_property
    def _noticed(self) -> set[str]:
        return set()


@dataclass(frozen=True, kw_only=True)
class MethodFlags(RuleFlags):
    """One baseline method, with its adjustment and rules."""

    method: Method = "mid4of6"
    adjust: Adjust = None
