"""`flexmeter events`: create, change, cancel and follow events."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from flexmeter_host.cli.options import FormatFlags, Output, option_groups
from flexmeter_host.cli.server_options import (
    DatabaseFlags,
    EventId,
    Group,
    Limit,
    PeriodFlags,
    ServerFlags,
    assess_meters,
    show,
    stamp,
    warn,
)
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import kilo, note

if TYPE_CHECKING:
    from flexmeter_host.aggregator.event import StoredEvent

events_app = typer.Typer(no_args_is_help=True, help="Create, change, cancel and follow events.")
app = typer.Typer()
app.add_typer(events_app, name="events")

Direction = Literal["decrease", "increase"]
Target = Annotated[float | None, typer.Option(metavar="KW", help="The change of load to reach.")]
_START = typer.Option(metavar="TIME", help="On a quarter of an hour, such as '2027-01-11 17:00'.")
_END = typer.Option(metavar="TIME", help="Exclusive; at most 24 hours after the start.")
_DIRECTION = typer.Option(case_sensitive=False, help="Whether homes should use less or more.")


@dataclass(frozen=True, kw_only=True)
class AudienceFlags:
    group: Group = None
    home: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this home. May be repeated.")
    ] = None
    target_kw: Target = None
    allow_past: Annotated[
        bool, typer.Option("--allow-past", help="Take a start that has passed, to measure it.")
    ] = False

    def arguments(self) -> dict[str, Any]:
        given = dict(vars(self))
        return {"homes": given.pop("home") or None, **given}


@events_app.command()
@option_groups
def create(
    event: EventId,
    start: Annotated[str, _START],
    end: Annotated[str, _END],
    audience: AudienceFlags,
    server: ServerFlags,
    direction: Annotated[Direction, _DIRECTION] = "decrease",
) -> None:
    """Create an event for all homes, a group or named homes. The running server sends it."""
    from flexmeter.events import Event
    from flexmeter_host.aggregator.programme import events

    new = Event(event, server.time_s(start), server.time_s(end), direction)
    with server.open() as db:
        _show_events([events.create(db, new, **audience.arguments())], db.now_s())
        if audience.allow_past:
            assess_meters(db)
        warn(db, event)


@events_app.command("import")
@option_groups
def import_events(
    file: Annotated[Path, typer.Argument(help="A table: id, start, end, direction, target_kw.")],
    audience: AudienceFlags,
    server: DatabaseFlags,
    flags: FormatFlags,
) -> None:
    """Create the events of a table, all or none."""
    from dataclasses import replace

    from flexmeter_host.aggregator.programme import events
    from flexmeter_host.files import read_events
    from flexmeter_host.files.targets import read_targets_kw

    options = replace(flags.read_options(), tz=flags.tz or server.settings.timezone)
    new, targets_kw = read_events(file, options), read_targets_kw(file, options)
    with server.open() as db:
        made = events.create_many(db, new, targets_kw=targets_kw, **audience.arguments())
        _show_events(made, db.now_s())
        if audience.allow_past:
            assess_meters(db)
        warn(db)


@events_app.command()
@option_groups
def change(
    event: EventId,
    server: ServerFlags,
    start: Annotated[str | None, _START] = None,
    end: Annotated[str | None, _END] = None,
    direction: Annotated[Direction | None, _DIRECTION] = None,
    target_kw: Target = None,
    no_target: Annotated[bool, typer.Option("--no-target", help="Remove the target.")] = False,
) -> None:
    """Change an event. Once it runs, only its end and target can change."""
    from flexmeter_host.aggregator.programme import events

    times = {"start_s": start, "end_s": end}
    changes: dict[str, Any] = {key: server.time_s(text) for key, text in times.items() if text}
    if no_target and target_kw is not None:
        raise InputError("give either --target-kw or --no-target")
    if no_target or target_kw is not None:
        changes["target_kw"] = target_kw
    if not (changes or direction):
        raise InputError("nothing to change; give --start, --end, --direction or --target-kw")
    with server.open() as db:
        _show_events([events.change(db, event, direction=direction, **changes)], db.now_s())
        warn(db, event)


@events_app.command()
@option_groups
def cancel(event: EventId, server: DatabaseFlags) -> None:
    """Cancel an event. One that runs ends with its present quarter of an hour."""
    from flexmeter_host.aggregator.programme import events

    with server.open() as db:
        result = events.cancel(db, event)
        if not result.cancelled:
            note(f"{event} is running: it now ends at {stamp(result.end_s)}")
        _show_events([result], db.now_s())
        warn(db, event)


@events_app.command("list")
@option_groups
def list_events(server: PeriodFlags, limit: Limit = None, output: Output = None) -> None:
    """List events in order of their start."""
    from flexmeter_host.aggregator.programme import events

    with server.open() as db:
        _show_events(events.find(db, **server.period(), limit=limit), db.now_s(), output)
        warn(db)


@events_app.command()
@option_groups
def receipts(event: EventId, server: DatabaseFlags, output: Output = None) -> None:
    """Show which homes have confirmed an event as it now stands, or that it is off for them."""
    from flexmeter_host.aggregator.results import outcomes

    with server.open() as db:
        found = outcomes.find(db, event=event, with_cancelled=True)
        rows = ((each.home, each.off or each.role, each.receipt) for each in found)
        show(("home", "role", "receipt"), rows, output)
        metered = sum(each.source == "meter" for each in found)
        others = f", and {metered} more have no gateway" if metered else ""
        asked = [each.receipt for each in found if each.receipt != "not_needed"]
        note(f"{asked.count('accepted')} of {len(asked)} homes have it{others}")
        warn(db, event)


@events_app.command("delivery")
@option_groups
def show_delivery(event: EventId, server: DatabaseFlags, output: Output = None) -> None:
    """Show delivery against the target, slot by slot, as far as the event has run."""
    from flexmeter_host.aggregator.results import delivery

    with server.open() as db:
        found = delivery.of_event(db, event)
    rows = (
        (stamp(slot.start_s), slot.homes)
        + tuple(map(kilo, (slot.baseline_w, slot.actual_w, slot.delivered_w, found.event.target_w)))
        for slot in found.slots
    )
    show(("start", "homes", "baseline_kw", "actual_kw", "delivered_kw", "target_kw"), rows, output)
    note(f"{found.homes} homes were asked to act, and {found.received} have received the event")


@events_app.command()
@option_groups
def opt_out(
    event: EventId, home: Annotated[str, typer.Argument(help="Its id.")], server: DatabaseFlags
) -> None:
    """Let a household sit an event out, also one that runs. It cannot be undone."""
    from flexmeter_host.aggregator.programme import events

    with server.open() as db:
        events.opt_out(db, event, home)
        print(f"{home} sits out {event}")
        warn(db, event)


@events_app.command()
@option_groups
def ask_again(event: EventId, server: DatabaseFlags) -> None:
    """Have the homes with no final report measure an ended event again, as after a restore."""
    from flexmeter_host.aggregator.programme import events

    with server.open() as db:
        print(f"homes asked again: {events.ask_again(db, event)}")


def _show_events(found: Iterable["StoredEvent"], now_s: int, output: Path | None = None) -> None:
    header = ("id", "start", "end", "direction", "state", "target_kw", "for", "schedule", "rev")
    rows = (
        (e.id, stamp(e.start_s), stamp(e.end_s), e.direction, e.state(now_s), kilo(e.target_w))
        + (f"group {e.group_name}" if e.group_name else e.audience, e.schedule, e.rev)
        for e in found
    )
    show(header, rows, output)
