"""The hardware modules that MicroPython's Unix port lacks. Put this folder on its path."""
