"""An event that releases its homes in steps: each is told, totalled and paid for its own time."""

from collections import Counter
from decimal import Decimal

import pytest

from flexmeter.events import Event
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.forecasts import weather
from flexmeter_host.aggregator.ingest import set_aside
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.aggregator.results import totals
from flexmeter_host.aggregator.targets import booking
from flexmeter_host.aggregator.targets.choosing import choose
from flexmeter_host.errors import InputError
from flexmeter_host.settlement import closed, periods
from flexmeter_host.studies.evaluation import trials
from flexmeter_host.studies.evaluation.from_database import season_of_database
from flexmeter_host.studies.evaluation.sections.targets import every_event
from support import fleet, settling
from support.made_fleet import made_fleet
from support.meters import at_day, days_of, take
from support.targets import NAMES, SLOT, START, confirm, parts, report_all, spans, wish


def stepped(db, hours=1, minutes=60):
    homes.register(db, NAMES)
    events.create(db, fleet.event(hours=hours), release_minutes=minutes, target_kw=80)
    return confirm(db)


def test_homes_are_told_their_own_ends_and_other_homes_go_last_next_time(db):
    told = stepped(db)
    ends = Counter(each["end"] for each in told.values())
    assert (min(ends), max(ends)) == (START + 3600, START + 7200) and len(ends) >= 3
    assert {each["start"] for each in told.values()} == {START}
    events.create(db, fleet.event("next", 41), release_minutes=60)
    held = [{h for h, (a, b) in spans(db, name).items() if b - a > 4} for name in ("e", "next")]
    assert held[0] != held[1]
    with pytest.raises(Conflict, match="overlap"):
        events.create(db, fleet.event("within", 18.5))


def test_no_step_holds_a_home_beyond_a_gateways_usual_limit(sqlite_db):
    stepped(sqlite_db, hours=2, minutes=120)
    assert {last - first for first, last in spans(sqlite_db).values()} == {8}
    assert max(last for _, last in spans(sqlite_db).values()) > 12


def test_totals_the_report_and_pay_follow_each_homes_own_time(db):
    stepped(db)
    own = spans(db)
    late = max(own, key=own.get)
    db.clock.now_s = START + 12 * 3600
    fleet.deliver(db, "report", fleet.report(late, fleet.event()))
    assert [each.reason for each in set_aside.find(db)] == ["wrong_event"]
    report_all(db)
    total = totals.of_event(db, "e")
    assert total.energy.reduction_wh == sum(500 * last for _, last in own.values())
    assert total.delivered_w == 2000 * len(own)
    released = sum(last == 4 for _, last in own.values())
    assert total.rebound_w[0] == 400 * released - 2000 * (len(own) - released)
    [row] = every_event(season_of_database(db, timezone="UTC")).blocks[0].rows
    assert float(row[7]) == 2 * len(own)

    terms = settling.terms(tariff=settling.HOURLY, prices=settling.prices(1, 2, 4, 0, 0, 0))
    db.clock.now_s += 86400
    periods.close(db, terms)
    lines = {line.home: line for line in closed.load(db, terms.id).lines}
    assert (lines[late].start_s, lines[late].end_s) == (START, START + 7200)
    assert lines[late].amount == 2 * 1 + 2 * 2 - Decimal("0.15") * 4
    assert lines[min(own, key=own.get)].amount == 2 * 1 - Decimal("0.15") * 2


def test_a_move_takes_the_steps_along_and_they_can_be_taken_away(sqlite_db):
    db = sqlite_db
    stepped(db)
    before = spans(db)
    events.change(db, "e", start_s=START + 3600, end_s=START + 7200)
    assert spans(db) == {home: (first + 4, last + 4) for home, (first, last) in before.items()}
    events.change(db, "e", release_minutes=0)
    assert {(m["start"], m["end"]) for m in confirm(db).values()} == {(START + 3600, START + 7200)}


def test_a_running_event_can_get_steps_and_be_cancelled_or_left_during_them(db):
    stepped(db, minutes=0)
    db.clock.now_s = START + 60
    events.change(db, "e", release_minutes=60)
    own = spans(db)
    held = {home for home, (_, last) in own.items() if last > 4}
    assert set(confirm(db)) == held != set()
    db.clock.now_s = START + 4 * SLOT + 60
    assert events.get(db, "e").state(db.now_s()) == "running"
    with pytest.raises(Conflict, match="is over for"):
        events.opt_out(db, "e", min(own, key=own.get))
    events.opt_out(db, "e", leaver := max(own, key=own.get))
    assert events.cancel(db, "e").over_s == START + 5 * SLOT
    assert spans(db) == {h: (0, min(last, 5)) for h, (_, last) in own.items() if h != leaver}
    confirm(db)
    db.clock.now_s = START + 3 * 3600
    report_all(db)
    assert all(each.counts for each in parts(db).values())


def test_a_cancellation_while_it_runs_releases_all_at_once(sqlite_db):
    db = sqlite_db
    stepped(db, hours=2, minutes=120)
    db.clock.now_s = START + 60
    assert events.cancel(db, "e").over_s == START + SLOT
    assert set(spans(db).values()) == {(0, 1)}


def test_a_release_cannot_be_too_long_or_in_the_past(sqlite_db):
    day = Event("e", START, START + 86400, "decrease")
    with pytest.raises(InputError, match="at most 24 hours"):
        events.create(sqlite_db, day, release_minutes=15)
    with pytest.raises(Conflict, match="without a release"):
        events.create(sqlite_db, fleet.event(hour=-3), release_minutes=15, allow_past=True)


def test_homes_without_a_gateway_get_no_step_but_are_measured_over_a_chosen_turn(sqlite_db):
    db, made = sqlite_db, made_fleet([], days=24, homes=24)
    db.clock.now_s = at_day(22)
    take(db, days_of(made, 0, 22))
    start_s = at_day(22) + 6 * 3600
    events.create(db, Event("all", start_s, start_s + 3600, "decrease"), release_minutes=60)
    assert {parts(db, "all")[name].end_s for name in made.load.names} == {start_s + 3600}
    events.cancel(db, "all")
    weather.store(
        db, "default", at_day(21), made.inputs.temperature.window(at_day(21), 288).values[:, 0]
    )
    booking.book(db, "e", choose(db, wish(1, 3, start_s)))
    db.clock.now_s = at_day(25)
    take(db, days_of(made, 22, 2))
    assert len({each.start_s for each in parts(db).values()}) > 1
    for home, each in parts(db).items():
        own = made.load.select([home]).window(each.start_s, (each.end_s - each.start_s) // SLOT)
        assert each.counts and each.actual_wh == pytest.approx(own.values.sum() / 4, abs=1)
    season = season_of_database(db)
    assert len(season.events) == 1 and len(season.fleet.events) > 1
    assert trials.run_trials(season, [season.settings], jobs=1).measured[0].sum() == 0
