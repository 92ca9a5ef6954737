"""Homes without a sensor get a posted series or their neighbours' median, and audits agree."""

import numpy as np

from flexmeter.events import Event
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.ingest.batch import Ingest
from flexmeter_host.aggregator.meters import stations
from flexmeter_host.aggregator.programme import dispatch, events, homes
from flexmeter_host.aggregator.results import outdoor
from flexmeter_host.aggregator.sharing import audit
from flexmeter_host.files import Table
from support import dashboard
from support.cli import flexmeter
from support.fakes import FakeLink, Rig
from support.fleet import HOUR, MONDAY, deliver, health


def told(db, home, **changes):
    answers = deliver(db, "health", health(home, **{"outdoor_cc": None} | changes))
    return next((message["outdoor_cc"] for _, kind, message in answers if kind == "outdoor"), None)


def post(db, celsius, station=None, start_s=MONDAY, name="t"):
    return stations.post(db, Table(start_s, [name], np.array(celsius, float)[:, None]), station)


def test_the_nearest_posted_series_goes_first_and_stands_for_three_hours(db, clock):
    homes.join_group(db, "country", ["a", "b", "c"])
    homes.join_group(db, "town", ["a", "b"])
    assert told(db, "a") is None
    post(db, [1, 2.5])
    assert told(db, "a") == 100
    post(db, [3], "country"), post(db, [4], "town"), post(db, [-5], name="b")
    assert [told(db, home) for home in "abc"] == [400, -500, 300]
    clock.now_s += 3 * HOUR
    assert told(db, "a") == 250
    clock.now_s += 900
    assert told(db, "a") is None


def test_the_median_is_of_three_or_more_recent_sensors_nearby(db, clock):
    north, south = ["n1", "n2", "n3"], ["s1", "s2", "s3", "s4"]
    homes.register(db, [*north, "a"], groups=["north"])
    homes.register(db, south)
    for home, value_cc in zip(north + south, (-500, -450, 2500, 300, 310, 320, 9000), strict=True):
        assert (told(db, "a") is None) == (home in north)
        assert told(db, home, outdoor_cc=value_cc) is None
    assert (told(db, "a"), told(db, "b")) == (-450, 305)
    assert [(each.home, each.source, each.name) for each in outdoor.find(db, group="north")][
        :2
    ] == [
        ("a", "neighbours", "north"),
        ("n1", "sensor", None),
    ]
    clock.now_s += HOUR
    assert told(db, "a") is None


def test_only_a_known_home_that_asks_now_is_told(sqlite_db):
    post(sqlite_db, [1])
    assert deliver(sqlite_db, "health", health("a")) == []  # as a gateway of 0.1.0
    assert deliver(sqlite_db, "health", health("b", outdoor_cc=None), retained=True) == []
    assert told(sqlite_db, "stranger") is None


def test_the_api_takes_a_series_and_names_what_is_wrong(sqlite_db):
    series = {"start": "2022-03-07T01:00", "outdoor_c": [-3.5, None, 2]}
    with dashboard.serving(sqlite_db) as api:
        assert api.post("/outdoor", json=series).json()["new"] == 8
        assert told(sqlite_db, "a") == -350
        listed = {"home": "a", "source": "station", "outdoor_cc": -350, "name": "default"}
        assert api.get("/outdoor").json()["items"] == [listed]
        assert "no home takes x" in api.post("/outdoor", json=series | {"station": "x"}).text
        for changes, text in (
            ({"outdoor_c": [280]}, "check its unit"),
            ({"outdoor_c": [None]}, "has no temperature"),
            ({"outdoor_c": [True]}, "outdoor_c"),
            ({"start": "2022-03-07T01:07"}, "quarter of an hour"),
            ({"start": "2023-03-07T01:00"}, "check its dates"),
            ({"station": "a/b"}, "station"),
        ):
            refused = api.post("/outdoor", json=series | changes)
            assert refused.status_code in (400, 422) and text in refused.text, refused.text
    assert told(sqlite_db, "a") == -350


def test_the_command_reads_a_file(sqlite_db, tmp_path, monkeypatch):
    monkeypatch.setattr(Database.__init__, "__defaults__", (sqlite_db.clock,))
    path, database = tmp_path / "forecast.csv", ("--database", sqlite_db.name)
    rows = [f"2022-03-07T{hour:02}:00Z,-2.0" for hour in range(12)]
    path.write_text("\n".join(["time,temperature_c", *rows]))
    done = flexmeter("outdoor", "post", path, *database)
    assert done.returncode == 0 and "0 corrected" in done.stdout, done.stderr
    assert told(sqlite_db, "a") == -200
    assert "a,station,default,-2.00" in flexmeter("outdoor", "list", *database).stdout


class Wire(FakeLink):
    def __init__(self, db):
        super().__init__()
        self.db, self.ingest = db, Ingest(db)

    def service(self):
        self.inbox += dispatch.take_due(self.db)
        return self.connection

    def publish(self, topic, payload, retain=False):
        self.inbox += self.ingest.handle([(topic, payload, False)])
        self.acks = False
        return super().publish(topic, payload, retain)


def test_a_report_on_the_aggregators_temperature_passes_its_audit_after_a_correction(sqlite_db):
    db, event = sqlite_db, Event("e", MONDAY + 6 * HOUR, MONDAY + 7 * HOUR, "decrease")
    meter = {"role": "heat_pump_meter", "profile": "eastron-sdm120"}
    rig = Rig(devices=[meter], baseline={"method": "thermal", "also": []}, share_intervals=True)
    for slot in range(1, 30 * 96):
        outdoor_cc = slot * 37 % 1100 - 300
        rig.gateway.intervals.put(
            MONDAY - slot * 900, (2000 - outdoor_cc, 900), (None, 0), outdoor_cc
        )
    db.clock = lambda: rig.clock.time_s
    homes.register(db, ["h1"])
    events.create_many(db, [event], homes=["h1"])
    post(db, np.linspace(-3, 5, 96))
    rig.link = Wire(db)
    rig.cut_power()
    rig.pump.role = "heat_pump_meter"
    rig.pump.ok, rig.pump.poll = True, lambda _: {"power_w": 1000}
    rig.run_until(event.end + 4 * HOUR)
    assert not rig.gateway.faults["last"]
    report = rig.link.of_kind("report")[-1]
    assert (report["status"], report["quality"]["flags"]) == ("ok", [])
    stored_cc = rig.gateway.intervals.outdoor_cc(event.start, 4)
    assert np.allclose(stored_cc, np.linspace(-300, 500, 96)[24:28], atol=25)
    assert post(db, [20] * 96).corrected == 96
    assert [each.outcome for each in audit.run(db, "e")] == ["match"]
