"""`flexmeter serve` and `flexmeter logins`: the aggregator with its dashboard, and its users."""

import logging
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexmeter_host.cli.options import option_groups
from flexmeter_host.cli.server_options import DatabaseFlags, ServerFlags, show
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import note

if TYPE_CHECKING:
    from flexmeter_host.dashboard.access.logins import Logins

logins_app = typer.Typer(no_args_is_help=True, help="Keep the dashboard's users and tokens.")
app = typer.Typer()
app.add_typer(logins_app, name="logins")

Name = Annotated[str, typer.Argument(help="The login's name, which the log shows at each change.")]
ReadOnly = Annotated[
    bool | None,
    typer.Option(
        "--read-only/--full-rights",
        show_default=False,
        help="Whether it may only look. Without either, a known login keeps its rights.",
    ),
]
LoginsFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The file of users and tokens.")
]


def _port(text: str) -> Any:
    return typer.Option(min=0, max=65535, metavar="N", help=f"{text}; 0 takes any that is free.")


@app.command()
@option_groups
def serve(
    server: ServerFlags,
    host: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="In place of 127.0.0.1. It then needs --logins."),
    ] = None,
    port: Annotated[int | None, _port("The dashboard's port, in place of 8080")] = None,
    broker_port: Annotated[int | None, _port("The embedded broker's, in place of 1883")] = None,
    url: Annotated[
        str | None,
        typer.Option("--url", metavar="URL", help="Where users reach it by name or by a proxy."),
    ] = None,
    logins: LoginsFile = None,
) -> None:
    """Run the aggregator with its dashboard and API, until Ctrl-C or SIGTERM.

    With no configuration it keeps flexmeter.db here, and starts a broker of its own on loopback.
    """
    from flexmeter_host.aggregator.service import running
    from flexmeter_host.dashboard.server import WebServer
    from flexmeter_host.dashboard.settings import web_settings
    from flexmeter_host.dashboard.site import Site
    from flexmeter_host.openadr.service import require_extra, taking_events
    from flexmeter_host.openadr.settings import ven_settings

    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("flexmeter_host.dashboard").setLevel(logging.INFO)
    config = server.settings
    if broker_port is not None:
        if config.broker:
            raise InputError(f"--broker-port: {server.config} names a broker; leave one out")
        config = replace(config, embedded_port=broker_port)
    timezone = server.zone_name() if server.tz or config.timezone else None
    flags = {"host": host, "port": port, "url": url, "logins": logins}
    settings = web_settings(config.dashboard, server.config, **flags)
    if ven := None if config.openadr is None else ven_settings(config.openadr, server.config):
        require_extra(ven)
    with (
        WebServer(settings) as web,
        running(config) as aggregator,
        taking_events(aggregator.db, ven),
    ):
        broker, db = aggregator.broker, aggregator.db
        ready = (
            f"ready: dashboard {web.url}, broker {broker.host}:{broker.port}, database {db.name}"
        )
        web.serve(Site(db, timezone, aggregator), lambda: note(ready))
    note(f"stopped: {aggregator.counts['stored']} reports stored")


@dataclass(frozen=True, kw_only=True)
class LoginFlags:
    logins: LoginsFile = None
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", envvar="FLEXMETER_CONFIG", help="One that names that file."),
    ] = None

    def open(self) -> "Logins":
        from flexmeter_host.dashboard.access.logins import Logins
        from flexmeter_host.dashboard.settings import web_settings

        section = DatabaseFlags(config=self.config).settings.dashboard
        if path := web_settings(section, self.config, logins=self.logins).logins:
            return Logins(path)
        raise InputError("name the file: --logins FILE, or dashboard.logins in the configuration")


@logins_app.command()
@option_groups
def add_user(name: Name, file: LoginFlags, read_only: ReadOnly = None) -> None:
    """Add a user, or give one a new password. It is asked for, or read from standard input."""
    logins = file.open()
    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    logins.set_user(name, password, read_only)
    print(f"{name} can sign in{', and may only read' * logins.all()[name].read_only}")


@logins_app.command()
@option_groups
def add_token(name: Name, file: LoginFlags, read_only: ReadOnly = None) -> None:
    """Print a new token for a script. It replaces one of that name, and is shown only now."""
    print(file.open().new_token(name, read_only))


@logins_app.command("list")
@option_groups
def list_logins(file: LoginFlags) -> None:
    """List the users and tokens."""
    rows = ((name, each.kind, each.read_only) for name, each in file.open().all().items())
    show(("name", "kind", "read_only"), rows)


@logins_app.command()
@option_groups
def remove(name: Name, file: LoginFlags) -> None:
    """Remove a user or a token. A running server refuses it at once."""
    file.open().remove(name)
    print(f"{name} removed")
