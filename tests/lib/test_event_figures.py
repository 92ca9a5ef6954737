"""An event's reduction and rebound, also where data is missing or still to come."""

from flexmeter.assess import assess
from flexmeter.baselines import make_method
from flexmeter.settings import Settings
from support.homes import PRAGUE, day_of, event_at, figures_of, make_home

DAY = day_of("2024-01-16")


def run(during, after=(), direction="decrease", later=(), known_slots=None, **settings):
    """An event from noon, in a home that otherwise draws 1000 W."""
    event = event_at("2024-01-16 12:00", len(during), direction)
    today = dict(enumerate(list(during) + list(after), 48))
    home = make_home(
        "2024-01-01",
        17,
        lambda day, slot: today.get(slot, 1000) if day == DAY else 1000,
        [event] + list(later),
    )
    known_until_s = None if known_slots is None else event.end + known_slots * 900
    return assess(home, make_method(Settings(settings)), event, known_until_s, with_range=False)


def totals(figures):
    return figures.status, figures.baseline_wh, figures.actual_wh, figures.reduction_wh


def rebound(after, **options):
    figures = run([0] * 4, after, **options)
    return figures.rebound_wh if figures.rebound_status == "closed" else figures.rebound_status


def test_a_reduction_is_baseline_less_actual_in_true_energy():
    assert totals(run([200, 200, 0, 0])) == ("ok", 1000, 100, 900)


def test_using_more_is_negative_in_both_directions():
    for direction in ("decrease", "increase"):
        assert totals(run([3000, 3000], direction=direction)) == ("ok", 500, 1500, -1000)


def test_an_incomplete_event_covers_only_the_measured_slots_on_both_sides():
    assert totals(run([200, None, 200, None])) == ("incomplete", 500, 100, 400)


def test_an_event_with_nothing_measured_has_no_figures():
    assert totals(run([None] * 4)) == ("incomplete", None, None, None)


def test_without_a_baseline_only_a_complete_actual_is_given():
    assert totals(run([400] * 4, method="high5of20")) == ("not_enough_days", None, 400, None)
    assert totals(run([400, None], method="high5of20")) == ("not_enough_days", None, None, None)
    figures = run([400] * 4, method="linear")
    assert (figures.status, figures.rebound_wh, figures.low_wh) == ("no_temperature", None, None)


def test_an_event_over_a_clock_change_has_its_true_length():
    event = event_at("2024-10-26 23:00", 16)  # 01:00 to 04:00 by the wall clock
    home = make_home("2024-10-01", 30, lambda day, slot: 1000, [event], PRAGUE)
    assert totals(figures_of(home, event)) == ("ok", 4000, 4000, 0)


def test_a_rebound_ends_where_load_meets_the_baseline():
    assert rebound([1800, 1400, 1000, 5000]) == 300
    assert rebound([1800, 1400, 200, 5000]) == 300


def test_a_rebound_must_start_within_three_slots():
    assert rebound([0, 1000, 1400, 1400]) == 200
    assert run([0] * 4, [0, 1000, 1400, 1400]).rebound_first == 2
    assert rebound([0, 0, 0, 5000]) == 0
    assert rebound([0, 0, 0, 5000], rebound_start_slots=4) == 1000


def test_after_an_increase_the_rebound_is_below_the_baseline():
    assert rebound([1500, 200, 600, 1100], direction="increase") == -300
    assert rebound([1500, 1500, 1500], direction="increase") == 0


def test_a_rebound_ends_after_four_hours():
    assert rebound([1400] * 30) == 1600
    assert rebound([1400] * 30, rebound_max_slots=20) == 2000


def test_a_rebound_ends_at_the_next_event():
    assert rebound([1400] * 30, later=[event_at("2024-01-16 13:45", 4)]) == 300
    assert rebound([1400] * 30, later=[event_at("2024-01-16 13:00", 4)]) == 0


def test_a_rebound_is_measured_against_the_adjusted_baseline():
    event = event_at("2024-01-16 12:00", 4)
    today = {45: 1500, 46: 1500, 52: 1900, 53: 1400}
    home = make_home(
        "2024-01-01", 17, lambda d, s: today.get(s, 1000) if d == DAY else 1000, [event]
    )
    assert figures_of(home, event, adjust="additive").rebound_wh == 100


def test_a_gap_makes_the_rebound_unknown_only_if_it_comes_before_the_end():
    assert rebound([1400, None, 1000]) == "missing_data"
    assert rebound([None, 1000, 1000]) == "missing_data"
    assert rebound([1400, 1000, None]) == 100


def test_a_rebound_is_open_until_its_end_is_known():
    assert rebound([1400, 1400, 1000], known_slots=0) == "open"
    assert rebound([1400, 1400, 1000], known_slots=2) == "open"
    assert rebound([1400, 1400, 1000], known_slots=3) == 200


def test_a_rebound_that_runs_into_a_day_without_a_baseline_is_unknown():
    event = event_at("2024-01-12 22:45", 4)  # a Friday, with two rest days of history
    friday = day_of("2024-01-12")
    home = make_home("2024-01-01", 14, lambda day, slot: 1000 + 500 * (day >= friday), [event])
    figures = figures_of(home, event)
    assert (figures.status, figures.rebound_status, figures.rebound_wh) == (
        "ok",
        "no_baseline",
        None,
    )
