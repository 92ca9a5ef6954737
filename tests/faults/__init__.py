"""The fault campaign of `make faults`. docs/reliability.md describes it.

The modules that `run.py` names, and all that they import, run on MicroPython as well as CPython.
"""
