"""Decodes a message, and checks that its figures agree with each other."""

from collections.abc import Callable
from typing import Any

from flexmeter.checks import Invalid
from flexmeter.messages import MAX_UP_BYTES
from flexmeter.settings import FIELDS
from flexmeter.units import HOUR_SLOTS, SLOT_S
from flexmeter_host.aggregator import protocol
from flexmeter_host.aggregator.protocol import Health, Intervals, Progress, Report, parse_report
from flexmeter_host.aggregator.sharing.recompute import Rules

_APPLIED = ("multiplicative", "additive")


class Refused(Exception):
    """Why a message is set aside: a reason's name, and a sentence."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason, self.detail = reason, detail


def decode(kind: str, home: str, payload: bytes) -> Any:
    """The checked message of that kind, from that home."""
    if len(payload) > MAX_UP_BYTES:
        raise Refused("oversized", f"{len(payload)} bytes, where the limit is {MAX_UP_BYTES}")
    parse, find_fault = _KINDS[kind]
    try:
        message = parse(payload)
    except (ValueError, RecursionError) as error:
        raise Refused("malformed", str(error)) from None
    if message.home != home:
        raise Refused("wrong_home", f"it is about {message.home[:60]!r}, not the topic's home")
    if fault := find_fault(message):
        raise Refused("inconsistent", fault)
    return message


def report_key(payload: bytes) -> protocol.ReportKey | None:
    """The key of a report that was refused, where it can be read."""
    try:
        return protocol.parse_report_key(payload) if len(payload) <= 16 * MAX_UP_BYTES else None
    except (ValueError, RecursionError):
        return None


def _report_fault(report: Report) -> str | None:
    slots = len(report.actual_w)
    if not slots or report.end - report.start != slots * SLOT_S:
        return "actual_w must have one value for each slot from start to end"
    low, high = report.low_wh, report.high_wh
    if (low is None) != (high is None):
        return "low_wh and high_wh must come together"
    if low is not None and not low <= (report.reduction_wh or 0) <= (high or 0):
        return "reduction_wh must lie from low_wh to high_wh"
    if report.settings and (fault := _preheat_setting_fault(report.settings)):
        return fault
    if report.status not in ("ok", "incomplete"):
        figures = [low, report.rebound_wh, report.preheat_wh, report.preheat]
        if (report.baseline_wh, report.reduction_wh) != (report.actual_wh, 0):  # p376's zero
            figures += report.baseline_wh, report.reduction_wh
        has_figures = report.baseline_w or any(each is not None for each in figures)
        return f"status {report.status} allows no baseline" if has_figures else None
    if len(report.baseline_w) != slots:
        return "baseline_w must have one value for each slot"
    fault = _energy_fault(report) or _adjustment_fault(report) or _rebound_fault(report)
    return fault or _preheat_fault(report)


def _energy_fault(report: Report) -> str | None:
    baseline_w, actual_w = report.baseline_w, report.actual_w
    has_gaps = None in actual_w
    if has_gaps != (report.status == "incomplete"):
        return "status must be incomplete where a slot is missing, and only there"
    if has_gaps:
        baseline_w = [each for each, w in zip(baseline_w, actual_w, strict=True) if w is not None]
    baseline_wh, actual_wh = report.baseline_wh, report.actual_wh
    if not baseline_w:
        empty = (baseline_wh, actual_wh, report.reduction_wh, report.low_wh) == (None,) * 4
        return None if empty else "there can be no figures without a measured slot"
    if baseline_wh is None or actual_wh is None or report.reduction_wh != baseline_wh - actual_wh:
        return "reduction_wh must be baseline_wh less actual_wh"
    if abs(actual_wh * HOUR_SLOTS - sum(filter(None, actual_w))) > HOUR_SLOTS:
        return "actual_wh must be the sum of actual_w"
    if _differs(baseline_wh * HOUR_SLOTS, sum(baseline_w), len(baseline_w)):
        return "baseline_wh must be the sum of baseline_w"
    return None


def _adjustment_fault(report: Report) -> str | None:
    window, baseline_w, unadjusted_w = report.window, report.baseline_w, report.unadjusted_w
    if (window.actual_wh is None) != (window.baseline_wh is None):
        return "window.actual_wh and window.baseline_wh must come together"
    if (unadjusted_w is not None) != (window.outcome in _APPLIED):
        return "unadjusted_w must be there where an adjustment was applied, and only there"
    if unadjusted_w is None:
        wild = (
            max(baseline_w) > protocol.MAX_BASELINE_W or min(baseline_w) < -protocol.MAX_BASELINE_W
        )
        return f"baseline_w is beyond {protocol.MAX_BASELINE_W} W" if wild else None
    factor = 1.0 if window.factor_ppm is None else window.factor_ppm / 1e6
    expected_w = sum(unadjusted_w) * factor + (window.offset_w or 0) * len(baseline_w)
    slack_w = len(baseline_w) + abs(factor) + sum(map(abs, unadjusted_w)) / 1e6
    if len(unadjusted_w) != len(baseline_w) or _differs(sum(baseline_w), expected_w, slack_w):
        return "baseline_w must be unadjusted_w after the window's adjustment"
    return None


def _rebound_fault(report: Report) -> str | None:
    rebound = report.rebound
    if rebound.status == "open" and report.stage == "final":
        return "a final report's rebound cannot be open"
    if (report.rebound_wh is not None) != (rebound.status == "closed"):
        return "rebound_wh must be there where the rebound has closed, and only there"
    baseline_w, actual_w = rebound.baseline_w, rebound.actual_w
    if len(baseline_w) != len(actual_w) or rebound.first > len(actual_w) or None in actual_w:
        return "rebound.baseline_w and rebound.actual_w must be whole and equally long"
    baseline_sum_w = sum(baseline_w[rebound.first :])
    claimed_w = sum(filter(None, actual_w[rebound.first :])) - (report.rebound_wh or 0) * HOUR_SLOTS
    if _differs(claimed_w, baseline_sum_w, len(baseline_w)):
        return "rebound_wh must be the sum of the rebound's slots"
    return None


def _preheat_setting_fault(settings: dict[str, Any]) -> str | None:
    slots, most = settings.get("preheat_slots", 0), FIELDS["preheat_slots"][3]
    fits = type(slots) is int and 0 <= slots <= most
    return None if fits else f"settings.preheat_slots must be from 0 to {most}"


def _preheat_fault(report: Report) -> str | None:
    preheat, preheat_wh = report.preheat, report.preheat_wh
    if preheat is None:
        return "preheat_wh must come with the slots of preheat" if preheat_wh else None
    baseline_w, actual_w = preheat.baseline_w, preheat.actual_w
    if not 0 < len(baseline_w) == len(actual_w) <= report.preheat_slots:
        return "preheat.baseline_w and preheat.actual_w must be equally long, within preheat_slots"
    if (preheat_wh is None) != (None in actual_w):
        return "preheat_wh must be there where all its slots were measured, and only there"
    if preheat_wh is None:
        return None
    claimed_w = sum(filter(None, actual_w)) - preheat_wh * HOUR_SLOTS
    differs = _differs(claimed_w, sum(baseline_w), len(baseline_w))
    return "preheat_wh must be the sum of the slots of preheat" if differs else None


def _differs(one_w: float, other_w: float, rounding_w: float) -> bool:
    """Beyond what rounding, and a board's single-precision floats, can explain."""
    return abs(one_w - other_w) > HOUR_SLOTS + rounding_w + abs(other_w) * 1e-5


def _progress_fault(progress: Progress) -> str | None:
    if len(progress.after_baseline_w) != len(progress.after_actual_w):
        return "after_baseline_w must be as long as after_actual_w"
    fits = len(progress.baseline_w) in (0, len(progress.actual_w))
    return None if fits else "baseline_w must be empty or as long as actual_w"


def _offer_fault(offer: protocol.Offer) -> str | None:
    slots = (offer.end - offer.start) // SLOT_S if offer.status == "ok" else 0
    fits = len(offer.baseline_w) == slots
    return None if fits else "baseline_w must have one value for each slot, or none without ok"


def _health_fault(health: Health) -> str | None:
    whole = not health.online or (health.version and health.clock)
    return None if whole else "a gateway that is online must give its version and clock"


def _settings_fault(settings: protocol.HomeSettings) -> str | None:
    try:
        Rules(settings)
    except Invalid as error:
        return str(error)
    return None


def _intervals_fault(intervals: Intervals) -> str | None:
    fits = 0 < len(intervals.power_w) == len(intervals.outdoor_cc)
    return None if fits else "power_w and outdoor_cc must be equally long, and not empty"


_KINDS: dict[str, tuple[Callable[[bytes], Any], Callable[[Any], str | None]]] = {
    "report": (parse_report, _report_fault),
    "receipt": (protocol.parse_receipt, lambda _: None),
    "offer": (protocol.parse_offer, _offer_fault),
    "ping": (protocol.parse_ping, lambda _: None),
    "hello": (protocol.parse_hello, lambda _: None),
    "progress": (protocol.parse_progress, _progress_fault),
    "rebound": (protocol.parse_progress, _progress_fault),
    "health": (protocol.parse_health, _health_fault),
    "settings": (protocol.parse_settings, _settings_fault),
    "intervals": (protocol.parse_intervals, _intervals_fault),
}
