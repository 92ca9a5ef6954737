"""The virtual board: a real MicroPython on a pseudo-terminal, in a simulated home."""

from flexmeter_host.sim.board.options import BoardOptions
from flexmeter_host.sim.board.virtual import VirtualBoard

__all__ = ["BoardOptions", "VirtualBoard"]
