"""`flexmeter events`: create, change, cancel and follow events."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from flexmeter_host.cli.choosing import START, WAIT_S, AllowShort, Release, Wait
from flexmeter_host.cli.choosing import app as choosing_app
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
    release_minutes: Release = None

    def arguments(self) -> dict[str, Any]:
        given = vars(self) | {"release_minutes": self.release_minutes or 0}
        return {"homes": given.pop("home") or None, **given}


@events_app.command()
@option_groups
def create(
    event: EventId,
    start: Annotated[str, START],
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
        _show_events([made := events.create(db, new, **audience.arguments())], db.now_s())
        _note_late_starts(made)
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
        _note_late_starts(*made)
        if audience.allow_past:
            assess_meters(db)
        warn(db)


@events_app.command()
@option_groups
def change(
    event: EventId,
    server: ServerFlags,
    start: Annotated[str | None, START] = None,
    end: Annotated[str | None, _END] = None,
    direction: Annotated[Direction | None, _DIRECTION] = None,
    target_kw: Target = None,
    no_target: Annotated[bool, typer.Option("--no-target", help="Remove the target.")] = False,
    release_minutes: Release = None,
    allow_short: AllowShort = False,
    wait_s: Wait = WAIT_S,
) -> None:
    """Change an event. Once it runs, only its end, release and target can change.

    Homes that were chosen to its target are chosen again, if it has not begun.
    """
    from flexmeter_host.aggregator.targets import booking

    times = {"start_s": start, "end_s": end}
    changes: dict[str, Any] = {key: server.time_s(text) for key, text in times.items() if text}
    if no_target and target_kw is not None:
        raise InputError("give either --target-kw or --no-target")
    if no_target or target_kw is not None:
        changes["target_kw"] = target_kw
    if release_minutes is not None:
        changes["release_minutes"] = release_minutes
    if not (changes or direction):
        flags = "--start, --end, --direction, --target-kw or --release-minutes"
        raise InputError(f"nothing to change; give {flags}")
    with server.open() as db:
        changes |= {"direction": direction, "allow_short": allow_short, "wait_s": wait_s}
        _show_events([changed := booking.change(db, event, say=note, **changes)], db.now_s())
        if changed.state(db.now_s()) == "planned":
            _note_late_starts(changed)
        warn(db, event)


@events_app.command()
@option_groups
def cancel(event: EventId, server: DatabaseFlags) -> None:
    """Cancel an event. One that runs ends with its present quarter of an hour."""
    from flexmeter_host.aggregator.programme import events

    with server.open() as db:
        result = events.cancel(db, event)
        if not result.cancelled:
            note(f"{event} is running: it now ends at {stamp(result.over_s)}")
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
    from flexmeter_host.aggregator.programme import events, lookup
    from flexmeter_host.aggregator.results import outcomes
    from flexmeter_host.output.glossary import UNASKED

    with server.open() as db:
        found = outcomes.find(db, event=event, with_cancelled=True)
        has_times = events.get(db, event).has_own_times
        rows = (
            (each.home, each.off or each.role, each.receipt)
            + (stamp(each.start_s), stamp(each.end_s)) * has_times
            for each in found
        )
        show(("home", "role", "receipt") + ("start", "end") * has_times, rows, output)
        metered = sum(each.source == "meter" for each in found)
        others = f", and {metered} more have no gateway" if metered else ""
        asked = [each.receipt for each in found if each.receipt != "not_needed"]
        note(f"{asked.count('accepted')} of {len(asked)} homes have it{others}")
        for kind, text in UNASKED.items():
            ids = [e.home for e in found if e.unasked == kind and e.start_s <= db.now_s()]
            if ids:
                note(f"{lookup.some(ids)}: {text}")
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
    if rebounding := max(slot.rebounding for slot in found.slots):
        note(f"the rebound of {rebounding} released early is not known yet, and is not taken off")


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


def _note_late_starts(*made: "StoredEvent") -> None:
    from flexmeter_host.aggregator.programme.release import longest_slots

    for event in made:
        longest = longest_slots(event.slots, event.direction)
        if event.audience != "chosen" and event.slots + event.release_slots > longest:
            limit = f"their step would hold them over {longest / 4:g} hours"
            note(f"in {event.id}, homes start late where {limit}")


def _show_events(found: Iterable["StoredEvent"], now_s: int, output: Path | None = None) -> None:
    found = list(found)
    has_release = any(each.release_slots for each in found)
    header = ("id", "start", "end", "direction", "state", "target_kw", "for", "schedule", "rev")
    rows = (
        (e.id, stamp(e.start_s), stamp(e.end_s), e.direction, e.state(now_s), kilo(e.target_w))
        + (_audience(e), e.schedule, e.rev)
        + (15 * e.release_slots,) * has_release
        for e in found
    )
    show(header + ("release_minutes",) * has_release, rows, output)


def _audience(event: "StoredEvent") -> str:
    if event.group_name is None:
        return event.audience
    return f"{'chosen from ' * (event.audience == 'chosen')}group {event.group_name}"


events_app.add_typer(choosing_app)
