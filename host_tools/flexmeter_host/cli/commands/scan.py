"""`flexmeter scan`."""

import json
import shlex
from contextlib import ExitStack
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexmeter.checks import Invalid
from flexmeter_host.cli.bus_options import Converter, Serial, Tcp, bus_of, in_flags, is_given
from flexmeter_host.errors import Failure, InputError
from flexmeter_host.output.formats import note

if TYPE_CHECKING:
    from flexmeter_host.field.commissioning.scan import Found, Scan

app = typer.Typer()

Pin = Annotated[int | None, typer.Option(metavar="N", rich_help_panel="With --port")]


@app.command()
def scan(
    context: typer.Context,
    port: Annotated[
        str | None, typer.Option("--port", metavar="PORT", help="A board, for its RS-485 line.")
    ] = None,
    serial: Serial = None,
    tcp: Tcp = None,
    rtu_over_tcp: Converter = False,
    units: Annotated[
        str, typer.Option(metavar="LIST", help="Unit ids to try. Over TCP, by default 255 too.")
    ] = "1-10,33",
    baud: Annotated[
        list[int] | None, typer.Option(help="Try only this. May be repeated. Else 2400 to 38400.")
    ] = None,
    parity: Annotated[list[str] | None, typer.Option(help="Try only none, even or odd.")] = None,
    stop_bits: Annotated[int | None, typer.Option(help="1 or 2.")] = None,
    every_line: Annotated[
        bool, typer.Option("--all", help="Go on to other speeds after a device has answered.")
    ] = False,
    timeout_ms: Annotated[int, typer.Option(help="How long to wait for each unit.")] = 300,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON list.")] = False,
    de_pin: Pin = None,
    uart: Pin = None,
    tx_pin: Pin = None,
    rx_pin: Pin = None,
) -> None:
    """Look for devices on one RS-485 line or one host, and suggest profiles. Nothing is written."""
    from flexmeter_gateway.ports.linux.streams import open_stream
    from flexmeter_host.field.commissioning import scan as scanning

    pins = {"de_pin": de_pin, "uart": uart, "tx_pin": tx_pin, "rx_pin": rx_pin}
    bus = _bus(port, serial, tcp, rtu_over_tcp, stop_bits, pins) | {"timeout_ms": timeout_ms}
    if bus["type"] == "tcp" and not is_given(context, "units"):
        units = scanning.TCP_UNITS
    ids = scanning.parse_units(units, bus["type"] != "tcp")
    try:
        buses = scanning.lines(bus, baud or (), [p.lower() for p in parity or ()], bool(port))
    except Invalid as error:
        raise InputError(in_flags(str(error))) from None
    note(f"If nothing answers, this takes about {len(ids) * len(buses) * timeout_ms // 900 + 1} s.")
    with ExitStack() as stack:
        opener: Any = open_stream
        if port:
            from flexmeter_host.field.commissioning.board_streams import line_opener
            from flexmeter_host.field.provisioning.session import Session

            opener = line_opener(stack.enter_context(Session(port)))
        result = scanning.scan(opener, buses, ids, every_line, note)
    if not result.devices:
        raise Failure(f"no device answered; {_cure(result, bus)}")
    if as_json:
        print(json.dumps([asdict(device) for device in result.devices]))
    else:
        print("\n\n".join(_shown(device, result.takes_any_unit) for device in result.devices))
    note("Choose the profile by the device's label, and compare its values with the display.")


def _bus(
    port: str | None,
    serial: str | None,
    tcp: str | None,
    rtu_over_tcp: bool,
    stop_bits: int | None,
    pins: dict[str, int | None],
) -> dict[str, Any]:
    if [port, serial, tcp].count(None) != 2:
        raise InputError("give one of --port BOARD, --serial ADAPTER and --tcp HOST:PORT")
    if port is None and any(pin is not None for pin in pins.values()):
        raise InputError("--de-pin, --uart, --tx-pin and --rx-pin go with --port")
    bus = bus_of(tcp, port or serial, rtu_over_tcp, {"stop_bits": stop_bits})
    return bus | pins | {"serial": None} if port else bus


def _cure(result: "Scan", bus: dict[str, Any]) -> str:
    from flexmeter_host.field.commissioning.scan import describe

    wider = "try --units 1-247, or the one --units N on the device's display with --timeout-ms 1000"
    if bus["type"] == "tcp":
        return f"check that Modbus TCP is on, and whether it needs --rtu-over-tcp; or {wider}"
    if result.garbled:
        return (
            f"something garbled came at {describe(result.garbled[0])}: swap A and B, and check the "
            "ground wire and that no other master is on the line"
        )
    return f"check the device's power, swap A and B, check any --de-pin, or {wider}"


def _shown(device: "Found", takes_any_unit: bool) -> str:
    from flexmeter_gateway.doctor.registers import shown
    from flexmeter_host.field.commissioning.scan import describe

    alias = " (it answers to any unit id)" * takes_any_unit
    lines = [f"Unit {device.unit} at {describe(device.bus)}{alias}"]
    for each in device.suggestions:
        name = " ".join([each.profile, *map("=".join, each.options.items())])
        lines.append(f"  {name:<22} {', '.join(shown(*pair) for pair in each.readings.items())}")
    if not device.suggestions:
        return f"{lines[0]}\n  No built-in profile fits; docs/devices.md shows how to write one."
    lines.append(f"  To enrol the first: {shlex.join(_enrol_flags(device))}")
    if device.suggestions[0].kind == "meter":
        lines.append("  If it meters the heat pump alone, write --pump-meter for --house-meter.")
    return "\n".join(lines)


def _enrol_flags(device: "Found") -> list[str]:
    from flexmeter_host.field.pilot.home_config import needs_host

    best, bus = device.suggestions[0], device.bus
    flag = "--house-meter" if best.kind == "meter" else "--pump"
    words = [flag, best.profile, f"{flag}-unit", str(device.unit)]
    for option in best.options.items():
        words += [f"{flag}-options", "=".join(option)]
    host = bus.get("host", "")
    address = f"{f'[{host}]' if ':' in host else host}:{bus.get('port')}"
    if bus["type"] == "tcp":
        return [*words, f"{flag}-host", address]
    words += [f"{flag}-host", "rs485"] * needs_host(best.profile)
    if bus["type"] == "rtu_over_tcp":
        return [*words, "--converter", address]
    for key in ("serial", "uart", "tx_pin", "rx_pin", "de_pin", "baud", "parity", "stop_bits"):
        if bus[key] is not None and (key, bus[key]) != ("stop_bits", 1):
            words += ["--" + key.replace("_", "-"), str(bus[key])]
    return words
