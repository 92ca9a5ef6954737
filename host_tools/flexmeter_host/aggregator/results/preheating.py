"""Whether homes that do not measure pre-heat plainly pre-heat. From reports alone.

Every report has its adjustment's window, shortly before the event, whether it is adjusted or not.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import sqrt

from flexmeter.events import DECREASE
from flexmeter_host.aggregator.protocol import Report

_WEATHERPROOF = "thermal"
# A cold snap alone lifts load far above a mean of past days, so that takes a larger excess.
_LEAST_SHARE, _LEAST_SHARE_WITHOUT_WEATHER = 0.25, 0.75
_LEAST_EXCESS_WH = 50
_FEWEST_REPORTS = 3
_STANDARD_ERRORS = 4


@dataclass(frozen=True)
class Evidence:
    """Sums over reports, of the window's load in excess of its baseline."""

    reports: int = 0
    excess_wh: int = 0
    squares: float = 0
    baseline_wh: int = 0
    allowed_wh: float = 0
    """The excess that is no sign of pre-heating."""

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(**{key: value + getattr(other, key) for key, value in vars(self).items()})

    @property
    def is_plain(self) -> bool:
        count, excess_wh = self.reports, self.excess_wh
        if count < _FEWEST_REPORTS or excess_wh < max(self.allowed_wh, count * _LEAST_EXCESS_WH):
            return False
        variance = max(self.squares - excess_wh**2 / count, 0) / (count - 1)
        return excess_wh >= _STANDARD_ERRORS * sqrt(count * variance)


Window = tuple[int, int, float]
"""Excess and baseline in Wh, and the share of that baseline which is no sign of pre-heating."""


def window_of(report: Report) -> Window | None:
    """None where the report measures its pre-heat, or has no window to judge by."""
    if report.preheat_slots:
        return None
    window, share = report.window, _LEAST_SHARE
    if report.method != _WEATHERPROOF:
        other = report.others.get(_WEATHERPROOF)
        if other and other.window.actual_wh is not None:
            window = other.window
        else:
            share = _LEAST_SHARE_WITHOUT_WEATHER
    if window.actual_wh is None or window.baseline_wh is None:
        return None
    sign = 1 if report.direction == DECREASE else -1
    return sign * (window.actual_wh - window.baseline_wh), abs(window.baseline_wh), share


def evidence_of(windows: Iterable[Window | None]) -> Evidence:
    known = [window for window in windows if window]
    return Evidence(
        reports=len(known),
        excess_wh=sum(excess_wh for excess_wh, _, _ in known),
        squares=float(sum(excess_wh**2 for excess_wh, _, _ in known)),
        baseline_wh=sum(baseline_wh for _, baseline_wh, _ in known),
        allowed_wh=sum(baseline_wh * share for _, baseline_wh, share in known),
    )


def warnings(events: Iterable[Evidence]) -> list[str]:
    """One or none, from the evidence of one event or several."""
    found = sum(events, Evidence())
    if not found.is_plain:
        return []
    return [
        "homes plainly pre-heat, and preheat_slots is not set: shortly before their events they "
        f"moved load by {found.excess_wh / max(found.baseline_wh, 1):.0%} of the baseline, against "
        "the request. That can inflate reductions, and is missing from net energy; set "
        "baseline.preheat_slots in the gateways, and the same in the programme's rule"
    ]
