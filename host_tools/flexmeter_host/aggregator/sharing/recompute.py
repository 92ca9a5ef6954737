"""Computes a report again with the gateway's own arithmetic, and compares the two."""

from collections.abc import Iterator
from typing import Any

import msgspec

from flexmeter.assess import assess
from flexmeter.baselines import make_method
from flexmeter.calendar import Calendar, Holidays
from flexmeter.checks import Invalid
from flexmeter.events import Event, Spans
from flexmeter.home import History, Home
from flexmeter.messages import FINAL
from flexmeter.report import settlement_fields, total_fields
from flexmeter.settings import Settings
from flexmeter.zone import RuleZone
from flexmeter_host.aggregator.protocol import HomeSettings, Report

_MAX_OTHER_METHODS = 16
# A board computes in single precision, which stays within 1 Wh; a slot of 1 Wh is 4 W.
_TOLERANCES = {"_wh": 1, "_w": 4, "_ppm": 100}


class Rules:
    """A home's calendar and methods. Raises `Invalid` where its settings make none."""

    def __init__(self, settings: HomeSettings, of_first_release: bool = False) -> None:
        """A gateway of 0.1.0 computes as today's does with `unseen_days` 0."""
        self.channel = settings.channel
        self.calendar = Calendar(RuleZone(settings.timezone), Holidays(settings.holidays))
        given = {key: value for key, value in settings.baseline.items() if key != "also"}
        own = Settings(given | {"unseen_days": 0} if of_first_release else given)
        also = settings.baseline.get("also") or []
        if not isinstance(also, list) or len(also) > _MAX_OTHER_METHODS:
            raise Invalid(f"baseline.also: must be a list of at most {_MAX_OTHER_METHODS} methods")
        self.method = make_method(own)
        self.others = [make_method(own.beside(name)) for name in also]


def differences(report: Report, rules: Rules, history: History, spans: Spans) -> list[str]:
    """One line for each key of the report that comes out otherwise."""
    home = Home(history, rules.calendar, spans)
    event = Event(report.event, report.start, report.end, report.direction)
    ours = settlement_fields(assess(home, rules.method, event), rules.method.settings)
    del ours["settings"]  # they are what it is computed from
    del ours["basis"]  # nothing is paid on it, and an explanation checks its sum
    ours["others"] = {
        method.settings.name: total_fields(assess(home, method, event)) for method in rules.others
    }
    # A report does not say how much of a rebound had passed when it was made.
    for name, totals in report.others.items():
        if totals.rebound_wh is None:
            ours["others"].get(name, {}).pop("rebound_wh", None)
    if report.stage != FINAL and report.rebound.status == "open":
        del ours["rebound"], ours["rebound_wh"]
    return list(_compare(msgspec.to_builtins(report), ours, ""))


def _compare(theirs: Any, ours: Any, key: str) -> Iterator[str]:
    if isinstance(ours, dict) and isinstance(theirs, dict):
        for name, value in ours.items():
            yield from _compare(theirs.get(name), value, f"{key}.{name}".lstrip("."))
    elif not _is_close(theirs, ours, _TOLERANCES.get(key[key.rfind("_") :], 0)):
        yield f"{key}: reported {_short(theirs)}, recomputed {_short(ours)}"


def _is_close(theirs: Any, ours: Any, tolerance: int) -> bool:
    if isinstance(theirs, list) and isinstance(ours, list) and len(theirs) == len(ours):
        return all(_is_close(*pair, tolerance) for pair in zip(theirs, ours, strict=True))
    if isinstance(theirs, int) and isinstance(ours, int):
        return abs(theirs - ours) <= tolerance + abs(ours) * 1e-5
    return bool(theirs == ours)


def _short(value: Any) -> str:
    text = msgspec.json.encode(value).decode()
    return text if len(text) <= 80 else text[:77] + "..."
