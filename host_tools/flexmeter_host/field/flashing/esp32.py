"""An ESP32 takes a .bin file through its serial boot loader, by way of esptool."""

import hashlib
import struct
import sys
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import esptool
from esptool import cmds
from esptool.bin_image import LoadFirmwareImage
from esptool.targets import CHIP_DEFS
from esptool.util import flash_size_bytes

from flexmeter_host.errors import Failure, InputError
from flexmeter_host.field.flashing.firmware import DOWNLOAD, check_program

MAGIC = b"\xe9"
_TABLE_AT, _TABLE_BYTES = 0x8000, 0xC00
_ENTRY = struct.Struct("<2sBBII20x")  # magic, type, subtype, offset, size
_ENTRY_MAGIC, _APP = b"\xaa\x50", 0
_ERRORS = (esptool.FatalError, OSError, StopIteration)  # the last when a port falls silent


@dataclass(frozen=True)
class Image:
    """The boot loader, the partition table and MicroPython in one file."""

    path: Path
    data: bytes
    chip: str
    offset: int
    needs_bytes: int

    @property
    def table(self) -> bytes:
        return self.data[_TABLE_AT - self.offset :][:_TABLE_BYTES]


def check_image(path: Path, data: bytes) -> Image:
    chip_id = int.from_bytes(data[12:14], "little")
    names = [n for n, kind in CHIP_DEFS.items() if getattr(kind, "IMAGE_CHIP_ID", None) == chip_id]
    if not names:
        raise InputError(f"{path}: is for no ESP32 that esptool knows; {DOWNLOAD}")
    offset = CHIP_DEFS[names[0]].BOOTLOADER_FLASH_OFFSET
    table = data[_TABLE_AT - offset :][:_TABLE_BYTES].ljust(_TABLE_BYTES, b"\xff")
    partitions = [entry for entry in _ENTRY.iter_unpack(table) if entry[0] == _ENTRY_MAGIC]
    apps = [at for _, kind, _, at, _ in partitions if kind == _APP]
    if not table.startswith(_ENTRY_MAGIC) or not apps:
        raise InputError(
            f"{path}: has no partition table, so it is only part of a firmware, like an .app-bin; "
            "take the .bin"
        )
    program = data[apps[0] - offset :]
    if not (_is_whole(names[0], data) and _is_whole(names[0], program)):
        raise InputError(f"{path}: is damaged or cut short; download it again")
    check_program(path, program)
    needs_bytes = max(offset + len(data), *(at + size for *_, at, size in partitions))
    return Image(path, data, CHIP_DEFS[names[0]].CHIP_NAME, offset, needs_bytes)


def write_image(
    image: Image, port: str, baud: int, erase: bool, consent: Callable[[bool], None]
) -> None:
    """`consent` is told whether the flash will be erased, and raises to prevent the writing.

    A flash that is laid out in another way is erased: MicroPython cannot start on its remains.
    """
    with redirect_stdout(sys.stderr):
        try:
            chip = cmds.detect_chip(port)
        except _ERRORS as error:
            raise Failure(
                f"no ESP32 answers on {port} ({_first_line(error)}); check the port and the cable, "
                "close other programs, and hold the BOOT button while this starts"
            ) from None
        with chip:
            try:
                _write(chip, image, baud, erase, consent)
            except _ERRORS as error:
                raise Failure(
                    f"writing failed ({_first_line(error)}); run this again, with --baud 115200 "
                    "or a shorter cable"
                ) from None
            finally:
                with suppress(*_ERRORS):  # also after a refusal, so that its gateway runs again
                    cmds.reset_chip(chip)


def _write(
    chip: Any, image: Image, baud: int, erase: bool, consent: Callable[[bool], None]
) -> None:
    if image.chip != chip.CHIP_NAME:
        fact = f"is for an {image.chip}, but the board is an {chip.CHIP_NAME}"
        raise InputError(f"{image.path}: {fact}; {DOWNLOAD}")
    chip = cmds.run_stub(chip)
    if baud != chip.ESP_ROM_BAUD:
        chip.change_baud(baud)
    cmds.attach_flash(chip)
    size = cmds.detect_flash_size(chip)
    if size is None:
        raise Failure("the board's flash does not answer; take off what is wired to its pins")
    if flash_size_bytes(size) < image.needs_bytes:
        fact = f"needs {image.needs_bytes / 2**20:g} MB of flash, but the board has {size}"
        raise InputError(f"{image.path}: {fact}; {DOWNLOAD}")
    chip.flash_set_parameters(flash_size_bytes(size))
    table_md5 = hashlib.md5(image.table, usedforsecurity=False).hexdigest()
    erase = erase or chip.flash_md5sum(_TABLE_AT, _TABLE_BYTES) != table_md5
    consent(erase)
    if erase:
        cmds.erase_flash(chip)
    cmds.write_flash(chip, [(image.offset, image.data)])  # it reads a hash back


def _is_whole(chip: str, data: bytes) -> bool:
    try:
        image = LoadFirmwareImage(chip, data)
    except (esptool.FatalError, struct.error, TypeError, ValueError):
        return False
    has_its_hash = not image.append_digest or image.stored_digest == image.calc_digest
    return bool(has_its_hash and image.checksum == image.calculate_checksum())


def _first_line(error: BaseException) -> str:
    return (str(error).strip().splitlines() or ["it fell silent"])[0]
