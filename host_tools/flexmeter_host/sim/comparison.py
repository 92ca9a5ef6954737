"""Sets what a demo's gateways measured beside what really happened."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from flexmeter.events import DECREASE, INCREASE
from flexmeter.units import HOUR_SLOTS, SLOT_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events
from flexmeter_host.aggregator.programme.lookup import some
from flexmeter_host.aggregator.results import delivery, outcomes
from flexmeter_host.aggregator.targets import choices
from flexmeter_host.calendars import zone_info
from flexmeter_host.output.document import Block, Document, Heading, Rows
from flexmeter_host.output.formats import kilo
from flexmeter_host.sim.demo import METHOD, OTHER_METHOD, FinishedDemo

_COLUMNS = ("true", METHOD, OTHER_METHOD)
_RUNTIMES = {"cpython": "CPython", "micropython": "MicroPython"}


@dataclass(frozen=True)
class Comparison:
    """One home's reduction in one event."""

    outcome: outcomes.HomeResult
    reductions_wh: dict[str, float | None]
    """Under `true` and each method's name; None where a method gave no figure to pay on."""


def compare(demo: FinishedDemo) -> list[Comparison]:
    """In order of time."""
    found = []
    with Database(demo.database, lambda: demo.now_s) as db, db.read() as connection:
        for event in events.find(db):
            for outcome, report in outcomes.with_reports(connection, event.id):
                true_wh = demo.truths[outcome.home].reduction_wh(outcome.start_s, outcome.end_s)
                reductions_wh: dict[str, float | None] = {"true": true_wh}
                other = report.others.get(OTHER_METHOD) if report else None
                for name, totals in ((METHOD, report), (OTHER_METHOD, other)):
                    paid = totals is not None and totals.status == "ok"
                    reductions_wh[name] = totals.reduction_wh if totals and paid else None
                found.append(Comparison(outcome, reductions_wh))
    return found


def describe(demo: FinishedDemo) -> Document:
    everything = compare(demo)
    fleet = [each for each in everything if each.outcome.role == "participant"]
    by_event = defaultdict(list)
    for each in fleet:
        by_event[each.outcome.event, each.outcome.direction].append(each)
    event_rows = [[*key, *_cells(group)] for key, group in by_event.items()]
    intro = (
        "Reductions in kWh; a negative one is extra load. The true reduction is against a twin of "
        "each home that got no requests. The gateways cannot know it: they estimate a baseline "
        f"with {METHOD}, which is paid on, and with {OTHER_METHOD}."
    )
    blocks: list[Block] = [
        Heading("By event, summed over the homes that took part"),
        Rows(["event", "request", *_COLUMNS], event_rows, "llrrr"),
        Heading("By home, over the week"),
        Rows(["home", "gateway", "request", *_COLUMNS], _home_rows(demo, everything), "lllrrr"),
        Heading("Fleet, without the control group"),
        Rows(["", *_COLUMNS], _fleet_rows(fleet, list(by_event.values())), "lrrr"),
    ]
    return Document("A simulated pilot", [intro, *blocks, *_bid_blocks(demo)])


def _bid_blocks(demo: FinishedDemo) -> list[Block]:
    if demo.bid is None:
        return []
    with Database(demo.database, lambda: demo.now_s) as db:
        chosen, found = choices.of_event(db, demo.bid.event), delivery.of_event(db, demo.bid.event)
    forecast, figures, hours = demo.bid.forecast, chosen.figures, len(found.slots) / HOUR_SLOTS
    by_reason = defaultdict(list)
    for each in chosen.homes:
        by_reason[each.reason].append(each.home)
    acted = [demo.truths[home] for home in by_reason[choices.CHOSEN] + by_reason[choices.CALLED]]
    rows = []
    for slot, expected_w, firm_w in zip(
        found.slots, figures.expected_w, figures.firm_w, strict=True
    ):
        true_wh = sum(truth.reduction_wh(slot.start_s, slot.start_s + SLOT_S) for truth in acted)
        powers_w = figures.target_w, firm_w, expected_w, slot.delivered_w, true_wh * HOUR_SLOTS
        start = datetime.fromtimestamp(slot.start_s, zone_info(demo.tz))
        rows.append([f"{start:%H:%M}", slot.asked, *(kilo(each, 1) for each in powers_w)])
    homes = "; ".join(f"{why}: {some(ids)}" for why, ids in by_reason.items() if ids)
    return [
        Heading(f"{demo.bid.event}, forecast and chosen to a target, in kW"),
        f"The night before, the homes' forecast was {kilo(forecast.baseline_wh / hours, 1)} kW of "
        f"load, of which {kilo((forecast.shed_wh or 0) / hours, 1)} kW could be shed, and "
        f"{kilo(figures.reachable_w, 1)} kW firmly in every slot. So few homes even out "
        f"little of their compressors' cycles, hence the wide margin. Homes {homes}.",
        Rows(["from", "homes", "target", "firm", "expected", "delivered", "true"], rows, "lrrrrrr"),
    ]


def _home_rows(demo: FinishedDemo, everything: Sequence[Comparison]) -> list[list[str]]:
    rows = []
    for direction in (DECREASE, INCREASE):
        for home, truth in demo.truths.items():
            own = [each for each in _asked(everything, direction) if each.outcome.home == home]
            name = f"{home} (control)" if own[0].outcome.role == "control" else home
            rows.append([name, _RUNTIMES[truth.runtime], direction, *_cells(own)])
    return rows


def _fleet_rows(fleet: Sequence[Comparison], by_event: list[list[Comparison]]) -> list[list[str]]:
    rows = [[f"all {each} events", *_cells(_asked(fleet, each))] for each in (DECREASE, INCREASE)]
    errors = []
    for method in _COLUMNS[1:]:
        pairs = [(_total_wh(group, method), _total_wh(group, "true")) for group in by_event]
        errors_wh = [abs(a - b) for a, b in pairs if a is not None and b is not None]
        errors.append(str(kilo(sum(errors_wh) / len(errors_wh), 2)) if errors_wh else "missing")
    return [*rows, ["mean error of an event", "", *errors]]


def _asked(group: Sequence[Comparison], direction: str) -> list[Comparison]:
    return [each for each in group if each.outcome.direction == direction]


def _total_wh(group: Sequence[Comparison], column: str) -> float | None:
    """None if a part is missing: such a sum could not be compared with its neighbours."""
    parts_wh = [each.reductions_wh[column] for each in group]
    return None if None in parts_wh else sum(wh for wh in parts_wh if wh is not None)


def _cells(group: Sequence[Comparison]) -> list[str]:
    totals = (kilo(_total_wh(group, column), 2) for column in _COLUMNS)
    return ["missing" if total is None else str(total) for total in totals]
