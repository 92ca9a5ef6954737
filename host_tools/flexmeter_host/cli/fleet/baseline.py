"""`flexmeter fleet baseline` and `delivery`: the figures of the sum of all homes."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexmeter.settings import Settings
from flexmeter_host.cli.fleet import FleetFlags, ReportFlags, Seed
from flexmeter_host.cli.options import PRESETS_HELP, MethodFlags, option_groups, optional_file
from flexmeter_host.cli.outputs import check_outputs
from flexmeter_host.errors import InputError

if TYPE_CHECKING:
    from flexmeter_host.studies import Fleet
    from flexmeter_host.studies.baselines import FleetBaseline

app = typer.Typer()


@dataclass(frozen=True, kw_only=True)
class _FleetMethodFlags(MethodFlags):
    method: Annotated[
        str,
        typer.Option(
            metavar="M",
            help="elastic-net, control-mean, control-matching, or any of `flexmeter baseline`. "
            + PRESETS_HELP,
        ),
    ] = "mid4of6"
    seed: Seed = 0

    def __post_init__(self) -> None:
        self.settings()

    def settings(self, **overrides: object) -> Settings:
        from flexmeter_host.studies.baselines import fleet_settings

        return self.with_notices(fleet_settings(self.given | overrides))

    def run(self, fleet: "Fleet") -> "FleetBaseline":
        from flexmeter_host.parallel import progress_on_stderr
        from flexmeter_host.studies.baselines import fleet_baseline

        with progress_on_stderr("Fleet baseline", len(fleet.events), "events") as progress:
            return fleet_baseline(fleet, self.settings(), seed=self.seed, progress=progress)


@app.command()
@option_groups
def baseline(
    source: FleetFlags,
    method: _FleetMethodFlags,
    out: ReportFlags,
    slots: Annotated[Path | None, optional_file("Write baseline and load for each slot.")] = None,
    band: Annotated[
        Path | None, optional_file("Write elastic-net's 95% band by time of day.")
    ] = None,
    left_out: Annotated[
        Path | None, optional_file("Write which homes each sum lacks, and why.")
    ] = None,
) -> None:
    """Print each event's baseline, reduction, 90% range and rebound for the sum of all homes."""
    from flexmeter_host.output.writers import write_rows
    from flexmeter_host.studies import baseline_report as tables
    from flexmeter_host.studies.baselines import ELASTIC_NET

    check_outputs([slots, band, left_out])
    if band and method.settings().name != ELASTIC_NET:
        raise InputError(f"--band: only --method {ELASTIC_NET} has a band by time of day")
    result = method.run(source.fleet(method.holidays, need_events=True))
    out.show(tables.baseline_report(result), always_csv=True)
    if slots:
        write_rows(slots, tables.SLOT_COLUMNS, tables.slot_rows(result.outcomes))
    if band and result.model:
        write_rows(band, tables.BAND_COLUMNS, tables.band_rows(result.model))
    if left_out:
        write_rows(left_out, tables.LEFT_OUT_COLUMNS, tables.left_out_rows(result.outcomes))


@app.command()
@option_groups
def delivery(source: FleetFlags, method: _FleetMethodFlags, out: ReportFlags) -> None:
    """Compare the response that was scheduled (the events' target_kw) with what was delivered."""
    from flexmeter_host.studies import delivery as study

    fleet = source.fleet(method.holidays, need_events=True)
    targets_w = fleet.targets_w
    if source.events:
        targets_w = study.read_targets(source.events, fleet.events, source.read_options())
    study.check_targets(fleet.events, targets_w)
    out.show(study.delivery_report(study.delivery(method.run(fleet), targets_w)))
