"""A gateway forecasts for itself, through its loop."""

from flexmeter_gateway.control.account import planned_time_left
from flexmeter_gateway.store.events import OPT_OUT, Booking
from support.fakes import Rig
from support.portable import times

HOUR, DAY = 3600, 86400
LIMITS = {"max_block_s": 7200, "max_block_per_day_s": 10800, "max_blocks_per_day": None}
LIMITS.update(recovery_s=3600, min_rest_s=600)


def outdoor_cc(time_s):
    return (time_s // DAY * 7 % 11 - 5) * 150


def heated(days=14, also=("thermal",)):
    """100 W for each degree under 21. Its sensor reads 2 °C above the weather service."""
    rig = Rig(baseline={"also": list(also)})
    now_s = rig.clock.time_s
    for time_s in times(now_s - days * DAY, now_s, 900):
        rig.gateway.intervals.put(
            time_s, (2100 - outdoor_cc(time_s), 900), (None, 0), outdoor_cc(time_s)
        )
    rig.cut_power()
    rig.run_until(now_s + 60)
    return rig, now_s


def ask(rig, now_s, ahead_cc=0, hours=24 + 43, **changes):
    past = [outdoor_cc(now_s - DAY) - 200] * 24
    question = {"start": now_s + 41 * HOUR, "end": now_s + 43 * HOUR, "since": now_s - DAY}
    question["outdoor_cc"] = (past + [ahead_cc] * 43)[:hours]
    rig.link.sent.clear()
    rig.link.deliver("forecast", dict(question, **changes))
    rig.run_until(rig.clock.time_s + 60)
    return (rig.link.of_kind("offer") or [None])[0]


def test_the_offer_follows_the_forecast_as_the_homes_own_sensor_would_read_it():
    rig, now_s = heated()
    for ahead_cc in (-700, 300):
        offer = ask(rig, now_s, ahead_cc)
        assert (offer["status"], offer["method"], offer["block_s"]) == ("ok", "thermal", None)
        assert len(offer["baseline_w"]) == 8
        assert abs(offer["baseline_w"][0] - (2100 - ahead_cc - 200)) < 130, offer
    assert not rig.link.of_kind("intervals") and rig.gateway.faults["last"] is None


def test_without_weather_or_history_it_offers_nothing_and_says_why():
    rig, now_s = heated()
    assert ask(rig, now_s, hours=24 + 40)["status"] == "no_temperature"
    offer = ask(*heated(3))
    assert (offer["status"], offer["baseline_w"]) == ("not_enough_days", [])


def test_a_home_without_thermal_offers_its_settlement_methods_baseline():
    rig, now_s = heated(also=())
    offer = ask(rig, now_s, hours=0)
    assert (offer["status"], offer["method"]) == ("ok", "mid4of6")


def test_a_bad_question_is_dropped_and_a_late_one_ignored():
    rig, now_s = heated(1)
    assert ask(rig, now_s, start=now_s - HOUR, end=now_s + HOUR) is None
    bad = [{"outdoor_cc": ["1"]}, {"outdoor_cc": [9000]}, {"end": now_s + 60 * HOUR}, {"since": 1}]
    for changes in bad + [{"start": now_s + 8 * DAY, "end": now_s + 8 * DAY + HOUR}]:
        assert ask(rig, now_s, **changes) is None
    assert rig.gateway.uplink.dropped["malformed"] == 5 and rig.gateway.faults["last"] is None


def test_the_events_that_come_before_use_up_the_limits():
    now_s = 1646611200
    values = {"day": 0, "writes": 0, "blocks": [], "ended": {}, "since": None, "last": None}
    values.update(blocked_s=0, boosted_s=0)

    def left_s(start_h, *booked):
        rows = [
            ("e", now_s + a * HOUR, now_s + b * HOUR, "decrease", 1, 0, f) for a, b, f in booked
        ]
        bookings = [Booking(*row) for row in rows]
        return planned_time_left(values, LIMITS, bookings, now_s, now_s + start_h * HOUR)

    assert left_s(17) == left_s(17, (6, 8, OPT_OUT), (17, 19, 0)) == 7200
    assert left_s(17, (6, 8, 0)) == 3600
    assert left_s(8, (6, 8, 0)) == left_s(17, (6, 8, 0), (12, 13, 0)) == 0
    assert left_s(41, (6, 8, 0), (12, 13, 0)) == 7200 and values["blocks"] == []
