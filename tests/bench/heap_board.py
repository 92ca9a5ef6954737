"""The board of `bench_heap.py`, on MicroPython: its flash is a file, and the host moves its time.

It shares the heap that is measured, where a real board's firmware takes none. So it stands in for
`machine`, `network` and `ntptime` itself, with the least that will do.
"""

import gc
import select
import sys
from time import gmtime

import vfs

image = open(sys.argv[1], "r+b")  # noqa: SIM115 (open until the end)
line = open(sys.argv[2], "r+b")  # noqa: SIM115
poller = select.poll()
poller.register(line, select.POLLIN)
now_s = start_s = int(sys.argv[3])


class Hardware:
    """Every part at once: the flash, the UART, the clock, and the rest, which only says yes."""

    def __getattr__(self, name):
        return self

    def __call__(self, *arguments, **settings):
        return self

    def readblocks(self, block, buffer, offset):
        image.seek(block * 4096 + offset)
        image.readinto(buffer)

    def writeblocks(self, block, buffer, offset):
        image.seek(block * 4096 + offset)
        image.write(buffer)

    def ioctl(self, operation, block):
        if operation == 6:
            for offset in range(0, 4096, 64):
                self.writeblocks(block, b"\xff" * 64, offset)
        return 212 if operation == 4 else 4096 if operation == 5 else 0

    def any(self):
        return poller.poll(0)

    def read(self, count):
        data = b""
        while len(data) < count and poller.poll(0):
            data += line.read(1)
        return data

    def write(self, data):
        return line.write(data)

    def datetime(self, *new):
        return gmtime(start_s)[:3] + (0, 0, 0, 0, 0)

    def time(self):
        return now_s


def sleep_ms(self, duration_ms):
    global now_s
    if now_s % 3600 == 0:
        gc.collect()
    print("@", gc.mem_alloc())
    now_s = int(sys.stdin.readline() or sys.exit())


sys.modules["machine"] = sys.modules["network"] = sys.modules["ntptime"] = Hardware()
gc.collect()
print("#", gc.mem_alloc())
vfs.umount("/")
vfs.mount(vfs.VfsLfs2(Hardware(), progsize=256), "/")
sys.path[:] = ["/", ".frozen"]

gc.threshold(2048)  # as the boot files do
__import__("flexmeter_mount").mount("/bundle")
clock = __import__("flexmeter_gateway.loop").loop.BoardClock  # where the bundle has it
clock.sleep_ms = sleep_ms
clock.uptime_ms = lambda self: (now_s - start_s) * 1000
__import__("flexmeter_gateway.ports.board.main").ports.board.main.run("bundle", "config", "current")
