"""`flexmeter fleet physical`: each home's RC model, its windows, and pre-heating against gaming."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import typer

from flexmeter_host.cli.fleet import FleetFlags, ReportFlags
from flexmeter_host.cli.options import MethodFlags, option_groups, optional_file
from flexmeter_host.cli.outputs import check_outputs
from flexmeter_host.errors import InputError

app = typer.Typer()


@dataclass(frozen=True, kw_only=True)
class _Files:
    indoor: Annotated[Path | None, optional_file("Indoor temperature, a column for each home.")] = (
        None
    )
    prices: Annotated[
        Path | None, optional_file("Prices, for savings and penalties in --results.")
    ] = None
    results: Annotated[
        Path | None,
        optional_file("Write windows, adjustments and figures for each home and event."),
    ] = None
    models: Annotated[Path | None, optional_file("Write each home's fitted building.")] = None

    def __post_init__(self) -> None:
        check_outputs([self.results, self.models])
        if self.prices and not self.results:
            raise InputError("--prices: savings and penalties go in --results FILE; give that too")


@app.command()
@option_groups
def physical(source: FleetFlags, method: MethodFlags, files: _Files, out: ReportFlags) -> None:
    """Fit a house model to each home, and tell pre-heating from gaming.

    --method is adjusted in the model's windows: by default with a factor, capped at 40%.
    """
    from flexmeter_host.output.writers import write_rows
    from flexmeter_host.parallel import progress_on_stderr
    from flexmeter_host.settlement.price_file import read_prices
    from flexmeter_host.studies.physical import physical_study, read_indoor, report

    settings = method.settings()
    fleet = source.fleet(method.holidays, need_events=bool(files.results))
    # What the flags say about the load's unit, stamps and columns is not about these files.
    options = replace(
        source.read_options(),
        tz=source.zone_name(),
        unit=None,
        stamps=None,
        readings=None,
        step_minutes=None,
        columns=(),
    )
    indoor = read_indoor(files.indoor, fleet.load.names, options) if files.indoor else None
    prices = read_prices(files.prices, options) if files.prices else None
    with progress_on_stderr("Physical model", int((~fleet.is_control).sum())) as progress:
        homes = physical_study(fleet, settings, indoor=indoor, progress=progress)
    out.show(report.physical_report(homes))
    if files.results:
        write_rows(files.results, report.EVENT_COLUMNS, report.event_rows(fleet, homes, prices))
    if files.models:
        write_rows(files.models, report.MODEL_COLUMNS, report.model_rows(homes))
