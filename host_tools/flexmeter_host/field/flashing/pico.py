"""A Pico takes a UF2 file through the drive that it shows in its boot loader."""

import glob
import os
import re
import string
import struct
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from flexmeter_host.errors import Failure, InputError
from flexmeter_host.field.flashing.firmware import DOWNLOAD, check_program

MAGIC = b"UF2\n\x57\x51\x5d\x9e"
_END_MAGIC = b"\x30\x6f\xb1\x0a"
_BLOCK_BYTES, _PAGE_BYTES = 512, 256
_NOT_FOR_FLASH, _HAS_FAMILY = 0x1, 0x2000
_FLASH_START = 0x10000000
_FAMILIES = {0xE48BFF56: "RP2040", 0xE48BFF59: "RP2350", 0xE48BFF5A: "RP2350"}
_ANY_RP2350 = 0xE48BFF57  # one such block leads a file, to work round a fault of the chip
_BOARD_IDS = {"RPI-RP2": "RP2040", "RP2350": "RP2350"}
_BOARDS = {"RP2040": "Pico W", "RP2350": "Pico 2 W"}
# The flash of those boards, less the file system at its end.
_ROOM_KIB = {"RP2040": 2048 - 848, "RP2350": 4096 - 2560}
_INFO = "INFO_UF2.TXT"
_MOUNTS = ("/media/*", "/media/*/*", "/run/media/*/*", "/Volumes/*")
_RESTART_S = 20
_BOOTSEL = "hold BOOTSEL while you plug the Pico in, and let its drive be mounted"


@dataclass(frozen=True)
class Uf2:
    path: Path
    data: bytes
    chip: str


def check_uf2(path: Path, data: bytes) -> Uf2:
    damaged = InputError(f"{path}: is damaged or cut short; download it again")
    pages: dict[int, bytes] = {}
    families, numbers, totals = set(), set(), set()
    for at in range(0, len(data), _BLOCK_BYTES):
        block = data[at : at + _BLOCK_BYTES]
        if len(block) < _BLOCK_BYTES or block[:8] != MAGIC or block[-4:] != _END_MAGIC:
            raise damaged
        flags, address, size, number, total, family = struct.unpack_from("<6I", block, 8)
        if not flags & _NOT_FOR_FLASH and family != _ANY_RP2350:
            families.add(family if flags & _HAS_FAMILY and size == _PAGE_BYTES else 0)
            numbers.add(number)
            totals.add(total)
            pages[address] = block[32 : 32 + size]
    chip = _FAMILIES.get(min(families)) if len(families) == 1 else None
    if chip is None:
        raise InputError(f"{path}: is not for a Pico; for an ESP32 take the .bin, or {DOWNLOAD}")
    if totals != {len(numbers)} or max(numbers) >= len(numbers):
        raise damaged
    if min(pages) != _FLASH_START:
        raise InputError(f"{path}: does not begin at the start of a Pico's flash; {DOWNLOAD}")
    if max(pages) + _PAGE_BYTES > _FLASH_START + _ROOM_KIB[chip] * 1024:
        room = f"the {_ROOM_KIB[chip]} KiB before a {_BOARDS[chip]}'s file system"
        raise InputError(f"{path}: does not fit {room}; {DOWNLOAD}")
    check_program(path, b"".join(pages[address] for address in sorted(pages)))
    return Uf2(path, data, chip)


def find_drive(firmware: Uf2, given: Path | None) -> Path:
    """The drive of the one Pico that waits for firmware, if it is of the file's kind."""
    drives = {place: chip for place in ([given] if given else _mounts()) if (chip := _chip(place))}
    if not drives and given:
        raise InputError(f"--drive: {given} is not a Pico's drive; {_BOOTSEL}")
    if not drives:
        raise InputError(f"no Pico is waiting for firmware; {_BOOTSEL}, or name it with --drive")
    if len(drives) > 1:
        raise InputError(f"say which Pico with --drive: {', '.join(map(str, drives))}")
    ((drive, chip),) = drives.items()
    if chip != firmware.chip:
        raise InputError(
            f"{firmware.path}: is for an {firmware.chip} ({_BOARDS[firmware.chip]}), but {drive} "
            f"is an {chip} ({_BOARDS[chip]}); {DOWNLOAD}"
        )
    return drive


def write_uf2(firmware: Uf2, drive: Path) -> None:
    """A Pico restarts at the last block, so the drive's going is the only sign of success."""
    again = f"{_BOOTSEL}, then run this again"
    try:
        file = (drive / "firmware.uf2").open("wb")
    except OSError as error:
        raise Failure(f"cannot write to {drive} ({error.strerror}); {again}") from None
    with suppress(OSError), file:  # it may go before the system has finished with it
        file.write(firmware.data)
        file.flush()
        os.fsync(file.fileno())
    deadline = time.monotonic() + _RESTART_S
    while _chip(drive):
        if time.monotonic() > deadline:
            raise Failure(f"the Pico did not restart, so it has not taken the file; {again}")
        time.sleep(0.1)


def _mounts() -> list[Path]:
    if sys.platform == "win32":
        return [Path(f"{letter}:/") for letter in string.ascii_uppercase[2:]]
    return sorted({Path(place).resolve() for each in _MOUNTS for place in glob.glob(each)})


def _chip(drive: Path) -> str | None:
    try:
        with (drive / _INFO).open("rb") as file:
            text = file.read(1024).decode(errors="replace")
    except OSError:
        return None
    found = re.search(rf"Board-ID: ({'|'.join(_BOARD_IDS)})", text)
    return _BOARD_IDS[found[1]] if found else None
