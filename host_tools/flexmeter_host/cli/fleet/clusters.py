"""`flexmeter fleet clusters`: whether clusters of similar homes get better baselines."""

from pathlib import Path
from typing import Annotated

import typer

from flexmeter_host.cli.fleet import FleetFlags, ReportFlags, Seed
from flexmeter_host.cli.options import MethodFlags, option_groups, optional_file
from flexmeter_host.cli.outputs import check_outputs

app = typer.Typer()


@app.command()
@option_groups
def clusters(
    source: FleetFlags,
    method: MethodFlags,
    out: ReportFlags,
    features: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="dft or wavelet.", show_default="both")
    ] = None,
    clusters: Annotated[
        int | None,
        typer.Option(min=2, max=100, metavar="N", help="How many.", show_default="the best to 10"),
    ] = None,
    hours: Annotated[
        list[str] | None,
        typer.Option(metavar="FROM-TO", help="Local hours to score, as in `flexmeter backtest`."),
    ] = None,
    draws: Annotated[
        int, typer.Option(min=1, max=1000, metavar="N", help="Draws of random groups.")
    ] = 40,
    members: Annotated[Path | None, optional_file("Write each home's cluster.")] = None,
    results: Annotated[
        Path | None, optional_file("Write each cluster's figures for the events.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Cluster the homes, and score the clusters' baselines beside those of random groups."""
    from flexmeter_host.backtest.windows import DEFAULT_HOURS
    from flexmeter_host.output.writers import write_results, write_rows
    from flexmeter_host.parallel import progress_on_stderr
    from flexmeter_host.studies.clusters import report, study
    from flexmeter_host.studies.clusters.features import FEATURES

    check_outputs([members, results])
    settings, names = method.settings(), list(dict.fromkeys(features or FEATURES))
    fleet = source.fleet(method.holidays, need_events=bool(results))
    with progress_on_stderr("Random groups", draws * len(names), "draws") as progress:
        found = study.cluster_study(
            fleet,
            settings,
            features=names,
            clusters=clusters,
            hours=hours or DEFAULT_HOURS,
            draws=draws,
            seed=seed,
            progress=progress,
        )
    out.show(report.cluster_report(found))
    if members:
        write_rows(members, report.MEMBER_COLUMNS, report.member_rows(found))
    if results:
        write_results(study.cluster_results(found), results, preheat=settings.preheat_slots > 0)
