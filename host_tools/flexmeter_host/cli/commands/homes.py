"""`flexmeter homes` and `flexmeter groups`: who is in the programme."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexmeter_host.cli.options import FormatFlags, Output, option_groups
from flexmeter_host.cli.server_options import (
    DatabaseFlags,
    EventId,
    Group,
    HomeIds,
    Limit,
    PeriodFlags,
    show,
    stamp,
)
from flexmeter_host.output.formats import note, with_source

if TYPE_CHECKING:
    from flexmeter_host.aggregator.programme.home_changes import Changes

homes_app = typer.Typer(no_args_is_help=True, help="Add and list the programme's homes.")
groups_app = typer.Typer(no_args_is_help=True, help="Keep groups of homes to send events to.")
app = typer.Typer()
app.add_typer(homes_app, name="homes")
app.add_typer(groups_app, name="groups")

HomeId = Annotated[str, typer.Argument(metavar="HOME", help="The home's id.")]
GroupName = Annotated[str, typer.Argument(metavar="GROUP", help="The group's name.")]


@homes_app.command("add")
@option_groups
def add_homes(
    ids: HomeIds,
    server: DatabaseFlags,
    group: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Put them in it. May be repeated.")
    ] = None,
    control: Annotated[bool, typer.Option("--control", help="In the control group.")] = False,
) -> None:
    """Add homes, or bring retired ones back. They get the events that have not started."""
    from flexmeter_host.aggregator.programme import homes

    with server.open(create=True) as db:
        _say_added(homes.add(db, ids, groups=group or (), control=control), ids)


def _say_added(changes: "Changes", ids: list[str]) -> None:
    print(f"{len(changes.new)} added, {len(set(ids)) - len(changes.new)} known already")
    if changes.concerns_known_homes:
        note(str(changes))


@homes_app.command("import")
@option_groups
def import_homes(
    file: Annotated[Path, typer.Argument(help="A table: home and, if wanted, groups and control.")],
    server: DatabaseFlags,
    flags: FormatFlags,
) -> None:
    """Add the homes of a table, all or none."""
    from flexmeter_host.aggregator.programme import homes, imports

    found = imports.read_homes(file, flags.read_options())
    with server.open(create=True) as db:
        _say_added(homes.add_many(db, found.ids, found.groups, found.controls), found.ids)


@homes_app.command("list")
@option_groups
def list_homes(
    server: DatabaseFlags, group: Group = None, limit: Limit = None, output: Output = None
) -> None:
    """List the homes with their groups."""
    from flexmeter_host.aggregator.programme import homes

    with server.open() as db:
        found = homes.find(db, group=group, limit=limit)
    rows = (
        (h.id, " ".join(h.groups), h.control, h.retired, stamp(h.registered_s), h.source)
        for h in found
    )
    show(*with_source(("home", "groups", "control", "retired", "added", "source"), rows), output)


@homes_app.command("show")
@option_groups
def show_home(home: HomeId, server: DatabaseFlags) -> None:
    """Show one home's problems, gateway and devices, as last heard."""
    from flexmeter_host.aggregator.results import describe

    with server.open() as db:
        print(describe.home(db, home).text(), end="")


@homes_app.command()
@option_groups
def explain(home: HomeId, event: EventId, server: DatabaseFlags) -> None:
    """Show a home's report of an event, why its baseline is what it is, and what was paid."""
    from flexmeter_host.aggregator.results import describe
    from flexmeter_host.output.document import flattened
    from flexmeter_host.output.language import Language
    from flexmeter_host.settlement import payment

    words = Language(zone=server.settings.timezone or "UTC", iso_dates=True)
    with server.open() as db:
        document = describe.result(db, event, home, words)
        document.blocks += flattened(payment.sections(db, event, home, words))
    print(document.text(), end="")


@homes_app.command("control")
@option_groups
def set_control(
    ids: HomeIds,
    server: DatabaseFlags,
    off: Annotated[bool, typer.Option("--off", help="Take them out of it.")] = False,
) -> None:
    """Put homes in the control group, which measures events without acting and is never paid."""
    from flexmeter_host.aggregator.programme import homes

    with server.open() as db:
        note(str(homes.set_control(db, ids, not off)))
        print(f"homes in the control group: {homes.find(db, control=True, limit=0).total}")


@homes_app.command()
@option_groups
def retire(ids: HomeIds, server: DatabaseFlags) -> None:
    """Take homes out of all events to come. Their reports stay."""
    from flexmeter_host.aggregator.programme import homes

    with server.open() as db:
        changes = homes.retire(db, ids)
    print(f"{len(changes.retired)} retired")
    if changes.unchanged:
        note(str(changes))


@homes_app.command()
@option_groups
def rate(
    ids: HomeIds,
    server: DatabaseFlags,
    kw: Annotated[
        float | None,
        typer.Option("--kw", metavar="KW", help="Without it, 30 for a pump and 60 for a house."),
    ] = None,
) -> None:
    """Set the most that homes can use. A report with a slot beyond it is held."""
    from flexmeter_host.settlement import rules

    with server.open() as db:
        rules.set_rating(db, ids, kw)
    print(f"{len(set(ids))} rated {'as usual' if kw is None else f'at {kw:g} kW'}")


@homes_app.command()
@option_groups
def all_clear(home: HomeId, server: DatabaseFlags) -> None:
    """End the alarm may_still_be_blocked, once someone has seen the pump run normally."""
    from flexmeter_host.aggregator.results import health

    with server.open() as db:
        health.all_clear(db, home)
    print(f"{home}: all clear")


@homes_app.command("intervals")
@option_groups
def shared_intervals(
    home: Annotated[str, typer.Argument(help="A home that shares its intervals.")],
    server: PeriodFlags,
    fill: Annotated[
        bool, typer.Option("--fill", help="Fill gaps with the mean of peers, and mark them.")
    ] = False,
    output: Output = None,
) -> None:
    """Print a home's shared intervals; without --from, the last week's."""
    from flexmeter_host.aggregator.sharing import peers
    from flexmeter_host.files import fixed

    with server.open() as db:
        period = server.period()
        until_s = period.get("until_s", db.now_s())
        found = peers.of_home(db, home, period.get("from_s", until_s - 7 * 86400), until_s, fill)
    rows = (
        (stamp(each.start_s), each.power_w)
        + (None if each.outdoor_cc is None else fixed(each.outdoor_cc / 100, 2),)
        + (each.filled_from or None,)
        for each in found
    )
    show(("start", "power_w", "outdoor_c", "filled_from_peers"), rows, output)


@groups_app.command("list")
@option_groups
def list_groups(server: DatabaseFlags, output: Output = None) -> None:
    """List the groups with their sizes."""
    from flexmeter_host.aggregator.programme import homes

    with server.open() as db:
        rows = [(group.name, group.homes, group.controls) for group in homes.groups(db)]
    show(("group", "homes", "of_them_control"), rows, output)


@groups_app.command("add")
@option_groups
def join(group: GroupName, ids: HomeIds, server: DatabaseFlags) -> None:
    """Put homes in a group, which is made if it is new."""
    from flexmeter_host.aggregator.programme import homes

    with server.open() as db:
        note(str(homes.join_group(db, group, ids)))
        print(f"homes in {group}: {homes.find(db, group=group, limit=0).total}")


@groups_app.command("remove")
@option_groups
def leave(group: GroupName, ids: HomeIds, server: DatabaseFlags) -> None:
    """Take homes out of a group, and out of its events that have not started."""
    from flexmeter_host.aggregator.programme import homes

    with server.open() as db:
        note(str(homes.leave_group(db, group, ids)))
        left = sum(each.homes for each in homes.groups(db) if each.name == group)
    print(f"homes in {group}: {left}")
