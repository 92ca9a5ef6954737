"""Whether a report can be true, and is by the programme's rule. No database.

A gateway is a witness, not a judge. A report that fails a check is stored all the same, and is held
out of totals and pay until the operator releases it. docs/settlement.md has the reasoning.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from flexmeter.adjust import PLAUSIBLE_FACTORS
from flexmeter.baselines import make_method
from flexmeter.checks import Invalid
from flexmeter.settings import FIELDS, Settings
from flexmeter_host.aggregator.protocol import Preheat, Progress, Report

FAULTS = {
    "beyond_rating": "A slot's baseline or load is beyond what the home is rated for.",
    "exports": "The report has a heat pump that gives power back, which none does.",
    "impossible_rebound": "The rebound is beyond the home's rating, or has its heat pump export.",
    "impossible_preheat": "The pre-heat is beyond the home's rating, or has its heat pump export.",
    "above_seen_use": "The baseline is far above what the home has been seen to use.",
    "unobserved": "The load was read for under 90% of the event.",
    "no_days": "The baseline rests on no earlier day.",
    "unknown_method": "The report names a method, an adjustment or a setting that does not exist.",
    "other_rule": "The report's method, adjustment, settings or channel is not the programme's.",
    "heard_late": "The gateway did not have the event before it began.",
    "wrong_clock": "The gateway's clock was wrong, so it may have measured another time.",
    "unseen_hours": "Earlier events have hidden these hours for too long to give a baseline, "
    "which a gateway of 0.1.0 does not check.",
}
RATING_W = {"heat_pump": 30_000, "house": 60_000}
UNSEEN_W = {"heat_pump": 4000, "house": 5000}
SEEN_TIMES = 2
"""A mean baseline may reach UNSEEN_W, plus this many times the highest slot seen."""
MIN_OBSERVED_PCT = 90
_NOISE_W = 50  # a meter on an idle pump can read a little below zero
_SHORTEST_NOTICE_S = 60
# A gateway of 0.1.0 has these, but does not report them. It lacks all the others.
_UNTOLD_SETTINGS = {
    *("lookback_days", "min_day_slots", "rest_x", "rest_y", "ema_days", "ema_weight_pct"),
    *("regression_days", "window_slots", "buffer_slots", "threshold_pct", "cap_pct"),
    *("rebound_start_slots", "rebound_max_slots"),
    "unseen_days",  # it lacks this one too, but the server applies it in its place
}
_APPLIED_BY = {
    "none": (),
    "multiplicative": ("multiplicative", "additive"),  # additive where the baseline is zero
    "additive": ("additive",),
    "isone": ("additive",),
}


@dataclass(frozen=True)
class Rule:
    """What the programme settles on, for events from `from_s` on. None leaves it to each home."""

    from_s: int = 0
    method: str | None = None
    adjust: str | None = None
    channel: str | None = None
    settings: dict[str, Any] | None = None
    """The other keys of `flexmeter.settings`; those that it leaves out must be at their defaults.

    With the calendar, they also serve homes with no gateway.
    """
    timezone: str | None = None
    holidays: str | None = None


def faults(
    report: Report,
    rule: Rule,
    *,
    rating_w: int | None,
    seen_w: int,
    in_time: bool,
    wrong_clock: bool = False,
    hours_unseen: bool = False,
) -> str | None:
    """The keys of FAULTS that a report has earned, separated by spaces.

    `seen_w` includes the report's own load. Only an `ok` report can be paid, so no other is held.
    """
    if report.status != "ok":
        return None
    found = _power_faults(report, rating_w or RATING_W[report.channel], seen_w)
    if report.preheat and _is_impossible(report, rating_w or RATING_W[report.channel]):
        found.append("impossible_preheat")
    if not _is_observed(report):
        found.append("unobserved")
    if not report.days or not all(report.days.values()):
        found.append("no_days")
    if _effective(report.method, report.adjust, _items(report.settings)) is None:
        found.append("unknown_method")
    elif not _follows(report, rule):
        found.append("other_rule")
    if not in_time:
        found.append("heard_late")
    if wrong_clock:
        found.append("wrong_clock")
    if hours_unseen:
        found.append("unseen_hours")
    return " ".join(found) or None


def seen_use_w(report: Report, rating_w: int | None) -> int:
    """The highest slot measured. The adjustment's window is no evidence: it sets the baseline."""
    peak_w = max(filter(None, report.actual_w + report.rebound.actual_w), default=0)
    return peak_w if peak_w <= (rating_w or RATING_W[report.channel]) else 0


def is_beyond_rating(told: Progress, rating_w: int | None) -> bool:
    """Progress names no channel, so a home without a rating gets the highest usual one."""
    slots_w = [*told.baseline_w, *told.actual_w, *told.after_baseline_w, *told.after_actual_w]
    peak_w = max((abs(each) for each in slots_w if each), default=0)
    return peak_w > (rating_w or max(RATING_W.values()))


def had_event_in_time(
    report: Report, *, entered_s: int, timely_rev: int | None, doubt_received: bool = False
) -> bool:
    """`timely_rev` is the first revision that the home confirmed before the start, if any.

    With `doubt_received`, the time at which the gateway says that it got the event is ignored.
    """
    if entered_s > report.start - _SHORTEST_NOTICE_S:
        return True  # the programme itself was late
    if report.received is not None and not doubt_received:
        only_end_changed = timely_rev is not None and timely_rev < report.rev
        return report.received <= report.start or only_end_changed
    acted_from_start = report.control.asked is not None and report.control.reason != "late"
    return timely_rev is not None or acted_from_start


def has_wild_factor(report: Report) -> bool:
    # The flag speaks of the factor before any cap. A cap can make the baseline fit to pay on.
    if report.window.factor_ppm is None:
        return "implausible_factor" in report.quality.flags
    low, high = PLAUSIBLE_FACTORS
    return not low * 1e6 <= report.window.factor_ppm <= high * 1e6


def rule_used(report: Report) -> tuple[str, str, str]:
    """The method, the adjustment and the channel. One that was applied counts, named or not."""
    is_unnamed = report.adjust == "none" and report.unadjusted_w is not None
    return report.method, report.window.outcome if is_unnamed else report.adjust, report.channel


def settings_used(report: Report) -> str:
    """Those that are not at their defaults, such as `cap_pct=20 preheat_slots=8`."""
    return " ".join(f"{key}={value}" for key, value in _items(report.settings))


def _power_faults(report: Report, rating_w: int, seen_w: int) -> list[str]:
    slots_w: list[Any] = report.baseline_w + (report.unadjusted_w or []) + report.actual_w
    slots_w += report.rebound.baseline_w + report.rebound.actual_w
    if min(slots_w) >= 0 and max(slots_w) <= min(rating_w, UNSEEN_W[report.channel]):
        return []  # most reports; an `ok` one has no missing slot
    found = []
    baseline_w, unadjusted_w = report.baseline_w, report.unadjusted_w
    after_baseline_w = report.rebound.baseline_w
    if unadjusted_w and has_wild_factor(report):
        # It is never paid, and the pool's rule still needs the baseline from before the factor.
        baseline_w, after_baseline_w = unadjusted_w, []
    # An honest additive adjustment often takes a slot below zero, so that is not an export.
    unadjusted_w = unadjusted_w or baseline_w
    lowest_w = -_NOISE_W if report.channel == "heat_pump" else -rating_w
    measured_w = [*filter(None, report.actual_w), *unadjusted_w]
    if max(map(abs, measured_w + baseline_w)) > rating_w:
        found.append("beyond_rating")
    elif abs(sum(baseline_w)) > len(baseline_w) * (UNSEEN_W[report.channel] + SEEN_TIMES * seen_w):
        found.append("above_seen_use")
    if report.channel == "heat_pump" and min(measured_w) < lowest_w:
        found.append("exports")
    if report.rebound.actual_w:
        after_w = [0, *filter(None, report.rebound.actual_w)]
        if min(after_w) < lowest_w or max(map(abs, after_w + after_baseline_w)) > rating_w:
            found.append("impossible_rebound")
    return found


def _is_impossible(report: Report, rating_w: int) -> bool:
    """Of the pre-heat. Less load than the baseline is a credit, so both sides are checked."""
    preheat = report.preheat or Preheat([], [])
    actual_w = [0, *filter(None, preheat.actual_w)]
    baseline_w = [] if has_wild_factor(report) else preheat.baseline_w
    exports = report.channel == "heat_pump" and min(actual_w) < -_NOISE_W
    return exports or max(map(abs, actual_w + baseline_w)) > rating_w


def _is_observed(report: Report) -> bool:
    quality = report.quality
    if quality.observed_pct is not None:
        if quality.observed_pct < MIN_OBSERVED_PCT:
            return False
    elif report.channel == "heat_pump" and report.control.reason == "unreachable":
        return False  # all that a gateway of 0.1.0 tells of a pump whose last reading it held
    is_covered = quality.coverage_pct is None or quality.coverage_pct >= MIN_OBSERVED_PCT
    return is_covered and "unobserved" not in quality.flags


def _items(settings: dict[str, Any] | None) -> tuple[tuple[str, Any], ...]:
    return tuple(sorted(settings.items())) if settings else ()


@lru_cache(maxsize=256)
def _effective(
    method: str, adjust: str, items: tuple[tuple[str, Any], ...]
) -> dict[str, Any] | None:
    """Every setting's value, however it was spelled. None if they make no method."""
    try:
        settings = make_method(Settings(dict(items, method=method, adjust=adjust))).settings
    except Invalid:
        return None
    values = {key: getattr(settings, key) for key in FIELDS}
    return values if adjust in _APPLIED_BY else None


def _has_settings(report: Report, wanted: dict[str, Any]) -> bool:
    ours = _effective(report.method, report.adjust, _items(wanted))
    theirs = _effective(report.method, report.adjust, _items(report.settings))
    if ours is None or theirs is None:
        return False
    if report.settings is None:
        if ours["rebound_start_slots"] == 0:
            return False  # it has that setting, but not that value
        return all(ours[key] == theirs[key] for key in ours.keys() - _UNTOLD_SETTINGS)
    return ours == theirs


def _follows(report: Report, rule: Rule) -> bool:
    if rule.method not in (None, report.method) or rule.channel not in (None, report.channel):
        return False
    if rule.settings is not None and not _has_settings(report, rule.settings):
        return False
    if rule.adjust is None:
        return True
    is_allowed = report.unadjusted_w is None or report.window.outcome in _APPLIED_BY[report.adjust]
    return report.adjust == rule.adjust and is_allowed
