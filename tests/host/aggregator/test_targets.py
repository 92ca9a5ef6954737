"""Choosing homes to a target, and calling reserves."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.forecasts import fleet as forecasts
from flexmeter_host.aggregator.programme import dispatch, events, homes
from flexmeter_host.aggregator.programme.release import Rebound, rebound_after
from flexmeter_host.aggregator.results import delivery, outcomes, totals
from flexmeter_host.aggregator.targets import booking, choices, reserves
from flexmeter_host.aggregator.targets.choosing import choose, choose_from
from flexmeter_host.errors import InputError
from flexmeter_host.forecast.outlook import HomeOutlook, Outlook
from flexmeter_host.forecast.response import Response
from support import fleet
from support.outlooks import offer, post_weather
from support.targets import (
    NAMES,
    SLOT,
    START,
    booked,
    confirm,
    hear,
    make_offers,
    parts,
    report_all,
    run_to,
    spans,
    wish,
)


def having(found, reason):
    return [each.home for each in found.homes if each.reason == reason]


def test_just_enough_homes_are_chosen_to_be_firm_and_a_preview_changes_nothing(db):
    make_offers(db, wish())
    choice = choose(db, wish())
    outlook = forecasts.outlook(db, wish().window, assumed_share=1)
    chosen = [each for each in outlook.homes if each.home in having(choice, "chosen")]
    for slot in range(4):
        enough, fewer = (
            outlook.total(some, range(slot, slot + 1)) for some in (chosen, chosen[1:])
        )
        assert 4 * fewer.firm_shed_wh < 20_000 <= 4 * enough.firm_shed_wh
        assert choice.figures.firm_w[slot] == round(4 * enough.firm_shed_wh)
    assert not events.find(db).items and not dispatch.take_due(db)
    booking.book(db, "e", choice)
    assert sorted(confirm(db)) == sorted(each.home for each in chosen)
    assert choices.of_event(db, "e").homes == choice.homes


def test_every_home_gets_its_reason_and_only_free_ones_are_chosen(sqlite_db):
    db, wanted = sqlite_db, wish(10, release_minutes=30)
    homes.register(db, ["watcher"], control=True)
    make_offers(db, wanted)
    fleet.deliver(
        db, "offer", offer("h00", 2000, wanted.window, block_s=0), offer("h01", 10, wanted.window)
    )
    events.create(db, fleet.event("other", 17), homes=["h02"])
    events.create(db, fleet.event("next", 18.25), homes=["h03"])  # within the release
    choice = choose(db, wanted)
    reasons = {each.home: each.reason for each in choice.homes if each.place is None}
    assert reasons == dict.fromkeys("abc", "silent") | {
        "h00": "at_limits",
        "h01": "sheds_little",
        "h02": "booked",
        "h03": "booked",
        "watcher": "control",
    }
    assert {each.reason for each in choice.homes} <= set(choices.REASONS)
    booking.book(db, "e", choice)
    assert [each.home for each in outcomes.find(db, event="e", only="control")] == ["watcher"]


def test_a_target_out_of_reach_is_refused_with_what_is_reachable(sqlite_db):
    db = sqlite_db
    make_offers(db, wish())
    choice = choose(db, wish(500))
    reach_kw = choice.reachable_w / 1000
    assert 30 < reach_kw < 80
    assert (
        choose(db, wish(reach_kw)).is_in_reach and not choose(db, wish(reach_kw + 0.1)).is_in_reach
    )
    with pytest.raises(Conflict, match=f"500 kW is out of reach: {reach_kw:g} kW is firm"):
        booking.book(db, "e", choice)
    assert not events.find(db).items
    assert booking.book(db, "e", choice, allow_short=True).target_w == 500_000


def test_bad_wishes_and_stale_choices_are_refused(sqlite_db):
    db = sqlite_db
    with pytest.raises(Conflict, match="0 kW is firm"):
        booking.book(db, "e", choose(db, wish()), allow_short=True)
    make_offers(db, wish())
    with pytest.raises(InputError, match="--shed-pct"):
        choose(db, replace(wish(), assumed_share=None))
    for terms in ({"target_kw": float("nan")}, {"target_kw": 0}, {"release_minutes": 20}):
        with pytest.raises(InputError):
            wish(**terms)
    choice = choose(db, wish())
    events.create(db, fleet.event("other", 17), homes=having(choice, "chosen")[:1])
    with pytest.raises(Conflict, match="no longer free"):
        booking.book(db, "e", choice)
    with pytest.raises(Conflict, match="exists already"):
        booking.book(db, "other", choose(db, wish()))


def test_homes_take_turns_over_the_season(sqlite_db):
    turns = Counter()
    for day in range(5):
        choice = booked(sqlite_db, wish(start_s=START + day * 86400), f"e{day}")
        turns.update(having(choice, "chosen"))
        assert max(turns.values()) - min(turns[name] for name in NAMES) <= 1
    assert {each.home: each.served_s for each in choice.homes}["h00"] >= 3600


@pytest.mark.parametrize("seed", range(12))
def test_any_plan_is_firm_within_every_limit_and_in_the_queues_order(seed):
    random = np.random.default_rng(seed)
    wanted = wish(hours=random.integers(1, 25) / 4, release_minutes=15 * int(random.integers(9)))
    slots = wanted.window.slots
    offering = [
        HomeOutlook(
            home=f"h{number}",
            status="ok",
            load_w=random.uniform(200, 3000, slots),
            spread_wh=200 * slots,
            response=Response(random.uniform(0.3, 1), 0.3, None),
            block_slots=int(random.integers(1, 13)),
        )
        for number in range(300)
    ]
    outlook = Outlook(window=wanted.window, homes=offering)
    target_w = int(choose_from(outlook, wanted, {}).reachable_w * random.uniform(0.2, 0.9))
    choice = choose_from(outlook, replace(wanted, target_w=target_w), {})
    assert choice.is_in_reach and min(choice.figures.firm_w) >= target_w > 0
    turns = [each for each in choice.homes if each.start_s]
    assert turns == choice.homes[: len(turns)]
    for each in turns:
        assert START <= each.start_s < each.end_s <= wanted.event("e").over_s
        assert each.end_s - each.start_s <= each.block_slots * SLOT


def test_a_long_event_passes_on_and_the_first_homes_rebound_counts_against_it(db):
    choice = booked(db, wish(8, hours=3))
    sets = Counter(spans(db).values())
    assert set(sets) >= {(0, 8), (8, 12)} and choice.figures.homes[8] > sets[0, 8]
    assert "After the handover" in choice.figures.notes[-1]
    confirm(db)
    db.clock.now_s = START + 4 * 3600
    report_all(db)
    total = totals.of_event(db, "e")
    net_w = [usual - used for usual, used in zip(total.baseline_w, total.actual_w, strict=True)]
    assert net_w[8] == 2000 * choice.figures.homes[8] - 400 * sets[0, 8]
    assert net_w == [slot.delivered_w for slot in delivery.of_event(db, "e").slots]
    assert total.delivered_w == round(sum(net_w) / 12) and total.pool is None
    assert (sum(net_w) - sum(total.rebound_w)) / 4 == total.energy.net_wh


def test_in_mild_weather_a_handover_meets_a_higher_and_shorter_rebound(db):
    make_offers(db, wish(4, hours=4))
    figures = {}
    for outdoor_c in (0, 10):
        post_weather(db, outdoor_c)
        figures[outdoor_c] = (choice := choose(db, wish(4, hours=4))).figures
    cold, mild = figures.values()
    assert mild.homes[0] == cold.homes[0] and mild.homes[8] > cold.homes[8]
    assert mild.reachable_w < cold.reachable_w
    booking.book(db, "e", choice)
    assert choices.of_event(db, "e").figures.outdoor_c == 10
    cold, mild = (rebound_after(np.array(8), np.arange(12), Rebound(0.7, t)) for t in figures)
    assert mild.max() > 2 * cold.max() and mild.sum() == pytest.approx(cold.sum(), rel=0.05)


def test_a_release_with_homes_at_their_limits_is_covered_by_others(sqlite_db):
    make_offers(sqlite_db, wish(hours=2))
    at_once, stepped = (choose(sqlite_db, wish(hours=2, release_minutes=n)) for n in (0, 120))
    assert having(stepped, "chosen") == having(at_once, "chosen") and having(stepped, "cover")
    assert stepped.figures.rebound_peak_w <= at_once.figures.rebound_peak_w / 2


def test_reserves_are_called_once_when_delivery_falls_short(db):
    choice = booked(db, wish(hours=2))
    confirm(db)
    assert run_to(db, -1) == run_to(db, 0) == run_to(db, 1) == []
    called = run_to(db, 2, shed_w=800)
    assert called == sorted(having(choice, "reserve")[: len(called)])
    assert 20_000 <= 800 * len(parts(db)) <= 23_000
    assert {spans(db)[home] for home in called} == {(3, 8)}
    events.change(db, "e", target_kw=20)  # has it look again at the same figures
    assert run_to(db, 2, shed_w=800) == []
    assert sorted(confirm(db)) == called == sorted(having(choices.of_event(db, "e"), "called"))
    db.clock.now_s = START + 3 * 3600
    report_all(db, received=START + 3 * SLOT + 5)
    assert {home for home, each in parts(db).items() if each.counts} == set(called)


def test_several_workers_call_them_once(sqlite_db, tmp_path, monkeypatch):
    db = sqlite_db
    booked(db, wish(hours=2))
    confirm(db)
    with monkeypatch.context() as patch:
        patch.setattr(reserves, "keep_on_target", lambda _: None)
        run_to(db, 2, shed_w=800)

    def work(_):
        with Database(tmp_path / "flexmeter.db", db.clock) as own:
            reserves.keep_on_target(own)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(8)))
    assert 20_000 <= 800 * len(parts(db)) <= 23_000
    assert {each.rev for each in parts(db).values()} == {1}


def test_silence_is_not_taken_for_delivery(sqlite_db):
    db = sqlite_db
    chosen = having(booked(db, wish(hours=2)), "chosen")
    confirm(db)
    assert run_to(db, 1) == []
    called = run_to(db, 2, silent=chosen[8:])
    assert 8 + len(called) == 11
    assert run_to(db, 3, silent=chosen[8:]) != []  # none of them has confirmed


def test_homes_that_drop_out_are_replaced_before_the_start_by_reserves_that_are_free(sqlite_db):
    db = sqlite_db
    choice = booked(db, wish())
    chosen, waiting = having(choice, "chosen"), having(choice, "reserve")
    confirm(db, but=chosen[:1])
    events.opt_out(db, "e", chosen[1])
    events.create(db, fleet.event("other", 17), homes=waiting[:1])
    homes.register(db, waiting[1:2], control=True)
    called = run_to(db, -1)
    assert called == sorted(waiting[2:4]) and spans(db)[called[0]] == (0, 4)


def test_a_followed_target_lets_homes_go_when_there_is_too_much(sqlite_db):
    db = sqlite_db
    assert len(having(booked(db, wish(hours=2, follow=True)), "chosen")) == 10
    confirm(db)
    run_to(db, 2)
    events.change(db, "e", target_kw=12)
    run_to(db, 2)
    assert Counter(spans(db).values()) == {(0, 8): 8, (0, 3): 2}
    assert {each["end"] for each in confirm(db).values()} == {START + 3 * SLOT}


def test_a_change_chooses_again_and_tells_only_the_homes_concerned(db):
    first = having(booked(db, wish()), "chosen")
    events.opt_out(db, "e", first[0])
    confirm(db)
    booking.change(db, "e", target_kw=10)
    told = confirm(db)
    assert set(told) == set(first[1:]) - set(parts(db)) and all(
        m["cancelled"] for m in told.values()
    )
    with pytest.raises(Conflict, match="out of reach"):
        booking.change(db, "e", target_kw=500)
    later = wish(start_s=START + 7200)
    make_offers(db, later, replacing="e")
    booking.change(db, "e", start_s=later.start_s, end_s=later.end_s, target_kw=30)
    assert set(spans(db).values()) == {(8, 12)} and len(parts(db)) > len(first)
    assert first[0] not in parts(db)
    assert {m["start"] for m in confirm(db).values() if not m.get("cancelled")} == {later.start_s}
    events.cancel(db, "e")
    assert all(each["cancelled"] for each in confirm(db).values())
    db.clock.now_s = later.start_s
    reserves.keep_on_target(db)
    assert not dispatch.take_due(db)


def test_ending_early_frees_those_who_wait_and_leaves_past_turns_alone(sqlite_db):
    db = sqlite_db
    booked(db, wish(3, hours=3), block_s=3600)
    confirm(db)
    before = spans(db)
    db.clock.now_s = START + 5 * SLOT + 60
    events.cancel(db, "e")
    assert spans(db) == {home: (a, min(b, 6)) for home, (a, b) in before.items() if a < 6}
    assert set(confirm(db)) == {home for home, (_, last) in before.items() if last > 6}
    hear(db)
    events.create(db, fleet.event("after", 18.5))  # it frees homes, and brings none back
    assert max(last for _, last in spans(db).values()) == 6


def test_a_longer_event_passes_to_reserves_at_the_homes_limits(sqlite_db):
    db = sqlite_db
    chosen = having(booked(db, wish(10)), "chosen")
    confirm(db)
    run_to(db, 1)
    events.change(db, "e", end_s=START + 12 * SLOT)
    confirm(db)
    assert set(spans(db).values()) == {(0, 8)} and run_to(db, 6) == []
    called = run_to(db, 7)
    assert len(called) > len(chosen) and {spans(db)[home] for home in called} == {(8, 12)}


def test_a_control_home_that_leaves_the_control_group_was_still_not_chosen(sqlite_db):
    db = sqlite_db
    homes.register(db, ["watcher"], control=True)
    chosen = having(booked(db, wish()), "chosen")
    homes.set_control(db, ["watcher"], False)
    assert sorted(each.home for each in outcomes.find(db, event="e")) == sorted(chosen)
