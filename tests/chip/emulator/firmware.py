"""What `build` makes: the firmware with its symbols, the processor core, and a 32-bit Unix port."""

import bisect
import functools
import subprocess
from pathlib import Path

FLASH = 0x10000000


@functools.cache
def built():
    """The products by name. The first build takes minutes, and a later one a second."""
    printed = subprocess.check_output([Path(__file__).with_name("build")], text=True)
    return {
        name: Path(path) for name, path in (line.split("=", 1) for line in printed.splitlines())
    }


class Firmware:
    def __init__(self):
        self.image = built()["firmware"].read_bytes()
        rows = [line.split() for line in built()["symbols"].read_text().splitlines()]
        rows = [(int(row[0], 16), row[1], row[2]) for row in rows if len(row) == 3]
        self.addresses = {name: address for address, _, name in rows}
        code = [(at, name) for at, kind, name in rows if kind in "tTW" and at >= FLASH]
        self._starts, self._names = zip((0, "boot_rom"), *code, strict=True)

    def function_at(self, address):
        return self._names[bisect.bisect(self._starts, address) - 1]
