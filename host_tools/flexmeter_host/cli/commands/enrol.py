"""`flexmeter enrol` and `flexmeter revoke`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from flexmeter_host.cli.asking import ask, ask_yes, may_ask
from flexmeter_host.cli.commands.pilot import PilotDir, say_state
from flexmeter_host.cli.options import Holidays, Tz, option_groups
from flexmeter_host.cli.server_options import HomeIds
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import note

app = typer.Typer()


def _flag(panel: str, metavar: str | None, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _limit(text: str, metavar: str = "N") -> Any:
    return _flag("Control", metavar, text)


def _profile(text: str) -> Any:
    return _flag("Devices", "PROFILE", text)


Host = Annotated[str | None, _flag("Devices", "HOST:PORT", "Its address, or rs485.")]
Unit = Annotated[int | None, _flag("Devices", "N", "Its unit id, if not the profile's.")]
Pin = Annotated[int | None, _flag("RS-485", "N", "If not the board's usual one.")]
Options = Annotated[
    list[str] | None, _flag("Devices", "NAME=CHOICE", "An option of its profile. May be repeated.")
]


@dataclass(frozen=True, kw_only=True)
class HomeFlags:
    """Each is also a column of --file."""

    tz: Tz = None
    holidays: Holidays = None
    pump: Annotated[str | None, _profile("The heat pump; see `flexmeter profiles`.")] = None
    pump_host: Host = None
    pump_unit: Unit = None
    pump_options: Options = None
    pump_release: Annotated[
        bool | None, _flag("Devices", None, "Free its one connection between polls.")
    ] = None
    pump_meter: Annotated[str | None, _profile("A meter of the heat pump alone.")] = None
    pump_meter_host: Host = None
    pump_meter_unit: Unit = None
    pump_meter_options: Options = None
    house_meter: Annotated[str | None, _profile("A meter of the whole house.")] = None
    house_meter_host: Host = None
    house_meter_unit: Unit = None
    house_meter_options: Options = None
    thermometer: Annotated[str | None, _profile("A source of temperatures alone.")] = None
    thermometer_host: Host = None
    thermometer_unit: Unit = None
    thermometer_options: Options = None
    p1_serial: Annotated[str | None, _flag("P1 port", "PORT", "Its cable, on a Pi.")] = None
    p1_uart: Annotated[int | None, _flag("P1 port", "N", "On a board that has RS-485 too.")] = None
    p1_tx_pin: Annotated[int | None, _flag("P1 port", "N", "That UART's. It stays unwired.")] = None
    p1_rx_pin: Annotated[int | None, _flag("P1 port", "N", "Where the meter's data is.")] = None
    home_broker: Annotated[
        str | None, _flag("Home's broker", "HOST:PORT", "The home's own, on a Pi; or none.")
    ] = None
    home_broker_user: Annotated[str | None, _flag("Home's broker", "NAME", "Its login.")] = None
    home_broker_password: Annotated[
        str | None, _flag("Home's broker", "TEXT", "Asked for if left out.")
    ] = None
    discovery: Annotated[
        bool | None, _flag("Home's broker", None, "Show the gateway in Home Assistant.")
    ] = None
    contacts: Annotated[
        str | None, _flag("Contacts", "PROFILE", "SG Ready by waveshare-relay or gpio.")
    ] = None
    contacts_host: Annotated[
        str | None, _flag("Contacts", "HOST:PORT", "The relay board's, if not on RS-485.")
    ] = None
    contacts_unit: Annotated[int | None, _flag("Contacts", "N", "Its unit id, if not 1.")] = None
    contacts_pins: Annotated[
        str | None, _flag("Contacts", "N,N", "For gpio: those of contacts 1 and 2.")
    ] = None
    contacts_chip: Annotated[
        str | None, _flag("Contacts", "PATH", "On a Pi, if not /dev/gpiochip0.")
    ] = None
    contacts_options: Annotated[
        list[str] | None, _flag("Contacts", "NAME=CHOICE", "wiring, blocks_on or polarity.")
    ] = None
    serial: Annotated[str | None, _flag("RS-485", "PORT", "The adapter, on a Pi.")] = None
    de_pin: Annotated[int | None, _flag("RS-485", "N", "The direction pin, on a board.")] = None
    uart: Pin = None
    tx_pin: Pin = None
    rx_pin: Pin = None
    converter: Annotated[
        str | None, _flag("RS-485", "HOST:PORT", "A converter that passes RTU frames.")
    ] = None
    baud: Annotated[int | None, _flag("RS-485", "N", "By default the factory setting.")] = None
    parity: Annotated[str | None, _flag("RS-485", "P", "none, even or odd.")] = None
    stop_bits: Annotated[int | None, _flag("RS-485", "N", "1 or 2.")] = None
    wifi_ssid: Annotated[str | None, _flag("Wi-Fi", "NAME", "For a board; 2.4 GHz.")] = None
    wifi_password: Annotated[
        str | None, _flag("Wi-Fi", "TEXT", "Asked for if left out; none for an open network.")
    ] = None
    other_wifi_ssid: Annotated[
        str | None, _flag("Wi-Fi", "NAME", "A second network, for when the first fails; or none.")
    ] = None
    other_wifi_password: Annotated[str | None, _flag("Wi-Fi", "TEXT", "Of the second.")] = None
    opt_out_pin: Annotated[
        str | None, _flag("Board", "N", "A button to ground that sits an event out, or none.")
    ] = None
    ntp_host: Annotated[str | None, _flag("Board", "HOST", "The time server.")] = None
    max_block_s: Annotated[int | None, _limit("The longest block.")] = None
    max_block_per_day_s: Annotated[int | None, _limit("The most blocked time in 24 h.")] = None
    max_blocks_per_day: Annotated[int | None, _limit("The most blocks in 24 h.")] = None
    max_boost_s: Annotated[int | None, _limit("The longest increase.")] = None
    recovery_s: Annotated[int | None, _limit("The break after which they count anew.")] = None
    min_run_s: Annotated[int | None, _limit("The compressor's shortest run.")] = None
    min_rest_s: Annotated[int | None, _limit("Its shortest rest.")] = None
    indoor_floor_c: Annotated[float | None, _limit("No block at or below it.", "DEGREES")] = None
    indoor_ceiling_c: Annotated[float | None, _limit("No increase from it up.", "DEGREES")] = None
    max_writes_per_day: Annotated[int | None, _limit("To spare the pump's memory.")] = None
    running_above_w: Annotated[int | None, _limit("Above it, the compressor runs.")] = None
    limit_w: Annotated[int | None, _limit("Where a block is a power limit.")] = None
    surplus_w: Annotated[int | None, _limit("Where an increase is a PV surplus.")] = None
    offset_c: Annotated[float | None, _limit("Where a setpoint is moved.", "DEGREES")] = None
    channel: Annotated[str | None, _flag("Programme", "C", "Settle heat_pump or house.")] = None
    group: Annotated[list[str] | None, _flag("Programme", "NAME", "May be repeated.")] = None
    control_pump: Annotated[bool | None, _flag("Programme", None, "Pass events on to it.")] = None
    control_group: Annotated[bool | None, _flag("Programme", None, "Measure only, unpaid.")] = None
    share_intervals: Annotated[
        bool | None, _flag("Programme", None, "Let 15-minute intervals leave the home.")
    ] = None

    def given(self) -> dict[str, Any]:
        values = {"groups" if key == "group" else key: value for key, value in vars(self).items()}
        return {key: value for key, value in values.items() if value not in (None, [])}


@app.command()
@option_groups
def enrol(
    flags: HomeFlags,
    home: Annotated[str | None, typer.Argument(metavar="HOME", help="The home's id.")] = None,
    pilot: PilotDir = Path("pilot"),
    file: Annotated[
        Path | None,
        typer.Option("--file", metavar="FILE", help="A table of homes; its columns are the flags."),
    ] = None,
    update: Annotated[
        bool, typer.Option("--update", help="Change enrolled homes. They keep their credentials.")
    ] = False,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --update: change only this file.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="Of --file.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Of --file.")] = None,
) -> None:
    """Add a home, or a table of homes, to the pilot, with a configuration and credential each.

    It prints the configurations' paths. `flexmeter revoke` undoes it.
    """
    from flexmeter_host.field.pilot import broker, enrolment
    from flexmeter_host.field.pilot.answers import Answers, read_answers
    from flexmeter_host.field.pilot.folder import Pilot
    from flexmeter_host.files import ReadOptions

    folder, values = Pilot(pilot), flags.given()
    if sum(each is not None for each in (home, file, config)) > 1:
        raise InputError("give only one of HOME, --file and --config")
    if update and not file and "wifi_ssid" in values and "wifi_password" not in values:
        _ask_wifi_password(values)
    has_other_wifi = values.get("other_wifi_ssid", "none") != "none"
    if has_other_wifi and not file and "other_wifi_password" not in values:
        _ask_wifi_password(values, "other_wifi_password")
    if not file and "home_broker_user" in values:
        _ask_broker_password(values)
    if config:
        if not update:
            raise InputError("--config: goes with --update; to enrol a home, give its id")
        enrolment.amend(config, Answers(values))
        print(config)
        note("Copy it back to the pilot's homes folder, or a later update will undo the change.")
        return
    folder.settings()
    if file:
        entries = read_answers(file, ReadOptions(encoding=encoding, sheet=sheet), values)
    else:
        values["home"] = home or ask("The home's id, such as home-001", "HOME")
        if values["home"] not in folder.homes():
            if update:
                path = folder.home_path(values["home"])
                raise InputError(f"--update: there is no {str(path)!r}; check the home's id")
            _interview(values)
        entries = [Answers(values)]
    are_new = enrolment.enrol(folder, entries, update)
    print(*map(folder.home_path, are_new), sep="\n")
    new = sum(are_new.values())
    note(f"{new} enrolled, {len(are_new) - new} updated.")
    for line in enrolment.calendar_notes(folder, entries):
        note(line)
    if new:
        say_state(broker.follow(folder, only_our_own=True))


@app.command()
def revoke(ids: HomeIds, pilot: PilotDir = Path("pilot")) -> None:
    """Shut homes out of the broker and of events to come. Their reports stay."""
    from flexmeter_host.field.pilot import enrolment
    from flexmeter_host.field.pilot.folder import Pilot

    state = enrolment.revoke(Pilot(pilot), ids)
    print(f"{len(set(ids))} revoked")
    say_state(state)


def _interview(values: dict[str, Any]) -> None:
    from flexmeter_host.field.pilot.answers import DEVICES
    from flexmeter_host.field.pilot.home_config import NONE, needs_host
    from flexmeter_host.field.probing import ON_BROKER

    from_scratch = not values.keys() & DEVICES
    if from_scratch:
        note("`flexmeter profiles` lists the profiles, and `flexmeter scan` suggests them.")
    for key in DEVICES:
        name = key.replace("_", " ")
        if from_scratch:
            values[key] = ask(f"Profile of the {name}", default=NONE)
        is_published = values.get(key, "").lower() in ON_BROKER
        if is_published and not values.keys() & {"home_broker", f"{key}_host"}:
            _ask_broker(values)
        if needs_host(values.get(key)) and f"{key}_host" not in values:
            flag = f"--{key.replace('_', '-')}-host"
            values[f"{key}_host"] = ask(f"Address of the {name}, or rs485", flag)
    is_open = (from_scratch or may_ask()) and not values.keys() & {
        "wifi_ssid",
        "serial",
        "p1_serial",
        "home_broker",
    }
    if is_open and (ssid := ask("Wi-Fi name, or nothing for a Raspberry Pi", default="")):
        values["wifi_ssid"] = ssid
    if "wifi_ssid" in values and "wifi_password" not in values:
        _ask_wifi_password(values)
    if from_scratch:
        _ask_rest(values)


def _ask_wifi_password(values: dict[str, Any], key: str = "wifi_password") -> None:
    which = "Wi-Fi" if key == "wifi_password" else "The second Wi-Fi's"
    question = f"{which} password, or none for an open network"
    values[key] = ask(question, f"--{key.replace('_', '-')}", secret=True)


def _ask_broker(values: dict[str, Any]) -> None:
    values["home_broker"] = ask("Address of the home's MQTT broker", "--home-broker")
    if "home_broker_user" not in values and (user := ask("Its user name, if any", default="")):
        values["home_broker_user"] = user
        _ask_broker_password(values)


def _ask_broker_password(values: dict[str, Any]) -> None:
    if "home_broker_password" not in values:
        question = "The password at the home's broker"
        values["home_broker_password"] = ask(question, "--home-broker-password", secret=True)


def _ask_contacts(values: dict[str, Any]) -> None:
    question = "The pump's SG Ready contacts: waveshare-relay, gpio or none"
    profile = values["contacts"] = ask(question, default="none").lower()
    if profile == "waveshare-relay":
        values["contacts_host"] = ask("Address of the relay board", default="rs485")
        values["contacts_unit"] = _ask_unit()
    elif profile == "gpio":
        values["contacts_pins"] = ask("Pins of contacts 1 and 2", "--contacts-pins")
        polarity = ask("Are the relays active-high or active-low", "--contacts-options")
        values["contacts_options"] = [f"polarity={polarity}"]


def _ask_unit() -> int:
    while not (text := ask("Its unit id", default="1")).isdecimal():
        note("That is a number from 1 to 247.")
    return int(text)


def _ask_rest(values: dict[str, Any]) -> None:
    from flexmeter_host.field.pilot.answers import DEVICES
    from flexmeter_host.field.pilot.home_config import NONE
    from flexmeter_host.field.probing import ON_BROKER

    present = [key for key in DEVICES if values[key].lower() != NONE]
    wired = [key for key in present if values[key].lower() not in ON_BROKER]
    is_wired = any(values.get(f"{key}_host", "rs485").lower() == "rs485" for key in wired)
    if is_wired and not values.keys() & {"wifi_ssid", "serial", "converter"}:
        values["serial"] = ask("The Pi's RS-485 adapter or P1 cable", default="/dev/ttyUSB0")
    if "pump" not in wired and "contacts" not in values:
        _ask_contacts(values)
    is_steered = "pump" in wired or values["contacts"].lower() != NONE
    if is_steered and "control_pump" not in values:
        values["control_pump"] = ask_yes("Has the household agreed that events steer the pump?")
