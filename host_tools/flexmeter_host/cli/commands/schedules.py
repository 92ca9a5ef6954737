"""`flexmeter schedules`: weekly schedules of events."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexmeter_host.cli.options import FormatFlags, Output, option_groups
from flexmeter_host.cli.server_options import DatabaseFlags, Group, ServerFlags, show, warn
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import note

if TYPE_CHECKING:
    from flexmeter_host.aggregator.database import Database

schedules_app = typer.Typer(no_args_is_help=True, help="Repeat events every week, in local time.")
app = typer.Typer()
app.add_typer(schedules_app, name="schedules")

Name = Annotated[str, typer.Argument(help="The schedule's name, which starts its events' ids.")]
Day = Annotated[datetime | None, typer.Option(formats=["%Y-%m-%d"], help="Inclusive.")]
RestOneIn = Annotated[
    int | None,
    typer.Option(metavar="N", help="Rest one home in N each day, by lot. 5 for daily events."),
]
RestSeed = Annotated[int | None, typer.Option(metavar="N", help="Draws another lot; default 0.")]


@schedules_app.command()
@option_groups
def add(
    name: Name,
    file: Annotated[
        Path, typer.Argument(help="A table: day, start, end, direction and, if wanted, target_kw.")
    ],
    server: DatabaseFlags,
    flags: FormatFlags,
    group: Group = None,
    first_day: Day = None,
    last_day: Day = None,
    rest_one_in: RestOneIn = None,
    rest_seed: RestSeed = None,
) -> None:
    """Add a schedule. The running server keeps creating its events two weeks ahead."""
    from flexmeter_host.aggregator.programme import imports, schedules

    tz = ServerFlags(config=server.config, tz=flags.tz).zone_name()
    entries = imports.read_schedule(file, flags.read_options())
    first, last = (day.date() if day else None for day in (first_day, last_day))
    with server.open() as db:
        made = schedules.add(
            db,
            name,
            entries,
            tz,
            first_day=first,
            last_day=last,
            group=group,
            rest_one_in=rest_one_in,
            rest_seed=rest_seed or 0,
        )
        _warn(db, name)
    print(f"{name}: {len(entries)} events a week in {tz}; {len(made)} are created so far")


@schedules_app.command()
@option_groups
def change(
    name: Name,
    server: DatabaseFlags,
    flags: FormatFlags,
    file: Annotated[Path | None, typer.Argument(help="Its new week, as for `add`.")] = None,
    group: Group = None,
    all_homes: Annotated[bool, typer.Option("--all-homes", help="In place of its group.")] = False,
    first_day: Day = None,
    last_day: Day = None,
    no_last_day: Annotated[bool, typer.Option("--no-last-day", help="Let it go on.")] = False,
    rest_one_in: RestOneIn = None,
    rest_seed: RestSeed = None,
    no_rest: Annotated[bool, typer.Option("--no-rest", help="End its rest days.")] = False,
) -> None:
    """Change a schedule. Its events follow, and keep their opt-outs and cancellations."""
    from flexmeter_host.aggregator.programme import imports, schedule_changes

    if (group and all_homes) or (last_day and no_last_day):
        raise InputError(
            "give only one of --group and --all-homes, or --last-day and --no-last-day"
        )
    if no_rest and rest_one_in is not None:
        raise InputError("give only one of --rest-one-in and --no-rest")
    given = {
        "rest_one_in": rest_one_in,
        "rest_seed": rest_seed,
        "entries": file and imports.read_schedule(file, flags.read_options()),
        "timezone": flags.tz,
        "group": group,
        "first_day": first_day and first_day.date(),
        "last_day": last_day and last_day.date(),
    }
    changes: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    ended = {"group": all_homes, "last_day": no_last_day, "rest_one_in": no_rest}
    changes |= {key: None for key, is_off in ended.items() if is_off}
    if not changes:
        raise InputError(
            "nothing to change; give a file, --group, --first-day, --last-day or --rest-one-in"
        )
    with server.open() as db:
        done = schedule_changes.change(db, name, **changes)
        _warn(db, name)
    print(
        f"{name}: events changed {done.changed}, created {done.created}, cancelled {done.cancelled}"
    )


@schedules_app.command("list")
@option_groups
def list_schedules(server: DatabaseFlags, output: Output = None) -> None:
    """List every schedule's week."""
    from flexmeter_host.aggregator.programme import schedules

    with server.open() as db:
        found = schedules.find(db)
        _warn(db)
    header = ("schedule", "day", "start", "end", "direction", "target_kw")
    lots = ("rest_one_in", "rest_seed") if any(each.lot for each in found) else ()
    rows = (
        (each.name, schedules.WEEKDAYS[entry.weekday], *entry.hours, entry.direction)
        + (entry.target_kw, each.timezone, each.group, each.first_day, each.last_day)
        + tuple(each.lot and getattr(each, key) for key in lots)
        for each in found
        for entry in each.entries
    )
    show((*header, "timezone", "group", "first_day", "last_day", *lots), rows, output)


@schedules_app.command()
@option_groups
def remove(name: Name, server: DatabaseFlags) -> None:
    """Remove a schedule, and cancel its events that have not started."""
    from flexmeter_host.aggregator.programme import schedules

    with server.open() as db:
        print(f"{name} removed; events cancelled: {schedules.remove(db, name)}")
        warn(db)


def _warn(db: "Database", name: str | None = None) -> None:
    from flexmeter_host.aggregator.programme import crowding

    warn(db)
    for crowded in crowding.find(db, name):
        cure = "" if crowded.kind == "method" else " (see --rest-one-in of `schedules change`)"
        note(f"{crowded}{cure}")
