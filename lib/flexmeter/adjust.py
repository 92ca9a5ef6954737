"""Same-day adjustments, from a window of slots before the event."""

from flexmeter.steps import finish
from flexmeter.units import SLOT_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.baselines.base import Method
    from flexmeter.home import Home
    from flexmeter.settings import Settings
    from flexmeter.steps import Steps

PLAUSIBLE_FACTORS = (0.5, 2.0)
# A fitted or decayed baseline is rarely exactly zero, and its last digits must not set a factor.
ZERO_W = 0.01


class Adjustment:
    """The window's two sums, and what was made of them: `baseline * factor + offset_w`.

    `outcome` is `multiplicative` or `additive` where one was applied. Otherwise it says why not:
    `none` (not asked for), `within_threshold`, `not_upwards`, or, with no sums either,
    `overlaps_event`, `missing_data` or `no_baseline`.
    """

    def __init__(self, outcome: str) -> None:
        self.outcome = outcome
        self.actual_sum_w: float | None = None
        self.baseline_sum_w: float | None = None
        self.factor = 1.0
        self.offset_w = 0.0
        self.implausible = False  # the factor before any cap

    @property
    def applied(self) -> bool:
        return self.outcome in ("multiplicative", "additive")

    def apply(self, power_w: list[float]) -> list[float]:
        return [value * self.factor + self.offset_w for value in power_w]


def first_start(home: "Home", start_s: int, settings: "Settings") -> int:
    """Where the first of the events that share an adjustment starts.

    They are those that touch. Under BL01 they are those of one day, from the half-hour on.
    """
    if not settings.at_gate_closure:
        return home.events.run_start(start_s)
    day_s = home.calendar.day_start(home.calendar.day(start_s))
    first_s = min(start_s, home.events.next_start(day_s) or start_s)
    return first_s - (first_s - day_s) % (2 * SLOT_S)


def window_start(home: "Home", start_s: int, settings: "Settings") -> int:
    """Where the window begins. It ends before any pre-heating, unless an operator has fixed it."""
    gap = max(settings.buffer_slots, 0 if settings.at_gate_closure else settings.preheat_slots)
    return first_start(home, start_s, settings) - (gap + settings.window_slots) * SLOT_S


def measure_adjustment(home: "Home", method: "Method", start_s: int) -> Adjustment:
    """The sums are measured with `adjust` at `none` too: an aggregator adjusts its pool by them."""
    return finish(measuring_adjustment(home, method, start_s))


def measuring_adjustment(home: "Home", method: "Method", start_s: int) -> "Steps[Adjustment]":
    settings = method.settings
    from_s, count = window_start(home, start_s, settings), settings.window_slots
    if settings.at_gate_closure:
        adjustment: Adjustment = yield method.adjusting(home, from_s)
        return adjustment
    if home.events.disturbs(from_s, from_s + count * SLOT_S, settings.preheat_slots):
        return Adjustment("overlaps_event")
    actual_w = [value for value in home.history.power_w(from_s, count) if value is not None]
    if len(actual_w) < count:
        return Adjustment("missing_data")
    baseline_w = (yield method.predicting(home, from_s, count)).power_w
    if len(baseline_w) < count:
        return Adjustment("no_baseline")
    return adjustment_from_sums(sum(actual_w), sum(baseline_w), settings)


def adjustment_from_sums(actual_w: float, baseline_w: float, settings: "Settings") -> Adjustment:
    """From the sums of the window's slots, of one home or of a pool."""
    result = Adjustment("none")
    result.actual_sum_w, result.baseline_sum_w = actual_w, baseline_w
    if settings.adjust == "none":
        return result
    change_w = actual_w - baseline_w
    capped_w = change_w
    if settings.cap_pct is not None:
        cap_w = abs(baseline_w) * settings.cap_pct / 100
        capped_w = max(-cap_w, min(cap_w, change_w))
    if settings.adjust == "multiplicative" and abs(baseline_w) > ZERO_W:
        low, high = PLAUSIBLE_FACTORS
        result.implausible = not low <= actual_w / baseline_w <= high
        if abs(change_w) * 100 > settings.threshold_pct * abs(baseline_w):
            result.outcome, result.factor = "multiplicative", 1 + capped_w / baseline_w
        else:
            result.outcome = "within_threshold"
    elif settings.adjust == "isone" and change_w <= 0:
        result.outcome = "not_upwards"
    else:
        result.outcome, result.offset_w = "additive", capped_w / settings.window_slots
    return result
