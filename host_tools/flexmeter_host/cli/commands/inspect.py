"""`flexmeter inspect`: a file as it was read, and what became of each of its columns."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from flexmeter_host.cli.options import Output, ReaderFlags, option_groups

if TYPE_CHECKING:
    from flexmeter.events import Event
    from flexmeter_host.files import Table
    from flexmeter_host.files.channels import Readings
    from flexmeter_host.files.sheet import Sheet

app = typer.Typer()

_Kind = Literal["load", "temperature", "prices", "events"]
_AXES = {"load": "W", "temperature": "°C", "prices": "Price per kWh", "events": ""}
_MOST_LISTED = 60


@app.command()
@option_groups
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Any file that a command reads.")],
    flags: ReaderFlags,
    kind: Annotated[_Kind, typer.Option(case_sensitive=False, help="What it holds.")] = "load",
    output: Output = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw it too, as .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Print a file in flexmeter's own layout, as the other commands read it.

    Standard error says what became of each column, and why.
    """
    from flexmeter_host.files.channels import Readings
    from flexmeter_host.files.events import open_events

    options = flags.read_options()
    if kind == "temperature":  # It is the only file, so the plain flags are its own.
        options = replace(
            options,
            temperature_columns=options.temperature_columns or options.columns,
            temperature_stamps=options.temperature_stamps or options.stamps,
            temperature_unit=options.temperature_unit or options.unit,
            temperature_tz=options.temperature_tz or options.stamps_tz,
        )
    opened = open_events(file, options) if kind == "events" else Readings(file, options, kind)
    with opened.source.within_memory():
        table, events = _write(opened, kind, output)
    _explain(opened)
    if plot:
        from flexmeter_host.output.series_plot import plot_series

        series = None if table is None else (table.starts_s, table.names, table.values)
        plot_series(plot, file.name, _AXES[kind], series, events, flags.tz and flags.zone_name())


def _write(
    opened: "Readings | Sheet", kind: _Kind, output: Path | None
) -> "tuple[Table | None, list[Event]]":
    import numpy as np

    from flexmeter.units import SLOT_S
    from flexmeter_host import files
    from flexmeter_host.files import events, inputs, load, temperature
    from flexmeter_host.files.audience import homes_of
    from flexmeter_host.files.channels import Readings

    if kind == "events" or not isinstance(opened, Readings):
        found = events.events_of(opened)
        header = ("id", "start", "end", "direction", "home")[: 4 + any(map(homes_of, found))]
        rows = (
            (e.id, *map(files.iso_stamp, (e.start, e.end)), e.direction, home)[: len(header)]
            for e in found
            for home in sorted(homes_of(e) or [""])
        )
        files.write_rows(output, header, rows)
        return None, found
    if kind == "prices":
        from flexmeter_host.settlement.price_file import prices_of

        per_kwh = prices_of(opened).per_kwh
        slots_s = range(min(per_kwh), max(per_kwh) + 1, SLOT_S)
        cells = ((files.iso_stamp(s), f"{per_kwh[s]:f}" if s in per_kwh else None) for s in slots_s)
        files.write_rows(output, ("start", "price_per_kwh"), cells)
        values = np.array([[float(per_kwh.get(s, "nan"))] for s in slots_s])
        return files.Table(slots_s[0], ["price"], values), []
    if kind == "temperature":
        table, found = temperature.outdoor_of(opened), []
        if len(table.names) == 1 and not opened.own_layout:
            table = replace(table, names=["temperature_c"])
    else:
        table, found = load.load_of(opened), events.marked_events(opened, required=False)
        for channel in inputs.own_temperatures(opened, table):
            opened.fates[channel] = "the outdoor temperature, unless --temperature gives another"
    files.write_load(table, output, decimals=3)
    return table, found


def _explain(opened: "Readings | Sheet") -> None:
    from flexmeter_host.files.channels import Readings

    sheet = opened.sheet if isinstance(opened, Readings) else opened
    fates = [(n, sheet.header.names[n], fate) for n, fate in sheet.fates.items()]
    if isinstance(opened, Readings):
        fates += [(c.column, c.label, opened.fates.get(c, "left out")) for c in opened.channels]
    listed = 0
    for column, name, fate in sorted(fates, key=lambda item: item[0]):
        is_home = fate.startswith("the load of")
        listed += is_home
        if (name or not fate.startswith("left out")) and not (is_home and listed > _MOST_LISTED):
            opened.source.options.note(f"  column {column + 1}, {name[:120]!r}: {fate}")
    if listed > _MOST_LISTED:
        opened.source.options.note(f"  and {listed - _MOST_LISTED} more series of load")
