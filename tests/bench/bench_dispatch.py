"""Delivery against a target and the rebound's peak, on simulated homes.

The real choosing, steering and release code decides; this stands in for the database and the link.
The forecast and each home's baseline are the real `thermal`, the first from noon of the day before.
The truth is a twin of each home that gets no request. One home in twenty never hears of its turn.
"""

import argparse
import copy
from dataclasses import dataclass, replace

import numpy as np

from flexmeter.events import Event
from flexmeter.rebound import find_rebound
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator.programme import release
from flexmeter_host.aggregator.targets.choosing import choose_from
from flexmeter_host.aggregator.targets.steering import Part, Situation, decide
from flexmeter_host.aggregator.targets.wish import Wish
from flexmeter_host.calendars import make_calendar
from flexmeter_host.engine.grid import Grid
from flexmeter_host.engine.methods import checked_settings
from flexmeter_host.engine.twin import Twin
from flexmeter_host.forecast.homes import Forecaster, Series
from flexmeter_host.forecast.outlook import outlook_of
from flexmeter_host.forecast.response import Shed, responses_of
from flexmeter_host.sim.house import House, varied_design
from flexmeter_host.sim.weather import Weather

CALENDAR = make_calendar("Europe/Prague")
THERMAL = checked_settings({"method": "thermal"})
FIRST_DAY, HISTORY_DAYS, AFTER = 18_995, 21, 20
BLOCK_SLOTS, RELEASE_SLOTS, DEAF_ONE_IN, EARLIER_EVENTS = 8, 8, 20, 5


def twin_of(house):
    shared = CALENDAR, house.design, house._inputs  # never changed in place
    return copy.deepcopy(house, {id(each): each for each in shared})


class Day:
    """A fleet at 17:00 of a day with no event yet, and what it would go on to use."""

    def __init__(self, homes, seed, longest):
        from_s = (FIRST_DAY + 7 * seed) * DAY_S
        self.start_s = from_s + HISTORY_DAYS * DAY_S + 16 * 3600
        self.names = [f"h{number:03}" for number in range(homes)]
        self.deaf = set(self.names[seed::DEAF_ONE_IN])
        self.houses, self.records = {}, {}
        for number, name in enumerate(self.names):
            house = House(varied_design(1000 * seed + number, Weather(seed)), CALENDAR, from_s)
            house.advance_to(self.start_s - 300)
            steps, house._steps = house._steps, []  # the past is not worth copying
            self.houses[name] = twin_of(house)
            house._steps = steps
            house.advance_to(self.start_s + (longest + AFTER) * SLOT_S)
            self.records[name] = house.record()
        self.now = (self.start_s - from_s) // SLOT_S
        self.grid = Grid(from_s, self.now + longest + AFTER, CALENDAR, [])
        self.twins = {
            n: Twin(self.grid, r.heat_pump_w, r.outdoor_c) for n, r in self.records.items()
        }
        self._baselines = {}

    def outlook(self, slots):
        window = Event("w", self.start_s, self.start_s + slots * SLOT_S, "decrease")
        made_s, grid = self.start_s - 29 * 3600, self.grid
        maker = Forecaster(
            grid.start_s, grid.slots, CALENDAR, THERMAL, made_s=made_s, windows=[window]
        )
        known = np.arange(grid.slots) < (made_s - grid.start_s) // SLOT_S
        series = [
            Series(name, np.where(known, each.heat_pump_w, np.nan), each.outdoor_c, ())
            for name, each in self.records.items()
        ]
        found = {n: each for n, (each,) in zip(self.names, maker.forecast(series), strict=True)}
        outlook = outlook_of(window, maker.offsets[0], found, responses_of(self._earlier()))
        homes = [replace(each, block_slots=BLOCK_SLOTS) for each in outlook.homes]
        outdoor_c = np.mean([each.outdoor_c[self.now :][:slots] for each in self.records.values()])
        return replace(outlook, homes=homes, outdoor_c=outdoor_c)

    def _earlier(self):
        """What each home would have reported, had its pump stopped on the evenings before."""
        starts_s = self.start_s - DAY_S * np.arange(2, 2 + EARLIER_EVENTS)
        for name, twin in self.twins.items():
            standby_wh = 2 * self.houses[name].design.pump.standby_w
            for day, usual_wh in enumerate(twin.baseline_w(THERMAL, starts_s, 8).sum(axis=1) / 4):
                yield Shed(str(day), name, usual_wh, usual_wh - standby_wh, None)

    def baseline_w(self, name, first):
        """As a gateway makes it at the start of its turn. It runs on through the rebound."""
        if (name, first) not in self._baselines:
            starts_s = np.array([self.start_s + first * SLOT_S])
            made_w = self.twins[name].baseline_w(
                THERMAL, starts_s, self.grid.slots - self.now - first
            )
            self._baselines[name, first] = np.concatenate([np.zeros(first), made_w[0]])
        return self._baselines[name, first]

    def rebound_w(self, part, used_w, until):
        """As a gateway has told it before that slot, and whether it is over."""
        baseline_w = self.baseline_w(part.home, part.first)[part.last : until]
        actual_w = np.array([used_w[slot] for slot in range(part.last, until)])
        room, start_slots = THERMAL.rebound_max_slots, THERMAL.rebound_start_slots
        span = find_rebound(list(baseline_w), list(actual_w), "decrease", room, start_slots)
        returned_w = np.maximum(actual_w - baseline_w, 0)
        return list(returned_w[: span[1] if span else None]), span is not None


@dataclass
class Run:
    true_w: np.ndarray
    measured_w: np.ndarray
    """Against the baselines of all homes that have acted, to the end of the run."""
    reported_w: np.ndarray
    """The same as the totals have it: a home counts until its rebound has closed."""
    homes: int
    called: int = 0


def run(day, slots, parts, steer=None):
    """`parts` are the turns by home. `steer` changes them after each slot's progress."""
    houses, used_w = {}, {}
    for slot in range(slots + AFTER):
        if steer and slot < slots - 1:
            steer(slot, used_w)  # five minutes into the slot, for the next
        for name, part in parts.items():
            if name not in houses and part.first <= slot:
                houses[name], used_w[name] = (
                    twin_of(day.houses[name]),
                    {},
                )
                houses[name].advance_to(day.start_s + slot * SLOT_S - 300)
            if house := houses.get(name):
                is_held = slot < part.last and name not in day.deaf
                house.request, powers_w = "decrease" if is_held else None, []
                for step_s in range(0, SLOT_S, 300):
                    house.advance_to(day.start_s + slot * SLOT_S + step_s)
                    powers_w.append(house.heat_pump_w)
                used_w[name][slot] = np.mean(powers_w)
    true_w, measured_w, reported_w = np.zeros((3, slots + AFTER))
    for name in set(used_w) - day.deaf:
        at, actual_w = list(used_w[name]), list(used_w[name].values())
        true_w[at] += day.records[name].heat_pump_w[day.now :][at] - actual_w
        own_w = day.baseline_w(name, at[0])[at] - actual_w
        measured_w[at] += own_w
        part = parts[name]
        reported_w[part.first : part.last] += own_w[: part.last - part.first]
        returned_w, _ = day.rebound_w(part, used_w[name], slots + AFTER)
        reported_w[part.last :][: len(returned_w)] -= returned_w
    return Run(true_w, measured_w, reported_w, len(used_w))


def told(day, part, measured, used_w):
    """The part, with what its gateway has sent of so many slots."""
    if part.home in day.deaf:  # no receipt comes
        return replace(part, is_trusted=False, has_heard=False)
    if measured <= part.first:
        return part
    if measured > part.last:
        returned_w, is_over = day.rebound_w(part, used_w[part.home], measured)
        return replace(part, returned_w=returned_w, has_caught_up=is_over)
    baseline_w = day.baseline_w(part.home, part.first)[measured - 1]
    return replace(part, measured_w=baseline_w - used_w[part.home][measured - 1])


def chosen_run(day, outlook, wish, with_reserves=True):
    choice, slots = choose_from(outlook, wish, {}), wish.window.slots
    assert choice.is_in_reach, choice.shortfall
    parts, reserves = {}, {}
    for each in choice.homes:
        part = Part(home=each.home, shed_w=each.shed_w, block_slots=each.block_slots)
        if each.start_s:
            first, last = ((at_s - wish.start_s) // SLOT_S for at_s in (each.start_s, each.end_s))
            parts[each.home] = replace(part, first=first, last=last)
        elif each.place:
            reserves[each.home] = part
    reserves |= {name: part for name, part in parts.items() if part.first >= slots}

    def steer(measured, used_w):
        slot, figures = measured + 1, choice.figures
        orders = decide(
            Situation(
                slot=slot,
                measured=measured,
                slots=slots,
                release_slots=wish.release_slots,
                target_w=wish.target_w,
                follow=wish.follow,
                rebound=choice.rebound,
                margin=figures.expected_w[slot] / figures.firm_w[slot],
                parts=[told(day, part, measured, used_w) for part in parts.values()],
                reserves=list(reserves.values()),
            )
        )
        for home, last in orders.call.items():
            parts[home] = replace(reserves.pop(home), first=slot, last=last)
        for home in orders.let_go:
            parts[home] = replace(parts[home], last=slot)
            if parts[home].first == slot:
                del parts[home]

    planned = len(reserves)
    if with_reserves:
        steer(-1, {})
    found = run(day, slots, parts, steer if with_reserves else None)
    return replace(found, called=planned - len(reserves))


def plain_run(day, slots, release_slots):
    """An event for all homes, with the times that `assign.deal_steps` gives them."""
    turns = release.turns_of(day.names, "e", slots, release_slots, "decrease")
    parts = {
        name: Part(home=name, shed_w=(), block_slots=BLOCK_SLOTS, first=first, last=last)
        for name, (first, last) in turns.items()
    }
    return run(day, slots, parts)


def peak_kw(found, slots):
    return np.mean([-each.true_w[slots:].min() for each in found]) / 1000


def describe(name, found, slots, targets_w, by_slot):
    print(f"{name}: {np.mean([each.homes for each in found]):.0f} homes, of them "
          f"{np.mean([each.called for each in found]):.0f} reserves; "
          f"the rebound peaks at {peak_kw(found, slots):.0f} kW")  # fmt: skip
    for kind in ("reported", "measured", "true"):
        shares = (
            np.array([getattr(each, f"{kind}_w")[:slots] for each in found]) / targets_w[:, None]
        )
        close, above = (abs(shares - 1) <= 0.1).mean(), (shares >= 1).mean()
        print(f"  {kind:8} {shares.min():4.0%} to {shares.max():4.0%} of the target;", end=" ")
        print(f"of slots, {close:4.0%} within 10% and {above:4.0%} on or above it")
        for row in shares if by_slot else [shares.mean(axis=0)]:
            print("          ", *(f"{100 * each:3.0f}" for each in row))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=200)
    parser.add_argument("--days", type=int, default=5, help="each with other homes and weather")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument(
        "--slots", action="store_true", help="show every day's slots, not their mean"
    )
    given = parser.parse_args()
    days = [Day(given.homes, given.first_seed + seed, 16) for seed in range(given.days)]
    ratios = []
    for slots in (8, 16):
        outlooks = [day.outlook(slots) for day in days]
        wishes = [Wish(start_s=o.window.start, end_s=o.window.end, target_w=1) for o in outlooks]
        reach_w = [choose_from(o, w, {}).reachable_w for o, w in zip(outlooks, wishes, strict=True)]
        targets_w = np.array(reach_w) * 2 // 3
        print(f"\n{slots // 4} hours, at two thirds of the reach: {targets_w.mean() / 1000:.0f} kW")
        for follow in (False, True):
            peaks_kw = []
            for reserves, steps in ((False, 0), (True, 0), (True, RELEASE_SLOTS)):
                terms = {"follow": follow, "release_slots": steps}
                found = [
                    chosen_run(day, outlook, replace(wish, target_w=target_w, **terms), reserves)
                    for day, outlook, wish, target_w in zip(
                        days, outlooks, wishes, targets_w, strict=True
                    )
                ]
                name = (
                    ("followed" if follow else "firm")
                    + ", reserves" * reserves
                    + ", steps" * bool(steps)
                )
                describe(name, found, slots, targets_w, given.slots)
                peaks_kw.append(peak_kw(found, slots))
            ratios.append(peaks_kw[2] / peaks_kw[1])
            print(f"  peak with steps over that without: {ratios[-1]:.2f}")
    print()
    for slots, steps in ((4, 4), (8, 4), (8, RELEASE_SLOTS)):
        at_once, stepped = (
            peak_kw([plain_run(day, slots, n) for day in days], slots) for n in (0, steps)
        )
        name = f"all homes for {slots // 4} h, released over {steps // 4} h"
        print(f"{name}: {stepped:.0f} of {at_once:.0f} kW, {stepped / at_once:.2f}")
    print(f"dispatch {max(ratios):.2f}")


if __name__ == "__main__":
    main()
