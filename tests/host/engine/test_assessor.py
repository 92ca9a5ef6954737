"""`baseline` on the twin gives lib's figures, with their ranges and rebounds, within 1 Wh."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from flexmeter.assess import assess
from flexmeter.baselines import make_method, thermal
from flexmeter.events import Event
from flexmeter.home import ListHistory
from flexmeter.settings import ADJUSTMENTS, Settings
from flexmeter_host.calendars import make_calendar
from flexmeter_host.engine.assessor import Assessor
from flexmeter_host.engine.homes import ArrayHistory, make_home
from flexmeter_host.output.writers import ENERGIES
from support.cli import flexmeter
from support.random_homes import random_home, write_homes

CHANGES = [
    ("Europe/Prague", 1711846800),
    ("Europe/Prague", 1729990800),
    ("America/Santiago", 1712458800),  # back, at midnight
    ("America/Santiago", 1725768000),
]


def check(chosen, calendar, first_s, load_w, outdoor_c, events):
    """Returns lib's figures."""
    ours = Assessor(first_s, len(load_w), calendar, events, chosen).prepare(load_w, outdoor_c)
    theirs = make_home(first_s, load_w, outdoor_c, calendar, events), make_method(chosen)
    results = [(assess(*ours, event), assess(*theirs, event)) for event in events]
    for found, wanted in results:
        for name in ("status", "rebound_status", "days"):
            assert getattr(found, name) == getattr(wanted, name)
        assert found.adjustment.outcome == wanted.adjustment.outcome
        for name in ENERGIES:
            assert getattr(found, name) == pytest.approx(getattr(wanted, name), abs=1)
    return [wanted for _, wanted in results]


def events_at(starts_s, slots):
    events = []
    for start_s in sorted(starts_s):
        if not events or events[-1].end <= start_s:
            events.append(Event(str(start_s), start_s, start_s + slots * 900, "decrease"))
    return events


@settings(max_examples=15, phases=[Phase.generate])  # shrinking would take minutes
@given(
    seed=st.integers(0, 10**6),
    change=st.sampled_from(CHANGES),
    days=st.sampled_from([45, 20, 80]),
    size_w=st.sampled_from([2000, 15, 20000]),
    gaps=st.integers(0, 12),
    slots=st.sampled_from([8, 1, 96]),
    adjust=st.sampled_from(ADJUSTMENTS),
    rules=st.sampled_from([{}, {"lookback_days": 30, "cap_pct": 20}, {"rebound_max_slots": 48}]),
)
def test_any_home_agrees(seed, change, days, size_w, gaps, slots, adjust, rules):
    random, (zone, change_s) = np.random.default_rng(seed), change
    first_s = change_s - (days - 6) * 86400 + 900 * int(random.integers(96))
    load_w, outdoor_cc = random_home(seed, days, size_w, gaps)
    starts_s = (first_s + 900 * random.integers(-96, load_w.size + 96, 5)).tolist()
    # One that touches another, and one across the clock change.
    starts_s += [starts_s[0] + slots * 900, change_s + 900 * int(random.integers(-6, 4))]
    chosen = Settings({**rules, "method": "thermal", "adjust": adjust})
    events = events_at(starts_s, slots)
    check(chosen, make_calendar(zone, "CZ"), first_s, load_w, outdoor_cc / 100, events)


@pytest.mark.parametrize(("zone", "change_s"), CHANGES)
def test_events_and_their_trials_span_a_clock_change(zone, change_s):
    load_w, outdoor_cc = random_home(5, 30, 3000, gaps=0)
    events = events_at([change_s + hours * 3600 for hours in (-1, 23, 48, 72)], 8)
    given = Settings({"method": "thermal"}), make_calendar(zone), change_s - 25 * 86400, load_w
    assert all(each.low_wh is not None for each in check(*given, outdoor_cc / 100, events))


def test_a_missing_baseline_has_the_gateways_reason():
    load_w, _ = random_home(5, 12, 3000, gaps=0)
    first_s = 19730 * 86400
    events = events_at([first_s + days * 86400 for days in (-400, 3, 10, 14, 130)], 8)
    found = check(
        Settings({"method": "thermal"}), make_calendar("UTC"), first_s, load_w, None, events
    )
    few, cold = "not_enough_days", "no_temperature"
    assert [each.status for each in found] == [few, few, cold, cold, few]


@pytest.mark.parametrize("command", ["baseline", "fleet baseline"])
def test_the_commands_do_not_learn_day_by_day(command, tmp_path, monkeypatch):
    monkeypatch.delattr(thermal._Model, "learn_day")
    load_w, outdoor_cc = random_home(5, 30, 3000, gaps=0)
    event = "e,2024-02-05T17:00Z,2024-02-05T19:00Z,decrease\n"
    given = write_homes(tmp_path, {"a": load_w}, outdoor_cc / 100, event)
    done = flexmeter(*command.split(), *given, "--method", "thermal")
    assert ",ok," in done.stdout and ",," not in done.stdout, done.stderr


@pytest.mark.parametrize("count", [0, 1, 3, 9])
@pytest.mark.parametrize("first", [-12, -2, 0, 3, 7])
def test_arrays_read_as_a_gateways_history_does(first, count):
    ours = ArrayHistory(900, np.array([0.5, np.nan, -1.5, 7]), np.array([-2.504, np.nan]))
    theirs, when = ListHistory(900, [1, None, -1, 7], [-250]), (900 * (1 + first), count)
    assert ours.power_w(*when) == theirs.power_w(*when)
    assert ours.outdoor_cc(*when) == theirs.outdoor_cc(*when)


@pytest.mark.parametrize("rules", [{}, {"preheat_slots": 6, "adjust": "additive"}])
def test_hours_that_are_seldom_or_never_seen_agree(rules):
    load_w, outdoor_cc = random_home(7, 75, 3000, gaps=3)
    first_s = 19730 * 86400
    days = [day for day in range(12, 74) if day % 5 or day > 55]
    # The late one runs past midnight, and so into a day of the other type.
    events = events_at([first_s + day * 86400 + at for day in days for at in (22500, 84600)], 7)
    given = make_calendar("UTC"), first_s, load_w, outdoor_cc / 100, events
    found = check(Settings({"method": "thermal", **rules}), *given)
    assert (found[60].status, found[-1].status) == ("ok", "hours_not_seen")
