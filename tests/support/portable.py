"""Stands in for the parts of pytest that tests need on both runtimes."""

import os
import sys

from flexmeter.dates import day_number

MICROPYTHON = sys.implementation.name == "micropython"

if MICROPYTHON:
    from limits import check_stack, limit_ranges
    from micropython import stack_use

    limit_ranges()
else:

    def stack_use():
        return 0

    def check_stack(base_bytes):
        pass


def assign(module, name, value):
    """`module.name = value`, also where a bundle has merged that module into the loop's."""
    merged = sys.modules.get("flexmeter_gateway.loop")
    is_in_bundle = getattr(merged, "__file__", "").endswith(".mpy")
    if is_in_bundle:
        setattr(merged, name, value)
        if name in ("os", "select", "socket", "time"):
            sys.modules[name] = value  # functions that are loaded for each call import it anew
    setattr(module, name, value)


class raises:
    """`with raises(Invalid, "poll_s"):` expects that error, with that text in its message."""

    def __init__(self, kind, text=""):
        self.kind, self.text = kind, text

    def __enter__(self):
        return self

    def __exit__(self, kind, error, traceback):
        assert kind is not None, "%s was not raised" % self.kind.__name__
        if not issubclass(kind, self.kind):
            return False
        assert self.text in str(error), "%r is not in %r" % (self.text, str(error))
        self.error = error
        return True


def times(start_s, end_s, step_s):
    """`range` for Unix times, which a board's own cannot hold."""
    return (start_s + nth * step_s for nth in range(-((start_s - end_s) // step_s)))


def scratch_dir():
    """A new, empty folder. The test run removes it."""
    path = "%s/%s" % (os.getenv("FLEXMETER_SCRATCH"), os.urandom(6).hex())
    os.mkdir(path)
    return path


def utc(text):
    """Seconds for `2022-03-07` or `2022-03-07 16:30`."""
    day = day_number(int(text[:4]), int(text[5:7]), int(text[8:10]))
    return day * 86400 + int(text[11:13] or 0) * 3600 + int(text[14:16] or 0) * 60


class Random:
    """The same numbers from a seed on both runtimes."""

    def __init__(self, seed):
        self.state = seed * 7919 % 2147483646 + 1

    def below(self, limit):
        self.state = self.state * 48271 % 2147483647
        return self.state % limit

    def bytes(self, count):
        return bytes(self.below(256) for _ in range(count))
