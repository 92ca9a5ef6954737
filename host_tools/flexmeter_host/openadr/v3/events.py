"""Reads a 3.1 event."""

from typing import Any

import msgspec
from msgspec import Struct

from flexmeter_host.openadr.grid_event import (
    MAX_INTERVALS,
    GridEvent,
    Signal,
    Step,
    WantedReport,
    parse_duration,
    parse_instant,
    parse_length,
    shown,
)
from flexmeter_host.openadr.refusals import Refusal

FIGURES = {"BASELINE": "baseline", "USAGE": "usage", "DEMAND": "usage", "DELTA_USAGE": "reduction"}
"""Ours, by the report's payload type."""
_UNITS = {"USAGE": ("KWH",), "DEMAND": ("KW",)}
_MAX_NAMES = 1000


class _Message(Struct, rename="camel"):
    pass


class _Period(_Message):
    start: str | None = None
    duration: str | None = None
    randomize_start: str | None = None


class _Payload(_Message):
    type: str
    values: list[Any]


class _Interval(_Message):
    id: int
    payloads: list[_Payload]
    interval_period: _Period | None = None


class _Descriptor(_Message):
    payload_type: str
    object_type: str | None = None
    units: str | None = None
    currency: str | None = None


class _ReportDescriptor(_Message):
    payload_type: str
    reading_type: str | None = None
    units: str | None = None
    targets: list[str] | None = None
    historical: bool | None = None
    start_interval: int | None = None
    num_intervals: int | None = None
    frequency: int | None = None
    report_intervals: str | None = None


class _Event(_Message):
    event_name: str | None = None
    duration: str | None = None
    priority: int | None = None
    targets: list[str] | None = None
    report_descriptors: list[_ReportDescriptor] | None = None
    payload_descriptors: list[_Descriptor] | None = None
    interval_period: _Period | None = None
    intervals: list[_Interval] | None = None


def read_event(given: dict[str, Any], program: dict[str, Any]) -> GridEvent:
    """Its `id` has been checked. One that cannot be read comes back with a `fault`."""
    try:
        defaults = msgspec.convert(program.get("payloadDescriptors") or [], list[_Descriptor])
        return _read(given["id"], msgspec.convert(given, _Event), defaults)
    except (msgspec.ValidationError, UnicodeError) as error:
        return GridEvent(given["id"], fault=("invalid", shown(error, 200)))
    except Refusal as refusal:
        return GridEvent(given["id"], fault=(refusal.reason, refusal.detail))


def written_s(given: dict[str, Any]) -> float | None:
    try:
        return parse_instant(str(given.get("modificationDateTime") or given.get("createdDateTime")))
    except Refusal:
        return None


def _read(event_id: str, event: _Event, defaults: list[_Descriptor]) -> GridEvent:
    period, intervals = event.interval_period or _Period(), event.intervals or []
    name = shown(event.event_name or "")
    if _is_cancelled(event):
        return GridEvent(event_id, name=name, cancelled=True)
    names = len(event.targets or ()) + len(event.report_descriptors or ())
    values = sum(1 + len(load.values) for each in intervals for load in each.payloads)
    if max(len(intervals), values / 2) > MAX_INTERVALS or names > _MAX_NAMES:
        raise Refusal("too_large", f"it has over {MAX_INTERVALS} values or {_MAX_NAMES} targets")
    if not 0 <= (event.priority or 0) < 2**31:
        raise Refusal("invalid", "its priority is out of range")
    if intervals and not period.start and not (intervals[0].interval_period or _Period()).start:
        raise Refusal("invalid", "it has no start")
    units = {
        each.payload_type: "/".join(shown(part) for part in (each.currency, each.units) if part)
        for each in (*defaults, *(event.payload_descriptors or ()))
        if each.object_type != "REPORT_PAYLOAD_DESCRIPTOR"
    }
    reports, refused = _wanted_reports(event)
    steps = [_step(each, period, units, is_first=not n) for n, each in enumerate(intervals)]
    return GridEvent(
        id=event_id,
        name=name,
        priority=event.priority,
        targets=[shown(target, 128) for target in event.targets or ()],
        start_s=_start_s(period),
        # The schema's default is PT0S, which a VTN may fill in.
        duration_s=parse_length(event.duration or "PT0S") or None,
        tracks=[steps],
        reports=reports,
        reports_refused=refused,
    )


def _is_beginning_of_time(start: str | None) -> bool:
    return start is not None and start.startswith("0001-01-01")


def _is_cancelled(event: _Event) -> bool:
    def is_zero(duration: str | None) -> bool:
        return duration is not None and parse_duration(duration) == 0

    period = event.interval_period or _Period()
    if _is_beginning_of_time(period.start) and (
        is_zero(period.duration) or is_zero(event.duration)
    ):
        return True
    own = [each.interval_period or _Period() for each in event.intervals or ()]
    return bool(own) and all(
        _is_beginning_of_time(each.start) and is_zero(each.duration) for each in own
    )


def _start_s(period: _Period) -> float | None:
    if period.start is None or _is_beginning_of_time(period.start):
        return None
    return parse_instant(period.start)


def _step(interval: _Interval, usual: _Period, units: dict[str, str], is_first: bool) -> Step:
    own = interval.interval_period or _Period()
    if not -(2**31) <= interval.id < 2**31:
        raise Refusal("invalid", "an interval's id is out of range")
    if (duration := own.duration or usual.duration) is None:
        raise Refusal("invalid", f"interval {interval.id} has no duration")
    start_s = _start_s(own)
    # A step that follows another cannot be shifted alone, and PT0S is only the default.
    may_shift = is_first or start_s is not None
    bound_s = abs(parse_duration(own.randomize_start or "PT0S")) if may_shift else 0
    if is_first and not bound_s:
        bound_s = abs(parse_duration(usual.randomize_start or "PT0S"))
    return Step(
        id=interval.id,
        start_s=start_s,
        duration_s=parse_length(duration),
        shift_s=(-bound_s, bound_s) if bound_s else None,
        values=[
            (
                Signal(shown(each.type, 128), unit=units.get(each.type) or None),
                [_number(each.type, value) for value in each.values] or [None],
            )
            for each in interval.payloads
        ],
    )


def _number(payload_type: str, value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        return None
    if payload_type == "SIMPLE" and value not in (0, 1, 2, 3):
        raise Refusal("unknown_signal", f"SIMPLE is 0, 1, 2 or 3, and not {value:g}")
    return float(value)


def _wanted_reports(event: _Event) -> tuple[list[WantedReport] | None, str]:
    """With what is refused of them, in words."""
    if not event.report_descriptors:
        return None, ""
    wanted: dict[str, WantedReport] = {}
    refused = []
    for each in event.report_descriptors:
        kind = shown(each.payload_type)
        units = _UNITS.get(kind, ("KWH", "KW"))
        unit = (each.units or units[0]).upper()
        if kind == "DATA_QUALITY":
            continue  # every interval has it
        if kind not in FIGURES or unit not in units:
            refused.append(f"there is no {kind} in {shown(unit)}")
        elif each.historical is False or each.reading_type in ("FORECAST", "PEAK"):
            refused.append(f"there is no forecast or peak of {kind}")
        elif each.targets and set(each.targets) != set(event.targets or ()):
            refused.append(f"there is no {kind} for other targets than the event's")
        elif not event.intervals:
            refused.append(f"there is no {kind} without an event's intervals")
        else:
            by_slot = each.report_intervals in ("SUB_INTERVALS", "OPEN_INTERVALS")
            wanted.setdefault(kind, WantedReport(kind, unit, by_slot))
            if not _is_once_for_all(each, len(event.intervals)):
                refused.append(f"{kind} goes once, after the last interval, and covers them all")
    return list(wanted.values()), "; ".join(list(dict.fromkeys(refused))[:5])


def _is_once_for_all(wanted: _ReportDescriptor, intervals: int) -> bool:
    return (
        wanted.start_interval in (None, -1)
        and wanted.num_intervals in (None, -1, intervals)
        and wanted.frequency in (None, -1, 0, intervals)
    )
