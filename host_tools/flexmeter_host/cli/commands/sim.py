"""`flexmeter sim`: simulated hardware to practise on."""

import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from flexmeter_host.errors import InputError

_FORMS = "dutch, belgian, swedish or hungarian"

app = typer.Typer(name="sim", no_args_is_help=True, help="Simulated hardware to practise on.")


@app.command()
def board(
    link: Annotated[Path, typer.Option(metavar="PATH", help="Where to put its serial port.")],
    flash: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep its file system in this file.")
    ] = None,
    flash_kib: Annotated[int, typer.Option(help="Size of a new file system.")] = 848,
    heap_kib: Annotated[int, typer.Option(help="MicroPython's heap.")] = 1024,
    speed: Annotated[float, typer.Option(help="Run its clock up to this much faster.")] = 1,
    clock_offset_s: Annotated[int, typer.Option(help="Start its clock ahead, or behind.")] = 0,
    offline: Annotated[bool, typer.Option("--offline", help="No Wi-Fi is in range.")] = False,
    baud: Annotated[int, typer.Option(help="Speed of the devices on RS-485.")] = 9600,
    parity: Annotated[str, typer.Option(help="Their parity: none, even or odd.")] = "none",
    meter_unit: Annotated[int, typer.Option(help="The meter's unit id on RS-485.")] = 1,
    pump_unit: Annotated[int, typer.Option(help="The heat pump's unit id on RS-485.")] = 2,
    contacts: Annotated[
        str | None,
        typer.Option(
            metavar="KIND",
            help="A pump with contacts only: waveshare-relay, or pins active-high or active-low.",
        ),
    ] = None,
    p1: Annotated[str | None, typer.Option(metavar="FORM", help=f"A P1 meter: {_FORMS}.")] = None,
) -> None:
    """Run a virtual board: a real MicroPython on a pseudo-terminal, in a simulated home.

    It reaches nothing but this computer. Ctrl-C stops it; SIGUSR1 cuts its power for a moment.
    """
    if sys.platform == "win32":
        raise InputError("the virtual board needs a pseudo-terminal: run it on Linux, macOS or WSL")
    from flexmeter_host.sim.board import BoardOptions, VirtualBoard
    from flexmeter_host.sim.board.options import CONTACT_PINS, RELAY_UNIT

    line = (baud, parity.lower(), meter_unit, pump_unit, contacts, p1)
    options = BoardOptions(flash, flash_kib, heap_kib, speed, clock_offset_s, offline, *line)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), VirtualBoard(link, options) as virtual:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
        signal.signal(signal.SIGUSR1, lambda *_: virtual.power_cycle())
        pump = "the pump's own eastron-sdm630" if contacts else "nibe-s"
        if virtual.relay:
            print(f"The pump's contacts are on a waveshare-relay, unit {RELAY_UNIT} on both buses")
        elif contacts:
            print(f"The pump's contacts are on the pins {CONTACT_PINS}, {contacts}")
        if p1:
            print(f"A dsmr-p1 meter is on UART 1, and at 127.0.0.1:{virtual.p1_bridge.port}")
        print(
            f"RS-485 ({baud} baud, parity {options.parity}): "
            f"eastron-sdm630 is unit {meter_unit}, {pump} is unit {pump_unit}\n"
            f"Modbus TCP (127.0.0.1:{virtual.modbus_port}; from the board, any host's port 502): "
            f"{pump} is unit 1, eastron-sdm630 is unit 2\n"
            f"The virtual board is ready on {link}",
            flush=True,
        )
        virtual.wait()


@app.command()
def home(
    p1: Annotated[str, typer.Option(metavar="FORM", help=f"Of its P1 meter: {_FORMS}.")] = "dutch",
) -> None:
    """Run a home with every kind of source, for `probe` or a gateway on this computer.

    It listens on loopback only. Ctrl-C stops it.
    """
    from flexmeter_host.sim.p1 import FORMS
    from flexmeter_host.sim.publishers import ENTITIES
    from flexmeter_host.sim.sources import SourcesHome

    if p1 not in FORMS:
        raise InputError(f"--p1: must be {_FORMS}")
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), SourcesHome(p1) as simulated:
        print(
            f"Modbus TCP (127.0.0.1:{simulated.modbus_port}): "
            "nibe-s is unit 1, eastron-sdm630 is unit 2, waveshare-relay is unit 3\n"
            f"P1 bridge (127.0.0.1:{simulated.p1_port}): dsmr-p1\n"
            f"The home's broker (127.0.0.1:{simulated.broker_port}): "
            f"ems-esp, heishamon, and home-assistant with {ENTITIES}\n"
            "The home is ready",
            flush=True,
        )
        while True:
            simulated.serve()
