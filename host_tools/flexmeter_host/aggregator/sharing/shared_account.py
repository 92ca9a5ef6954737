"""Fills out a report's account of its baseline from the intervals that its home shares."""

import msgspec
import sqlalchemy as sa

from flexmeter.assess import assess
from flexmeter.events import Event
from flexmeter.home import Home, ListHistory
from flexmeter.report import settlement_fields
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme.standing import IS_METERED
from flexmeter_host.aggregator.protocol import Report, parse_settings
from flexmeter_host.aggregator.schema import assignments, home_settings
from flexmeter_host.aggregator.sharing import audit, intervals
from flexmeter_host.aggregator.sharing.recompute import Rules
from flexmeter_host.baseline.account import Account, account_of, with_history


def of_report(db: Database, report: Report) -> Account:
    """For a home that shares nothing, it is the report's alone."""
    fields = msgspec.to_builtins(report)
    account = account_of(fields)
    query = sa.select(home_settings.c.payload).where(home_settings.c.home == report.home)
    own = assignments.c.event == report.event, assignments.c.home == report.home
    start_s = report.start - intervals.GATEWAY_DAYS * DAY_S
    with db.read() as connection:
        settings = connection.scalar(query)
        # What a home's former gateway shared is not what its meter files say.
        if settings is None or connection.scalar(sa.select(IS_METERED).where(*own)):
            return account
        slots = (report.end + DAY_S - start_s) // SLOT_S
        series = intervals.load(connection, report.home, start_s, slots)
        spans = audit.event_spans(connection, report.home)
    rules = Rules(parse_settings(settings), of_first_release=report.settings is None)
    if rules.channel != report.channel:
        return account
    spans.add(report.start, report.end)
    home = Home(ListHistory(start_s, series.power_w, series.outdoor_cc), rules.calendar, spans)
    if not account.has_basis and report.baseline_wh is not None:
        # What a gateway of 0.1.0 leaves out can be worked out again, if that gives its figures.
        event = Event(report.event, report.start, report.end, report.direction)
        figures = assess(home, rules.method, event, with_range=False)
        ours = settlement_fields(figures, rules.method.settings)
        is_same_rule = all(ours[key] == fields[key] for key in ("method", "adjust", "days"))
        if is_same_rule and abs((figures.baseline_wh or 0) - report.baseline_wh) <= 1:
            account = account_of(fields | {key: ours[key] for key in ("basis", "settings")})

    def was_sent(from_s: int, until_s: int) -> bool:
        first, last = ((time_s - start_s) // SLOT_S for time_s in (from_s, until_s))
        return first >= 0 and all(series.sent[first:last])

    return with_history(account, home, was_sent)
