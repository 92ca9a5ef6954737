"""The physical study as a table of homes, a table of events, findings and a plot."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import astuple, fields
from typing import TYPE_CHECKING

import numpy as np

from flexmeter.adjust import Adjustment
from flexmeter.units import HOUR_SLOTS, SLOT_S
from flexmeter_host.engine.building import Building
from flexmeter_host.files.table import listed
from flexmeter_host.output import plots
from flexmeter_host.output.formats import cell_text, fixed, iso_stamp, kilo
from flexmeter_host.settlement.prices import Prices
from flexmeter_host.studies.fleet import Fleet
from flexmeter_host.studies.physical.adjust import per_kwh
from flexmeter_host.studies.physical.study import NEEDS, EventStudy, HomeStudy
from flexmeter_host.studies.physical.verdict import GAMING, VERDICTS, is_unusual
from flexmeter_host.studies.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

HOME_COLUMNS = (
    *("home", "status", "loss_w_per_k", "sensor", "events", "extra_kwh"),
    *("stored", "stored_error", "verdict", "reason"),
)
MODEL_COLUMNS = (
    *("home", "sensor", "days", "mean_cop", "weather_fit", "indoor_fit"),
    *(each.name for each in fields(Building)),
    *("fast_h", "slow_h"),
)
EVENT_COLUMNS = (
    *("home", "event", "start", "status", "window_h", "buffer_h", "recovery_h"),
    *("extra_kwh", "unusual", "forward", "forward_factor", "backward", "backward_factor"),
    *("reduction_kwh", "rebound_kwh", "saving", "penalty", "saving_pct"),
)


def physical_report(homes: Sequence[HomeStudy]) -> Report:
    rows = []
    for each in homes:
        verdict, stored = each.verdict, each.verdict.stored
        rows.append(
            [
                each.home,
                each.status,
                fixed(each.building.loss_w_per_k, 0) if each.building else None,
                cell_text(each.sensor),
                verdict.events,
                kilo(verdict.extra_wh),
                *([fixed(stored.value, 2), fixed(stored.noise, 2)] if stored else [None, None]),
                verdict.name,
                verdict.reason,
            ]
        )
    title = "The physical model of each home"
    return Report(title, HOME_COLUMNS, rows, _findings(homes), lambda figure: _draw(figure, homes))


def model_rows(homes: Sequence[HomeStudy]) -> Iterator[list[object]]:
    for each in homes:
        if each.building:
            yield [
                each.home,
                cell_text(each.sensor),
                *(fixed(value, 2) for value in each.quality.values()),
                *(fixed(value, 0) for value in astuple(each.building)),
                *(fixed(hours, 1) for hours in each.building.time_constants_h),
            ]


def event_rows(
    fleet: Fleet, homes: Sequence[HomeStudy], prices: Prices | None = None
) -> Iterator[list[object]]:
    for home in homes:
        for each in home.events:
            status = each.status if home.building else home.status
            row: list[object] = [home.home, each.event.id, iso_stamp(each.event.start), status]
            if each.windows and (adjusted := each.adjusted):
                row += [fixed(slots / HOUR_SLOTS, 2) for slots in astuple(each.windows)]
                seen = each.evidence
                row += (
                    [kilo(seen.extra_wh), cell_text(bool(is_unusual(seen)))]
                    if seen
                    else [None, None]
                )
                row += [*_adjustment(adjusted.forward), *_adjustment(adjusted.backward)]
                row += [kilo(adjusted.reduction_wh), kilo(adjusted.rebound_wh)]
                if prices:
                    saving, penalty = adjusted.money(prices)
                    cost = _day_cost(fleet, home.home, each, prices)
                    share = 100 * saving / cost if saving is not None and cost > 0 else None
                    row += [fixed(saving, 4), fixed(penalty, 4), fixed(share, 1)]
            yield row + [None] * (len(EVENT_COLUMNS) - len(row))


def _day_cost(fleet: Fleet, home: str, study: EventStudy, prices: Prices) -> float:
    """NaN where the event's day lacks a price or a reading."""
    day = fleet.calendar.day(study.event.start)
    start_s, end_s = fleet.calendar.day_start(day), fleet.calendar.day_start(day + 1)
    count = (end_s - start_s) // SLOT_S
    load_w = fleet.load.window(start_s, count).column(home)
    return float(load_w @ per_kwh(prices, start_s, count)) / HOUR_SLOTS / 1000


def _adjustment(adjustment: Adjustment) -> list[object]:
    multiplies = adjustment.outcome == "multiplicative"
    return [adjustment.outcome, fixed(adjustment.factor, 2) if multiplies else None]


def _findings(homes: Sequence[HomeStudy]) -> list[str]:
    counts = Counter(each.verdict.name for each in homes)
    findings = [f"Verdicts: {', '.join(f'{counts[v]} {v}' for v in VERDICTS if counts[v])}."]
    for status, need in NEEDS.items():
        if names := [each.home for each in homes if each.status == status]:
            findings.append(f"No model for {listed(names)}: it {need}.")
    if names := [e.home for e in homes if e.quality.get("indoor_fit") is not None and not e.sensor]:
        findings.append(
            f"The indoor temperature of {listed(names)} does not follow the heating in events, "
            "so it was not used."
        )
    if counts[GAMING]:
        findings.append(
            "A verdict of gaming is a reason to ask, not proof: an electric heater, or washing "
            "that is done ahead of events, can look the same."
        )
    return findings


def _draw(figure: "Figure", homes: Sequence[HomeStudy]) -> None:
    left, right = figure.subplots(1, 2)
    colours = (plots.GREY, plots.GREEN, plots.PURPLE, plots.RED, plots.ORANGE)
    for name, colour in zip(VERDICTS, colours, strict=True):
        verdicts = [each.verdict for each in homes if each.verdict.name == name]
        points = [
            (v.extra_wh / 1000, v.stored.value, 2 * v.stored.noise)
            for v in verdicts
            if v.stored and v.extra_wh is not None
        ]
        if points:
            extra_kwh, stored, error = np.transpose(points)
            left.errorbar(extra_kwh, stored, error, fmt="o", color=colour, label=name)
    if left.containers:
        left.legend()
    else:
        left.text(0.5, 0.5, "No home to show", ha="center", transform=left.transAxes)
    left.set(title="Homes with extra load before events", ylim=(-1, 2))
    left.set(xlabel="Extra kWh before an event", ylabel="Share stored as heat, ± 2 errors")
    _draw_recovery(right, homes)


def _draw_recovery(axes: "Axes", homes: Sequence[HomeStudy]) -> None:
    """The mean over homes and decrease events, lined up at each event's end."""
    by_slot: dict[int, list[tuple[float, float, float]]] = {}
    for each in (study for home in homes for study in home.events):
        if (found := each.adjusted) and each.event.direction == "decrease":
            series = zip(found.actual_w, found.unadjusted_w, found.baseline_w, strict=True)
            for slot, values in enumerate(series, -each.event.slots):
                if not np.isnan(values).any():
                    by_slot.setdefault(slot, []).append(values)
    axes.set(title="Mean decrease event and recovery", xlabel="Hours from its end", ylabel="kW")
    if by_slot:
        most = max(map(len, by_slot.values()))
        slots = sorted(slot for slot, values in by_slot.items() if 4 * len(values) >= most)
        means_kw = np.array([np.mean(by_slot[slot], axis=0) for slot in slots]) / 1000
        labels = ["measured", "unadjusted", "adjusted"]
        axes.plot(np.divide(slots, HOUR_SLOTS), means_kw, drawstyle="steps-post", label=labels)
        axes.legend()
