"""Values from the home's own broker, and Home Assistant's view: the real loop against Mosquitto."""

import contextlib
import json
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from flexmeter.checks import Invalid
from flexmeter_gateway.config import check_config
from flexmeter_gateway.ports.linux.home_assistant import showing
from support.fakes import FakeClock, Rig, config_with
from support.home_broker import neighbour
from support.paths import ROOT
from support.peers import running, wait_for
from support.portable import scratch_dir, utc
from support.sourced import SourcedRig

T0 = utc("2022-03-07")
POWER = "homeassistant/sensor/pump/"
BASE, CONFIG = "flexmeter/home/h1/", "homeassistant/device/flexmeter_h1/config"


def bus_at(port, **more):
    return {"type": "mqtt", "host": "127.0.0.1", "port": port, **more}


@pytest.fixture
def other(mosquitto):
    with neighbour(mosquitto.port) as found:
        yield found


@pytest.fixture
def start(mosquitto, other):
    """Starts a gateway whose pump has that profile. `rig.hear` sends a message, and polls."""
    with contextlib.ExitStack() as stack:

        def started(profile, **options):
            device = {"name": "pump", "role": "heat_pump", "profile": profile, "options": options}
            buses = {"home": bus_at(mosquitto.port)}
            rig = SourcedRig(None, FakeClock, poll_s=5, buses=buses, devices=[device])
            broker = rig.gateway.sampler.devices[0].broker
            stack.callback(broker.close)

            def hear(topic, payload, retain=False):
                before = broker.heard.get(topic)
                other.send(topic, payload, retain)
                wait_for(lambda: broker.heard.get(topic) is not before, topic)
                return rig.after(5)

            def after(seconds):
                rig.run_for(seconds)
                return rig.gateway.sampler.pump_readings

            rig.hear, rig.after, rig.broker = hear, after, broker
            after(5)
            wait_for(lambda: broker.error is None, "the subscription")
            return rig

        yield started


def test_ems_esp_is_metered_until_its_values_are_too_old(start):
    rig = start("ems-esp")
    data = {"hpcurrpower": 1200, "hppower": 4.1, "metertotal": 12.34, "outdoortemp": -2.5}
    payload = json.dumps(data | {"hpcompon": "on"})
    expected = {"power_w": 1200, "import_wh": 12340, "outdoor_cc": -250, "running": 1}
    while rig.clock.time_s < T0 + 900:
        assert rig.hear("ems-esp/boiler_data", payload) == expected == rig.after(55)
    assert rig.gateway.intervals.power_w("heat_pump", T0, 1) == [1200]
    assert rig.after(10) == {} and not rig.device("pump")["ok"]
    assert rig.device("pump")["error"] == "power_w: stale: nothing new for 60 s"
    assert rig.hear("ems-esp/boiler_data", payload) and not rig.hear("ems-esp/status", "offline")
    for junk in ('{"hpcurrpower": null}', '{"hpcurrpower": NaN}', "[" * 5000, b"\xff", "1" * 40000):
        assert rig.hear("ems-esp/boiler_data", junk) == {}


def test_heishamon_adds_its_three_powers_and_takes_no_code_for_one(start):
    rig = start("heishamon")
    for use, power_w in (("Heat", 800), ("DHW", 400), ("Cool", 0)):
        assert "power_w" not in rig.after(5)
        rig.hear(f"panasonic_heat_pump/main/{use}_Power_Consumption", power_w, retain=True)
    assert rig.after(300) == {"power_w": 1200}
    assert rig.hear("panasonic_heat_pump/main/Cool_Power_Consumption", -200) == {}


def test_a_retained_value_counts_only_for_as_long_as_its_timestamp_allows(start, other):
    other.send(POWER + "state", "1.5", retain=True)
    other.send(POWER + "unit_of_measurement", '"kW"', retain=True)
    rig = start("home-assistant", power="sensor.pump", power_unit="W", max_age_s="120")
    wait_for(lambda: len(rig.broker.heard) == 2)
    assert rig.after(5) == {} and "may be of any age" in rig.device("pump")["error"]
    stamp = datetime.fromtimestamp(rig.clock.time_s - 100, UTC).isoformat()
    assert rig.hear(POWER + "last_updated", stamp) == {"power_w": 1500}
    assert rig.after(25) == {}
    assert rig.hear(POWER + "state", "0.25") == {"power_w": 250}
    assert rig.hear(POWER + "state", "unavailable") == {}
    rig.hear(POWER + "unit_of_measurement", '"VA"')
    assert rig.hear(POWER + "state", "7") == {} and "unit" in rig.device("pump")["error"]


def test_a_heartbeat_keeps_an_unchanged_value_and_a_lost_broker_keeps_none(start, other, mosquitto):
    other.send(POWER + "state", "0", retain=True)
    rig = start("home-assistant", power="sensor.pump", power_unit="w", heartbeat="sensor.volts")
    beat = "homeassistant/sensor/volts/state"
    for volts in range(228, 233):
        assert rig.hear(beat, volts) == {"power_w": 0} == rig.after(290)
    assert rig.after(20) == {} == rig.hear(beat, "unavailable")
    assert rig.hear(beat, 230)
    mosquitto.stop()
    wait_for(lambda: rig.broker.error)
    assert rig.after(5) == {} and "unreachable" in rig.device("pump")["error"]
    mosquitto.start()
    wait_for(lambda: rig.broker.error is None and other.client.is_connected())
    assert rig.after(5) == {} and rig.hear(POWER + "state", "40") == {"power_w": 40}


def test_any_topic_with_a_path_of_keys_and_degrees_fahrenheit(start):
    power = {"power": "plug/SENSOR", "power_key": "ENERGY.Power", "power_unit": "W"}
    rig = start("mqtt", **power, outdoor="garden", outdoor_unit="F")
    rig.hear("garden", "23")
    assert rig.hear("plug/SENSOR", '{"ENERGY": {"Power": 7}}') == {"power_w": 7, "outdoor_cc": -500}


@pytest.mark.parametrize(
    ("profile", "options", "bus", "text"),
    [
        ("mqtt", {"power": "a/#", "power_unit": "W"}, {}, "options.power: must be one topic"),
        ("mqtt", {"power": "a"}, {}, "options.power_unit: is missing"),
        ("home-assistant", {}, {}, "must give the entity of some of power"),
        ("home-assistant", {"power": "Pump power"}, {}, "must be an entity's id"),
        ("ems-esp", {"max_age_s": "soon"}, {}, "max_age_s: must be a whole number"),
        ("ems-esp", {}, {"password": "x"}, "buses.b.username"),
        ("ems-esp", {}, {"host": "mqtt://x"}, "buses.b.host"),
        ("ems-esp", {}, {"ca": "x"}, "buses.b.ca: is not a sound"),
        ("ems-esp", {}, {"type": "tcp"}, "add a bus of the type mqtt"),
        ("nibe-s", {}, {}, "add a serial or a TCP bus"),
    ],
)
def test_bad_settings_name_their_key(profile, options, bus, text):
    device = {"role": "heat_pump", "profile": profile, "options": options}
    with pytest.raises(Invalid, match=text):
        check_config(config_with(buses={"b": bus_at(1) | bus}, devices=[device]))


@contextlib.contextmanager
def shown(port, other, rig=None, **settings):
    """Gives the rig, and a function that goes round its loop until a topic has a payload."""
    buses = {"lan": {"type": "tcp", "host": "127.0.0.1"}, "home": bus_at(port, discovery=True)}
    rig = rig or Rig(buses=buses, **settings)
    rig.clock.sleep_ms = lambda _: None

    def until(name, payload):
        def is_there():
            rig.gateway.step()
            return other.seen.get(BASE + name) == payload

        wait_for(is_there, f"{name} to be {payload}", 20)

    def run_until(time_s):
        del rig.clock.sleep_ms
        rig.run_until(time_s)
        rig.clock.sleep_ms = lambda _: None

    with showing(rig.gateway, lambda: setattr(rig, "opt_out", True)):
        until("status", "online")
        yield rig, until, run_until
    wait_for(lambda: other.seen[BASE + "status"] == "offline")
    assert not rig.gateway.faults["last"]


def test_home_assistant_finds_the_gateway_and_follows_an_event(mosquitto, other):
    start_s = T0 + 3600
    rig = Rig(
        buses={"lan": {"type": "tcp", "host": "h"}, "home": bus_at(mosquitto.port, discovery=True)},
        power=lambda time_s: 200 if start_s <= time_s < start_s + 1800 else 1000,
    )
    rig.fill_history(12)
    with shown(mosquitto.port, other, rig) as (rig, until, run_until):
        found = json.loads(other.seen[CONFIG])
        assert found["dev"]["identifiers"] and found["o"]["name"] == "flexmeter"
        assert len({part["unique_id"] for part in found["cmps"].values() if part["p"]}) == 6
        states = {
            n: other.seen[p["state_topic"]] for n, p in found["cmps"].items() if n != "opt_out"
        }
        assert states == {
            "power": "1000",
            "energy": "0.00",
            "active": "OFF",
            "next_event": "None",
            "last_result": "None",
        }
        rig.send_event(start_s, 2)
        until("next_event", "2022-03-07T01:00:00+00:00")
        run_until(start_s)
        for name, payload in (("active", "ON"), ("power", "200"), ("energy", "1.02")):
            until(name, payload)
        run_until(start_s + 3 * 3600)
        until("last_result", "0.4")
        other.send("homeassistant/status", "online")
        wait_for(lambda: rig.gateway.step() or other.counts[CONFIG] == 2)
    rig.cut_power()
    other.seen.clear()
    with shown(mosquitto.port, other, rig):
        assert json.loads(other.seen[BASE + "last_result/details"])["reduction_kwh"] == 0.4


def test_a_press_opts_out_and_a_retained_one_does_not(mosquitto, other):
    other.send(BASE + "opt_out", "PRESS", retain=True)
    buses = {"lan": {"type": "tcp", "host": "h"}, "home": bus_at(mosquitto.port, discovery=True)}
    rig = Rig(buses=buses)
    rig.send_event(T0 + 3600, 2)
    with shown(mosquitto.port, other, rig) as (rig, until, _):
        other.send(BASE + "opt_out", "anything else")
        other.send("homeassistant/status", "online")
        wait_for(lambda: rig.gateway.step() or other.counts[CONFIG] == 2)
        rig.gateway.step()
        assert [each["opt_out"] for each in rig.link.of_kind("receipt")] == [False]
        other.send(BASE + "opt_out", "PRESS")
        details = json.loads(other.seen[BASE + "next_event/details"]) | {"opted_out": True}
        until("next_event/details", json.dumps(details))
        assert rig.link.of_kind("receipt")[-1]["opt_out"]


def test_a_control_group_is_not_shown_its_events(mosquitto, other):
    with shown(mosquitto.port, other) as (rig, until, run_until):
        rig.send_event(T0 + 900, 2, observe=True)
        run_until(T0 + 1200)
        until("energy", "0.42")
        assert (other.seen[BASE + "next_event"], other.seen[BASE + "active"]) == ("None", "OFF")


def test_the_gateways_own_process_shows_a_pump_from_the_broker(mosquitto, other, tmp_path):
    config = config_with(
        poll_s=1,
        trust_clock=True,
        data_dir="data",
        buses={"home": bus_at(mosquitto.port, discovery=True)},
        devices=[{"role": "heat_pump", "profile": "ems-esp"}],
        mqtt={"host": "127.0.0.1", "port": mosquitto.port, "plain": True},
    )
    (tmp_path / "config.json").write_text(json.dumps(config))
    script = "from flexmeter_gateway.ports.linux.main import main; main()"
    with running([sys.executable, "-c", script, "--config", tmp_path / "config.json"]) as process:

        def is_shown():
            other.send("ems-esp/boiler_data", '{"hpcurrpower": 777}')
            return other.seen.get(BASE + "power") == "777"

        wait_for(is_shown)
        process.kill()
        wait_for(lambda: other.seen[BASE + "status"] == "offline", "the last will")


def test_a_home_loads_no_kind_that_it_does_not_name():
    script = (
        "import sys, flexmeter_gateway.ports.linux.main; from support.fakes import Rig; "
        "Rig(folder=sys.argv[1]).run_until('2022-03-07 00:10'); print(*sys.modules)"
    )
    command = [sys.executable, "-c", script, scratch_dir()]
    loaded = subprocess.check_output(command, cwd=ROOT / "tests", text=True).split()
    tails = {name.rpartition(".")[2] for name in loaded if name.startswith("flexmeter")}
    kinds = {"kinds", "p1", "telegram", "either", "mqtt_config", "home_broker", "home_assistant"}
    assert "device" in tails and not tails & kinds
