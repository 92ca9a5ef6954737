"""The options with which `probe` and `scan` name a bus."""

import re
from typing import Annotated, Any

import typer

from flexmeter.checks import Invalid
from flexmeter_host.errors import InputError

Tcp = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT", help="Modbus TCP. For `probe`, also a P1 bridge or an MQTT broker."
    ),
]
Serial = Annotated[
    str | None,
    typer.Option(metavar="PORT", help="An RS-485 adapter. For `probe`, also a P1 cable."),
]
Converter = Annotated[
    bool, typer.Option("--rtu-over-tcp", help="--tcp is a converter that passes RTU frames.")
]


def bus_of(
    tcp: str | None, serial: str | None, rtu_over_tcp: bool, line: dict[str, Any]
) -> dict[str, Any]:
    """As it is written in the gateway's configuration."""
    from flexmeter_host.field.probing import parse_address

    if (tcp is None) == (serial is None):
        raise InputError("give either --tcp HOST:PORT or --serial PORT")
    if tcp is None:
        if rtu_over_tcp:
            raise InputError("--rtu-over-tcp goes with --tcp, not with --serial")
        return {"type": "rtu", "serial": serial} | line
    try:
        place = parse_address(tcp)
    except Invalid as error:
        raise InputError(f"--tcp: {error}") from None
    if rtu_over_tcp:
        return {"type": "rtu_over_tcp"} | place | line
    if any(value is not None for value in line.values()):
        raise InputError("--baud, --parity and --stop-bits go with --serial or --rtu-over-tcp")
    return {"type": "tcp"} | place


def in_flags(message: str) -> str:
    """Names the flag where the gateway's check names a key of its configuration."""
    message = re.sub(r"^buses\.probe\.(host|port)", r"--tcp \1", message)
    message = re.sub(r"^devices\[0\]\.options\.?", "--option ", message).replace(" :", ":")
    return re.sub(
        r"^(?:buses\.probe\.|devices\[0\]\.|(?=profile))(\w+)",
        lambda match: "--" + match[1].replace("_", "-"),
        message,
    )


def is_given(context: typer.Context, name: str) -> bool:
    """Whether the user gave an option whose default depends on the kind of bus."""
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"
