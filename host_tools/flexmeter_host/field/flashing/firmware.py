"""What holds for any firmware file."""

from pathlib import Path

from flexmeter_host.errors import InputError

MAX_BYTES = 16 << 20
DOWNLOAD = "download the board's own from micropython.org"


def read_firmware(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{path}: is over {MAX_BYTES >> 20} MiB, too large for a board; {DOWNLOAD}"
        )
    return data


def check_program(path: Path, program: bytes) -> None:
    """MicroPython keeps its banner and the names of its classes as plain text."""
    if b"MicroPython" not in program:
        raise InputError(f"{path}: is not MicroPython; {DOWNLOAD}")
    if b"WLAN" not in program:
        raise InputError(
            f"{path}: is a build without Wi-Fi, as for a Pico that is not a Pico W; {DOWNLOAD}"
        )
