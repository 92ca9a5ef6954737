"""`flexmeter health` and `flexmeter set-aside`: what is wrong in the fleet."""

from typing import Annotated

import typer

from flexmeter_host.cli.options import Output, option_groups
from flexmeter_host.cli.server_options import DatabaseFlags, Group, Limit, show, stamp
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import note, with_source

app = typer.Typer()


@app.command("health")
@option_groups
def show_health(
    server: DatabaseFlags,
    problem: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Only homes with it: any, offline, clock and so on."),
    ] = None,
    group: Group = None,
    limit: Limit = None,
    output: Output = None,
) -> None:
    """List the homes, worst first: a pump that may still be blocked, offline, and so on."""
    from flexmeter_host.aggregator.results import advice, health

    with server.open() as db:
        found = health.find(db, problem=problem, group=group, limit=limit)
        summary = health.summary(db)
    rows = (
        (each.home, " ".join(each.problems) or "ok", stamp(each.seen_s), each.version)
        + (each.coverage_pct, " ".join(each.stale_devices), each.control.fail_safe)
        + (" ".join(advice.control_notes(each.control)), each.source)
        for each in found
    )
    header = "home", "problems", "last_seen", "version", "coverage_pct", "stale_devices"
    show(*with_source((*header, "fail_safe", "control_notes", "source"), rows), output)
    counts = [f"{count} {name}" for name, count in summary.problems.items() if count]
    note(", ".join([f"{summary.healthy} of {summary.homes} homes are well", *counts]))


@app.command("set-aside")
@option_groups
def show_set_aside(
    server: DatabaseFlags,
    home: Annotated[str | None, typer.Option(metavar="ID", help="Only this home's.")] = None,
    reason: Annotated[str | None, typer.Option(metavar="NAME", help="Only for it.")] = None,
    payloads: Annotated[bool, typer.Option("--payloads", help="With the messages.")] = False,
    clear: Annotated[bool, typer.Option("--clear", help="Delete them all.")] = False,
    limit: Limit = None,
    output: Output = None,
) -> None:
    """List the messages that could not be taken, newest first, with the reason."""
    from flexmeter_host.aggregator.ingest import set_aside

    if clear and (home or reason or output or limit is not None):
        raise InputError("--clear deletes all of them; use it alone")
    with server.open() as db:
        if clear:
            print(f"{set_aside.clear(db)} deleted")
            return
        found = set_aside.find(db, home=home, reason=reason, limit=limit)
    header = ("last_seen", "home", "reason", "detail", "repeats", "topic", "payload")
    columns = len(header) - (not payloads)
    rows = (
        (stamp(m.last_s), m.home, m.reason, m.detail, m.repeats, m.topic, m.payload)[:columns]
        for m in found
    )
    show(header[:columns], rows, output)
