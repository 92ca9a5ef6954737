"""An emulated Pico W that runs MicroPython's own rp2 firmware. docs/chip.md says what it models."""
