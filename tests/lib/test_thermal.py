"""`thermal` learns what it should, and looks at nothing that it should not."""

import gc

from flexmeter.assess import assess
from flexmeter.baselines import make_method
from flexmeter.home import History, Home
from flexmeter.settings import Settings
from support.homes import PRAGUE, day_of, event_at, figures_of, make_home
from support.portable import MICROPYTHON, Random

FIRST = "2022-01-03"
EVENT = event_at("2022-02-02 17:00", 8)
TODAY = day_of("2022-02-02")


def outdoor(day, slot):
    return (day * 37 % 11) * 120 - 600 + 5 * min(slot, 96 - slot)


def heating(day, slot):
    return 2100 - outdoor(day, slot)


def noisy(day, slot):
    return heating(day, slot) + Random(day * day % 9973 * (slot + 7) ** 2).below(900)


def predict(power, event=EVENT, events=(), weather=outdoor, first=FIRST, zone="UTC0"):
    home = make_home(first, 33, power, list(events) + [event], zone, outdoor=weather)
    return make_method(Settings({"method": "thermal"})).predict(home, event.start, event.slots)


def assert_near(found_w, wanted_w, share):
    assert len(found_w) == len(wanted_w)
    assert abs(sum(found_w) - sum(wanted_w)) <= share * abs(sum(wanted_w)), (found_w, wanted_w)


def test_a_steady_home_gets_its_steady_load_also_when_it_exports():
    for watts in (0, 1000, -700):
        baseline = predict(lambda day, slot, watts=watts: watts, weather=lambda day, slot: 500)
        assert [round(value) for value in baseline.power_w] == [watts] * 8


def test_follows_a_cold_snap_that_no_earlier_day_had():
    def snap(day, slot):
        return -1200 if day == TODAY and slot >= 68 else outdoor(day, slot)

    assert_near(predict(lambda d, s: 2100 - snap(d, s), weather=snap).power_w, [3300] * 8, 0.12)


def test_a_blocked_half_hour_stays_empty():
    power_w = predict(lambda day, slot: 0 if slot in (70, 71) else noisy(day, slot)).power_w
    assert max(power_w[2:4]) < 0.1 * min(power_w[:2] + power_w[4:])


def test_learns_the_phase_of_a_compressor():
    def cycling(day, slot):  # on for 7 slots in 13, so that no two days are alike
        return 2000 if (day * 96 + slot) % 13 < 7 else 0

    misses = []
    for hour in range(8, 21):
        power_w = predict(cycling, event_at("2022-02-02 %02d:00" % hour, 4)).power_w
        misses.append(abs(sum(power_w[k] - cycling(TODAY, hour * 4 + k) for k in range(4))))
    assert sum(misses) / len(misses) < 1000  # the mean load misses by 2,700


def test_rest_days_have_their_own_shape():
    def power(day, slot):
        return 3000 if (day + 3) % 7 >= 5 and 40 <= slot < 48 else 1000

    assert_near(predict(power, event_at("2022-01-29 10:00", 8)).power_w, [3000] * 8, 0.15)
    assert_near(predict(power, event_at("2022-01-31 10:00", 8)).power_w, [1000] * 8, 0.25)


def test_uses_no_load_from_the_start_on():
    late = event_at("2022-02-02 22:45", 12)

    def shed(day, slot):
        return 0 if (day, slot) >= (TODAY, 91) else noisy(day, slot)

    home = make_home(FIRST, 33, shed, outdoor=outdoor)  # which knows of no event
    found = make_method(Settings({"method": "thermal"})).predict(home, late.start, late.slots)
    assert found.power_w == predict(noisy, late).power_w
    assert sorted(found.days) == [TODAY, TODAY + 1]


def test_uses_no_temperature_later_than_the_slot():
    whole = predict(noisy).power_w
    for known in (1, 4, 5):

        def changed(day, slot, known=known):
            return -2000 if (day, slot) >= (TODAY, 68 + known) else outdoor(day, slot)

        assert predict(noisy, weather=changed).power_w[:known] == whole[:known]
    assert predict(noisy, event_at("2022-02-02 17:00", 3)).power_w == whole[:3]


def test_earlier_events_and_their_rebounds_are_left_out_and_the_rest_of_their_days_is_not():
    earlier = [event_at("2022-01-31 22:00", 4), event_at("2022-02-02 10:00", 4)]

    def wild(first, end):
        def power(day, slot):
            at = (day * 96 + slot) * 900
            return 9000 if any(first <= (at - e.start) // 900 < end for e in earlier) else None

        return predict(lambda d, s: power(d, s) or noisy(d, s), events=earlier).power_w

    calm = predict(noisy, events=earlier).power_w
    assert wild(0, 20) == calm
    assert wild(20, 21) != calm
    assert wild(-1, 0) != calm


def test_works_with_an_event_on_every_day():
    days = range(3, 32)
    daily = [event_at("2022-01-%02d %02d:00" % (day, (6, 17)[day % 2]), 8) for day in days]

    def obeying(day, slot):
        at = (day * 96 + slot) * 900
        return 0 if any(e.start <= at < e.end for e in daily) else heating(day, slot)

    wanted_w = [heating(TODAY, slot) for slot in range(68, 76)]
    assert_near(predict(obeying, events=daily).power_w, wanted_w, 0.05)


def test_needs_seven_days_of_either_type():
    assert predict(noisy, first="2022-01-27").reason == "not_enough_days"
    baseline = predict(noisy, first="2022-01-26")
    assert baseline.reason is None
    assert baseline.days == {TODAY: list(range(TODAY - 7, TODAY))}
    assert predict(lambda day, slot: None if slot else 500).reason == "not_enough_days"


def test_gaps_in_load_are_not_read_as_zero():
    def patchy(day, slot):
        return None if day in (TODAY - 1, TODAY - 9) or (day + slot) % 5 == 0 else 1000

    assert_near(predict(patchy, weather=lambda day, slot: 0).power_w, [1000] * 8, 0.001)


def test_needs_a_temperature_from_the_last_24_hours():
    def until(last):
        return lambda day, slot: outdoor(day, slot) if (day, slot) <= last else None

    assert predict(noisy, weather=None).reason == "no_temperature"
    assert predict(noisy, weather=until((TODAY - 1, 67))).reason == "no_temperature"
    wanted_w = predict(noisy).power_w
    assert_near(predict(noisy, weather=until((TODAY - 1, 72))).power_w, wanted_w, 0.25)
    on_the_hour = predict(noisy, weather=lambda d, slot: None if slot % 4 else outdoor(d, slot))
    assert on_the_hour.power_w == wanted_w


def test_slots_keep_their_wall_clock_time_across_a_clock_change():
    def morning(day, slot):
        return 3000 if 28 <= slot < 32 else 500

    for first, start in (("2022-03-01", "2022-03-27 05:00"), ("2022-10-01", "2022-10-30 06:00")):
        found = predict(morning, event_at(start, 8), (), lambda day, slot: 0, first, PRAGUE)
        assert_near(found.power_w[:4], [3000] * 4, 0.03)
        assert_near(found.power_w[4:], [500] * 4, 0.03)


def test_the_order_of_questions_changes_no_answer():
    method = make_method(Settings({"method": "thermal"}))
    home = make_home(FIRST, 100, noisy, outdoor=outdoor)
    for days in (60, 0, 61, -10, 30):
        start_s = EVENT.start + days * 86400
        fresh = Home(home.history, home.calendar, home.events)
        assert method.predict(home, start_s, 8).power_w == method.predict(fresh, start_s, 8).power_w


class Watched(History):
    def __init__(self, history):
        self.history, self.longest, self.most_heap, self.reads = history, 0, 0, 0

    def power_w(self, start_s, count):
        self.longest, self.reads = max(self.longest, count), self.reads + 1
        if MICROPYTHON and self.reads % 7 == 0:
            gc.collect()
            self.most_heap = max(self.most_heap, gc.mem_alloc())
        return self.history.power_w(start_s, count)

    def outdoor_cc(self, start_s, count):
        self.longest = max(self.longest, count)
        return self.history.outdoor_cc(start_s, count)


def test_streams_its_history_within_a_boards_heap():
    event = event_at("2022-04-20 17:00", 8)
    home = make_home(FIRST, 110, noisy, [event], outdoor=outdoor)
    wanted = figures_of(home, event, method="thermal")
    watched, method = Watched(home.history), make_method(Settings({"method": "thermal"}))
    gc.collect()
    before = gc.mem_alloc() if MICROPYTHON else 0
    found = assess(Home(watched, home.calendar, home.events), method, event)
    assert found.low_wh == wanted.low_wh < wanted.high_wh
    assert watched.longest <= 96
    assert watched.most_heap - before < 25 * 1024, watched.most_heap - before
