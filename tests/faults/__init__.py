"""The fault campaign of `make faults`. docs/reliability.md describes it.

Storage is real littlefs on MicroPython, and a folder with torn writes on CPython. The network
scenarios use TLS and the real aggregator, with shortened time-outs. `endurance` allows 60 s for a
Modbus answer, more than a user may set, so that only a lost request fails it. `--quick` is the cut
that `make test-long` runs.

`run.py`, `remote.py` and all that they import run on MicroPython as well as CPython.
"""
