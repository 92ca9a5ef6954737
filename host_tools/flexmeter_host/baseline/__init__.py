"""Baselines of measured homes, by the same code that a gateway runs."""

from flexmeter_host.baseline.homes import make_home
from flexmeter_host.baseline.results import assess_homes, result_row

__all__ = ["assess_homes", "make_home", "result_row"]
