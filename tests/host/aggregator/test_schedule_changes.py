"""A schedule that is changed in place, and homes that an overlap leaves out of an event."""

from datetime import date

import pytest

from flexmeter.units import DAY_S
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.programme import clashes, events, homes, imports, schedules
from flexmeter_host.aggregator.programme.schedule_changes import Changed, change
from flexmeter_host.aggregator.results import outcomes
from support.fleet import HOUR, MONDAY, event

FIRST, SECOND = "s-220307-1700", "s-220308-1700"


def week(*times, days="daily", target_kw=None):
    spans = (text.split("-") for text in times)
    return [e for span in spans for e in imports.parse_entries(days, *span, "decrease", target_kw)]


def hours(db, day=0):
    span = {"from_s": MONDAY + day * DAY_S, "until_s": MONDAY + (day + 1) * DAY_S}
    found = events.find(db, with_cancelled=False, **span)
    return [(each.start_s % DAY_S // HOUR, each.end_s % DAY_S // HOUR) for each in found]


def roles(db, name):
    return {each.home: each.role for each in outcomes.find(db, event=name)}


def test_opt_outs_and_cancellations_outlast_one_change_after_another(db):
    schedules.add(db, "s", week("17:00-18:00"), "UTC")
    events.opt_out(db, FIRST, "a")
    events.cancel(db, SECOND)
    assert change(db, "s", entries=week("19:00-20:00")) == Changed(14, 0, 0)
    assert change(db, "s", entries=week("06:00-07:00", "20:00-22:00")) == Changed(14, 15, 0)
    assert (hours(db), hours(db, 1)) == ([(6, 7), (20, 22)], [(6, 7)])
    assert (events.get(db, FIRST).slots, roles(db, FIRST)["a"]) == (8, "opted_out")
    assert change(db, "s", entries=week("06:00-07:00", "20:00-22:00")) == Changed(0, 0, 0)


def test_a_new_target_keeps_a_single_events_own_time_and_asks_no_home_again(sqlite_db):
    db = sqlite_db
    schedules.add(db, "s", week("17:00-18:00"), "UTC")
    events.change(db, FIRST, end_s=MONDAY + 19 * HOUR)
    change(db, "s", entries=week("17:00-18:00", target_kw=3))
    assert hours(db) == [(17, 19)]
    assert (events.get(db, SECOND).target_w, events.get(db, SECOND).rev) == (3000, 1)


def test_days_go_and_come_back_and_what_has_started_stays(sqlite_db, clock):
    db = sqlite_db
    schedules.add(db, "s", week("17:00-18:00"), "UTC")
    clock.now_s += 17 * HOUR + 60
    assert change(db, "s", last_day=date(2022, 3, 9)) == Changed(0, 0, 12)
    assert change(db, "s", last_day=None, entries=week("20:00-21:00")) == Changed(2, 12, 0)
    assert [hours(db, day) for day in (0, 1, 14)] == [[(17, 18)], [(20, 21)], [(20, 21)]]
    clock.now_s += DAY_S
    assert schedules.extend(db) == 1


def test_events_may_take_each_others_time_but_not_a_strangers(db):
    schedules.add(db, "s", week("17:00-18:00", "18:00-19:00"), "UTC")
    events.create(db, event("own", hour=5 * 24 + 21), homes=["b"])
    change(db, "s", entries=week("17:00-19:00", "19:00-20:00"))
    with pytest.raises(Conflict, match="overlap event own"):
        change(db, "s", entries=week("17:00-19:00", "21:00-22:00"))
    assert hours(db) == [(17, 19), (19, 20)]
    assert schedules.get(db, "s").entries[1].hours == ("19:00", "20:00")


def test_another_group_keeps_the_opt_outs_of_those_who_stay_or_return(db):
    homes.join_group(db, "north", ["a"])
    schedules.add(db, "s", week("17:00-18:00"), "UTC")
    events.opt_out(db, FIRST, "b")
    change(db, "s", group="north")
    assert roles(db, FIRST) == {"a": "participant"}
    change(db, "s", group=None)
    assert roles(db, FIRST) == {"a": "participant", "b": "opted_out", "c": "participant"}


@pytest.mark.parametrize("cure", ["cancel", "move_the_other", "move_this"])
def test_homes_that_an_overlap_leaves_out_are_told_of_and_come_back(db, clock, cure):
    schedules.add(db, "s", week("17:00-18:00"), "UTC")
    own, grown = event("own", hour=15 * 24 + 17), "s-220322-1700"
    events.create(db, own, homes=["a", "b"])
    for is_created in (False, True):
        [clash] = clashes.find(db)
        assert (clash.event, clash.homes, clash.others) == (grown, 2, ["own"])
        assert clash.is_created == is_created
        clock.now_s += DAY_S
        schedules.extend(db)
    if cure == "cancel":
        events.cancel(db, "own")
    else:
        moved = "own" if cure == "move_the_other" else grown
        events.change(db, moved, start_s=own.end, end_s=own.end + HOUR)
    assert (list(roles(db, grown)), clashes.find(db)) == (["a", "b", "c"], [])
