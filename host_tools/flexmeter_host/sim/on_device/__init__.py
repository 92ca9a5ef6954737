"""Code that runs inside a gateway process, on MicroPython as well as CPython."""
