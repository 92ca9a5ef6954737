"""The simulator's RC model fitted to each home, and what it says about the home's events."""

from flexmeter_host.studies.physical.indoor import read_indoor
from flexmeter_host.studies.physical.study import HomeStudy, physical_study

__all__ = ["HomeStudy", "physical_study", "read_indoor"]
