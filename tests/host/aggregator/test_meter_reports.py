"""Reports that the server makes for homes with no gateway, and how they are corrected."""

import csv
import io
import random
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pytest

from flexmeter_host.aggregator import backup
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.meters import assessing, compute, listing, loading, outdated
from flexmeter_host.aggregator.meters.meter_file import MeterFile
from flexmeter_host.aggregator.meters.plan import Choices
from flexmeter_host.aggregator.programme import dispatch, events, homes
from flexmeter_host.aggregator.results import health, outcomes, totals
from flexmeter_host.calendars import make_calendar
from flexmeter_host.settlement import closed, export, periods, rules
from flexmeter_host.settlement.terms import Terms
from support import fleet as gateways
from support.made_fleet import during, event, made_fleet, with_inputs
from support.meters import analysts_figures, at_day, days_of, stored_figures, take
from support.settling import REBATE

FIRST, SECOND = event(22), event(29)
DAYS = 32


@pytest.fixture
def fleet():
    made = made_fleet([FIRST, SECOND], days=DAYS, homes=2)
    for each in made.events:
        during(made, each, 4)[-4:] += 900
        during(made, each)[:] //= 4
    return made


def start(db, fleet, until_day=DAYS, **choices):
    """Both homes have 20 days of history, and get the events before they begin."""
    db.clock.now_s = at_day(20)
    take(db, days_of(fleet, 0, 20), **choices)
    events.create_many(db, fleet.events)
    db.clock.now_s = at_day(DAYS + 10)
    if until_day > 20:
        take(db, days_of(fleet, 20, until_day - 20))


def result(db, home="h0", of=FIRST):
    return outcomes.find(db, event=of.id, home=home).items[0]


def terms(first, last):
    return Terms(*(date(2024, 1, 8) + timedelta(day) for day in (first, last)), "UTC", REBATE)


@pytest.mark.parametrize("method", ["thermal", "ceps"])
def test_days_in_any_order_give_what_the_analyst_gets_from_one_file(db, fleet, method):
    more = {"rebound_max_slots": 8, "preheat_slots": 4}
    rules.set_rule(db, method=method, settings=more, timezone="Europe/Prague", holidays="US")
    db.clock.now_s = at_day(20)
    take(db, days_of(fleet, 19))
    events.create_many(db, fleet.events)
    db.clock.now_s = at_day(DAYS)
    firsts = list(range(0, DAYS - 4, 3)) + [DAYS - 5]
    random.Random(1).shuffle(firsts)
    for first in firsts:
        take(db, days_of(fleet, first, 5))
    calendar = make_calendar("Europe/Prague", "US")
    assert stored_figures(db) == analysts_figures(fleet, calendar, method=method, **more)
    assert result(db).counts
    assert result(db).reduction_wh == pytest.approx(3 * result(db).actual_wh, rel=0.15)
    assert outdated.count(db) == 0


@pytest.mark.parametrize("method", ["thermal", "ema", "p376"])
def test_a_long_history_gives_the_analysts_figures_too(sqlite_db, method):
    listed = [event(143, 22), event(199, 23, 6), event(255), event(256, 1), event(293, 1)]
    fleet = made_fleet(listed, days=296, homes=1, tz="Europe/Prague")
    rules.set_rule(sqlite_db, method=method, timezone="Europe/Prague")
    sqlite_db.clock.now_s = at_day(296)
    events.create_many(sqlite_db, listed, allow_past=True)
    take(sqlite_db, days_of(fleet, 0, 250), joined_s=at_day(0))
    for first, count in ((250, 7), (257, 39)):
        take(sqlite_db, days_of(fleet, first, count))
    assert stored_figures(sqlite_db) == analysts_figures(fleet, method=method)


def test_the_rules_holidays_choose_the_days(sqlite_db):
    fleet = made_fleet([event(42)], days=44, homes=1)  # on Washington's Birthday
    rules.set_rule(sqlite_db, holidays="US")
    sqlite_db.clock.now_s = at_day(44)
    events.create_many(sqlite_db, fleet.events, allow_past=True)
    take(sqlite_db, days_of(fleet, 0, 44), joined_s=at_day(0))
    assert stored_figures(sqlite_db) == analysts_figures(fleet, make_calendar("UTC", "US"))
    assert stored_figures(sqlite_db) != analysts_figures(fleet)


def test_the_same_file_again_changes_nothing(db, fleet):
    start(db, fleet)
    loaded, made = take(db, days_of(fleet, 0, DAYS))
    assert (loaded.new, loaded.corrected, loaded.unchanged) == (0, 0, 2 * DAYS * 96)
    assert (made.new, made.corrected) == (0, 0)
    assert len(outcomes.history(db, FIRST.id, "h0")) == 1


def test_a_gap_in_a_later_file_erases_nothing_and_fill_only_corrects_nothing(sqlite_db, fleet):
    start(sqlite_db, fleet)
    before, file = stored_figures(sqlite_db), days_of(fleet, 22)
    file.load.values[1:] = np.nan
    assert take(sqlite_db, file)[0].corrected == 0
    file.load.values[:] = 7
    assert take(sqlite_db, file, fill_only=True)[0].corrected == 0
    assert stored_figures(sqlite_db) == before


def test_a_report_is_missing_then_provisional_then_final(sqlite_db, fleet):
    start(sqlite_db, fleet, until_day=22)
    assert result(sqlite_db).status == "missing"
    day = days_of(fleet, 22)
    take(sqlite_db, replace(day, load=day.load.window(at_day(22), 19 * 4 + 1)))
    assert (result(sqlite_db).stage, result(sqlite_db).rebound_wh) == ("provisional", None)
    take(sqlite_db, days_of(fleet, 25))
    assert (result(sqlite_db).stage, result(sqlite_db).rebound_wh) == ("final", None)
    take(sqlite_db, day)
    assert result(sqlite_db).rebound_wh > 500 and not result(sqlite_db).late


def test_a_corrected_reading_corrects_later_baselines_and_a_closed_period(db, fleet):
    start(db, fleet)
    paid = periods.close(db, terms(0, DAYS - 1))
    before = stored_figures(db)
    fleet.load.values[14 * 96 : 22 * 96, 0] += 400
    _, made = take(db, days_of(fleet, 14, 8))
    assert stored_figures(db) == analysts_figures(fleet)
    assert (made.new, made.corrected) == (0, 2) and result(db).revised
    assert closed.get(db, paid.id) == paid
    later = periods.preview(db, terms(DAYS, DAYS + 1), with_lines=True)
    first = next(line for line in later.lines if line.event == FIRST.id)
    assert {line.home for line in later.lines} == {"h0"} and first.corrects == paid.id
    assert result(db).reduction_wh - before["h0", FIRST.id][3] == 800
    assert first.amount == Decimal("0.20")


def test_a_corrected_temperature_corrects_every_home_of_its_station(sqlite_db, fleet):
    rules.set_rule(sqlite_db, method="thermal")
    start(sqlite_db, fleet)
    fleet.inputs.temperature.values[22 * 96 : 23 * 96] -= 5
    with pytest.raises(Conflict, match="other homes use, such as h1.*--station"):
        mixed = days_of(fleet, 22)
        take(sqlite_db, replace(mixed, load=replace(mixed.load, names=["h0", "new"])))
    _, made = take(sqlite_db, replace(days_of(fleet, 22), load=None))
    assert made.corrected >= 2
    assert stored_figures(sqlite_db) == analysts_figures(fleet, method="thermal")


def test_stations_and_own_temperatures_stay_apart(sqlite_db, fleet):
    start(sqlite_db, fleet, until_day=20)
    colder = days_of(fleet, 0, 20)
    outdoor = replace(colder.outdoor, values=colder.outdoor.values - 3)
    take(sqlite_db, MeterFile("x", replace(colder.load, names=["n0", "n1"]), outdoor), station="n")
    take(sqlite_db, MeterFile("y", colder.load.select(["h1"]), outdoor))
    first_c = {home: listing.stored(sqlite_db, home)[2][0] for home in ("h0", "h1", "n0")}
    assert first_c == {"h0": 1.0, "h1": -2.0, "n0": -2.0}


def test_an_event_that_is_entered_later_is_assessed_and_leaves_other_baselines(db, fleet):
    start(db, fleet)
    before = result(db, of=SECOND).baseline_wh
    more = with_inputs(fleet, events=[FIRST, event(24, 6), event(25, 6), SECOND])
    events.create_many(db, more.events[1:3], allow_past=True)
    assessing.catch_up(db)
    assert stored_figures(db) == analysts_figures(more)
    assert result(db, of=SECOND).baseline_wh != before


def test_changed_and_cancelled_events_are_assessed_as_they_end_up(sqlite_db, fleet):
    db = sqlite_db
    start(db, fleet, until_day=20)
    db.clock.now_s = at_day(21)
    events.create(db, event(24))
    events.cancel(db, event(24).id)
    db.clock.now_s = FIRST.start + 900
    assessing.catch_up(db)
    events.change(db, FIRST.id, end_s=FIRST.end - 3600)
    db.clock.now_s = at_day(DAYS)
    take(db, days_of(fleet, 20, DAYS - 20))
    shorter = with_inputs(fleet, events=[event(22, hours=1), SECOND])
    assert stored_figures(db) == analysts_figures(shorter)


def test_a_new_rule_spares_a_closed_period_even_when_it_is_corrected(sqlite_db, fleet):
    db = sqlite_db
    start(db, fleet)
    periods.close(db, terms(0, 24))
    rules.set_rule(db, method="thermal", from_s=0)
    assert outcomes.report(db, SECOND.id, "h0").method == "thermal"
    fleet.load.values[22 * 96 + 70] += 100
    assert take(db, days_of(fleet, 22))[1].corrected == 2
    assert outcomes.report(db, FIRST.id, "h0").method == "mid4of6"
    assert result(db).counts and result(db, of=SECOND).counts


def test_they_pass_the_same_checks(sqlite_db, fleet):
    db = sqlite_db
    during(fleet, FIRST)[0, 1] = 70_000
    rules.set_rule(db, channel="heat_pump")
    start(db, fleet)
    assert result(db).faults == ("other_rule",)
    take(db, days_of(fleet, 0), channel="heat_pump")
    assert result(db).counts and result(db, "h1").faults == ("beyond_rating",)
    assert totals.of_event(db, FIRST.id).counts.held == 1


def test_they_are_marked_and_are_never_a_silent_gateway(db, fleet):
    start(db, fleet)
    events.create(db, event(DAYS + 11))
    events.change(db, event(DAYS + 11).id, direction="increase")
    assert {home for home, _, _ in gateways.decoded(dispatch.take_due(db))} == {"a", "b", "c"}
    gateways.deliver(db, "report", gateways.report("a", FIRST))
    states = {each.home: (each.source, each.problems) for each in health.find(db)}
    assert (states["h0"], states["b"]) == (("meter", []), ("gateway", ["never_seen"]))
    unconfirmed = outcomes.find(db, event=FIRST.id, only="not_received")
    assert [each.home for each in unconfirmed] == ["b", "c"]
    total = totals.of_event(db, FIRST.id)
    assert (total.counts.counted, total.counts.metered) == (3, 2)
    own_wh = sum(result(db, home).reduction_wh for home in ("h0", "h1"))
    assert total.energy.reduction_wh == 3200 + own_wh

    settlement = closed.load(db, periods.close(db, terms(0, 24)).id)
    for table in ("statements", "lines"):
        text = io.StringIO()
        export.write(settlement, text, table)
        rows = {row["home"]: row for row in csv.DictReader(io.StringIO(text.getvalue()))}
        assert (rows["a"]["source"], rows["h0"]["source"]) == ("gateway", "meter")
    assert rows["h0"]["reason"] == "paid"


def test_a_file_never_replaces_what_a_gateway_measured(db, fleet):
    start(db, fleet)
    gateways.deliver(db, "report", gateways.report("a", FIRST))
    file = days_of(fleet, 0, DAYS)
    file = replace(file, load=replace(file.load, names=["a", "h1"]))
    assert take(db, file)[0].gateway_homes == ["a"]
    with pytest.raises(Conflict, match="has a gateway"):
        take(db, replace(file, load=file.load.select(["a"])))
    take(db, file, replace_gateways=True, joined_s=at_day(0))
    assert (result(db, "a").source, result(db, "a").reduction_wh) == ("gateway", 3200)
    assert result(db, "a", SECOND).source == "meter" and result(db, "a", SECOND).counts


def test_a_gateway_that_is_heard_takes_over(db, fleet):
    start(db, fleet)
    coming = events.create(db, event(DAYS + 11), homes=["h0"])
    gateways.deliver(db, "health", gateways.health("h0"))
    assert ("h0", coming.id) in [
        (h, m["event"]) for h, _, m in gateways.decoded(dispatch.take_due(db))
    ]
    assert (homes.get(db, "h0").source, result(db).source) == ("gateway", "meter")
    gateways.deliver(db, "report", gateways.report("h0", FIRST))
    fleet.load.values[:, 0] += 50
    take(db, days_of(fleet, 0, DAYS))
    assert (result(db).source, result(db).reduction_wh) == ("gateway", 3200)
    assert stored_figures(db)["h0", SECOND.id] == analysts_figures(fleet)["h0", SECOND.id]


def test_new_homes_join_past_events_only_when_told(sqlite_db, fleet):
    db = sqlite_db
    db.clock.now_s = at_day(DAYS)
    events.create_many(db, fleet.events, allow_past=True)
    loaded, _ = take(db, days_of(fleet, 0, DAYS))
    assert stored_figures(db) == {} and "--joined" in " ".join(loaded.notes)
    take(db, days_of(fleet, 0), joined_s=at_day(25))
    assert set(stored_figures(db)) == {("h0", SECOND.id), ("h1", SECOND.id)}


def test_forgotten_readings_are_no_longer_paid(db, fleet):
    start(db, fleet)
    assert loading.forget(db, ["h0"], at_day(29)) == 3 * 96
    assessing.catch_up(db)
    assert result(db).counts and result(db, of=SECOND).status == "incomplete"
    assert listing.find(db).items[0].until_s == at_day(29)


def test_a_result_from_readings_that_changed_meanwhile_is_not_stored(sqlite_db, fleet, monkeypatch):
    db, answer_all = sqlite_db, compute.answer_all
    start(db, fleet, until_day=20)

    def while_a_file_arrives(evidence):
        monkeypatch.undo()
        fleet.load.values[20 * 96 :] += 300
        loading.load(db, days_of(fleet, 20, DAYS - 20))
        return answer_all(evidence)

    monkeypatch.setattr(compute, "answer_all", while_a_file_arrives)
    assert take(db, days_of(fleet, 20, DAYS - 20))[1].new == 0
    assert outdated.count(db) == 4
    periods.preview(db, terms(0, 24))
    assert stored_figures(db) == analysts_figures(fleet)


def test_a_backup_carries_the_readings_and_what_waits(db, fleet, tmp_path):
    start(db, fleet, until_day=25)
    loading.load(db, days_of(fleet, 25, DAYS - 25), Choices())
    backup.backup(db, tmp_path / "backup")
    with Database(tmp_path / "new.db", db.clock) as new:
        backup.restore(tmp_path / "backup", new)
        assert assessing.catch_up(new).new == 2
        assert stored_figures(new) == analysts_figures(fleet)
