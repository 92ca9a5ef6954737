"""An emulated Pico W that runs MicroPython's own rp2 firmware. docs/chip.md has what it measures.

- `build` makes the firmware and a 32-bit Unix port from Debian's packages. `CHIP_DEBIAN` names
  another archive than apt's own.
- `core.c` runs the instructions and counts cycles. A test compares it with rp2040py's own core over
  10 million instructions of the firmware. We have our own because the maintained ones are too slow:
  Unicorn 2.1 counts no cycles, and runs 2 million instructions a second with a hook on the stack,
  against the chip's 80 million.
- The peripherals are rp2040py's. Flash has 848 KiB, and a W25Q16's write times.
- The network is a `socket` module in C, served by the emulator. Like lwIP, it blocks for 14 s on
  silent name servers, and for 10 s on a send without memory.
- Devices answer in chip time. Between the measured stretches, a test may skip the loop's sleeps.
"""
