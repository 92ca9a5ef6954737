"""The gateway program: one source for a Raspberry Pi and a MicroPython board."""
