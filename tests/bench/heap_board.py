"""The board of `bench_heap.py`, on MicroPython: its flash is a file, and the host moves its time.

It is kept small, since it shares the heap that is measured.
"""

import gc
import sys

import machine
import network  # noqa: F401 (firmware on a real board, so it counts as ours)
import ntptime
import vfs

image = open(sys.argv[1], "r+b")  # noqa: SIM115 (open until the end)
now_s = start_s = int(sys.argv[3])


class Flash:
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


def sleep_ms(self, duration_ms):
    global now_s
    gc.collect() if now_s % 3600 == 0 else None
    print("@", gc.mem_alloc())
    line = sys.stdin.readline()
    if not line:
        raise SystemExit
    now_s = int(line)


machine.UART_PATHS[0] = "/host" + sys.argv[2]
machine.RTC().datetime(__import__("time").gmtime(start_s)[:3] + (0, 0, 0, 0, 0))
ntptime.time = lambda: now_s
gc.collect()
print("#", gc.mem_alloc())
vfs.umount("/")
vfs.mount(vfs.VfsPosix("/"), "/host")
vfs.mount(vfs.VfsLfs2(Flash(), progsize=256), "/")
sys.path[:] = ["/", ".frozen"]

__import__("flexmeter_mount").mount("/bundle")
clock = __import__("flexmeter_gateway.ports.board.clock").ports.board.clock.BoardClock
clock.sleep_ms = sleep_ms
clock.uptime_ms = lambda self: (now_s - start_s) * 1000
__import__("flexmeter_gateway.ports.board.main").ports.board.main.start("/config").run()
