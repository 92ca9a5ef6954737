"""Reads a 2.0b event that has passed the schema."""

import math

from msgspec.structs import replace

from flexmeter_host.openadr.grid_event import (
    MAX_INTERVALS,
    UNENDING_S,
    GridEvent,
    Signal,
    Step,
    parse_instant,
    parse_length,
    shown,
)
from flexmeter_host.openadr.refusals import Refusal
from flexmeter_host.openadr.v2.wire import Element, content, every, first, local_name, text

RESOURCE = "fleet"
"""The one resource that we report for, and so one that a VTN may target."""
_PREFIXES = {"none": "", "": "", "m": "milli-"}  # rules ignore case, and mW is not MW
_MAX_TARGETS = 1000


def event_id(element: Element) -> str:
    return text(element, "eiEvent/eventDescriptor/eventID")


def read_event(element: Element, ven_id: str, program: str | None) -> GridEvent:
    """`element` is an `oadrEvent`. One that cannot be read comes back with a `fault`."""
    event, about = first(element, "eiEvent"), first(element, "eiEvent/eventDescriptor")
    status = text(about, "eventStatus")
    known = GridEvent(
        id=event_id(element),
        name=shown(text(about, "vtnComment")),
        version=int(text(about, "modificationNumber")),
        priority=int(text(about, "priority") or 0) or None,  # 0 is no priority, the lowest
        cancelled=status == "cancelled",
        completed=status == "completed",
        is_test=text(about, "testEvent").lower() not in ("", "false"),
        wants_answer=text(element, "oadrResponseRequired") == "always",
    )
    try:
        if program not in (None, context := text(about, "eiMarketContext/marketContext")):
            raise Refusal("other_program", f"its market context is {shown(context)}")
        period = first(event, "eiActivePeriod/properties")
        length_s = parse_length(text(period, "duration/duration"))
        latest_s = parse_length(text(period, "tolerance/tolerate/startafter") or "PT0S")
        signals = every(event, "eiEventSignals/eiEventSignal")
        if len(every(event, "eiEventSignals/eiEventSignal/intervals/interval")) > MAX_INTERVALS:
            raise Refusal("too_large", f"it has over {MAX_INTERVALS} intervals")
        start_s = instant(text(period, "dtstart/date-time"))
        return replace(
            known,
            start_s=start_s,
            targets=_targets(event, signals, ven_id),
            tracks=[_track(each, start_s, length_s, latest_s) for each in signals],
        )
    except Refusal as refusal:
        return replace(known, fault=(refusal.reason, refusal.detail))


def instant(stamp: str) -> float:
    """2.0b's times are UTC, with or without their Z."""
    return parse_instant(stamp.removesuffix("Z") + "Z")


def _targets(event: Element, signals: list[Element], ven_id: str) -> list[str]:
    """The narrowest that the event has. None at all is the whole fleet."""
    own = [each for signal in signals for each in every(signal, "eiTarget/*")]
    named = own or every(event, "eiTarget/*")
    if len(named) > _MAX_TARGETS:
        raise Refusal("too_large", f"it has over {_MAX_TARGETS} targets")
    vens = [content(each) for each in named if local_name(each) == "venID"]
    others = [content(each) for each in named if local_name(each) != "venID"]
    if RESOURCE in others or (not others and ven_id in vens):
        return []
    return [shown(name, 256) for name in others or vens]


def _track(element: Element, start_s: float, length_s: float, latest_s: float) -> list[Step]:
    signal = Signal(
        name=shown(text(element, "signalName"), 128),
        type=shown(text(element, "signalType"), 128),
        unit=_unit(element),
    )
    intervals = every(element, "intervals/interval")
    steps, end_s = [], start_s
    for index, interval in enumerate(intervals):
        if not (duration := text(interval, "duration/duration")) and len(intervals) > 1:
            raise Refusal("invalid", f"an interval of {signal.name} has no duration")
        duration_s = parse_length(duration) if duration else length_s
        if not length_s and index == len(intervals) - 1:
            duration_s = UNENDING_S  # an active period of no length is an open-ended one
        own_start = text(interval, "dtstart/date-time")
        from_s = instant(own_start) if own_start else end_s
        end_s = from_s + duration_s
        if from_s < start_s or (length_s and end_s > start_s + length_s):
            raise Refusal("invalid", f"the intervals of {signal.name} leave the active period")
        step = Step(
            id=index,
            start_s=from_s,
            duration_s=duration_s,
            shift_s=(0.0, latest_s) if latest_s and not index else None,
            values=[(signal, [_value(signal, interval)])],
        )
        steps.append(step)
    return steps


def _unit(signal: Element) -> str | None:
    for item in every(signal, "*"):
        if units := text(item, "itemUnits"):
            scale = text(item, "siScaleCode")
            per = text(item, "itemDescription").partition("currencyPer")[2]
            return shown(_PREFIXES.get(scale, scale) + units + (f"/{per}" if per else ""))
    return None


def _value(signal: Signal, interval: Element) -> float | None:
    values = every(interval, "signalPayload/payloadFloat/value")
    try:
        (value,) = (float(content(each)) for each in values)
    except ValueError:
        return None
    if signal.name.upper() == "SIMPLE" and value not in (0, 1, 2, 3):
        raise Refusal("unknown_signal", f"SIMPLE is 0, 1, 2 or 3, and not {value:g}")
    return value if math.isfinite(value) else None
