"""`flexmeter demo`: a whole simulated pilot."""

import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexmeter_host.errors import InputError

if TYPE_CHECKING:
    from flexmeter_host.dashboard.server import WebServer
    from flexmeter_host.sim.demo import FinishedDemo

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
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, metavar="N", help="The dashboard's: else 8080, or a free one."
        ),
    ] = None,
    contacts: Annotated[
        bool, typer.Option("--contacts", help="Steer the pumps through relay boards.")
    ] = False,
) -> None:
    """Meter simulated homes with real gateways, and show measured reductions beside true ones.

    It ends by serving the dashboard on that pilot, until Ctrl-C.
    """
    from flexmeter_host.parallel import progress_on_stderr
    from flexmeter_host.sim.comparison import describe
    from flexmeter_host.sim.demo import Demo
    from flexmeter_host.sim.scratch import scratch_folder

    if database and database.exists():
        raise InputError(f"--database: {database} exists already; name a new file")
    pilot = Demo(homes, history_weeks, seed, contacts)
    plan = f"Metering {homes} homes for {history_weeks} weeks, then through a week of requests."
    with ExitStack() as stack:
        web = None if exit_ else stack.enter_context(_web_server(port))
        scratch = stack.enter_context(scratch_folder())
        print(plan, *pilot.notes, sep="\n", file=sys.stderr)
        with progress_on_stderr("Simulating", pilot.days, "days") as progress:
            finished = pilot.run(database or scratch / "pilot.db", progress)
        print(describe(finished).text(), end="", flush=True)
        if web:
            _serve(web, finished)


def _web_server(port: int | None) -> "WebServer":
    from flexmeter_host.dashboard.server import PortTaken, WebServer
    from flexmeter_host.dashboard.settings import DEFAULT_PORT, WebSettings

    if port is None:
        with suppress(PortTaken):
            return WebServer(WebSettings(port=DEFAULT_PORT))
    return WebServer(WebSettings(port=port or 0))


def _serve(web: "WebServer", finished: "FinishedDemo") -> None:
    from flexmeter_host.aggregator.database import Database
    from flexmeter_host.dashboard.site import Site
    from flexmeter_host.sim.demo import plan_next_week

    ready = f"\nThe pilot's dashboard is at {web.url} until you press Ctrl-C."
    with Database(finished.database, lambda: finished.now_s) as db:
        plan_next_week(db)
        web.serve(Site(db, finished.tz, simulated=True), lambda: print(ready, file=sys.stderr))
