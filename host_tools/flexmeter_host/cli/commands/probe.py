"""`flexmeter probe` and `flexmeter profiles`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexmeter.checks import Invalid
from flexmeter_host.cli.asking import ask
from flexmeter_host.cli.bus_options import Converter, Serial, Tcp, bus_of, in_flags, is_given
from flexmeter_host.errors import Failure, InputError
from flexmeter_host.output.formats import note

if TYPE_CHECKING:
    from flexmeter_host.field.probing import Probe

app = typer.Typer()

_CURES = {
    "unreachable": "check the address or port, and that no other program holds the connection",
    "timeout": "check the wiring, --unit, --baud and --parity, and that Modbus is switched on",
    "bad_frame": "check --baud and --parity, and whether a converter needs --rtu-over-tcp",
    "exception": "check --profile and --unit",
    "exception 5": "the device is still working; try again, or raise --timeout-ms",
    "exception 6": "the device is busy; try again, and check that nothing else polls it",
}


@app.command()
def probe(
    context: typer.Context,
    profile: Annotated[str, typer.Option(help="A name from `flexmeter profiles`, or a file.")],
    tcp: Tcp = None,
    serial: Serial = None,
    unit: Annotated[int | None, typer.Option(help="Unit id; by default the profile's.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    option: Annotated[
        list[str] | None, typer.Option(metavar="NAME=CHOICE", help="An option of the profile.")
    ] = None,
    rtu_over_tcp: Converter = False,
    baud: Annotated[int | None, typer.Option(help="By default the factory setting.")] = None,
    parity: Annotated[str | None, typer.Option(help="none, even or odd.")] = None,
    stop_bits: Annotated[int | None, typer.Option(help="1 or 2.")] = None,
    timeout_ms: Annotated[
        int, typer.Option(help="How long to wait for each answer. For P1 and MQTT, else 22000.")
    ] = 1500,
    pins: Annotated[
        str | None, typer.Option(metavar="N,N", help="For the profile gpio: this Pi's pins.")
    ] = None,
    user: Annotated[str | None, typer.Option(metavar="NAME", help="At the home's broker.")] = None,
    password: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Of --user. Asked for if left out.")
    ] = None,
) -> None:
    """Read a device once, to compare with its display. Nothing is written."""
    from flexmeter_host.field import probing

    try:
        options = probing.parse_options(option or [])
    except Invalid as error:
        raise InputError(f"--option: {error}") from error
    if (profile.lower() == "gpio") != (pins is not None) or (pins and (tcp or serial)):
        raise InputError("--pins and --profile gpio go together, and with no bus")
    if pins is not None:
        return _show_contacts(_probe_pins(pins, options), as_json)
    line = {"baud": baud, "parity": parity, "stop_bits": stop_bits}
    bus = bus_of(tcp, serial, rtu_over_tcp, line)
    if profile.lower() in probing.ON_BROKER:
        bus = _broker(tcp if bus["type"] == "tcp" else None, user, password)
    elif user is not None or password is not None:
        raise InputError(f"--user and --password go with {', '.join(probing.ON_BROKER)}")
    is_asked = profile.lower() not in (probing.P1, *probing.ON_BROKER)
    bus["timeout_ms"] = timeout_ms if is_asked or is_given(context, "timeout_ms") else None
    if profile.lower() == "waveshare-relay":
        return _show_contacts(_probe_relay(bus, unit, options), as_json)
    try:
        result = probing.probe(bus, profile, unit, options)
    except Invalid as error:
        raise InputError(in_flags(str(error))) from error
    return _show(result, str(tcp or serial), as_json)


def _broker(tcp: str | None, user: str | None, password: str | None) -> dict[str, Any]:
    from flexmeter_host.field.probing import parse_address

    if tcp is None:
        raise InputError("give the home's MQTT broker with --tcp HOST:PORT, and no other bus")
    if user is None and password is not None:
        raise InputError("--password goes with --user")
    if user is not None and password is None:
        password = ask("The password at the home's broker", "--password", secret=True)
    login = {"username": user, "password": password or None}
    return {"type": "mqtt", **parse_address(tcp, 1883), **login}


def _show(result: "Probe", place: str, as_json: bool) -> None:
    from flexmeter_gateway.doctor.findings import printable
    from flexmeter_host.field.probing import shown_name

    if not result.answered:
        name, why = next(iter(result.faults.items()))
        cure = result.hints.get(name) or next(iter(result.hints.values()), None)
        cure = cure or _CURES.get(why) or _CURES[why.split()[0]]
        raise Failure(printable(f"no value from {place} ({why}); {cure}"))
    for name in result.faults | result.hints:
        said = filter(None, (result.faults.get(name), result.hints.get(name)))
        note(printable(f"{shown_name(name)}: {'; '.join(said)}"))
    if as_json:
        print(json.dumps(result.values()))
    else:
        for name, value in result.values().items():
            print(f"{name:<10} {'-' if value is None else json.dumps(value)}")


def _probe_relay(bus: dict[str, Any], unit: int | None, options: dict[str, str]) -> dict[str, bool]:
    from flexmeter_gateway.modbus import ModbusError
    from flexmeter_host.field.commissioning import contacts

    try:
        return contacts.probe_relay(bus, unit, options)
    except Invalid as error:
        raise InputError(in_flags(str(error))) from error
    except ModbusError as error:
        hint = "; as delivered it needs --rtu-over-tcp and port 4196" * (bus["type"] == "tcp")
        raise Failure(f"no relay board answers ({error}); {_CURES[error.kind]}{hint}") from error


def _probe_pins(pins: str, options: dict[str, str]) -> dict[str, bool]:
    from flexmeter_host.field.commissioning import contacts
    from flexmeter_host.field.probing import parse_pins

    try:
        numbers = parse_pins(pins)
    except Invalid as error:
        raise InputError(f"--pins: {error}") from error
    try:
        return contacts.probe_pins(numbers, options)
    except Invalid as error:
        raise InputError(in_flags(str(error))) from error
    except OSError as error:
        raise Failure(f"{error}; stop the gateway first, or use `doctor` for a board") from error


def _show_contacts(closed: dict[str, bool], as_json: bool) -> None:
    lines = [f"{name:<10} {'closed' if each else 'open'}" for name, each in closed.items()]
    print(json.dumps(closed) if as_json else "\n".join(lines))


@app.command()
def profiles(
    name: Annotated[str | None, typer.Argument(help="A profile or file to describe.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON, to edit.")] = False,
) -> None:
    """List the device profiles, or check one and show its registers and options."""
    from flexmeter_gateway.devices.profile_config import (
        load_profile,
        profile_names,
        resolve_profile,
    )
    from flexmeter_host.field.commissioning import contacts, sources

    if name is None and as_json:
        print(json.dumps({each: load_profile(each) for each in profile_names()}, indent=2))
    elif name is None:
        for each in profile_names():
            written = load_profile(each)
            print(f"{each:<22} {written['kind']:<10} {written['title']}")
        for each, (kind, title, _) in sources.PROFILES.items():
            print(f"{each:<22} {kind:<10} {title}")
        for each, title in contacts.TITLES.items():
            print(f"{each:<22} {'contacts':<10} {title}")
    elif name.lower() in (*contacts.TITLES, *sources.PROFILES):
        if as_json:
            raise InputError(f"--json: {name} is no file, and cannot be edited; use its options")
        print((sources if name.lower() in sources.PROFILES else contacts).describe(name.lower()))
    else:
        checked, written = resolve_profile(name, {}, ""), load_profile(name)
        print(json.dumps(written, indent=2) if as_json else _describe(written, checked))


def _as_checked(entry: dict[str, Any]) -> dict[str, Any]:
    """The check takes keys in any letter case, and `null` for absent."""
    return {key.lower(): value for key, value in entry.items() if value is not None}


def _describe(written: dict[str, Any], checked: dict[str, Any]) -> str:
    written = json.loads(json.dumps(written), object_hook=_as_checked)
    link = ", ".join(f"{key} {value}" for key, value in checked["link"].items() if value)
    lines = [written.get("title") or checked["name"], f"Factory link: {link}", "", "Registers"]
    for name, entry in checked["registers"].items():
        confidence = written.get("registers", {}).get(name, {}).get("confidence") or ""
        lines.append(
            f"  {name:<11} FC{entry['function']:02} {entry['address']:>6}  {entry['type']:<10}"
            f"{entry['unit'] or '':<9} {confidence}".rstrip()
        )
    directions = [way for way in ("decrease", "increase") if (checked["control"] or {}).get(way)]
    if directions:
        confidence = (written.get("control") or {}).get("confidence") or "confidence not stated"
        lines += ["", f"Control: {' and '.join(directions)} ({confidence})"]
    for name, option in (written.get("options") or {}).items():
        default = option.get("default")
        choices = [c + " (default)" * (c == default) for c in option.get("choices", ())]
        lines += ["", f"Option {name}: {', '.join(choices)}", f"  {option.get('about', '')}"]
    return "\n".join([*lines, "", *map(str, written.get("notes") or ())]).rstrip()
