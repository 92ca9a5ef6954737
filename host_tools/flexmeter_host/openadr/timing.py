"""Puts a grid event's intervals on the time line."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

from flexmeter.units import SLOT_S
from flexmeter_host.openadr.grid_event import MAX_INTERVALS, UNENDING_S, GridEvent, Step
from flexmeter_host.openadr.refusals import Refusal


@dataclass(frozen=True)
class Interval:
    start_s: float
    end_s: float
    step: Step
    """Its duration is longer than the interval where the event's own has cut it short."""


@dataclass(frozen=True)
class Anchor:
    """What an event's times rest on besides the event. It is stored, so they never move."""

    now_s: int
    """The quarter of an hour that "now" stands for."""
    seen_s: int
    """When the event first came. It seeds the random shift, which does not reach before it."""


def next_slot(time_s: float) -> int:
    """`time_s` itself where a slot begins there."""
    return math.ceil(time_s / SLOT_S) * SLOT_S


def lay_out(event: GridEvent, anchor: Anchor) -> list[Interval]:
    intervals: list[Interval] = []
    values = 0
    for track in filter(None, event.tracks):
        for interval in _fitted(_placed(event, track, anchor), event.duration_s):
            values += max(1, sum(len(each) for _, each in interval.step.values))
            if values > MAX_INTERVALS:
                raise Refusal("too_large", f"it has over {MAX_INTERVALS} values, with repeats")
            intervals.append(interval)
    return intervals


def _placed(event: GridEvent, track: list[Step], anchor: Anchor) -> list[Interval]:
    placed = []
    start_s = anchor.now_s if event.start_s is None else event.start_s
    shift_s = 0.0
    for step in track:
        start_s = start_s if step.start_s is None else step.start_s
        if step.shift_s is not None:
            seed = f"{event.id} {anchor.seen_s} {step.shift_s}"
            shift_s = _draw_shift(start_s, step.shift_s, anchor.seen_s, seed)
        placed.append(Interval(start_s + shift_s, start_s + shift_s + step.duration_s, step))
        start_s += step.duration_s
    return placed


def _draw_shift(start_s: float, bounds: tuple[float, float], seen_s: int, seed: str) -> float:
    """Uniform over the shifts that lead to a quarter of an hour, or none if there is no such."""
    earliest_s = max(start_s + bounds[0], min(seen_s, start_s))
    choices = range(next_slot(earliest_s), math.floor(start_s + bounds[1]) + 1, SLOT_S)
    if not choices:
        return 0.0
    return choices[int(random.Random(seed).random() * len(choices))] - start_s


def _fitted(placed: list[Interval], duration_s: float | None) -> Iterator[Interval]:
    placed = [each for each in placed if each.end_s > each.start_s]
    if duration_s is None or not placed:
        yield from placed
        return
    first_s = min(each.start_s for each in placed)
    round_s = max(each.end_s for each in placed) - first_s
    if duration_s >= UNENDING_S > round_s:
        raise Refusal("unending", "its intervals repeat for ever")
    end_s = first_s + duration_s
    for turn in count():
        if (later_s := turn * round_s) >= duration_s:
            return
        for each in placed:
            if (start_s := each.start_s + later_s) < end_s:
                yield replace(each, start_s=start_s, end_s=min(each.end_s + later_s, end_s))
