"""`flexmeter demo`: a whole simulated pilot."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from flexmeter_host.errors import InputError

app = typer.Typer()


@app.command()
def demo(
    exit_: Annotated[bool, typer.Option("--exit", help="End after printing the results.")] = False,
    homes: Annotated[
        int, typer.Option(min=2, max=32, metavar="N", help="Homes, one in the control group.")
    ] = 5,
    history_weeks: Annotated[
        int, typer.Option(min=2, max=16, metavar="N", help="Weeks before the first event.")
    ] = 3,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="Another seed gives other homes and weather.")
    ] = 0,
    database: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep the aggregator's database in this new file."),
    ] = None,
) -> None:
    """Meter simulated homes with real gateways, and show measured reductions beside true ones."""
    from flexmeter_host.parallel import progress_on_stderr
    from flexmeter_host.sim.comparison import describe
    from flexmeter_host.sim.demo import Demo
    from flexmeter_host.sim.scratch import scratch_folder

    if database and database.exists():
        raise InputError(f"--database: {database} exists already; name a new file")
    pilot = Demo(homes, history_weeks, seed)
    plan = f"Metering {homes} homes for {history_weeks} weeks, then through a week of requests."
    print(plan, *pilot.notes, sep="\n", file=sys.stderr)
    with scratch_folder() as scratch:
        with progress_on_stderr("Simulating", pilot.days, "days") as progress:
            finished = pilot.run(database or scratch / "pilot.db", progress)
        print(describe(finished).text(), end="", flush=True)
