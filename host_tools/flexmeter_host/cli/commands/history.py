"""`flexmeter replace` and `import-history`: a gateway that starts with the home's past."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from flexmeter.units import DAY_S, DAY_SLOTS
from flexmeter_host.cli.commands.pilot import PilotDir
from flexmeter_host.cli.commands.provision import (
    BundleFile,
    GatewayFlags,
    HomeFile,
    Port,
    TakeOver,
    install_and_start,
)
from flexmeter_host.cli.options import InputFlags, option_groups
from flexmeter_host.cli.server_options import DatabaseFlags
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import iso_stamp, note

if TYPE_CHECKING:
    from flexmeter_host.aggregator.database import Database
    from flexmeter_host.field.history.merging import Merged
    from flexmeter_host.field.history.past import Past

app = typer.Typer()

_STALE_DAYS = 7


@dataclass(frozen=True, kw_only=True)
class PastFlags(InputFlags):
    """Where a home's past comes from."""

    source: Annotated[
        Path | None,
        typer.Argument(metavar="[HISTORY]", help="A folder from `pull`, or a meter's file."),
    ] = None
    shared: Annotated[
        bool, typer.Option("--shared", help="Take the intervals that the home has shared.")
    ] = False
    pilot: PilotDir = Path("pilot")
    channel: Annotated[
        Literal["heat_pump", "house"] | None, typer.Option(help="What the meter's file measures.")
    ] = None
    no_events: Annotated[
        bool, typer.Option("--no-events", help="The home had no event in the file's time.")
    ] = False

    def past(self, home: str, settled: str | None) -> "Past":
        from flexmeter_host.field.history import past

        if self.shared == (self.source is not None):
            raise InputError("give a folder from `pull`, a meter's file or --shared; one of them")
        if self.source is None or self.source.is_dir():
            if self.events or self.temperature or self.channel or self.no_events:
                flags = "--events, --no-events, --temperature and --channel"
                raise InputError(f"{flags} go with a meter's file; this history has its own")
            if self.source:
                return past.pulled_past(self.source, home)
            with self._database("--shared: needs the pilot's folder; name it with --pilot") as db:
                return past.shared_past(db, home)
        # Only a house's own meter is safe to assume: as a heat pump's, its load would be paid.
        if self.channel is None and settled != "house":
            raise InputError("say what the file measures: --channel house, or --channel heat_pump")
        inputs, events = self.read(self.source), []
        if not (inputs.events or self.no_events):
            cure = "give --events FILE, or --pilot to take them from its database, or --no-events"
            with self._database(f"days with an event must not enter a baseline; {cure}") as db:
                events = past.known_events(db, home)
        return past.metered_past(inputs, home, self.channel or "house", events)

    def _database(self, otherwise: str) -> "Database":
        from flexmeter_host.field.pilot.folder import Pilot

        path = Pilot(self.pilot).aggregator_path
        if not path.is_file():
            raise InputError(otherwise)
        return DatabaseFlags(config=path).open()


@app.command()
@option_groups
def replace(
    flags: PastFlags,
    config: HomeFile,
    port: Port = None,
    bundle: BundleFile = None,
    yes: TakeOver = False,
) -> None:
    """Provision a board with the home's history, so that it has a baseline on its first day."""
    from flexmeter_gateway.ports.linux.files import read_config
    from flexmeter_host.field.history.gateways import import_to_board
    from flexmeter_host.field.history.merging import merge

    settings = read_config(config, board=True)
    settled = settings["channel"]
    past = flags.past(settings["home"], settled)
    merge({}, past, int(time.time()))  # refuses a useless history before the board is changed
    install_and_start(
        config, port, bundle, yes, lambda board: _tell(import_to_board(board, past, note), settled)
    )


@app.command("import-history")
@option_groups
def import_history(flags: PastFlags, gateway: GatewayFlags) -> None:
    """Fill the gaps in a gateway's history. What it has measured stays as it is."""
    from flexmeter_gateway.updates.linux import config_in_force
    from flexmeter_host.field.history import gateways
    from flexmeter_host.field.provisioning.installation import Installation
    from flexmeter_host.field.provisioning.session import Session

    if folder := gateway.folder():
        settled = config_in_force(gateway.config)["channel"] if gateway.config else None
        past = flags.past(gateways.owner_of(folder), settled)
        _tell(gateways.import_to_folder(folder, past), settled)
        return
    with Session(gateway.port) as board:
        found = Installation(board)
        if found.home is None or found.config is None:
            raise found.missing()
        settled = str(found.config.get("channel") or "heat_pump").lower()
        board.hold(600)
        _tell(gateways.import_to_board(board, flags.past(found.home, settled), note), settled)


def _tell(merged: "Merged", settled: str | None) -> None:
    for channel, count in sorted(merged.imported.items()):
        print(f"imported {count} intervals of {channel} ({count / DAY_SLOTS:.1f} days)")
    print(f"added {merged.events} past events and {merged.reports} undelivered reports")
    if merged.kept:
        print(f"kept {merged.kept} intervals that the gateway has measured itself")
    if settled and not (merged.imported[settled] or merged.kept):
        note(f"the home settles {settled}, of which the history has nothing: it gives no baseline")
    if time.time() - merged.until_s > _STALE_DAYS * DAY_S:
        note(f"the history ends at {iso_stamp(merged.until_s)}, so the first baselines will be old")
