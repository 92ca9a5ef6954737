"""Pre-heat: what a home uses ahead of an event. A board loads this only where it is set."""

from flexmeter.units import SLOT_S, slots_to_wh

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.assess import Figures
    from flexmeter.events import Event, Spans
    from flexmeter.home import Home
    from flexmeter.settings import Settings


def preheat_room(events: "Spans", event: "Event", settings: "Settings") -> int:
    """How many of the slots before the event are its pre-heating: those after any earlier event."""
    from_s = event.start - settings.preheat_slots * SLOT_S
    for _, end_s in events.within(from_s, event.start):
        from_s = min(end_s, event.start)
    return (event.start - from_s) // SLOT_S


def add_preheat(
    figures: "Figures", home: "Home", event: "Event", settings: "Settings", before_w: list[float]
) -> None:
    """`before_w` is the adjusted baseline of all `preheat_slots`, as far as there is one."""
    count = preheat_room(home.events, event, settings)
    if not count:
        figures.preheat_wh = 0
    elif len(before_w) == settings.preheat_slots:
        figures.before_baseline_w = baseline_w = before_w[-count:]
        figures.before_actual_w = home.history.power_w(event.start - count * SLOT_S, count)
        measured_w = [value for value in figures.before_actual_w if value is not None]
        if len(measured_w) == count:
            figures.preheat_wh = slots_to_wh(sum(measured_w) - sum(baseline_w))
