"""Creating, changing and cancelling events, and how they reach homes."""

import pytest

from flexmeter.messages import decode_down
from flexmeter.units import DAY_S
from flexmeter_host.aggregator.errors import Conflict, NotFound
from flexmeter_host.aggregator.programme import dispatch, events, homes
from flexmeter_host.aggregator.results import delivery, outcomes, totals
from flexmeter_host.errors import InputError
from support.fleet import HOUR, MONDAY, decoded, deliver, event, health, receipt, report

E = event()


def sent(db):
    """By home, the event that goes out now. A gateway must be able to read it."""
    due = dispatch.take_due(db)
    for _, payload in due:
        decode_down("event", payload)
    return {home: message for home, _, message in decoded(due)}


def receipts(db):
    return {each.home: each.receipt for each in outcomes.find(db, event="e")}


def test_an_event_is_repeated_until_each_home_confirms_it(db, clock):
    events.create(db, E)
    assert set(receipts(db).values()) == {"unsent"}
    message = {"v": 1, "event": "e", "rev": 1, "start": E.start, "end": E.end}
    assert sent(db) == dict.fromkeys("abc", message | {"direction": "decrease"})
    assert sent(db) == {}
    deliver(db, "receipt", receipt("a"), receipt("b", status="too_many_events"))
    assert receipts(db) == {"a": "accepted", "b": "too_many_events", "c": "sent"}
    clock.now_s += 60
    assert set(sent(db)) == {"b", "c"}


def test_a_home_that_comes_back_gets_its_events_at_once(db, clock):
    events.create(db, E)
    for _ in range(6):
        clock.now_s += 900
        assert "a" in sent(db)
    clock.now_s += HOUR
    assert sent(db) == {}
    deliver(db, "health", health("a"))
    assert set(sent(db)) == {"a"}


def test_an_event_goes_out_two_weeks_ahead(db, clock):
    events.create(db, event(hour=20 * 24))
    assert sent(db) == {}
    clock.now_s += 6 * DAY_S
    assert len(sent(db)) == 3


def test_a_change_needs_a_new_receipt(db):
    events.create(db, E)
    sent(db)
    deliver(db, "receipt", receipt("a"))
    events.change(db, "e", end_s=E.end + 900, direction="increase")
    message = sent(db)["a"]
    assert (message["rev"], message["end"], message["direction"]) == (2, E.end + 900, "increase")
    deliver(db, "receipt", receipt("a"), receipt("b", rev=2))
    assert receipts(db) == {"a": "sent", "b": "accepted", "c": "sent"}


def test_a_target_changes_without_telling_homes(db):
    events.create(db, E, target_kw=3)
    sent(db)
    assert events.change(db, "e", target_kw=4.5).target_w == 4500
    assert events.change(db, "e", target_kw=None).target_w is None
    assert sent(db) == {}


def test_a_cancellation_reaches_only_homes_that_were_sent_the_event(db):
    events.create(db, E)
    sent(db)
    homes.register(db, ["d"])
    events.cancel(db, "e")
    assert {home: m["cancelled"] for home, m in sent(db).items()} == dict.fromkeys("abc", True)
    assert totals.by_event(db).items == []


def test_a_cancellation_and_an_opt_out_overtake_a_backlog(sqlite_db):
    db = sqlite_db
    events.create_many(db, [E, event("next", hour=18)], homes=["a"])
    sent(db)
    homes.register(db, [f"h{number}" for number in range(1200)], groups=["many"])
    events.create(db, event("big", hour=1), group="many")
    events.cancel(db, "e")
    events.opt_out(db, "next", "a")
    first = decoded(dispatch.take_due(db))
    assert [message["event"] for home, _, message in first if home == "a"] == ["e", "next"]


def test_cancelling_a_running_event_ends_it_with_its_slot(db, clock):
    events.create(db, E)
    clock.now_s = E.start + 1000
    stopped = events.cancel(db, "e")
    assert (stopped.cancelled, stopped.end_s) == (False, E.start + 1800)
    assert sent(db)["a"]["end"] == E.start + 1800


def test_the_past_cannot_change(sqlite_db, clock):
    db = sqlite_db
    events.create(db, E)
    clock.now_s = E.start + 1000
    for change in ({"start_s": E.start + 1800}, {"direction": "increase"}):
        with pytest.raises(Conflict, match="is running"):
            events.change(db, "e", **change)
    with pytest.raises(Conflict, match="has passed"):
        events.change(db, "e", end_s=E.start + 900)
    clock.now_s = E.end
    with pytest.raises(Conflict, match="has ended"):
        events.cancel(db, "e")
    with pytest.raises(Conflict, match="has ended"):
        events.change(db, "e", end_s=E.end + HOUR, target_kw=1)
    with pytest.raises(Conflict, match="--allow-past"):
        events.create(db, event("old", hour=1))
    assert events.get(db, "e") == events.StoredEvent("e", E.start, E.end, "decrease")


def test_events_may_touch_but_not_overlap_in_one_home(db):
    events.create(db, E, homes=["a"])
    events.create(db, event("others"), homes=["b", "c"])
    events.create(db, event("next", hour=18))
    with pytest.raises(Conflict, match="overlap event e for home a"):
        events.create_many(db, [event("fine", hour=3), event("x", hour=16.25)], homes=["a"])
    with pytest.raises(Conflict, match="overlap event next"):
        events.change(db, "e", end_s=E.end + 900)
    assert [each.id for each in events.find(db)] == ["e", "others", "next"]


@pytest.mark.parametrize(
    ("arguments", "kind", "text"),
    [
        ({"group": "none"}, NotFound, "no group is named none"),
        ({"homes": ["a", "zz"]}, NotFound, "no home is named zz"),
        ({"homes": ["a/#"]}, InputError, "letters, digits"),
        ({"homes": []}, Conflict, "no home would get it"),
        ({"homes": ["a"], "group": "g"}, InputError, "only one"),
        ({"target_kw": float("nan")}, InputError, "target"),
        ({"target_kw": -5}, InputError, "target"),
    ],
)
def test_a_wrong_event_is_refused_whole(sqlite_db, arguments, kind, text):
    with pytest.raises(kind, match=text):
        events.create(sqlite_db, E, **arguments)
    assert events.find(sqlite_db).total == 0


def test_a_groups_event_follows_its_members_until_it_starts(db, clock):
    homes.join_group(db, "north", ["a", "b"])
    events.create(db, E, group="north")
    assert set(sent(db)) == {"a", "b"}
    homes.leave_group(db, "north", ["a"])
    homes.join_group(db, "north", ["c"])
    assert {home: "cancelled" in m for home, m in sent(db).items()} == {"a": True, "c": False}
    homes.join_group(db, "north", ["a"])
    homes.retire(db, ["b"])
    due = sent(db)
    assert (due["a"]["rev"], "cancelled" in due["a"], due["b"]["cancelled"]) == (3, False, True)
    clock.now_s = E.start
    homes.leave_group(db, "north", ["c"])
    assert set(receipts(db)) == {"a", "c"}


def test_the_control_group_only_observes(db):
    homes.set_control(db, ["a"])
    events.create(db, E)
    assert {home for home, message in sent(db).items() if "observe" in message} == {"a"}
    deliver(db, "health", health("b", control_group=True))
    homes.set_control(db, ["a"], False)
    assert {home: "observe" in m for home, m in sent(db).items()} == {"a": False, "b": True}
    assert [home.id for home in homes.find(db, control=True)] == ["b"]


def test_an_opt_out_is_repeated_until_the_gateway_shows_it(db, clock):
    events.create(db, E)
    sent(db)
    deliver(db, "receipt", receipt("a"), receipt("b", opt_out=True), receipt("c"))
    events.opt_out(db, "e", "a")
    assert sent(db)["a"]["opt_out"]
    deliver(db, "receipt", receipt("a"))
    clock.now_s += 60
    assert set(sent(db)) == {"a"}
    deliver(db, "receipt", receipt("a", opt_out=True))
    clock.now_s += HOUR
    assert sent(db) == {}
    assert [each.home for each in outcomes.find(db, only="opted_out")] == ["a", "b"]


def test_a_gateway_ahead_of_a_restored_database_is_outranked(db):
    events.create(db, E, homes=["a"])
    sent(db)
    deliver(db, "receipt", receipt("a", rev=3))
    assert sent(db)["a"]["rev"] == 4


def test_only_homes_without_a_final_report_are_asked_again(db, clock):
    events.create(db, E)
    sent(db)
    clock.now_s = MONDAY + DAY_S
    deliver(db, "receipt", *map(receipt, "abc"))
    deliver(db, "report", report("a", E), report("b", E, stage="provisional"))
    assert events.ask_again(db, "e") == 2
    assert {home: message["rev"] for home, message in sent(db).items()} == {"b": 2, "c": 2}


def progress(home, *actual_w, rev=1):
    so_far = {"baseline_w": [2000] * len(actual_w), "actual_w": list(actual_w)}
    return {"home": home, "event": "e", "rev": rev, **so_far}


def delivered(db):
    return [(slot.homes, slot.delivered_w) for slot in delivery.of_event(db, "e").slots]


def test_delivery_grows_slot_by_slot(db, clock):
    homes.set_control(db, ["c"])
    events.create(db, E, target_kw=3)
    clock.now_s = E.start + 1800
    deliver(db, "progress", progress("a", 500, 0), progress("b", None, 100), progress("c", 0, 0))
    deliver(db, "progress", progress("a", 500))  # an older one, late
    assert delivered(db) == [(1, 1500), (2, 3900), (0, None), (0, None)]
    events.change(db, "e", end_s=E.end - 900)
    assert delivered(db) == [(1, 1500), (2, 3900), (0, None)]
    deliver(db, "report", report("a", event(hours=0.75), actual_w=1000, rev=2))
    assert delivered(db) == [(1, 1000), (2, 2900), (1, 1000)]


def test_delivery_of_an_increase_is_load_above_the_baseline(sqlite_db):
    events.create(sqlite_db, event(direction="increase", hours=0.25))
    deliver(sqlite_db, "progress", progress("a", 2700))
    assert delivered(sqlite_db) == [(1, 700)]
