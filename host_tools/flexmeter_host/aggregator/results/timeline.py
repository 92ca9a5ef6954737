"""Sums homes on the event's clock, whatever their own times. No database.

A home that is released early rebounds while the event runs. The grid sees that, so it is taken off
the delivery of those slots. One that is held past the end lowers the rebound.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.protocol import Report

Powers = Sequence[int | None]


@dataclass(frozen=True)
class Timeline:
    baseline_w: list[int]
    actual_w: list[int]
    """By slot of the event, of the homes that act, rebound or pre-heat in it."""
    before_w: list[int]
    """Actual less baseline by slot up to the event's start."""
    after_w: list[int]
    """Likewise from its end."""


def timeline(start_s: int, end_s: int, reports: Iterable[Report]) -> Timeline:
    """Of whole reports. With none, every list is empty."""
    alike: dict[int, tuple[list[Powers], list[Powers]]] = {}
    for report in reports:
        for time_s, baseline_w, actual_w in stretches(report):
            both = alike.setdefault((time_s - start_s) // SLOT_S, ([], []))
            both[0].append(baseline_w)
            both[1].append(actual_w)
    if not alike:
        return Timeline([], [], [], [])
    lead, slots = max(0, -min(alike)), (end_s - start_s) // SLOT_S
    baseline, actual = sums = [0] * (lead + slots), [0] * (lead + slots)
    for first, both in alike.items():
        for total, series in zip(sums, both, strict=True):
            for index, slot in enumerate(zip_longest(*series), lead + first):
                total += [0] * (index + 1 - len(total))
                total[index] += sum(filter(None, slot))
    excess = [used - usual for used, usual in zip(actual, baseline, strict=True)]
    during = slice(lead, lead + slots)
    return Timeline(baseline[during], actual[during], excess[:lead], excess[lead + slots :])


def stretches(report: Report) -> list[tuple[int, Powers, Powers]]:
    """The start, baseline and actual load of its own time, then of its rebound and pre-heat."""
    found: list[tuple[int, Powers, Powers]] = [(report.start, report.baseline_w, report.actual_w)]
    after, before = report.rebound, report.preheat
    if after.actual_w[after.first :]:
        from_s = report.end + after.first * SLOT_S
        found.append((from_s, after.baseline_w[after.first :], after.actual_w[after.first :]))
    if before and report.preheat_wh is not None:
        from_s = report.start - len(before.actual_w) * SLOT_S
        found.append((from_s, before.baseline_w, before.actual_w))
    return found


def keep_to(start_s: int, end_s: int, reports: Iterable[Report]) -> bool:
    """Whether all of them are of just that time."""
    return all((report.start, report.end) == (start_s, end_s) for report in reports)
