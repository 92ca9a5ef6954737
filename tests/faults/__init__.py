"""The fault campaign of `make faults`. docs/reliability.md describes it.

`run.py`, `remote.py` and all that they import run on MicroPython as well as CPython.
"""
