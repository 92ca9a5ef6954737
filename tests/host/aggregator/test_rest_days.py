"""Homes take turns to rest, by a schedule's lot."""

from collections import Counter
from datetime import date

import numpy as np
import pytest
import sqlalchemy as sa

from flexmeter.events import Event
from flexmeter.messages import down_topic, encode
from flexmeter.units import DAY_S
from flexmeter_host.aggregator import readings, schema
from flexmeter_host.aggregator.database import upsert
from flexmeter_host.aggregator.programme import (
    assign,
    clashes,
    crowding,
    dispatch,
    events,
    homes,
    imports,
    resting,
    schedule_changes,
    schedules,
    sources,
)
from flexmeter_host.aggregator.programme.lot import Lot
from flexmeter_host.aggregator.results import outcomes, randomised, rested, totals
from flexmeter_host.errors import InputError
from support.cli import flexmeter
from support.fakes import Rig
from support.fleet import MONDAY, decoded, deliver, receipt, report

HOMES = list("abcdefghijkl")
DAYS = [date.fromordinal(210 * 3500 + day) for day in range(210)]  # from the start of any block


def add(db, days="daily", name="s", hours=("17:00", "19:00"), **options):
    homes.register(db, HOMES[3:])
    entries = imports.parse_entries(days, *hours, "decrease", None)
    return schedules.add(db, name, entries, "UTC", **options)


def rests(db):
    """By day of the month."""
    found = {}
    for each in outcomes.find(db, only="resting"):
        found.setdefault(7 + (each.start_s - MONDAY) // DAY_S, set()).add(each.home)
    return found


def sent(db):
    messages = []
    while batch := decoded(dispatch.take_due(db)):
        messages += [(home, message) for home, _, message in batch]
    return messages


@pytest.mark.parametrize("one_in", [2, 5, 7, 10, 14, 30])
def test_the_lot_rests_a_fixed_share_and_gives_every_home_each_weekday(one_in):
    lot, seats, days = Lot(one_in, 3), range(3 * one_in), DAYS[: 7 * one_in]
    assert {sum(lot.rests(seat, day) for seat in seats) for day in days} == {3}
    for seat in seats:
        own = [day for day in days if lot.rests(seat, day)]
        assert sorted(day.weekday() for day in own) == list(range(7))
        assert one_in >= 14 or max(np.diff(own)).days < 14


def test_the_seed_draws_each_turn_equally_often():
    turns = [next(d for d in DAYS if Lot(5, seed).rests(0, d)) for seed in range(1000)]
    assert all(150 < count < 250 for count in Counter(turns).values())


def test_a_resting_home_gets_no_event_and_is_not_missing(db, clock):
    first = add(db, rest_one_in=4)[0]
    by_day = rests(db)
    assert {len(own) for own in by_day.values()} == {3}
    assert set().union(*(by_day[day] for day in range(7, 11))) == set(HOMES)
    told = {home for home, message in sent(db) if message["event"] == first.id}
    assert told == set(HOMES) - by_day[7]
    clock.now_s = first.end_s
    counts = totals.of_event(db, first.id).counts
    assert (counts.homes, counts.missing, counts.resting) == (9, 9, 3)
    own = outcomes.find(db, event=first.id, only="resting").items[0]
    assert (own.role, own.status, own.receipt, own.off) == ("resting",) * 2 + ("not_needed", None)
    assert len(outcomes.find(db, event=first.id, only="not_final").items) == 9


def test_days_hold_through_new_homes_edits_and_a_second_schedule(db, clock):
    add(db, rest_one_in=4)
    before = rests(db)
    homes.register(db, ["0", "bb", "m", "n"])
    entries = imports.parse_entries("daily", "16:00", "18:00", "decrease", None)
    schedule_changes.change(db, "s", entries=entries)
    add(db, name="morning", hours=("06:00", "08:00"), rest_one_in=4)
    after = rests(db)
    assert {day: own & set(HOMES) for day, own in after.items()} == before
    assert {len(own) for own in after.values()} == {4}

    with db.read() as connection:
        foreseen = resting.resting_homes(connection, MONDAY + 20 * DAY_S)
        assert resting.resting_homes(connection, MONDAY + DAY_S, HOMES) == before[8]
    clock.now_s += 10 * DAY_S
    schedules.extend(db)
    assert rests(db)[27] == foreseen != set()


def test_a_lot_can_be_added_and_ended_and_homes_are_told(db):
    first = add(db)[0]
    sent(db)
    schedule_changes.change(db, "s", rest_one_in=4)
    off = {home for home, m in sent(db) if m["event"] == first.id and m.get("cancelled")}
    assert off == rests(db)[7] != set()
    schedule_changes.change(db, "s", rest_one_in=None)
    back = {home: m for home, m in sent(db) if m["event"] == first.id}
    assert set(back) == off and rests(db) == {}
    assert {(m["rev"], "cancelled" in m) for m in back.values()} == {(3, False)}


def test_a_retired_home_stops_resting_and_a_resting_one_is_no_clash(db):
    first = add(db, rest_one_in=4)[0]
    gone, busy, _ = sorted(rests(db)[7])
    homes.retire(db, [gone])
    events.create(db, Event("x", first.start_s, first.end_s, "decrease"), homes=[busy])
    assert rests(db)[7] >= {busy} and gone not in rests(db)[7]
    assert clashes.find(db) == []


def test_rested_homes_tell_their_energy_and_give_an_estimate_without_baselines(db, clock):
    made = add(db, rest_one_in=4)[:8]
    by_day = rests(db)
    for day, event in enumerate(made, 7):
        for home, message in sent(db):
            deliver(db, "receipt", receipt(home, message["event"]))
        clock.now_s = event.end_s + 900
        use_w = {home: 1000 + 200 * place for place, home in enumerate(HOMES)}
        acted = [home for home in HOMES if home not in by_day[day]]
        # Each sheds 500 W, and its baseline claims 1,000.
        span = Event(event.id, event.start_s, event.end_s, event.direction)
        given = (report(home, span, use_w[home] + 500, use_w[home] - 500) for home in acted)
        deliver(db, "report", *given)
        resting.ask_for_energy(db)
        asked = {home: m for home, m in sent(db) if m["event"] == event.id}
        assert set(asked) == by_day[day]
        assert all(m["cancelled"] and m["rested"] for m in asked.values())
        for energy in (1, 9):  # only the first answer stands
            answers = (receipt(h, event.id) | {"actual_wh": 2 * use_w[h] * energy} for h in asked)
            deliver(db, "receipt", *answers)
    (found,) = rested.compare(db)
    assert (found.compared, found.acted, found.rested, found.unmeasured) == (8, 72, 24, 0)
    assert (found.estimate.reduction_wh, found.reported.reduction_wh) == (72_000, 144_000)
    assert found.estimate.low_wh <= 72_000 <= found.estimate.high_wh < 144_000
    resting.ask_for_energy(db)
    assert not any(message.get("rested") for _, message in sent(db))


def test_a_real_gateway_rests_answers_and_keeps_the_day_in_its_history(sqlite_db, clock, tmp_path):
    first = add(sqlite_db, rest_one_in=4, last_day=date(2022, 3, 8))[0]
    home = min(rests(sqlite_db)[7])
    rig = Rig("2022-03-07 19:15", folder=str(tmp_path), home=home)
    rig.fill_history(1)
    clock.now_s = first.end_s + 900
    resting.ask_for_energy(sqlite_db)
    for message in (message for to, message in sent(sqlite_db) if to == home):
        rig.link.inbox.append((down_topic(home, "event"), encode(message)))
    rig.run_until(clock.now_s + 30)
    deliver(sqlite_db, "receipt", *rig.link.of_kind("receipt"))
    assert rested.compare(sqlite_db)[0].unmeasured == 2
    assert rig.gateway.book.spans().next_start(MONDAY) == first.start_s + DAY_S


def test_meter_files_measure_a_resting_home(sqlite_db, clock):
    first = add(sqlite_db, rest_one_in=4)[0]
    clock.now_s = first.end_s + 900
    with sqlite_db.write() as connection:
        sources.to_meters(connection, HOMES, 0)
        merged = readings.merge(connection, "load", HOMES, first.start_s, np.full((12, 8), 700.0))
        upsert(connection, schema.readings, merged.rows)
    resting.ask_for_energy(sqlite_db)
    assert sent(sqlite_db) == []
    assert rested.compare(sqlite_db)[0].unmeasured == 0


def test_a_home_that_is_put_into_a_past_event_did_not_rest(sqlite_db, clock):
    first = add(sqlite_db, rest_one_in=4)[0]
    clock.now_s = first.end_s
    homes.register(sqlite_db, list("wxyz"))
    with sqlite_db.write() as connection:
        assert assign.add_homes(connection, first, sa.true()) == 4
    assert (len(rests(sqlite_db)[7]), len(rests(sqlite_db)[8])) == (3, 4)


def test_without_answers_there_is_no_estimate(sqlite_db, clock):
    first = add(sqlite_db, rest_one_in=4)[0]
    clock.now_s = first.end_s + 900
    (found,) = rested.compare(sqlite_db, event=first.id)
    assert (found.estimate, found.compared, found.unmeasured) == (None, 0, 3)


@pytest.mark.parametrize("days", [1, 7, 40])
def test_the_interval_holds_nine_times_in_ten(days):
    random, held = np.random.default_rng(0), []
    for _ in range(200):
        turns = random.permutation(60) % 5
        is_resting = np.arange(days)[:, None] % 5 == turns
        usual_wh = random.uniform(500, 4000, 60) * random.gamma(8, 1 / 8, (days, 60))
        shed_wh = usual_wh * random.random(60) * ~is_resting
        found = randomised.estimate(usual_wh - shed_wh, is_resting)
        held.append(found.low_wh <= shed_wh.sum() <= found.high_wh)
    assert 0.85 <= np.mean(held) <= 0.98


@pytest.mark.parametrize(
    ("days", "options", "kinds"),
    [
        ("daily", {}, ["hours"]),
        ("daily", {"rest_one_in": 20}, ["hours"]),
        ("daily", {"rest_one_in": 5}, ["method"]),
        ("daily", {"last_day": date(2022, 3, 16)}, []),
        ("mon-fri", {}, ["days"]),
        ("mon,wed,fri", {}, []),
        ("mon,wed,fri", {"rest_one_in": 5}, []),
    ],
)
def test_a_schedule_with_too_few_free_days_is_warned_of(sqlite_db, days, options, kinds):
    add(sqlite_db, days, **options)
    assert [each.kind for each in crowding.find(sqlite_db)] == kinds


def test_schedules_for_the_same_homes_add_up(sqlite_db):
    add(sqlite_db, "mon-fri")
    add(sqlite_db, "sat,sun", name="weekend")
    assert [each.kind for each in crowding.find(sqlite_db)] == ["hours", "hours"]


@pytest.mark.parametrize("options", [{"rest_one_in": 1}, {"rest_one_in": 0}, {"rest_seed": -1}])
def test_a_bad_lot_is_refused(sqlite_db, options):
    with pytest.raises(InputError, match="--rest-"):
        add(sqlite_db, **options)


def test_the_commands(sqlite_db, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "week.csv").write_text("day,start,end,direction\ndaily,17:00,19:00,decrease\n")
    assert "hours_not_seen" in flexmeter("schedules", "add", "s", "week.csv", "--tz=UTC").stderr
    done = flexmeter("schedules", "change", "s", "--rest-one-in=3", "--rest-seed=7")
    assert done.returncode == 0 and "hours_not_seen" not in done.stderr
    assert flexmeter("schedules", "list").stdout.splitlines()[1].endswith(",3,7")
    event = flexmeter("events", "list").stdout.splitlines()[-1].partition(",")[0]
    assert flexmeter("events", "receipts", event).stdout.count(",resting,") == 1
    done = flexmeter("totals", "--by=lot")
    assert "lot_reduction_kwh" in done.stdout and "no home has rested" in done.stderr
