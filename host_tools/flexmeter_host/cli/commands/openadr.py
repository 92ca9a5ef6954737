"""`flexmeter openadr`: the grid operator's events, and what became of them."""

from typing import Annotated, Literal

import typer

from flexmeter_host.cli.options import Output, option_groups
from flexmeter_host.cli.server_options import DatabaseFlags, Limit, show, stamp
from flexmeter_host.errors import Failure, InputError

app = typer.Typer(
    name="openadr", no_args_is_help=True, help="See the grid operator's events, by OpenADR."
)

_COLUMNS = "grid_event name start end state reason detail events answer report report_detail"


@app.command("status")
@option_groups
def show_status(server: DatabaseFlags) -> None:
    """Say whether the VTN is heard, and what is refused. Exits with 1 if the link has a fault."""
    from flexmeter_host.openadr import status
    from flexmeter_host.openadr.refusals import REASONS

    with server.open() as db:
        link = status.of_link(db)
    if link is None:
        raise InputError(
            "no server has run with a VTN; add `openadr` to the configuration of `flexmeter serve`"
        )
    print(f"VTN {link.url}, OpenADR {link.version}, last heard {stamp(link.heard_s) or 'never'}")
    for reason, count in link.refused.items():
        print(f"{count} refused, {reason}: {REASONS[reason]}")
    for state, count in link.reports.items():
        print(f"{count} with the report {state}")
    if not link.is_running:
        raise Failure("no server is taking its events; start `flexmeter serve`")
    if link.error:
        raise Failure(link.error)


@app.command("events")
@option_groups
def list_events(
    server: DatabaseFlags,
    state: Annotated[
        Literal["taken", "idle", "refused", "cancelled"] | None, typer.Option(help="Only these.")
    ] = None,
    limit: Limit = None,
    output: Output = None,
) -> None:
    """List the VTN's events, the latest first, with the reason for each refusal."""
    from flexmeter_host.openadr import status

    with server.open() as db:
        found = status.find(db, state=state, limit=limit)
    rows = (
        (
            *(each.id, each.name, stamp(each.start_s), stamp(each.end_s)),
            *(each.state, each.reason, each.detail, " ".join(each.events)),
            *(each.answer, each.report, each.report_detail),
        )
        for each in found
    )
    show(_COLUMNS.split(), rows, output)
