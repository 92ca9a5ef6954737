"""`flexmeter fleet control`: each home's figures, measured against the control group."""

from typing import Annotated, Literal

import typer

from flexmeter.settings import Settings
from flexmeter_host.cli.fleet import FleetFlags, ReportFlags, Seed
from flexmeter_host.cli.options import PreheatSlots, option_groups

app = typer.Typer()


@app.command()
@option_groups
def control(
    source: FleetFlags,
    out: ReportFlags,
    method: Annotated[
        Literal["matching", "mean"],
        typer.Option(help="A blend of the controls that matches each home, or their plain mean."),
    ] = "matching",
    seed: Seed = 0,
    preheat_slots: PreheatSlots = None,
) -> None:
    """Print each home's baseline, reduction, 90% range and rebound, from the control group.

    For their sum, use `fleet baseline --method control-matching` or `control-mean`.
    """
    from flexmeter_host.parallel import progress_on_stderr
    from flexmeter_host.studies.baseline_report import rows_report
    from flexmeter_host.studies.control_group import control_baselines

    rules = Settings({"preheat_slots": preheat_slots})
    fleet = source.fleet(need_events=True)
    with progress_on_stderr("Control group", len(fleet.events), "events") as progress:
        rows = control_baselines(fleet, method, rules=rules, seed=seed, progress=progress)
    title = f"Baselines from the control group, by {method}"
    out.show(rows_report(title, rows, preheat=rules.preheat_slots > 0), always_csv=True)
