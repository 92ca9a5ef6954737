"""An event's figures for one home: baseline, reduction, range, pre-heat and rebound."""

from flexmeter.adjust import Adjustment, measuring_adjustment
from flexmeter.baselines.base import NOT_ENOUGH_DAYS, DayMethod
from flexmeter.basis import finding_basis
from flexmeter.events import Event
from flexmeter.ranges import add_range, running_trials
from flexmeter.rebound import rebound_room, rebound_span
from flexmeter.steps import finish
from flexmeter.units import SLOT_S, slots_to_wh
from flexmeter.unseen import HOURS_NOT_SEEN, are_days_unseen, finding_hours_unseen

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from flexmeter.baselines.base import Method
    from flexmeter.checks import Json
    from flexmeter.home import Home, Series
    from flexmeter.steps import Steps

OK = "ok"
INCOMPLETE = "incomplete"


class Figures:
    """Whatever could not be computed is `None`, and `status` says why."""

    assessment: "Assessment"  # which made them, and can explain them

    def __init__(self, actual_w: "Series") -> None:
        self.status = OK
        self.actual_w = actual_w
        self.baseline_w: list[float] = []  # adjusted
        self.unadjusted_w: list[float] = []
        self.days: dict[int, list[int]] = {}
        self.adjustment = Adjustment("no_baseline")
        # Totals cover the measured slots only.
        self.baseline_wh: int | None = None
        self.actual_wh: int | None = None
        self.reduction_wh: int | None = None
        self.low_wh: int | None = None
        self.high_wh: int | None = None
        # `closed`, `open` (time will tell), `missing_data` or `no_baseline`.
        self.rebound_status = "no_baseline"
        self.rebound_wh: int | None = None
        # The slots from the event's end to the rebound's; it starts at index `rebound_first`.
        self.rebound_first = 0
        self.after_baseline_w: list[float] = []
        self.after_actual_w: Series = []
        # While it is open: the baseline and the actual load since the event's end.
        self.open_w: tuple[list[float], Series] = [], []
        # With `preheat_slots`: actual less baseline before the event, and those slots.
        self.preheat_wh: int | None = None
        self.before_baseline_w: list[float] = []
        self.before_actual_w: Series = []

    @property
    def rebound_found(self) -> bool | None:
        """`False` where none started, so that `rebound_wh` is 0 without having been measured."""
        return None if self.rebound_wh is None else bool(self.after_actual_w)


def assess(
    home: "Home",
    method: "Method",
    event: "Event",
    known_until_s: int | None = None,
    with_range: bool = True,
) -> Figures:
    """`known_until_s` is where history ends for now; a rebound may still be open there."""
    return finish(Assessment(home, method, event).assessing(known_until_s, with_range))


class Assessment:
    """`assess` in steps, for an event that is looked at more than once.

    The range's trials, the adjustment and the pre-heating's baseline rest on the time before the
    event, so they are kept.
    """

    def __init__(self, home: "Home", method: "Method", event: Event) -> None:
        self.method = method.for_event(home, event)
        self._home, self._event = home, event
        self._trials: tuple[list[int], array[float]] | None = None  # and for which slots
        self._adjustment: Adjustment | None = None
        self._before_w: list[float] = []
        self._basis: Json | None = None

    def preparing(self) -> "Steps[None]":
        """Does all that can be done once the event has begun, if every slot gets measured."""
        yield self._trying(list(range(self._event.slots)))
        yield self._adjusting()

    def so_far(self, until_s: int) -> "Steps[Figures]":
        """The figures of a running event, without a range."""
        event = self._event
        return self._measuring(
            Event(event.id, event.start, until_s, event.direction), until_s, False
        )

    def assessing(self, known_until_s: int | None, with_range: bool = True) -> "Steps[Figures]":
        figures: Figures = yield self._measuring(self._event, known_until_s, with_range)
        # Only now, or a board would hold the code of both at once.
        if with_range and self._trials and figures.baseline_w and figures.actual_wh is not None:
            add_range(figures, *self._trials)
        return figures

    def explaining(self, figures: "Figures | None" = None) -> "Steps[Json | None]":
        """The report's `basis`. Ranked days are known before the figures are, and so are kept."""
        home, method, event = self._home, self.method, self._event
        if hasattr(method, "rank") and (figures is None or figures.baseline_w):
            self._basis = self._basis or (yield finding_basis(home, method, event, None))
            return self._basis
        return (yield finding_basis(home, method, event, figures.days)) if figures else None

    def _trying(self, measured: list[int]) -> "Steps[array[float]]":
        if self._trials is None or self._trials[0] != measured:
            rows = yield running_trials(self._home, self.method, self._event, measured)
            self._trials = measured, rows
        return self._trials[1]

    def _adjusting(self) -> "Steps[Adjustment | None]":
        if self._adjustment is None:
            home, method, start_s = self._home, self.method, self._event.start
            adjustment = yield measuring_adjustment(home, method, start_s)
            if count := method.settings.preheat_slots:
                before = yield method.predicting(home, start_s - count * SLOT_S, count)
                self._before_w = before.power_w
            self._adjustment = adjustment
        return self._adjustment

    def _measuring(
        self, event: Event, known_until_s: int | None, with_range: bool
    ) -> "Steps[Figures]":
        home, method = self._home, self.method
        room = known = rebound_room(home, event, method.settings)
        if known_until_s is not None:
            known = max(0, min(room, (known_until_s - event.end) // SLOT_S))
        count = event.slots
        actual_w = home.history.power_w(event.start, count + known)
        figures = Figures(actual_w[:count])
        figures.assessment = self
        measured = [index for index in range(count) if actual_w[index] is not None]
        actual_wh = slots_to_wh(sum(value for value in figures.actual_w if value is not None))

        # In order of time, so that a method that learns day by day goes through history once.
        if with_range and measured:
            yield self._trying(measured)
        adjustment = yield self._adjusting()
        baseline = yield method.predicting_event(home, event.start, count + known)
        adjusted_w, whole = yield method.completing(
            home, event, count + known, baseline, adjustment
        )
        reason = None
        if len(baseline.power_w) < count:
            reason = baseline.reason or NOT_ENOUGH_DAYS
        elif method.settings.unseen_days and (
            (yield finding_hours_unseen(home, self._event, method.settings))
            or (isinstance(method, DayMethod) and are_days_unseen(home, event, method.settings))
        ):
            reason = HOURS_NOT_SEEN
        if reason:
            figures.status = reason
            figures.actual_wh = actual_wh if len(measured) == count else None
            is_metered = method.falls_back_on_meter and reason == NOT_ENOUGH_DAYS
            if is_metered and figures.actual_wh is not None:
                figures.baseline_wh, figures.reduction_wh = actual_wh, 0
            return figures
        own_days = range(home.calendar.day(event.start), home.calendar.day(event.end - 1) + 1)
        figures.days = {day: used for day, used in baseline.days.items() if day in own_days}
        figures.adjustment = whole
        figures.unadjusted_w, figures.baseline_w = baseline.power_w[:count], adjusted_w[:count]
        after_w, actual_w = adjusted_w[count:], actual_w[count:]
        step_slots = home.history.step_slots(event.end)
        span = rebound_span(after_w, actual_w, event.direction, room, method.settings, step_slots)
        _add_rebound(figures, after_w, actual_w, span)
        if method.settings.preheat_slots:
            from flexmeter.preheat import add_preheat

            add_preheat(figures, home, event, method.settings, adjustment.apply(self._before_w))

        if len(measured) < count:
            figures.status = INCOMPLETE
        if measured:
            sum_w = sum(adjusted_w[index] for index in measured)
            figures.actual_wh, figures.baseline_wh = actual_wh, slots_to_wh(sum_w)
            figures.reduction_wh = figures.baseline_wh - actual_wh
        return figures


def _add_rebound(
    figures: Figures, baseline_w: list[float], actual_w: "Series", span: tuple[int, int] | None
) -> None:
    if span is None:
        if None in actual_w:
            figures.rebound_status = "missing_data"
        elif len(baseline_w) == len(actual_w):
            figures.rebound_status, figures.open_w = "open", (baseline_w, actual_w)
        return
    first, end = span
    figures.rebound_status, figures.rebound_first = "closed", first
    figures.after_baseline_w, figures.after_actual_w = baseline_w[:end], actual_w[:end]
    actual_sum_w = sum(value for value in actual_w[first:end] if value is not None)
    figures.rebound_wh = slots_to_wh(actual_sum_w - sum(baseline_w[first:end]))
