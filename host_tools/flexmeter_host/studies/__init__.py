"""Studies of a whole fleet. Each takes a `Fleet`; docs/studies.md says which to use when."""

from flexmeter_host.studies.fleet import Fleet, read_fleet
from flexmeter_host.studies.report import Report

__all__ = ["Fleet", "Report", "read_fleet"]
