"""A read-only file system on a bundle. It stays in the heap, so it keeps nothing but a path."""

import os
import sys
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MOUNT = "/b"  # short, since every module's path stays in the heap


class Bundle:
    def __init__(self, path: str) -> None:
        self.path = path

    def mount(self, *_: object) -> None:
        pass

    umount = mount

    def stat(self, path: str) -> tuple[int, ...]:
        return (0x4000 if self.find(path) >> 24 else 0x8000,) + (0,) * 9

    def ilistdir(self, path: str) -> "Any":
        with self.open(path, "rb") as file:
            return iter([(name, 0x8000, 0) for name in file.read().decode().split()])

    def open(self, path: str, _: str) -> "Any":
        import deflate  # type: ignore[import-not-found]

        index = self.find(path) & 0xFFFFFF
        file = open(self.path, "rb")  # noqa: SIM115 (closed with the stream around it)
        file.seek(index)
        return deflate.DeflateIO(file, deflate.RAW, 9, True)

    def find(self, path: str) -> int:
        """It reads the table in pieces, since code is also loaded when the heap is fullest."""
        key = crc32(path.encode()).to_bytes(4, "little")
        with open(self.path, "rb") as file:
            left = int.from_bytes(file.read(8)[4:], "little")
            while data := file.read(min(left, 512)):
                left -= len(data)
                index = data.find(key)
                if not index % 8:
                    return int.from_bytes(data[index + 4 : index + 8], "little")
        raise OSError(2)


def mount(path: str) -> None:
    """Makes a bundle's modules importable, ahead of any that the firmware has."""
    import vfs

    if MOUNT in sys.path:
        sys.path.remove(MOUNT)
        vfs.umount(MOUNT)
        for name in list(sys.modules):
            if name.split(".")[0] in ("flexmeter", "flexmeter_gateway", "umodbus", "umqtt"):
                del sys.modules[name]
    vfs.mount(Bundle(path), MOUNT)
    sys.path.insert(0, MOUNT)


def end_trial(_: object) -> None:
    if "trying" in os.listdir("/"):
        import machine

        machine.reset()
