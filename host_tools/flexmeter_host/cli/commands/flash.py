"""`flexmeter flash`."""

from pathlib import Path
from typing import Annotated

import typer

from flexmeter_host.cli.asking import ask_yes
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import note

app = typer.Typer()

_PULL = "If it has metered a home, save its data with `flexmeter pull` first."


@app.command()
def flash(
    firmware: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="MicroPython: .uf2 for a Pico, .bin for an ESP32."),
    ],
    port: Annotated[
        str | None, typer.Option("--port", metavar="PORT", help="An ESP32's serial port.")
    ] = None,
    drive: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A Pico's drive; else it is found.")
    ] = None,
    erase: Annotated[bool, typer.Option("--erase", help="Wipe an ESP32's files too.")] = False,
    baud: Annotated[int, typer.Option(min=9600, max=2000000, help="For an ESP32.")] = 460800,
    yes: Annotated[bool, typer.Option("--yes", help="Accept the loss of data unasked.")] = False,
) -> None:
    """Write MicroPython to a board, after checking that the file fits it."""
    from flexmeter_host.field.flashing import esp32, pico
    from flexmeter_host.field.flashing.firmware import DOWNLOAD, read_firmware
    from flexmeter_host.field.provisioning.ports import find_port

    def consent(warning: str) -> None:
        note(warning)
        if not yes and not ask_yes("Write the firmware?"):
            raise InputError("nothing was written; answer yes, or give --yes")

    def esp32_consent(erases: bool) -> None:
        kept = "The board's files stay where they are, but a failed write can lose them."
        consent(f"{'This ERASES all programs and data on the board.' if erases else kept} {_PULL}")

    data = read_firmware(firmware)
    if data.startswith(pico.MAGIC):
        uf2 = pico.check_uf2(firmware, data)
        if port or erase:
            raise InputError(f"{firmware}: is for a Pico, which takes neither --port nor --erase")
        drive = pico.find_drive(uf2, drive)
        consent(f"The files on {drive} are lost unless it ran a build for the same board. {_PULL}")
        note(f"Writing to the {uf2.chip} at {drive}")
        pico.write_uf2(uf2, drive)
    elif data.startswith(esp32.MAGIC):
        image = esp32.check_image(firmware, data)
        if drive:
            raise InputError(f"{firmware}: is for an {image.chip}; give --port, not --drive")
        esp32.write_image(image, find_port(port), baud, erase, esp32_consent)
    else:
        raise InputError(f"{firmware}: is neither a .uf2 nor an ESP32's .bin; {DOWNLOAD}")
    print("MicroPython is written, and the board has restarted. Next: `flexmeter provision`.")
