"""No turn and no firm figure goes past what a home's other events leave of its limits."""

import pytest

from flexmeter_host.aggregator.forecasts import fleet as forecasts
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.aggregator.targets.choosing import choose
from flexmeter_host.forecast.table import UNEVEN, forecast_remarks
from support import fleet
from support.targets import (
    NAMES,
    SLOT,
    START,
    booked,
    confirm,
    make_offers,
    parts,
    report_all,
    run_to,
    spans,
    wish,
)


def limit_of(db, wanted, home="h00"):
    return next(each.block_slots for each in choose(db, wanted).homes if each.home == home)


@pytest.mark.parametrize(
    ("others", "minutes", "slots"),
    [
        ([(15, 2)], 0, None),
        ([(15.5, 1)], 0, 4),
        ([(14, 2)], 0, 8),
        ([(14.5, 1), (16, 0.5)], 0, 2),
        ([(18, 1.5)], 0, 2),
        ([(19, 1.5)], 0, 8),
        ([(19, 1.5)], 30, 2),
        ([(6, 2), (10, 2), (22, 1.5)], 0, 2),
    ],
)
def test_events_that_an_offer_does_not_know_use_up_the_limit(sqlite_db, others, minutes, slots):
    make_offers(sqlite_db, wish())
    for hour, hours in others:
        events.create(sqlite_db, fleet.event(f"at{hour * 4:g}", hour, hours), homes=["h00"])
    assert limit_of(sqlite_db, wish(release_minutes=minutes)) == slots


def test_an_event_that_the_offer_knows_is_not_counted_twice(db):
    homes.register(db, NAMES)
    events.create(db, fleet.event("before", 16), homes=["h00"])
    confirm(db)
    db.clock.now_s += 60
    make_offers(db, wish(), block_s=3600)
    assert limit_of(db, wish()) == 4


def test_a_gateway_that_does_not_steer_has_the_usual_limit(sqlite_db):
    make_offers(sqlite_db, wish(hours=6), block_s=None)
    assert limit_of(sqlite_db, wish(hours=6)) == 8


def test_a_gateway_that_is_set_up_as_a_control_is_not_in_the_forecast(sqlite_db):
    make_offers(sqlite_db, wish())
    fleet.deliver(sqlite_db, "health", fleet.health("h00", control_group=True))
    assert forecasts.outlook(sqlite_db, wish().window).total().homes == len(NAMES) - 1


def test_a_reserve_that_has_got_an_adjoining_event_is_passed_over(sqlite_db):
    db = sqlite_db
    waiting = [each.home for each in booked(db, wish(hours=2)).homes if each.reason == "reserve"]
    events.create(db, fleet.event("before", 15, 2), homes=waiting[:1])
    events.create(db, fleet.event("after", 19, 2), homes=waiting[1:2])
    confirm(db)
    called = run_to(db, 2, shed_w=800)
    assert called == sorted(waiting[2 : 2 + len(called)]) != []


def test_a_reserve_that_hears_only_after_its_turn_is_held(sqlite_db):
    db = sqlite_db
    booked(db, wish(hours=2))
    confirm(db)
    called = run_to(db, 2, shed_w=800)
    db.clock.now_s = START + 3 * 3600
    report_all(db, received=db.now_s(), control={"asked": None, "confirmed_s": 0, "reason": None})
    assert called and all(parts(db)[home].is_withheld for home in called)


@pytest.mark.parametrize(
    ("first", "change"), [(0, {"release_minutes": 120}), (120, {"end_s": START + 7 * SLOT})]
)
def test_a_change_while_it_runs_holds_no_home_past_the_usual_limit(sqlite_db, first, change):
    db = sqlite_db
    homes.register(db, NAMES)
    events.create(db, fleet.event(hours=2), release_minutes=first)
    db.clock.now_s = START + 60
    events.change(db, "e", **change)
    assert max(last - first for first, last in spans(db).values()) == 8


def test_an_events_forecast_follows_each_homes_own_time(db):
    make_offers(db, wish(hours=2))
    events.create(db, fleet.event(hours=2), homes=NAMES, release_minutes=120)
    acting = [sum(a <= slot < b for a, b in spans(db).values()) for slot in range(8)]
    total = forecasts.outlook(db, forecasts.window_of(db, "e"), assumed_share=1).total()
    assert total.shed_w == [2000 * count for count in acting] and acting[0] < len(NAMES)


def test_a_rebound_within_the_window_is_taken_off_the_firm_figure(sqlite_db):
    outlooks = []
    for wanted in (wish(hours=2), wish(hours=4)):
        make_offers(sqlite_db, wanted)
        outlooks.append(forecasts.outlook(sqlite_db, wanted.window, assumed_share=1))
    short, long = (each.total() for each in outlooks)
    assert short.shed_wh == long.shed_wh and 0 < long.firm_shed_wh < 0.3 * long.shed_wh
    assert [UNEVEN in forecast_remarks([each]) for each in outlooks] == [False, True]
