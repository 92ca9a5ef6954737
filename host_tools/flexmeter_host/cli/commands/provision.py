"""`flexmeter provision`, `status` and `pull`: a gateway within reach of a cable."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexmeter_host.cli.options import option_groups
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import note

if TYPE_CHECKING:
    from flexmeter_host.field.provisioning.session import Session

app = typer.Typer()

Port = Annotated[
    str | None,
    typer.Option("--port", metavar="PORT", help="The board's serial port. By default it is found."),
]
BundleFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="From `flexmeter bundle`. By default, this installation's."),
]


@dataclass(frozen=True, kw_only=True)
class GatewayFlags:
    """A board, or the Linux gateway on this computer."""

    port: Port = None
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A Linux gateway's configuration.")
    ] = None
    data_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A Linux gateway's data folder.")
    ] = None

    def folder(self) -> Path | None:
        """`None` for a board."""
        from flexmeter_gateway.ports.linux.files import data_dir, read_config

        if sum(each is not None for each in (self.port, self.config, self.data_dir)) > 1:
            raise InputError("give only one of --port, --config and --data-dir")
        if self.config:
            return Path(data_dir(read_config(self.config), self.config))
        return self.data_dir


HomeFile = Annotated[Path, typer.Option(metavar="FILE", help="The home's configuration.")]
TakeOver = Annotated[
    bool, typer.Option("--yes", help="Take the board even if it has another home or program.")
]


@app.command()
def provision(
    config: HomeFile, port: Port = None, bundle: BundleFile = None, yes: TakeOver = False
) -> None:
    """Install the gateway on a board, and show its first health report.

    Run again, it copies only what changed and keeps the home's history.
    """
    install_and_start(config, port, bundle, yes)


def install_and_start(
    config: Path,
    port: str | None,
    bundle: Path | None,
    yes: bool,
    before_start: "Callable[[Session], None]" = lambda _: None,
) -> None:
    from flexmeter_host.cli.asking import ask_yes, may_ask
    from flexmeter_host.field.board.bundle import load_bundle
    from flexmeter_host.field.board.configuration import portable_config
    from flexmeter_host.field.provisioning.install import install
    from flexmeter_host.field.provisioning.ports import find_port
    from flexmeter_host.field.provisioning.session import Session
    from flexmeter_host.field.provisioning.status import advice, first_health

    def consent(what: str) -> None:
        if not (yes or (may_ask() and ask_yes(f"{what}. Go on?"))):
            raise InputError(f"{what}; nothing was changed. Give --yes if you mean it")

    settings, port = portable_config(config), find_port(port)
    note(f"reading {bundle}" if bundle else "building the bundle")
    program = load_bundle(bundle)
    note(f"stopping what runs on {port}")
    with Session(port) as board:
        install(board, program, settings, consent, note)
        before_start(board)
        note("restarting, and waiting for the first health report")
        health = first_health(board)
    _print_health(health)
    for line in advice(health, json.loads(settings), board.identity.virtual):
        note(line)


@app.command()
@option_groups
def status(
    flags: GatewayFlags,
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON.")] = False,
) -> None:
    """Show a gateway's health. It keeps running meanwhile."""
    if folder := flags.folder():
        from flexmeter_gateway.ports.linux.status import ask

        health = ask(str(folder))
    else:
        from flexmeter_host.field.provisioning.status import board_health

        health = board_health(flags.port, note)
    if as_json:
        print(json.dumps(health, indent=2, sort_keys=True))
    else:
        _print_health(health)


@app.command()
@option_groups
def pull(
    flags: GatewayFlags,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="A new or empty folder.")
    ],
    channel: Annotated[
        str | None,
        typer.Option(
            metavar="heat_pump|house", help="Which goes into load.csv; by default the settled one."
        ),
    ] = None,
) -> None:
    """Copy a gateway's log and data, as CSV that `baseline` and `intervals` read."""
    from flexmeter_gateway.store.intervals import CHANNELS
    from flexmeter_gateway.updates.linux import config_in_force
    from flexmeter_host.field.provisioning.pull import export, pull_board

    if channel not in (None, *CHANNELS):
        raise InputError(f"--channel: must be one of {', '.join(CHANNELS)}")
    if output.exists() and (not output.is_dir() or any(output.iterdir())):
        raise InputError(f"--output: {output} is not an empty folder; name a new one")
    if folder := flags.folder():
        settled = config_in_force(flags.config)["channel"] if flags.config else CHANNELS[0]
        written = export(folder, output, channel or settled, note)
    else:
        written = pull_board(flags.port, output, channel, note)
    print(*written, sep="\n")


def _print_health(health: dict[str, Any]) -> None:
    from flexmeter_gateway.doctor.health_text import health_lines

    print(*health_lines(health), sep="\n")
