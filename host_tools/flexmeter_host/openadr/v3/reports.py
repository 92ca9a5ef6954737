"""Writes a 3.1 report: one for each event, with the fleet as its only resource."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from flexmeter.messages import MAX_TIME_S
from flexmeter.units import SLOT_S
from flexmeter_host.openadr.figures import Figures, Slot, energies_kwh
from flexmeter_host.openadr.grid_event import GridEvent, WantedReport
from flexmeter_host.openadr.settings import VenSettings
from flexmeter_host.openadr.timing import Interval
from flexmeter_host.openadr.v3.events import FIGURES

REPORT_NAME = "flexmeter-fleet"
USUAL = [WantedReport(kind, "KWH") for kind in ("BASELINE", "USAGE", "DELTA_USAGE")]


def report_of(
    event: GridEvent, intervals: list[Interval], figures: list[Figures], settings: VenSettings
) -> dict[str, Any]:
    wanted = USUAL if event.reports is None else event.reports
    slots = [slot for each in figures for slot in each.slots]
    by_slot = all(each.by_slot for each in wanted)
    reported = [
        entry
        for interval in intervals
        for entry in _entries(interval, slots, wanted, by_slot, settings)
    ]
    return {
        "eventID": event.id,
        "clientName": settings.ven_name,
        "reportName": REPORT_NAME,
        "payloadDescriptors": [
            {
                "objectType": "REPORT_PAYLOAD_DESCRIPTOR",
                "payloadType": each.payload_type,
                "readingType": "SUMMED" if each.unit == "KWH" else "MEAN",
                "units": each.unit,
            }
            for each in wanted
        ],
        "resources": [{"resourceName": "AGGREGATED_REPORT", "intervals": reported}],
    }


def _entries(
    interval: Interval,
    slots: list[Slot],
    wanted: list[WantedReport],
    by_slot: bool,
    settings: VenSettings,
) -> Iterator[dict[str, Any]]:
    """Each names the time that its figures are for, which can be less than the interval."""
    inside = [slot for slot in slots if interval.start_s <= slot.start_s <= interval.end_s - SLOT_S]
    if not inside:
        entry = {"id": interval.step.id, "payloads": [_payload("DATA_QUALITY", "MISSING")]}
        if interval.start_s >= 0 and interval.end_s <= MAX_TIME_S:
            entry["intervalPeriod"] = _period(interval.start_s, interval.end_s)
        yield entry
        return
    covers_all = by_slot or len(inside) * SLOT_S == interval.end_s - interval.start_s
    for some in [[slot] for slot in inside] if by_slot else [inside]:
        payloads = list(_figures(some, wanted, settings))
        is_ok = covers_all and len(payloads) == len(wanted) and all(each.is_whole for each in some)
        quality = "OK" if is_ok else "BAD" if payloads else "MISSING"
        yield {
            "id": interval.step.id,
            "intervalPeriod": _period(some[0].start_s, some[-1].start_s + SLOT_S),
            "payloads": [*payloads, _payload("DATA_QUALITY", quality)],
        }


def _figures(
    slots: list[Slot], wanted: list[WantedReport], settings: VenSettings
) -> Iterator[dict[str, Any]]:
    energies, hours = energies_kwh(slots, settings), len(slots) * SLOT_S / 3600
    for each in wanted:
        name = FIGURES[each.payload_type]
        value = energies[name] if each.unit == "KWH" else energies[name] / hours
        if (
            value >= 0 or name != "usage"
        ):  # the protocol has no negative usage, and 0 would be false
            yield _payload(each.payload_type, round(value, 5))


def _payload(kind: str, value: object) -> dict[str, Any]:
    return {"type": kind, "values": [value]}


def _period(start_s: float, end_s: float) -> dict[str, str]:
    minutes, seconds = divmod(round(end_s - start_s), 60)
    hours, minutes = divmod(minutes, 60)
    parts = (f"{n}{unit}" for n, unit in ((hours, "H"), (minutes, "M"), (seconds, "S")) if n)
    return {
        "start": f"{datetime.fromtimestamp(start_s, UTC):%Y-%m-%dT%H:%M:%SZ}",
        "duration": "PT" + ("".join(parts) or "0S"),
    }
