"""What can be wrong with a home, from the mildest to the worst."""

from enum import IntFlag, auto

from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator.protocol import Health

MIN_COVERAGE_PCT = 95
MAX_SKEW_S = 300
SILENT_AFTER_S = 45 * 60
"""Three health messages missed."""
# A gateway's figure lacks the open slot, one that it is yet to store, and a part of one percent.
_UNCOUNTED_S = 3 * SLOT_S


class Problem(IntFlag):
    """The values are stored. As a sum they rank homes: one problem outweighs all milder ones."""

    FAULTS = auto()
    STALE_TEMPERATURE = auto()
    COUNTER_MISMATCH = auto()
    LOW_COVERAGE = auto()
    VERSION = auto()
    CLOCK = auto()
    STALE_DEVICE = auto()
    NEVER_SEEN = auto()
    OFFLINE = auto()
    RESTORING = auto()
    """The pump has not gone back to normal operation, so the home may get cold."""
    MAY_STILL_BE_BLOCKED = auto()
    """Its gateway went away during a request, so nothing may be there to end that."""


NAMES = {(problem.name or "").lower(): problem for problem in reversed(Problem)}
"""Worst first."""


def is_new(age_s: int | None) -> bool:
    """Whether the last 24 hours reach back before the home's first gateway began to measure."""
    return age_s is not None and age_s < DAY_S + SLOT_S


def has_low_coverage(coverage_pct: int | None, age_s: int | None) -> bool:
    """A new home is judged on the time since it began. An unknown coverage is not a low one."""
    if coverage_pct is None:
        return False
    if age_s is None or not is_new(age_s):
        return coverage_pct < MIN_COVERAGE_PCT
    return coverage_pct < MIN_COVERAGE_PCT * (age_s - _UNCOUNTED_S) / DAY_S


def own_problems(health: Health, true_time_s: int | None, age_s: int | None = None) -> Problem:
    """Those that a message shows by itself. `age_s` is for how long the home has been measured."""
    skew_s = 0 if true_time_s is None or health.time is None else abs(health.time - true_time_s)
    devices = health.devices.values()
    found = {
        Problem.FAULTS: health.corrupt_records or any(health.faults.values()),
        Problem.STALE_TEMPERATURE: health.temperature_stale,
        Problem.COUNTER_MISMATCH: any(device.counter_mismatch for device in devices),
        Problem.LOW_COVERAGE: has_low_coverage(health.coverage_pct, age_s),
        Problem.CLOCK: health.clock != "trusted" or skew_s > MAX_SKEW_S,
        Problem.STALE_DEVICE: not all(device.ok for device in devices),
        Problem.RESTORING: health.control.get("state") == "restoring",
    }
    return Problem(sum(problem for problem, present in found.items() if present))
