"""The 90% range of a baseline, from the method's errors on recent days without events."""

from flexmeter.adjust import measure_adjustment
from flexmeter.units import DAY_S, SLOT_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.baselines.base import Method
    from flexmeter.events import Event
    from flexmeter.home import Home

_DAYS = 19


def baseline_range(
    home: "Home", method: "Method", event: "Event", measured: list[int], baseline_sum_w: float
) -> tuple[float, float] | None:
    """Bounds on the true sum of the event's `measured` slots, or `None` if history is too short.

    It never sees the event's load, so it cannot depend on how much the home shed.
    """
    errors_w = []
    for back in range(1, method.settings.lookback_days + 1):
        start_s = event.start - back * DAY_S
        start_s += home.calendar.zone.offset_s(event.start) - home.calendar.zone.offset_s(start_s)
        day_s = home.calendar.day_start(home.calendar.day(start_s))
        if home.events.overlaps(day_s, max(day_s + DAY_S, start_s + event.slots * SLOT_S)):
            continue
        actual_w = home.history.power_w(start_s, event.slots)
        baseline_w = [] if None in actual_w else method.predict(home, start_s, event.slots).power_w
        if len(baseline_w) < event.slots:
            continue
        if method.settings.adjust != "none":
            baseline_w = measure_adjustment(home, method, start_s).apply(baseline_w)
        errors_w.append(sum((actual_w[i] or 0) - baseline_w[i] for i in measured))
        if len(errors_w) == _DAYS:
            return baseline_sum_w + min(errors_w), baseline_sum_w + max(errors_w)
    return None
