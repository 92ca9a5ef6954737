"""`flexmeter doctor`."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from flexmeter_host.errors import Failure, InputError
from flexmeter_host.output.formats import note

app = typer.Typer()


@app.command()
def doctor(
    port: Annotated[
        str | None, typer.Option("--port", metavar="PORT", help="The board's; else it is found.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Check a gateway on this computer instead.")
    ] = None,
    display: Annotated[
        list[str] | None,
        typer.Option(metavar="DEVICE=WATTS", help="The power on its display. May be repeated."),
    ] = None,
    watch_s: Annotated[
        int, typer.Option(help="How long to watch the devices. 120 or more checks counters too.")
    ] = 3,
    timeout_s: Annotated[int, typer.Option(help="How long to wait for the aggregator.")] = 15,
    record: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write the commissioning record.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the record.")] = False,
    test_control: Annotated[
        bool, typer.Option("--test-control", help="Block the pump briefly, and restore it.")
    ] = False,
    test_s: Annotated[
        int | None, typer.Option(metavar="N", help="The test's longest block; 60 by default.")
    ] = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="The household has agreed to the test.")
    ] = False,
) -> None:
    """Check each link from the devices to the aggregator, and write a commissioning record.

    The gateway is stopped meanwhile. The exit status is 1 if a check fails.
    """
    from flexmeter_gateway.doctor.examination import Request, save

    if port and config:
        raise InputError("give --port for a board or --config for this computer, not both")
    if config and sys.platform == "win32":
        raise InputError("--config is for a gateway on Linux; for a board, give --port")
    request = Request(display or (), watch_s, timeout_s, record)
    request = request.with_test(test_control, test_s, yes)
    tell = note if as_json else partial(print, flush=True)
    if config:
        from flexmeter_gateway.ports.linux.site import examine_here
        from flexmeter_gateway.ports.linux.systemd import Failed

        try:
            result = examine_here(config, request, tell)
        except Failed as error:
            raise Failure(str(error)) from None
    else:
        from flexmeter_host.field.commissioning.board_site import examine_board

        result = examine_board(port, request, tell)
    tell(save(result, record))
    if as_json:
        print(json.dumps(result))
    if result["result"] == "failed":
        raise typer.Exit(1)
