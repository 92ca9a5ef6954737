"""Previews, closes and corrections, in SQLite and PostgreSQL."""

import itertools
import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date
from decimal import Decimal

import pytest
import sqlalchemy as sa
from hypothesis import given, settings
from hypothesis import strategies as st

from flexmeter.events import Event
from flexmeter_host.aggregator.backup import backup, restore
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import Conflict, NotFound
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.errors import InputError
from flexmeter_host.settlement import closed, draft, ledger, periods, tables
from flexmeter_host.settlement.records import plain
from flexmeter_host.settlement.terms import Terms
from support.fleet import HOUR, MONDAY, Clock, deliver, event, receipt, report
from support.portable import utc
from support.settling import DAY, HOURLY, REBATE, SHARED, amounts, past_event, prices, terms


@pytest.fixture
def monday(db, clock):
    """An event of which a and b have reported, a month on."""
    made = past_event(db)
    clock.now_s = made.end + HOUR
    deliver(db, "report", report("a", made), report("b", made, 2000, 1000))
    clock.now_s = MONDAY + 30 * DAY
    return made


def stored(db, period="2022-03-07"):
    found = closed.load(db, period)
    return found.period, list(found.statements), list(found.lines)


def count(db, table):
    with db.read() as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(table))


def test_a_close_stores_what_the_preview_showed(db, monday, clock):
    shown = periods.preview(db, terms(), with_lines=True)
    assert closed.find(db) == [] and count(db, tables.periods) == 0
    period = periods.close(db, terms(), expect_total=Decimal("0.65"))
    assert period == replace(shown.period, closed_s=clock.now_s) == closed.get(db, "2022-03-07")
    assert plain(stored(db)) == plain((period, shown.statements, shown.lines))
    assert [str(each.total) for each in shown.statements] == ["0.40", "0.25", "0.00"]
    assert json.loads(json.dumps(plain(period)))["total"] == "0.65"
    assert closed.terms(db, period.id) == terms()
    assert period.warnings == ["lines that wait for a report, which will make a correction: 1"]


def test_finding_statements(db, monday):
    own = periods.preview(db, terms(), home="b")
    periods.close(db, terms())
    found = closed.load(db, "2022-03-07", "b")
    assert (found.statements, list(found.lines)) == (own.statements, own.lines)
    assert closed.of_home(db, "b") == closed.statements(db, "2022-03-07", search="B").items
    page = closed.statements(db, "2022-03-07", limit=1, offset=1)
    assert (page.items, page.total) == (own.statements, 3)
    for unknown in (("2022-03-08",), ("2022-03-07", "nobody")):
        with pytest.raises(NotFound):
            closed.load(db, *unknown)


def test_every_home_is_told_why(db, clock):
    homes.register(db, ["gone", "opted", "silent"])
    homes.register(db, ["control"], control=True)
    made, off = past_event(db), past_event(db, "off", 20, homes=["a"])
    events.cancel(db, off.id)
    events.opt_out(db, "e", "opted")
    homes.retire(db, ["gone"])
    clock.now_s = MONDAY + DAY
    deliver(db, "receipt", receipt("c"))
    deliver(db, "report", *(report(home, made) for home in ("a", "control", "opted")))
    deliver(db, "report", report("b", made, 2000, [0, None, 0, 0]), report("a", made, 9000))
    period = periods.close(db, terms())
    lines = stored(db)[2]
    assert [(line.home, line.reason, str(line.amount)) for line in lines] == [
        ("a", "paid", "0.40"),
        ("a", "cancelled", "0.00"),
        ("b", "incomplete", "0.00"),
        ("c", "missing", "0.00"),
        ("control", "control", "0.00"),
        ("opted", "opted_out", "0.00"),
        ("silent", "not_received", "0.00"),
    ]
    assert lines[0].flags == ("late", "conflict")
    assert period.warnings[-1].startswith("paid lines flagged")


def test_shared_intervals_are_never_paid_for(db, monday):
    shared = {"start": monday.start, "power_w": [0] * 4, "outdoor_cc": [0] * 4}
    deliver(db, "intervals", *({"home": home, **shared} for home in "abc"))
    assert count(db, sa.table("intervals")) == 3
    assert amounts(periods.preview(db, terms(), "c").lines) == {"c": ("not_received", "0.00")}


def test_rounded_lines_add_up_exactly(sqlite_db, clock):
    made = [past_event(sqlite_db, f"e{hour}", hour) for hour in range(7)]
    clock.now_s = MONDAY + DAY
    deliver(sqlite_db, "report", *(report(home, e, 2000, 1940) for e in made for home in "abc"))
    periods.close(sqlite_db, terms())
    period, statements, lines = stored(sqlite_db)
    parts = ([s.total for s in statements], [e.amount for e in period.events])
    # Each line is 0.015, which rounds to 0.02.
    assert {period.total, sum(line.amount for line in lines), *map(sum, parts)} == {Decimal("0.42")}


def test_an_event_belongs_to_the_local_day_on_which_it_starts(sqlite_db, clock):
    db, day = sqlite_db, Terms(date(2022, 3, 27), date(2022, 3, 27), "europe/prague", REBATE)
    assert (day.from_s, day.until_s - day.from_s) == (utc("2022-03-26") + 23 * HOUR, 23 * HOUR)
    starts_s = {"before": day.from_s - HOUR, "first": day.from_s, "across": day.until_s - 900}
    for (name, start_s), home in zip(starts_s.items(), "abc", strict=True):
        made = Event(name, start_s, start_s + 2 * HOUR, "decrease")
        events.create(db, made, homes=[home])
    clock.now_s = day.until_s - 1
    with pytest.raises(Conflict, match=r"runs until 2022-03-28 00:00\+02:00"):
        periods.close(db, day)
    clock.now_s = day.until_s
    with pytest.raises(Conflict, match="across is still running"):
        periods.close(db, day)
    assert periods.preview(db, day).period.warnings[:2] == [
        "left out, since they have not ended: across",
        "earlier events that are in no closed period: before",
    ]
    clock.now_s += 2 * HOUR
    deliver(db, "report", report("c", made))
    period = periods.close(db, day)
    assert ([e.event for e in period.events], str(period.total)) == (["first", "across"], "0.80")


def test_an_event_that_is_cancelled_while_it_runs_is_paid_up_to_there(sqlite_db, clock):
    clock.now_s = past_event(sqlite_db, hours=3).start + 1000
    events.cancel(sqlite_db, "e")
    clock.now_s += DAY
    deliver(sqlite_db, "report", report("a", event(hours=0.5), rev=2))
    assert str(periods.close(sqlite_db, terms()).total) == "0.20"


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (terms(0, 6), "overlaps the closed period 2022-03-07 to 2022-03-13"),
        (terms(6, 7), "overlaps"),
        (terms(-3, 9), "overlaps"),
        (terms(8, tz="Europe/Prague"), "has its days in UTC"),
        (terms(7, tariff=replace(REBATE, currency="CZK")), "same currency"),
        (terms(7, tariff=replace(REBATE, decimals=0)), "with 2 decimals"),
    ],
)
def test_terms_that_clash_with_a_closed_period(sqlite_db, clock, other, message):
    clock.now_s = MONDAY + 30 * DAY
    period = periods.close(sqlite_db, terms(0, 6))
    for action in (periods.preview, periods.close):
        with pytest.raises(Conflict, match=message):
            action(sqlite_db, other)
    assert closed.find(sqlite_db) == [period]


def test_a_total_that_has_moved_closes_nothing(db, monday):
    deliver(db, "report", report("c", monday))
    with pytest.raises(Conflict, match="is 1.05 EUR and not 0.65"):
        periods.close(db, terms(), Decimal("0.65"))
    assert closed.find(db) == [] and count(db, tables.lines) == count(db, tables.versions) == 0


def test_a_late_report_is_paid_next_time_at_its_own_periods_prices(db, monday):
    periods.close(db, terms(tariff=HOURLY, prices=prices("0.5", *["0.2"] * 4)))
    before = stored(db)
    deliver(db, "report", report("c", monday))
    second = periods.close(db, terms(1))
    _, (statement,), (line,) = stored(db, second.id)
    # 1.6 kWh × 0.5 - 0.15 kWh × 0.2
    assert (line.home, line.corrects, str(line.amount)) == ("c", "2022-03-07", "0.77")
    assert (statement.events, statement.corrections_amount) == (0, second.total)
    assert stored(db) == before
    assert periods.close(db, terms(2)).events == []


def test_a_revised_report_takes_money_back(db, monday):
    deliver(db, "report", report("c", monday, stage="provisional"))
    periods.close(db, terms())
    deliver(db, "report", report("c", monday, 2000, 1600))
    period = periods.close(db, terms(1))
    (line,) = stored(db, period.id)[2]
    assert plain((line.credit, line.settled_before, period.total)) == ("0.10", "0.40", "-0.30")


def test_a_missing_price_is_named_and_a_later_event_without_one_blocks_nothing(db, monday):
    with pytest.raises(
        InputError, match=r"no price for 2022-03-07 20:00\+00:00.* event e.* 1 more"
    ):
        periods.close(db, terms(tariff=HOURLY, prices=prices("1", "1", "1")))
    periods.close(db, terms(tariff=HOURLY, prices=prices(*["1"] * 7)))
    for name, hour in (("unpriced", 3), ("priced", 19)):
        deliver(db, "report", report("a", past_event(db, name, hour, homes=["a"])))
    lines = stored(db, periods.close(db, terms(1)).id)[2]
    assert [(line.reason, str(line.amount)) for line in lines] == [
        ("no_price", "0.00"),
        ("paid", "1.45"),
    ]


def test_skipped_days_can_be_closed_later_without_paying_twice(db, monday):
    periods.close(db, terms())
    deliver(db, "report", report("c", monday, stage="provisional"))
    assert str(periods.close(db, terms(5)).total) == "0.40"
    deliver(db, "report", report("c", monday, 2000, 0))
    assert str(periods.close(db, terms(1, 4)).total) == "0.10"
    assert periods.close(db, terms(6)).events == []


def test_of_closers_at_once_one_succeeds(db, monday):
    start = threading.Barrier(4)

    def close(last):
        with Database(db.engine.url.render_as_string(False), db.clock) as own:
            start.wait(60)
            try:
                return periods.close(own, terms(0, last))
            except Conflict:
                return None

    with ThreadPoolExecutor(4) as pool:
        (winner,) = filter(None, pool.map(close, (0, 0, 1, 2)))
    assert closed.find(db) == [winner] and str(winner.total) == "0.65"
    assert count(db, tables.lines) == count(db, tables.statements) == 3


class Killed(BaseException):
    pass


@pytest.mark.parametrize("writes_before", range(5))
def test_a_rival_at_any_write_cannot_pay_a_correction_twice(db, monday, monkeypatch, writes_before):
    periods.close(db, terms())
    deliver(db, "report", report("c", monday))
    write, turns = db.write, itertools.count()

    def after_the_rival():
        if next(turns) == writes_before:
            periods.close(db, terms(2))
        return write()

    monkeypatch.setattr(db, "write", after_the_rival)
    if writes_before:
        with pytest.raises(Conflict, match="another close began"):
            periods.close(db, terms(1))
    periods.close(db, terms(1))
    assert [str(period.total) for period in closed.find(db)] == ["0.65", "0.00", "0.40"]
    assert count(db, tables.lines) == 4


def test_a_close_that_dies_leaves_nothing_behind(db, monday, monkeypatch):
    def die(*_):
        raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Terms, "to_json", die)
        periods.close(db, terms())
    assert count(db, tables.statements) == 3
    assert closed.find(db) == closed.of_home(db, "a") == []
    assert str(periods.close(db, terms()).total) == "0.65"
    assert count(db, tables.lines) == count(db, tables.statements) == 3


def test_a_report_during_a_close_is_not_lost(db, monday, monkeypatch):
    settle = ledger.settle

    def then_a_report(*arguments):
        found = settle(*arguments)
        deliver(db, "report", report("c", monday))
        return found

    monkeypatch.setattr(ledger, "settle", then_a_report)
    assert [str(periods.close(db, terms(day)).total) for day in (0, 1)] == ["0.65", "0.40"]


def test_batches_join_up(db, monday, monkeypatch):
    past_event(db, "an-earlier-name", 20)
    monkeypatch.setattr(draft, "_ROWS_AT_ONCE", 2)
    monkeypatch.setattr(closed, "_LINES_AT_ONCE", 4)
    shown = periods.preview(db, terms(), with_lines=True)
    periods.close(db, terms())
    assert stored(db)[1:] == (shown.statements, shown.lines) and len(shown.lines) == 6


def test_a_backup_keeps_periods_and_what_they_paid(db, monday, tmp_path):
    periods.close(db, terms())
    backup(db, tmp_path / "backup.db")
    with Database(tmp_path / "restored.db", db.clock) as copy:
        restore(tmp_path / "backup.db", copy)
        assert stored(copy) == stored(db)
        deliver(copy, "report", report("c", monday))
        assert str(periods.close(copy, terms(1)).total) == "0.40"


_SENT = st.tuples(
    st.sampled_from("abc"),
    st.integers(0, 1),
    st.sampled_from(["provisional", "final"]),
    st.integers(0, 4000),
    st.sampled_from([0, 333, 1700, 3001, [0, None, 0, 0]]),
    st.integers(0, 3),  # before which close it arrives
)


@settings(max_examples=25)
@given(
    st.lists(_SENT, min_size=4, max_size=12, unique_by=lambda sent: sent[:3]),
    st.lists(st.sampled_from([REBATE, HOURLY, SHARED]), min_size=2, max_size=2),
    st.booleans(),
)
def test_corrections_converge_to_the_totals_of_reports_on_time(
    _migrated, tmp_path_factory, sent, tariffs, allow_negative
):
    market = prices(*((hour % 7 - 1) * Decimal("0.113") for hour in range(30)))
    tariffs = [replace(each, allow_negative=allow_negative) for each in (*tariffs, SHARED, REBATE)]

    def totals(on_time):
        path = shutil.copy(_migrated, tmp_path_factory.mktemp("converge"))
        with Database(path, Clock(MONDAY + 9 * DAY)) as db:
            homes.register(db, list("abc"))
            made = past_event(db), past_event(db, "f", 24 + 17)
            for day, tariff in enumerate(tariffs):
                due = [each for each in sent if (0 if on_time else each[-1]) == day]
                reports = [report(h, made[n], b, a, stage=stage) for h, n, stage, b, a, _ in due]
                deliver(db, "report", *reports)
                periods.close(
                    db, terms(day, None, tariff, market if tariff.kind == "hourly" else None)
                )
            by_home = [sum(each.total for each in closed.of_home(db, home)) for home in "abc"]
            assert sum(by_home) == sum(period.total for period in closed.find(db))
            return by_home

    assert totals(on_time=False) == totals(on_time=True)
