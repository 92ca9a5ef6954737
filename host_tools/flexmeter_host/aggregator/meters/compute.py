"""Makes a home's reports from its readings, with a gateway's own code. No database."""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from flexmeter.assess import Figures, assess
from flexmeter.calendar import Calendar
from flexmeter.events import Event
from flexmeter.messages import FINAL, PROVISIONAL, encode, event_fields
from flexmeter.report import settlement_fields
from flexmeter.settings import Settings
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator import readings
from flexmeter_host.aggregator.meters import rule
from flexmeter_host.calendars import make_calendar
from flexmeter_host.engine.assessor import Assessor
from flexmeter_host.engine.homes import quality_flags, remembering

Span = tuple[int, int]


class Question(NamedTuple):
    """One home's part in one event."""

    event: str
    start_s: int
    end_s: int
    direction: str
    rule: str
    rev: int
    asked: int
    has_report: bool


class Answer(NamedTuple):
    home: str
    question: Question
    payload: bytes | None
    """None where the event has no reading, and never had a report."""


@dataclass(frozen=True)
class Evidence:
    home: str
    channel: str
    until_s: int
    """Where its readings end for now."""
    load: readings.Weeks
    outdoor: readings.Weeks
    station: readings.Weeks
    event_time: tuple[Span, ...]
    """Of all the home's events."""
    questions: list[Question]


def answer_all(homes: list[Evidence]) -> list[Answer]:
    return [
        answer
        for home in homes
        for text in {question.rule for question in home.questions}
        for answer in _answer(home, text)
    ]


def evidence_span(questions: list[Question]) -> Span:
    spans = [rule.evidence_span(q.start_s, q.end_s, rule.parse(q.rule)[1]) for q in questions]
    return min(from_s for from_s, _ in spans), max(until_s for _, until_s in spans)


def _answer(evidence: Evidence, rule_text: str) -> list[Answer]:
    questions = [question for question in evidence.questions if question.rule == rule_text]
    start_s, end_s = evidence_span(questions)
    slots = (end_s - start_s) // SLOT_S
    load_w = readings.series(evidence.load, start_s, slots)
    outdoor_c = None
    if evidence.outdoor or evidence.station:
        outdoor_c = readings.outdoor_c(evidence.outdoor, evidence.station, start_s, slots)
    assessor = _assessor(start_s, slots, rule_text, evidence.event_time)
    home, method = assessor.prepare(load_w, outdoor_c)
    answers = []
    for question in questions:
        event = Event(question.event, question.start_s, question.end_s, question.direction)
        during = slice((event.start - start_s) // SLOT_S, (event.end - start_s) // SLOT_S)
        payload = None
        if question.has_report or not np.isnan(load_w[during]).all():
            figures = assess(home, method, event, evidence.until_s)
            report = report_fields(figures, method.settings, quality_flags(home, event, figures))
            report |= event_fields(event, question.rev)
            if outdoor_c is not None and np.isnan(outdoor_c[during]).any():
                report["quality"]["flags"].append("temperature_stale")
            payload = encode(report | {"home": evidence.home, "channel": evidence.channel})
        answers.append(Answer(evidence.home, question, payload))
    return answers


def report_fields(figures: Figures, settings: Settings, flags: list[str]) -> dict[str, Any]:
    """All but those that name the home, its channel and the event."""
    slots = len(figures.actual_w)
    quality = {
        "coverage_pct": 100 * (slots - figures.actual_w.count(None)) // slots,
        "flags": flags,
    }
    return settlement_fields(figures, settings) | {
        "stage": PROVISIONAL if figures.rebound_status == "open" else FINAL,
        "quality": quality,
        "control": {},
    }


@lru_cache(maxsize=16)
def _assessor(start_s: int, slots: int, rule_text: str, event_time: tuple[Span, ...]) -> Assessor:
    named, settings = rule.parse(rule_text)
    events = [Event("", *span, "decrease") for span in event_time]
    calendar = _calendar(named.timezone, named.holidays)
    return Assessor(start_s, slots, calendar, events, settings, spare_days=0)


@cache
def _calendar(timezone: str, holidays: str | None) -> Calendar:
    return remembering(make_calendar(timezone, holidays), ())[0]
