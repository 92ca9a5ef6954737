"""Baselines of measured homes, by the same code that a gateway runs."""

from flexmeter_host.baseline.results import assess_homes, result_row
from flexmeter_host.engine.homes import make_home

__all__ = ["assess_homes", "make_home", "result_row"]
