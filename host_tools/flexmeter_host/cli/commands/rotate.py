"""`flexmeter rotate`: a new password or update key, without a visit."""

from typing import Annotated

import typer

from flexmeter_host.cli.commands.update import Homes, UpdateFlags, show_results
from flexmeter_host.cli.options import option_groups

app = typer.Typer()


@app.command()
@option_groups
def rotate(
    flags: UpdateFlags,
    homes: Homes = None,
    password: Annotated[bool, typer.Option("--password", help="Only the broker's.")] = False,
    key: Annotated[bool, typer.Option("--key", help="Only the update key.")] = False,
) -> None:
    """Give homes a new password and update key over MQTT.

    Whatever fails, a home still connects, and running this again finishes the change.
    """
    from flexmeter_host.field.pilot.folder import Pilot
    from flexmeter_host.field.updates import rotation

    chosen, both = flags.chosen(homes), password == key
    pilot = Pilot(flags.pilot)
    show_results(
        rotation.rotate(pilot, chosen, flags.send, password=password or both, key=key or both)
    )
