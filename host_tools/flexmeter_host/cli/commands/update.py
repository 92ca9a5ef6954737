"""`flexmeter update`: a new configuration or bundle, without a visit."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexmeter_host.cli.commands.pilot import PilotDir
from flexmeter_host.cli.commands.provision import BundleFile
from flexmeter_host.cli.options import option_groups
from flexmeter_host.cli.server_options import Group, show
from flexmeter_host.errors import Failure, InputError
from flexmeter_host.output.formats import note

if TYPE_CHECKING:
    from flexmeter_host.field.board.bundle import Bundle
    from flexmeter_host.field.pilot.folder import Pilot
    from flexmeter_host.field.updates.delivery import UpdateResult
    from flexmeter_host.field.updates.parcels import Parcel

app = typer.Typer(name="update", no_args_is_help=True, help="Update homes over MQTT.")

Homes = Annotated[list[str] | None, typer.Argument(metavar="[HOME]...", help="Ids of homes.")]


@dataclass(frozen=True, kw_only=True)
class UpdateFlags:
    """Whom an update is for, and how patient to be."""

    pilot: PilotDir = Path("pilot")
    every: Annotated[bool, typer.Option("--all", help="Every home of the pilot.")] = False
    group: Group = None
    now: Annotated[bool, typer.Option("--now", help="Switch even during an event.")] = False
    wait_s: Annotated[
        int, typer.Option(min=1, max=604800, help="For a home that is offline or in an event.")
    ] = 120

    def chosen(self, homes: list[str] | None) -> list[str]:
        from flexmeter_host.field.pilot.folder import Pilot

        if [bool(homes), self.every, self.group is not None].count(True) != 1:
            ways = "by their ids, with --group, or with --all"
            raise InputError(f"say which homes, in one way: {ways}")
        pilot = Pilot(self.pilot)
        if not pilot.aggregator_path.is_file():
            raise InputError(f"{pilot.path}: is not a pilot's folder; name one with --pilot")
        chosen = homes or (pilot.homes() if self.group is None else _members(pilot, self.group))
        if not chosen:
            raise InputError(f"{pilot.path}: has no such homes; add some with `flexmeter enrol`")
        return list(dict.fromkeys(chosen))

    def send(self, parcels: "Sequence[Parcel]", downgrade: bool = False) -> "list[UpdateResult]":
        from flexmeter_host.aggregator.config import load_config
        from flexmeter_host.field.pilot.folder import Pilot
        from flexmeter_host.field.updates.delivery import Terms
        from flexmeter_host.field.updates.rollout import roll_out

        note("keep this running: a home that it does not confirm goes back to its old copy")
        server = load_config(Pilot(self.pilot).aggregator_path)
        return roll_out(server, parcels, Terms(self.wait_s, self.now, downgrade), note)


@app.command()
@option_groups
def config(flags: UpdateFlags, homes: Homes = None) -> None:
    """Send homes their configuration, as it now stands in the pilot's folder."""
    _send(flags, flags.chosen(homes), None, downgrade=False)


@app.command()
@option_groups
def bundle(
    flags: UpdateFlags,
    homes: Homes = None,
    bundle: BundleFile = None,
    downgrade: Annotated[
        bool, typer.Option("--downgrade", help="Let it replace a later release.")
    ] = False,
) -> None:
    """Send boards a new program. One that does not come back with it returns to the old."""
    from flexmeter_host.field.board.bundle import load_bundle

    _send(flags, flags.chosen(homes), load_bundle(bundle), downgrade)


def _members(pilot: "Pilot", group: str) -> list[str]:
    from flexmeter_host.aggregator.programme import homes
    from flexmeter_host.cli.server_options import DatabaseFlags

    with DatabaseFlags(config=pilot.aggregator_path).open() as db:
        return [home.id for home in homes.find(db, group=group) if not home.retired]


def _send(flags: UpdateFlags, homes: list[str], program: "Bundle | None", downgrade: bool) -> None:
    from flexmeter_host.field.pilot.folder import Pilot
    from flexmeter_host.field.updates.parcels import parcel_for

    parcels = [parcel_for(Pilot(flags.pilot), home, program) for home in homes]
    show_results(flags.send(parcels, downgrade))


def show_results(outcomes: "list[UpdateResult]") -> None:
    show(("home", "result", "detail"), [(o.home, o.result, o.detail) for o in outcomes])
    if failed := sum(not outcome.ok for outcome in outcomes):
        raise Failure(f"{failed} of {len(outcomes)} homes were not updated; sending again is safe")
