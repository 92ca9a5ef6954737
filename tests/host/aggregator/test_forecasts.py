"""The forecast from the database: who is asked, who offers, and where the weather comes from."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from flexmeter.events import Event
from flexmeter_host.aggregator.config import load_config
from flexmeter_host.aggregator.forecasts import fleet as forecasts
from flexmeter_host.aggregator.forecasts import offers, open_meteo, weather
from flexmeter_host.aggregator.ingest import set_aside
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.errors import InputError
from support import fleet
from support.fleet import HOUR, MONDAY
from support.outlooks import WINDOW, offer, post_weather, questions, share_history


def statuses(outlook):
    return {home.home: home.status for home in outlook.homes}


def test_shared_intervals_and_offers_add_up_within_each_homes_limits(db):
    share_history(db, "a")
    fleet.deliver(db, "health", fleet.health("b"), fleet.health("c"))
    assert statuses(forecasts.outlook(db, WINDOW))["a"] == "no_temperature"
    post_weather(db)
    forecasts.ask(db, WINDOW)
    asked = questions(db)
    assert sorted(asked) == ["a", "b", "c"] and asked["b"]["outdoor_cc"][-1] == 0
    assert asked["b"]["since"] + len(asked["b"]["outdoor_cc"]) * HOUR == WINDOW.end
    fleet.deliver(db, "offer", offer("a", 9000), offer("b", block_s=3600))
    outlook = forecasts.outlook(db, WINDOW, assumed_share=0.5)
    assert statuses(outlook) == {"a": "ok", "b": "ok", "c": "no_answer"}
    total = outlook.total()
    assert (total.baseline_wh, total.shed_wh) == pytest.approx((6000, 2500), rel=0.01)
    assert total.shed_w == pytest.approx([1500] * 4 + [1000] * 4, rel=0.01)
    assert (
        0 < total.firm_shed_wh < total.shed_wh
        and forecasts.outlook(db, WINDOW).total().shed_wh is None
    )


def test_what_earlier_events_have_shown_replaces_the_assumption(db, clock):
    past = fleet.event("past", 6)
    events.create_many(db, [past])
    clock.now_s = past.end + HOUR
    fleet.deliver(db, "report", *(fleet.report(home, past) for home in "ab"))
    fleet.deliver(db, "health", fleet.health("a"))
    forecasts.ask(db, WINDOW)
    fleet.deliver(db, "offer", offer("a"))
    outlook = forecasts.outlook(db, WINDOW, assumed_share=0.1)
    assert outlook.events == 1 and outlook.total().shed_wh == pytest.approx(1600)
    assert outlook.total().rebound_wh > 0


def test_a_home_that_is_silent_opted_out_booked_or_at_its_limits_offers_nothing(db):
    homes.register(db, ["d", "old", "ready"])
    homes.register(db, ["watcher"], control=True)
    heard = ("b", "c", "d", "ready", "watcher")
    fleet.deliver(db, "health", *map(fleet.health, heard), fleet.health("old", version="0.1.0"))
    other = Event("other", WINDOW.start - HOUR, WINDOW.start + HOUR, "decrease")
    events.create(db, other, homes=["b", "c"])
    events.opt_out(db, "other", "b")
    forecasts.ask(db, WINDOW)
    assert sorted(questions(db)) == ["d", "ready"]
    fleet.deliver(db, "offer", offer("d", block_s=0), offer("ready"), offer("a"), offer("old"))
    assert statuses(forecasts.outlook(db, WINDOW)) == {
        "a": "silent",
        "b": "opted_out",
        "c": "booked",
        "d": "at_limits",
        "old": "no_answer",
        "ready": "ok",
    }
    own = forecasts.outlook(db, forecasts.window_of(db, "other"))
    assert statuses(own) == {"b": "opted_out", "c": "no_answer"}


def test_a_question_is_repeated_until_answered_and_renewed_for_new_weather(db, clock):
    fleet.deliver(db, "health", fleet.health("a"), fleet.health("b"))
    post_weather(db)
    forecasts.ask(db, WINDOW)
    assert len(questions(db)) == 2 and not questions(db)
    fleet.deliver(db, "offer", offer("a"), offer("b", baseline_w=[1]))
    assert [each.reason for each in set_aside.find(db)] == ["inconsistent"]
    clock.now_s += 60
    forecasts.ask(db, WINDOW)
    assert list(questions(db)) == ["b"] and offers.awaited(db, WINDOW) == 1
    post_weather(db, -5.0)
    forecasts.ask(db, WINDOW)
    assert questions(db)["a"]["outdoor_cc"][-1] == -500
    assert statuses(forecasts.outlook(db, WINDOW))["a"] == "ok", "the old offer stands meanwhile"
    clock.now_s = WINDOW.start
    assert not questions(db) and not offers.awaited(db, WINDOW)


def test_a_home_takes_its_groups_weather_as_its_own_sensor_reads_it(db):
    homes.join_group(db, "north", ["a"])
    post_weather(db, 3.0), post_weather(db, -4.0, "north")
    with db.read() as connection:
        found = weather.for_homes(connection, ["a", "b"], MONDAY, 96)
    assert (found["a"][0], found["b"][0]) == (-4, 3)
    measured_c = np.where(np.arange(96) < 48, 4.5, np.nan)
    assert set(weather.continued(measured_c, found["b"], 48)) == {4.5}
    assert weather.continued(measured_c, found["b"], 8)[-1] == 3


@pytest.mark.parametrize(
    ("act", "problem"),
    [
        (lambda db: post_weather(db, 275.0), "check its unit"),
        (lambda db: post_weather(db, station="nowhere"), "no group"),
        (lambda db: weather.store(db, "default", MONDAY - 9 * HOUR, np.zeros(8)), "give a newer"),
        (lambda db: forecasts.ask(db, fleet.event("e", 0)), "has begun"),
        (lambda db: forecasts.ask(db, fleet.event("e", 24 * 6)), "6 days"),
        (lambda db: forecasts.ask(db, fleet.event("e", 5, 13)), "12 hours"),
        (lambda db: forecasts.free_window(MONDAY + 60, MONDAY + HOUR), "quarter"),
    ],
)
def test_bad_weather_and_windows_are_refused(sqlite_db, act, problem):
    with pytest.raises(InputError, match=problem):
        act(sqlite_db)


def test_open_meteo_is_read_and_a_failure_keeps_the_last_forecast(sqlite_db, tmp_path):
    hourly = {"time": [MONDAY + n * HOUR for n in range(4)], "temperature_2m": [0, 4, 4, 4]}
    good = {"hourly_units": {"temperature_2m": "°C"}, "hourly": hourly}
    answers, paths = [(200, good), (429, {}), (200, good | {"hourly": {"time": []}})], []

    class Service(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body = answers.pop(0)
            paths.append(self.path)
            self.send_response(status), self.end_headers()
            self.wfile.write(json.dumps(body).encode())

    with HTTPServer(("127.0.0.1", 0), Service) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        source = {"stations": {"default": [50.1, 14]}, "api_key": "secret"}
        source["url"] = f"http://127.0.0.1:{server.server_port}/v1/forecast"
        (tmp_path / "server.json").write_text(json.dumps({"open_meteo": source}))
        config = load_config(tmp_path / "server.json")
        problems = [open_meteo.renew(sqlite_db, config.open_meteo) for _ in range(3)]
        server.shutdown()
    assert "latitude=50.1&longitude=14&" in paths[0] and "apikey=secret" in paths[0]
    assert problems[0] == [] and "429" in problems[1][0] and "no hourly" in problems[2][0]
    assert "secret" not in repr((problems, config)) and load_config().open_meteo is None
    with sqlite_db.read() as connection:
        assert list(weather.for_homes(connection, ["a"], MONDAY, 5)["a"]) == [0.5, 1.5, 2.5, 3.5, 4]
