"""The 90% range of a baseline, from the method's misses at the same hours of recent days.

Nothing here sees the event's load, so a range cannot depend on how much the home shed.
docs/thermal.md has the formulas.
"""

import sys
from array import array

from flexmeter.adjust import first_start, measuring_adjustment
from flexmeter.steps import finish
from flexmeter.units import DAY_S, SLOT_S, slots_to_wh

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from flexmeter.adjust import Adjustment
    from flexmeter.assess import Figures
    from flexmeter.baselines.base import Method
    from flexmeter.events import Event
    from flexmeter.home import Home
    from flexmeter.steps import Steps

    # A past window as mean powers: measured, baseline, and what an adjustment added to that.
    Trial = tuple[float, float, float]

# Whether there is memory to keep work that the next event of the same home would repeat.
ROOMY = sys.implementation.name != "micropython"

MOST_DAYS = 24
DAYS_NEEDED = 7
_KEEP = 0.92  # each trial's weight, against that of the next later one
_LEAN = 0.6  # how much of the mean miss moves the range's centre
_POWER = 1.5  # of the mean of the misses: less swayed by one spike than squares
_WIDTH = 1.63  # half the range, in typical misses
_FEW_TRIALS = 3  # widens by this over the effective number of trials
_WIDER_PER_DAY = 0.015  # of the trials' mean age beyond the next: the season has moved on
_YOUNG_DAYS = 15
_LEVEL_PARTS = 3  # misses grow with the baseline, the usual load and an adjustment, as 1 : 3 : 3
_SHIFT_PARTS = 3
_SMALL_W = 10
_MOST_KEPT = 2000


def baseline_range(
    home: "Home",
    method: "Method",
    event: "Event",
    measured: list[int],
    unadjusted_w: list[float],
    adjustment: "Adjustment",
) -> tuple[float, float] | None:
    """Bounds on the true sum of the event's `measured` slots, or `None` if history is too short."""
    trials = finish(running_trials(home, method.for_event(home, event), event, measured))
    return range_from(trials, measured, unadjusted_w, adjustment)


def running_trials(
    home: "Home", method: "Method", event: "Event", measured: list[int]
) -> "Steps[array[float]]":
    """Each trial and its age in days, oldest first. Only time before the event is looked at."""
    adjusted = method.settings.adjust != "none"
    lead_s = event.start - first_start(home, event.start, method.settings) if adjusted else None
    rehearsal = method.rehearsal(home.calendar.day(event.start))
    # Not as Unix times, each of which takes a board 32 bytes.
    ages_s = array("i", (yield _finding_ages(home, method, event, measured)))
    # One array, made before the method runs: tuples of floats would be strewn over a board's heap.
    rows, end = array("f", bytes(16 * len(ages_s))), 0
    kept: dict[object, Trial | None] = home.cache.setdefault("trials", {}) if ROOMY else {}
    for age_s in reversed(ages_s):
        start_s = event.start - age_s
        key = (rehearsal, start_s, bytes(measured), lead_s)
        if key not in kept:
            if len(kept) == _MOST_KEPT or not ROOMY:
                kept.clear()
            kept[key] = yield _trying(home, rehearsal, start_s, measured, lead_s)
        if trial := kept[key]:
            rows[end : end + 4] = array("f", trial + (age_s / DAY_S,))
            end += 4
    return rows[:end]


def add_range(figures: "Figures", measured: list[int], trials: "array[float]") -> None:
    """Widened, if need be, to hold the reduction itself."""
    if bounds := range_from(trials, measured, figures.unadjusted_w, figures.adjustment):
        sum_w, actual_wh = sum([figures.baseline_w[at] for at in measured]), figures.actual_wh or 0
        figures.low_wh = slots_to_wh(min(bounds[0], sum_w)) - actual_wh
        figures.high_wh = slots_to_wh(max(bounds[1], sum_w)) - actual_wh


def range_from(
    trials: "array[float]", measured: list[int], unadjusted_w: list[float], adjustment: "Adjustment"
) -> tuple[float, float] | None:
    """`baseline_range`, from the trials for the same `measured` slots."""
    if len(trials) < 4 * DAYS_NEEDED:
        return None
    columns = [array("f", [trials[at] for at in range(k, len(trials), 4)]) for k in range(4)]
    if adjustment.actual_sum_w is None:
        # The event's own window was of no use, so the method that counts is the unadjusted one.
        columns[2] = array("f", bytes(len(trials)))
    low_w, high_w = _bounds(columns, *_baseline_and_shift(unadjusted_w, measured, adjustment))
    return low_w * len(measured), high_w * len(measured)


def _finding_ages(
    home: "Home", method: "Method", event: "Event", measured: list[int]
) -> "Steps[list[int]]":
    """How long ago the same hours were measured and undisturbed, latest first.

    Days with an event at other hours count only where those without one are too few.
    """
    calendar, settings = home.calendar, method.settings
    offset_s, preheat = calendar.zone.offset_s(event.start), settings.preheat_slots
    quiet: list[int] = []
    clear: list[int] = []
    for back in range(1, settings.lookback_days + 1):
        yield
        start_s = event.start - back * DAY_S
        start_s += offset_s - calendar.zone.offset_s(start_s)
        end_s = start_s + event.slots * SLOT_S
        from_s = start_s - settings.rebound_max_slots * SLOT_S
        if end_s > event.start or home.events.disturbs(from_s, end_s, preheat):
            continue
        actual_w = home.history.power_w(start_s, event.slots)
        if None in actual_w and any(actual_w[index] is None for index in measured):
            continue
        clear.append(event.start - start_s)
        day = calendar.day(start_s)
        if not home.events.disturbs(calendar.day_start(day), calendar.day_start(day + 1), preheat):
            quiet.append(clear[-1])
            if len(quiet) == MOST_DAYS:
                break
    # Twice the need, since a method cannot be tried on the days that it has to learn from.
    return quiet if len(quiet) >= 2 * DAYS_NEEDED else clear[:MOST_DAYS]


def _trying(
    home: "Home", method: "Method", start_s: int, measured: list[int], lead_s: int | None
) -> "Steps[Trial | None]":
    """`lead_s` is how much earlier a shared adjustment is taken; `None` if there is none."""
    adjustment = None
    if lead_s is not None:
        adjustment = yield measuring_adjustment(home, method, start_s - lead_s)
    count = measured[-1] + 1
    baseline_w = (yield method.predicting_event(home, start_s, count)).power_w
    if len(baseline_w) < count:
        return None
    actual_w = home.history.power_w(start_s, count)
    mean_w, shift_w = _baseline_and_shift(baseline_w, measured, adjustment)
    actual_sum_w = sum([actual_w[index] or 0 for index in measured])
    return actual_sum_w / len(measured), mean_w, shift_w


def _baseline_and_shift(
    baseline_w: list[float], measured: list[int], adjustment: "Adjustment | None"
) -> tuple[float, float]:
    mean_w = sum([baseline_w[index] for index in measured]) / len(measured)
    return mean_w, adjustment.apply([mean_w])[0] - mean_w if adjustment else 0


def _bounds(
    columns: "list[array[float]]", baseline_w: float, shift_w: float
) -> tuple[float, float]:
    """From the columns of the trials, oldest first, and a fourth with their ages in days."""
    actuals_w, baselines_w, shifts_w, ages = columns
    weights = array("f", [_KEEP ** (len(ages) - index) for index in range(len(ages))])
    total = sum(weights)

    def mean(values: "Iterable[float]") -> float:
        return sum(weight * value for weight, value in zip(weights, values)) / total

    level_w = mean(map(abs, actuals_w)) + _SMALL_W

    def scale_w(unadjusted_w: float, added_w: float) -> float:
        return abs(unadjusted_w) + _LEVEL_PARTS * level_w + _SHIFT_PARTS * abs(added_w)

    trials = zip(actuals_w, baselines_w, shifts_w)
    misses = [(actual - base - shift) / scale_w(base, shift) for actual, base, shift in trials]
    centre = _LEAN * mean(misses)
    half = _WIDTH * mean(abs(miss - centre) ** _POWER for miss in misses) ** (1 / _POWER)
    half *= 1 + _FEW_TRIALS * mean(weights) / total
    half *= 1 + _WIDER_PER_DAY * max(0, mean(ages) - _YOUNG_DAYS)
    point_w, unit_w = baseline_w + shift_w, scale_w(baseline_w, shift_w)
    low_w, high_w = point_w + (centre - half) * unit_w, point_w + (centre + half) * unit_w
    if min(actuals_w) >= 0:  # a home that does not export
        return max(low_w, 0), max(high_w, 0)
    return low_w, high_w
