"""`flexmeter pilot`: the certificate authority and the broker's configuration."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from flexmeter_host.cli.asking import ask, may_ask
from flexmeter_host.cli.options import Holidays, Tz
from flexmeter_host.errors import Failure
from flexmeter_host.output.formats import note

pilot_app = typer.Typer(no_args_is_help=True, help="Set up a pilot's authority and broker.")
app = typer.Typer()
app.add_typer(pilot_app, name="pilot")

PilotDir = Annotated[
    Path, typer.Option(metavar="DIR", envvar="FLEXMETER_PILOT", help="The pilot's folder.")
]
Hosts = Annotated[
    list[str] | None,
    typer.Option(
        metavar="HOST",
        help="A name or address of the broker. May be repeated; homes use the first.",
    ),
]
_STATES = {
    "reloaded": "The broker is reloaded, and has been checked.",
    "not_running": "No broker of this pilot was found running. It reads the change when it starts.",
    "refuses": "The broker refuses them.",
    "out_of_reach": "A broker that is running has yet to read this: `flexmeter pilot reload`.",
}


@pilot_app.command()
def init(
    pilot: PilotDir = Path("pilot"),
    broker: Hosts = None,
    tz: Tz = None,
    holidays: Holidays = None,
    port: Annotated[int, typer.Option(min=1, max=65535, help="For homes.")] = 8883,
    aggregator_port: Annotated[int, typer.Option(min=1, max=65535, help="For the server.")] = 8884,
    database: Annotated[
        str, typer.Option(metavar="FILE|URL", help="The aggregator's; a file is in the folder.")
    ] = "flexmeter.db",
    broker_dir: Annotated[
        str | None, typer.Option(metavar="DIR", help="Where Mosquitto keeps its files.")
    ] = None,
    preheat_slots: Annotated[
        int,
        typer.Option(min=0, max=48, metavar="N", help="Quarter-hours in which homes may pre-heat."),
    ] = 8,
) -> None:
    """Make a pilot's folder, with its authority and the broker's and aggregator's configuration."""
    from flexmeter_host.calendars.days_off import days_off_in_words
    from flexmeter_host.calendars.zones import zone_in_words
    from flexmeter_host.field.pilot.setup import Plan, create_pilot

    asks_all = may_ask() or not (broker and tz)
    broker = broker or [ask("The broker's name or address, as homes reach it", "--broker")]
    tz = tz or ask("Time zone, such as Europe/Prague", "--tz")
    if holidays is None and asks_all:
        holidays = ask("Country for public holidays, such as CZ", default="")
    plan = Plan(broker, tz, holidays, port, aggregator_port, database, broker_dir, preheat_slots)
    made = create_pilot(pilot, plan)
    print(made.path)
    note(f"{zone_in_words(tz)}.")
    for line in days_off_in_words(holidays, date.today()) if holidays else ():
        note(line)
    if not holidays:
        note("No --holidays: public holidays will count as working days in baselines.")
    if preheat_slots:
        note(
            f"Gateways leave the {15 * preheat_slots} minutes before an event out of baselines, as "
            "pre-heating. To require that, and for homes with only a meter: flexmeter rules set "
            f"--config {made.aggregator_path} --preheat-slots {preheat_slots}"
        )
    note(f"Start the broker:      flexmeter pilot broker --pilot {made.path}")
    note(f"Start the aggregator:  flexmeter serve --config {made.aggregator_path}")
    note(f"Add a home:            flexmeter enrol --pilot {made.path}")
    note("Keep the folder private and backed up: it holds the authority's key.")


@pilot_app.command()
def renew(pilot: PilotDir = Path("pilot"), broker: Hosts = None) -> None:
    """Give the broker a new key and certificate. It keeps its names, and homes need no change."""
    from flexmeter_host.field.pilot.broker import follow
    from flexmeter_host.field.pilot.folder import Pilot
    from flexmeter_host.field.pilot.setup import renew_certificate

    names = renew_certificate(Pilot(pilot), broker or ())
    print(f"{Pilot(pilot).broker_path / 'broker.crt'}: is for {', '.join(names)}")
    say_state(follow(Pilot(pilot)))


@pilot_app.command("broker")
def run_broker(pilot: PilotDir = Path("pilot")) -> None:
    """Run the pilot's Mosquitto, with room for every home. `enrol` then reloads it by itself."""
    from flexmeter_host.field.pilot import broker
    from flexmeter_host.field.pilot.folder import Pilot

    broker.run(Pilot(pilot))


@pilot_app.command()
def reload(pilot: PilotDir = Path("pilot")) -> None:
    """Give the running broker the pilot's passwords and certificate, and check that it has them."""
    from flexmeter_host.field.pilot import broker
    from flexmeter_host.field.pilot.folder import Pilot

    Pilot(pilot).settings()
    broker.refuse_lost_passwords(Pilot(pilot))
    state = broker.shut_out(Pilot(pilot))
    if state == "refuses":
        note("The broker is out of reach, and was not reloaded. It refuses the revoked homes.")
        return
    if state != "reloaded":
        raise Failure(
            "no broker of this pilot runs here that you may reload; start it, or use sudo. One on "
            "another machine needs the files of broker/ copied to it, and SIGHUP"
        )
    say_state(state)


def say_state(state: str) -> None:
    note(_STATES[state])
