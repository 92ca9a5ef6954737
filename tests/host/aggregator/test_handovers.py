"""Rebounds within a chosen event: of its own first homes, and of the event before it."""

from collections import Counter

import numpy as np
import pytest

from flexmeter_host.aggregator.ingest import set_aside
from flexmeter_host.aggregator.programme import events
from flexmeter_host.aggregator.programme.release import Rebound, rebound_after
from flexmeter_host.aggregator.results import delivery
from flexmeter_host.aggregator.targets import earlier
from flexmeter_host.aggregator.targets.choosing import choose
from flexmeter_host.aggregator.targets.refit import Seen, refitted
from flexmeter_host.settlement import rules
from support import fleet
from support.outlooks import post_weather
from support.targets import (
    NAMES,
    SLOT,
    START,
    booked,
    confirm,
    make_offers,
    parts,
    run_to,
    spans,
    wish,
)


def test_the_first_homes_hand_over_a_few_at_a_time(sqlite_db):
    choice = booked(sqlite_db, wish(8, hours=3))
    ends = Counter(last for first, last in spans(sqlite_db).values() if first == 0)
    assert len(ends) >= 4 and ends[8] <= 0.7 * ends.total()
    assert min(choice.figures.firm_w) >= 8000


def test_an_early_handover_in_mild_weather_lowers_a_peak_that_steps_alone_cannot(sqlite_db):
    make_offers(sqlite_db, wish(hours=2))
    post_weather(sqlite_db, 8)
    at_once, stepped = (choose(sqlite_db, wish(28, 2, release_minutes=n)) for n in (0, 120))
    assert stepped.figures.rebound_peak_w <= at_once.figures.rebound_peak_w / 2
    assert any(each.start_s == START and each.end_s < START + 8 * SLOT for each in stepped.homes)
    assert min(stepped.figures.firm_w) >= 28_000


@pytest.mark.parametrize(("share", "haste"), [(0.35, 1), (1.3, 1), (0.7, 0.5), (1, 2)])
def test_the_model_follows_many_homes_and_hardly_one(share, haste):
    true, random = Rebound(share, 3, haste), np.random.default_rng(0)
    shape = rebound_after(np.array(6), np.arange(8), true)
    seen = [Seen(1500, 6, 1500 * (shape + random.normal(0, 0.8, 8))) for _ in range(400)]
    found = refitted(Rebound(0.7, 3), seen)
    assert (found.share, found.haste) == pytest.approx((share, haste), rel=0.15)
    assert refitted(Rebound(0.7, 3), [Seen(1500, 6, [3000])]).share < 0.8


def test_a_rebound_above_the_models_is_shown_and_calls_reserves(db):
    booked(db, wish(12, hours=3, follow=True))
    for slot in range(10):
        confirm(db)
        run_to(db, slot)
    confirm(db)
    before = delivery.of_event(db, "e").slots[8]
    released = sum(last <= 8 for _, last in spans(db).values())
    assert before.rebounding > 0
    events.change(db, "e", target_kw=12)  # has it look again
    assert run_to(db, 9) == []
    events.change(db, "e", target_kw=12)
    assert len(run_to(db, 9, returned_w=3500)) >= 1
    after = delivery.of_event(db, "e").slots[8]
    assert (after.rebounding, after.delivered_w) == (0, before.delivered_w - 3500 * released)


def test_a_rebound_that_does_not_follow_the_homes_whole_time_is_set_aside(sqlite_db):
    booked(sqlite_db, wish())
    told = {"home": min(parts(sqlite_db)), "event": "e", "rev": 1, "baseline_w": []}
    early = {"actual_w": [0] * 3, "after_baseline_w": [1], "after_actual_w": [2]}
    uneven = {"actual_w": [0] * 4, "after_baseline_w": [], "after_actual_w": [2]}
    fleet.deliver(sqlite_db, "rebound", told | early, told | uneven)
    assert len(set_aside.find(sqlite_db).items) == 2


def test_an_earlier_events_rebound_is_made_up_for_when_choosing_and_while_it_runs(db):
    make_offers(db, wish(10, follow=True))
    alone = choose(db, wish(10, follow=True))
    booked(db, wish(10, start_s=START - 3600), "before")
    choice = booked(db, wish(10, follow=True))
    assert choice.figures.homes[0] > 2 * alone.figures.homes[0]
    assert "an earlier event's rebound" in choice.figures.notes[-1]
    planned = spans(db)
    confirm(db)
    run_to(db, 1)
    assert spans(db) == planned  # nobody is let go as one too many


def test_an_earlier_event_that_is_cancelled_is_no_longer_made_up_for(sqlite_db):
    db = sqlite_db
    booked(db, wish(10, start_s=START - 3600), "before")
    planned = booked(db, wish(10, follow=True)).figures.homes[2]
    events.cancel(db, "before")
    confirm(db)
    run_to(db, 1)
    assert sum(first <= 2 < last for first, last in spans(db).values()) <= planned - 2


def test_an_earlier_event_that_is_entered_later_calls_reserves(sqlite_db):
    db = sqlite_db
    booked(db, wish(10, follow=True))
    booked(db, wish(10, start_s=START - 3600), "before")
    confirm(db)
    assert len(run_to(db, -1)) >= 3


def test_homes_that_an_earlier_event_still_holds_offset_its_rebound(sqlite_db):
    before = booked(sqlite_db, wish(10, start_s=START - 3600, release_minutes=60), "before")
    window = wish(hours=2).window
    found_w = earlier.rebound_w(before.homes, NAMES, window, before.rebound)
    assert max(found_w) == pytest.approx(before.figures.rebound_peak_w, rel=0.05)


def test_an_earlier_event_that_ends_within_the_next_counts_from_its_end(sqlite_db):
    booked(sqlite_db, wish(10, start_s=START - 2 * SLOT), "before")
    acting = booked(sqlite_db, wish(10, follow=True)).figures.homes
    assert acting[:2] == [5, 5] and acting[2] > 8


@pytest.mark.parametrize(("rating_kw", "is_believed"), [(None, False), (100, True)])
def test_figures_beyond_a_homes_rating_neither_count_nor_release_others(db, rating_kw, is_believed):
    booked(db, wish(20, follow=True))
    confirm(db)
    planned, wild = spans(db), min(parts(db))
    rules.set_rating(db, [wild], rating_kw)
    told = {"home": wild, "event": "e", "rev": 1, "baseline_w": [90_000], "actual_w": [0]}
    fleet.deliver(db, "progress", told)
    run_to(db, 1, silent=[wild])
    assert delivery.of_event(db, "e").slots[0].delivered_w == 18_000 + 90_000 * is_believed
    assert (planned.items() <= spans(db).items()) != is_believed
    assert [each.reason for each in set_aside.find(db).items] == ["beyond_rating"] * (
        not is_believed
    )
