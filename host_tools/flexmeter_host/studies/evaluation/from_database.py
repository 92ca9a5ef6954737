"""A season from the aggregator's database. Its figures are those of the reports that stand."""

from collections import Counter
from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from flexmeter.checks import Invalid
from flexmeter.events import Event
from flexmeter.settings import Settings
from flexmeter.units import DAY_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.event import StoredEvent
from flexmeter_host.aggregator.programme import events, lookup
from flexmeter_host.aggregator.programme.homes import matching
from flexmeter_host.aggregator.protocol import Report
from flexmeter_host.aggregator.results import outcomes, rested
from flexmeter_host.aggregator.schema import homes
from flexmeter_host.calendars import make_calendar
from flexmeter_host.engine.methods import method_named
from flexmeter_host.errors import InputError
from flexmeter_host.files import Table
from flexmeter_host.output.formats import counted
from flexmeter_host.studies import stored
from flexmeter_host.studies.evaluation.season import (
    MOST_HOMES_WITH_INTERVALS,
    EventResult,
    Randomised,
    Season,
    summarise,
)

_HISTORY_S = 150 * DAY_S
_AFTERWARDS_S = 30 * DAY_S
_SOURCES = {"gateway": "by gateways", "meter": "from meter files"}


class _Reader:
    """Sums up events one at a time, and notes whom and what it has met."""

    def __init__(self, connection: sa.Connection, group: str | None) -> None:
        self._connection, self._group = connection, group
        ids = sa.select(homes.c.id).where(*matching(connection, group, ""))
        self._homes = set(connection.scalars(ids))
        self.sources: dict[str, str] = {}
        self.example: dict[str, Report] = {}
        """By method, the latest report."""
        self.opted_out = 0

    def read(self, event: StoredEvent) -> EventResult:
        whole, controls = [], []
        left_out: Counter[str] = Counter()
        for outcome, report in outcomes.with_reports(self._connection, event.id):
            if outcome.home not in self._homes:
                continue
            if outcome.role == "participant":
                self.sources[outcome.home] = outcome.source
                if report and outcome.counts:
                    whole.append(report)
                    self.example[report.method] = report
                else:
                    left_out["held" if outcome.is_withheld else outcome.status] += 1
            elif outcome.role == "opted_out":
                self.opted_out += 1
            elif report and outcome.is_sound_control:
                controls.append(report)
        target_w = event.target_w if self._group in (None, event.group_name) else None
        plain = Event(event.id, event.start_s, event.end_s, event.direction)
        return summarise(plain, target_w, whole, left_out, controls)


def season_of_database(
    db: Database,
    *,
    timezone: str | None = None,
    holidays: str | None = None,
    outdoor: Table | None = None,
    group: str | None = None,
    from_s: int | None = None,
    until_s: int | None = None,
) -> Season:
    """Of the events that have ended. The calendar is the programme's rule's, unless it is given.

    `outdoor` is a temperature for all homes, in place of those that are stored.
    """
    found = events.find(db, from_s=from_s, until_s=until_s, with_cancelled=False)
    with db.read() as connection:
        reader = _Reader(connection, group)
        results = [reader.read(event) for event in found if event.over_s <= db.now_s()]
        results = [each for each in results if each.homes or each.left_out]
        if not results:
            raise InputError(
                "no event for these homes has ended in that time; see `flexmeter events list`"
            )
        rule = lookup.rule_at(connection, results[-1].event.start)
    timezone, holidays = timezone or rule.timezone, holidays or rule.holidays
    if timezone is None:
        raise InputError("days are local, so give the programme's time zone: --tz Europe/Prague")
    cure = "Set them with --target-kw when an event is created, or with `flexmeter events change`."
    sources = Counter(reader.sources.values())
    season = Season(
        events=results,
        settings=_usual_settings(results, reader.example),
        calendar=make_calendar(timezone, holidays),
        timezone=timezone,
        holidays=holidays,
        homes={words: sources[name] for name, words in _SOURCES.items() if sources[name]},
        fleet=None,
        outdoor=outdoor,
        no_targets=cure if group is None else "A target for all homes does not apply to a group.",
        notes=[
            f"Households opted out {counted(reader.opted_out, 'time')}, and were then not asked."
        ]
        * (reader.opted_out > 0),
    )
    if group is None:  # the comparison is of all homes
        season.randomised.extend(
            Randomised(each.direction, each.compared, each.estimate, each.reported)
            for each in rested.compare(db, timezone, from_s=from_s, until_s=until_s)
            if each.estimate and each.reported.reduction_wh is not None
        )
    return _with_intervals(db, season, group)


def _usual_settings(results: list[EventResult], example: dict[str, Report]) -> Settings:
    """Those of the method that most reports were made by."""
    for name, _ in sum((each.methods for each in results), Counter()).most_common():
        report = example[name]
        if method_named(name):
            try:
                return Settings(
                    {**(report.settings or {}), "method": name, "adjust": report.adjust}
                )
            except Invalid:  # from a later release
                return Settings({"method": name})
    return Settings()


def _with_intervals(db: Database, season: Season, group: str | None) -> Season:
    try:
        fleet = stored.read_database(
            db,
            season.calendar,
            group=group,
            from_s=max(0, season.events[0].event.start - _HISTORY_S),
            until_s=season.events[-1].event.end + _AFTERWARDS_S,
            most_homes=MOST_HOMES_WITH_INTERVALS,
        )
    except stored.NoIntervals:
        return replace(season, no_intervals="no home shares its intervals or has meter files")
    load = fleet.load
    if season.outdoor is not None:
        given = season.outdoor.window(load.start_s, load.slots)
        return replace(
            season, fleet=replace(fleet, inputs=replace(fleet.inputs, temperature=given))
        )
    outdoor_c = fleet.mean_outdoor_c(np.ones(len(load.names), bool))
    outdoor = None if outdoor_c is None else Table(load.start_s, [""], outdoor_c[:, None])
    return replace(season, fleet=fleet, outdoor=outdoor)
