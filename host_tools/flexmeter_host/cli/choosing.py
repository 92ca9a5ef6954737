"""`flexmeter events choose` and `events choices`: homes that are chosen to meet a target."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexmeter_host.cli.options import Output, option_groups
from flexmeter_host.cli.server_options import (
    DatabaseFlags,
    EventId,
    Group,
    ServerFlags,
    show,
    stamp,
)
from flexmeter_host.output.formats import counted, fixed, kilo, note

if TYPE_CHECKING:
    from flexmeter_host.aggregator.targets.choices import Figures, HomeChoice

app = typer.Typer()
Release = Annotated[
    int | None,
    typer.Option(metavar="N", help="Release the homes in steps, over so long after the end."),
]
AllowShort = Annotated[
    bool, typer.Option("--allow-short", help="Take what is reachable, if the target is not.")
]
Wait = Annotated[int, typer.Option(min=0, metavar="N", help="For gateways' offers, at most.")]
WAIT_S = 150
START = typer.Option(metavar="TIME", help="On a quarter of an hour, such as '2027-01-11 17:00'.")
Slots = Annotated[bool, typer.Option("--slots", help="Show each slot's figures, not the homes.")]


@app.command()
@option_groups
def choose(
    event: EventId,
    start: Annotated[str, START],
    end: Annotated[str, typer.Option(metavar="TIME", help="Exclusive; at most 12 hours later.")],
    target_kw: Annotated[float, typer.Option(metavar="KW", help="To shed in every slot.")],
    server: ServerFlags,
    group: Group = None,
    release_minutes: Release = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Stay close to the target, not firmly above it.")
    ] = False,
    shed_pct: Annotated[
        float | None,
        typer.Option(min=0, max=100, metavar="PCT", help="To assume until events have shown it."),
    ] = None,
    preview: Annotated[bool, typer.Option("--preview", help="Only show the choice.")] = False,
    allow_short: AllowShort = False,
    wait_s: Wait = WAIT_S,
    slots: Slots = False,
    output: Output = None,
) -> None:
    """Create an event for just enough homes to shed a target. The running server calls reserves."""
    from flexmeter_host.aggregator.programme.lookup import checked_name
    from flexmeter_host.aggregator.targets import booking
    from flexmeter_host.aggregator.targets.wish import Wish
    from flexmeter_host.cli.outputs import check_outputs

    checked_name(event, "event")
    check_outputs([output], [])
    wish = Wish.of(
        server.time_s(start),
        server.time_s(end),
        target_kw,
        group=group,
        release_minutes=release_minutes or 0,
        follow=follow,
        shed_pct=shed_pct,
    )
    with server.open() as db:
        choice = booking.gather(db, wish, wait_s=wait_s, say=note)
        if not preview:
            booking.book(db, event, choice, allow_short=allow_short)
    _show(choice.figures, choice.homes, slots, output)
    if choice.shortfall:
        note(choice.shortfall)
    note("this is a preview: no event was created" if preview else f"{event} is created")


@app.command("choices")
@option_groups
def show_choices(
    event: EventId, server: DatabaseFlags, slots: Slots = False, output: Output = None
) -> None:
    """Show why each home was or was not chosen for an event, and which reserves were called."""
    from flexmeter_host.aggregator.targets import choices

    with server.open() as db:
        found = choices.of_event(db, event)
    _show(found.figures, found.homes, slots, output)


def _show(
    figures: "Figures", homes: Sequence["HomeChoice"], by_slot: bool, output: Path | None
) -> None:
    from flexmeter.units import SLOT_S
    from flexmeter_host.aggregator.targets.choices import REASONS

    if by_slot:
        columns = zip(figures.homes, figures.expected_w, figures.firm_w, strict=True)
        slots = (
            (
                stamp(figures.start_s + index * SLOT_S),
                count,
                *map(kilo, (*powers_w, figures.target_w)),
            )
            for index, (count, *powers_w) in enumerate(columns)
        )
        show(("start", "homes", "expected_kw", "firm_kw", "target_kw"), slots, output)
    else:
        rows = (
            (
                each.home,
                each.reason,
                each.place,
                fixed(each.served_hours, 2),
                kilo(each.mean_shed_w),
            )
            + (each.start_s and stamp(each.start_s), each.end_s and stamp(each.end_s))
            for each in homes
        )
        show(("home", "reason", "place", "served_hours", "shed_kw", "start", "end"), rows, output)
    for reason, count in Counter(each.reason for each in homes).items():
        note(f"{reason}, {counted(count, 'home')}: {REASONS[reason]}")
    note(
        f"in the weakest slot, {kilo(min(figures.expected_w), 1)} kW is expected and "
        f"{kilo(min(figures.firm_w), 1)} kW is firm; the fleet could reach "
        f"{kilo(figures.reachable_w, 1)} kW; "
        f"the rebound may peak at {kilo(figures.rebound_peak_w, 1)} kW"
    )
    for text in figures.notes:
        note(text)
