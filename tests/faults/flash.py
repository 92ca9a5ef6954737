"""A Pico W's flash under real littlefs. MicroPython only."""

import os

import vfs

BLOCK_BYTES = 4096
BLOCKS = 212  # 848 KiB
PAGE_BYTES = 256
ERASED = b"\xff" * BLOCK_BYTES


class Flash:
    """NOR flash in memory. `on_write(block, before, after)` hears of each program and erase."""

    def __init__(self, blocks=None):
        self.blocks = list(blocks or [ERASED] * BLOCKS)
        self.erases = [0] * BLOCKS
        self.on_write = None

    def readblocks(self, block, buffer, offset):
        buffer[:] = memoryview(self.blocks[block])[offset : offset + len(buffer)]

    def writeblocks(self, block, buffer, offset):
        old, end = self.blocks[block], offset + len(buffer)
        if old[offset:end] != ERASED[offset:end]:  # programming can only clear bits
            buffer = bytes(a & b for a, b in zip(old[offset:end], buffer))
        self._change(block, old[:offset] + buffer + old[end:])

    def ioctl(self, operation, block):
        if operation == 6:
            self.erases[block] += 1
            self._change(block, ERASED)
        return {4: BLOCKS, 5: BLOCK_BYTES}.get(operation, 0)

    def mount(self, path):
        """In place of whatever was mounted there."""
        try:
            vfs.umount(path)
        except OSError:
            pass
        vfs.mount(vfs.VfsLfs2(self, progsize=PAGE_BYTES), path)
        return self

    def _change(self, block, after):
        before, self.blocks[block] = self.blocks[block], after
        if self.on_write:
            self.on_write(block, before, after)


def formatted(path):
    flash = Flash()
    vfs.VfsLfs2.mkfs(flash, progsize=PAGE_BYTES)
    return flash.mount(path)


def copy_tree(source, target):
    for name in sorted(os.listdir(source)):
        old, new = source + "/" + name, target + "/" + name
        if os.stat(old)[0] & 0x4000:
            os.mkdir(new)
            copy_tree(old, new)
        else:
            with open(old, "rb") as given, open(new, "wb") as copy:
                copy.write(given.read())
