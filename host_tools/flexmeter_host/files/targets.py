"""Reads the optional column `target_kw` of a list of events."""

from dataclasses import replace
from pathlib import Path

from flexmeter_host.errors import InputError
from flexmeter_host.files.channels import Readings
from flexmeter_host.files.events import listed_events, open_events
from flexmeter_host.files.options import ReadOptions


def read_targets_kw(path: Path, options: ReadOptions | None = None) -> dict[str, float]:
    """By event id: the change of load that was asked for. An empty cell is no target."""
    sheet = open_events(path, replace(options or ReadOptions(), note=lambda _: None))
    if isinstance(sheet, Readings):
        return {}
    targets_kw: dict[str, float] = {}
    for row, event in listed_events(sheet):
        if (target_kw := row.number("target kw")) is None:
            continue
        if target_kw <= 0:
            raise InputError(f"{row.where}: target_kw must be above 0, in either direction")
        if targets_kw.setdefault(event.id, target_kw) != target_kw:
            raise InputError(
                f"{row.where}: {event.id!r} has another target_kw on an earlier line; "
                "give the whole event's, once or on each of its lines"
            )
    return targets_kw
