"""The sum that leads from the past days to the event's baseline, for a householder to check."""

from statistics import fmean

from flexmeter.baselines.averages import MovingAverage
from flexmeter.baselines.regression import Linear
from flexmeter.baselines.thermal import Thermal
from flexmeter.baselines.xofy import XofY
from flexmeter.days import day_power_w
from flexmeter.units import DAY_SLOTS, SLOT_S, slots_to_wh
from flexmeter_host.baseline.case import Case
from flexmeter_host.engine.grid import Grid
from flexmeter_host.engine.methods import traits_of
from flexmeter_host.engine.twin import Twin
from flexmeter_host.output.document import Block, Heading, Rows
from flexmeter_host.output.formats import kwh

Step = tuple[str, list[float]]
"""What was done, and the event's slots in W after it."""


def explain_steps(case: Case) -> list[Block]:
    figures = case.figures
    if figures.baseline_wh is None:
        return []
    steps: list[Step] = [(f"By the method {case.settings.method}", figures.unadjusted_w)]
    if traits_of(case.method).uses_eligible_days:
        steps = _day_steps(case)
    elif type(case.method) is Thermal:
        steps = _thermal_steps(case) or steps
    if figures.adjustment.applied:
        steps.append(("The adjustment", figures.baseline_w))
    measured = [index for index, power_w in enumerate(figures.actual_w) if power_w is not None]
    rows: list[list[str]] = []
    before_wh = 0
    for text, power_w in steps:
        energy_wh = slots_to_wh(sum(power_w[index] for index in measured))
        sign = "+" if rows and energy_wh >= before_wh else ""
        rows.append([text, sign + kwh(energy_wh - before_wh)])
        before_wh = energy_wh
    rows.append(["Baseline", kwh(figures.baseline_wh)])
    table = Rows(("For the event's hours", "Energy"), rows, "lr", frozenset({len(steps)}))
    return [Heading("How the baseline adds up"), table]


def _day_steps(case: Case) -> list[Step]:
    home, event, method, figures = case.home, case.event, case.method, case.figures
    if isinstance(method, XofY):
        return [("The average of the days taken", figures.unadjusted_w)]
    means_w, past_cc = [], []
    for time_s in range(event.start, event.end, SLOT_S):
        days, slot = figures.days[home.calendar.day(time_s)], home.calendar.slot(time_s)
        means_w.append(fmean(day_power_w(home, day)[slot] for day in days))
        starts_s = map(home.calendar.day_start, days)
        past_cc += [home.history.outdoor_cc(start_s, DAY_SLOTS)[slot] for start_s in starts_s]
    if isinstance(method, Linear):
        now_cc = home.history.outdoor_cc(event.start, event.slots)
        change = f"It was {_degrees(now_cc)} outdoors, against their {_degrees(past_cc)}"
    elif isinstance(method, MovingAverage):
        change = "Counting recent days more"
    else:
        change = "Going by the latest days, with the learnt weights"
    return [("The plain average of the days taken", means_w), (change, figures.unadjusted_w)]


def _thermal_steps(case: Case) -> list[Step]:
    inputs, event, load = case.inputs, case.event, case.inputs.load
    grid = Grid(load.start_s, load.slots, case.home.calendar, inputs.events_of(case.name))
    found = Twin(grid, *case.series).thermal_steps_w(case.settings, event.start, event.slots)
    if found is None:
        return []
    outdoors = _degrees(case.home.history.outdoor_cc(event.start, event.slots))
    return [
        ("This home's usual day", found[0].tolist()),
        (f"The weather ({outdoors}), the day of the week and the latest days", found[1].tolist()),
        ("What the home used in the 24 hours before", case.figures.unadjusted_w),
    ]


def _degrees(outdoor_cc: list[int | None]) -> str:
    known_cc = [cc for cc in outdoor_cc if cc is not None]
    return f"{fmean(known_cc) / 100:z.1f} °C" if known_cc else "as last measured"
