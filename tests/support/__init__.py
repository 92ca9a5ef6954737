"""Helpers that tests share. `portable` and `fakes` also run on MicroPython."""
