"""`flexmeter replay`: a measured home through a real gateway."""

from typing import Annotated, Literal

import typer

from flexmeter_host.cli.options import InputFlags, Load, MethodFlags, Output, option_groups
from flexmeter_host.output.formats import note

app = typer.Typer()


@app.command()
@option_groups
def replay(
    load: Load,
    home: Annotated[str, typer.Option(metavar="NAME", help="The home of LOAD to replay.")],
    files: InputFlags,
    method: MethodFlags,
    runtime: Annotated[
        Literal["cpython", "micropython"],
        typer.Option(case_sensitive=False, help="What the gateway runs on."),
    ] = "cpython",
    output: Output = None,
) -> None:
    """Serve one home over Modbus to a real gateway, and print what the aggregator stored."""
    from flexmeter.baselines import make_method
    from flexmeter_host.output.writers import write_results
    from flexmeter_host.parallel import progress_on_stderr
    from flexmeter_host.sim.gateway_process import launcher
    from flexmeter_host.sim.replay import Replay

    settings, tz = method.settings(), files.zone_name()
    # Whatever can be refused is refused before the files are read.
    make_method(settings)
    launcher(runtime)
    job = Replay(files.read(load, need_events=True), home, tz, settings, method.holidays)
    for warning in job.warnings():
        note(warning)
    with progress_on_stderr("Replay", job.days, "days") as progress:
        rows = job.run(runtime, progress)
    write_results(rows, output, preheat=settings.preheat_slots > 0)
