"""A large change is decided at once and written in turns, so that a cancellation gets in."""

import itertools

import pytest

from flexmeter_host.aggregator import database
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.programme import backlog, dispatch, events, homes, schedules
from flexmeter_host.aggregator.programme.imports import parse_entries
from flexmeter_host.aggregator.results import outcomes
from support.fleet import decoded, event

E = event("now", hour=1)
SEASON = [event(f"s{day}", 24 * day + 17) for day in range(4)]
DAILY = parse_entries("mon-tue", "06:00", "07:00", "decrease")


class Killed(BaseException):
    pass


@pytest.fixture(autouse=True)
def one_step_a_turn(monkeypatch):
    monkeypatch.setattr(database, "_TURN_S", 0)


def between_turns(db, monkeypatch, action, turn=0):
    turns = itertools.count()
    monkeypatch.setattr(db, "pause", lambda: next(turns) == turn and action())


def die():
    raise Killed


def members(db, name):
    return [each.home for each in outcomes.find(db, event=name)]


CHANGES = {
    "import": lambda db: events.create_many(db, SEASON),
    "new homes": lambda db: homes.register(db, ["d"]),
    "schedule": lambda db: schedules.add(db, "new", DAILY, "UTC"),
    "removal": lambda db: schedules.remove(db, "old"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_cancellation_goes_out_in_the_middle_of(db, monkeypatch, change):
    events.create(db, E, homes=["a"])
    schedules.add(db, "old", parse_entries("mon-tue", "09:00", "10:00", "decrease"), "UTC")
    dispatch.take_due(db)
    went = []

    def cancel():
        events.cancel(db, E.id)
        went.extend((m["event"], m["cancelled"]) for _, _, m in decoded(dispatch.take_due(db)))

    between_turns(db, monkeypatch, cancel)
    CHANGES[change](db)
    assert went == [(E.id, True)]


@pytest.mark.parametrize("named", [None, ["a", "c"]])
def test_an_import_that_is_killed_is_whole_all_the_same(db, monkeypatch, named):
    between_turns(db, monkeypatch, die)
    with pytest.raises(Killed):
        events.create_many(db, SEASON, homes=named)
    assert members(db, "s3") == []
    with pytest.raises(Conflict, match="overlap event s3 for home c"):
        events.create(db, event("rival", 24 * 3 + 17), homes=["c"])
    events.opt_out(db, "s2", "c")
    events.cancel(db, "s1")
    backlog.finish(db)
    assert members(db, "s2") == members(db, "s3") == (named or ["a", "b", "c"])
    assert [each.home for each in outcomes.find(db, only="opted_out")] == ["c"]
    assert "s1" not in {message["event"] for _, _, message in decoded(dispatch.take_due(db))}


def test_a_change_of_homes_that_is_killed_is_finished_later(db, monkeypatch):
    events.create_many(db, SEASON)
    between_turns(db, monkeypatch, die)
    with pytest.raises(Killed):
        homes.retire(db, ["b"])
    backlog.finish(db)
    assert [members(db, each.id) for each in SEASON] == [["a", "c"]] * 4


def test_an_overlap_that_appears_after_the_first_look_refuses_the_import(db, monkeypatch):
    write, turns = db.write, itertools.count()

    def after_a_rival():
        if next(turns) == 0:
            events.create(db, event("rival", 17), homes=["b"])
        return write()

    monkeypatch.setattr(db, "write", after_a_rival)
    with pytest.raises(Conflict, match="s0 would overlap event rival for home b"):
        events.create_many(db, SEASON)
    assert [each.id for each in events.find(db)] == ["rival"]


@pytest.mark.parametrize(("second", "text"), [(event("x", 17.5), "overlap"), (SEASON[0], "exists")])
def test_an_import_must_agree_with_itself(sqlite_db, second, text):
    with pytest.raises(Conflict, match=text):
        events.create_many(sqlite_db, [SEASON[0], second])
    assert events.find(sqlite_db).total == 0
