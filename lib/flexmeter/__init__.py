"""The arithmetic and message formats of flexmeter: no I/O, no clock, no dependency."""

__version__ = "0.2.0"
