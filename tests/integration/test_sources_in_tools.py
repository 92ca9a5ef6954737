"""Each kind of source through `enrol`, `probe`, `doctor` and the simulator."""

import json
import re
import threading

import pytest

from flexmeter_gateway.ports.linux.files import read_config
from flexmeter_host.field.pilot.passwords import password_line
from flexmeter_host.sim.sources import SourcesHome
from support import peers
from support.boards import bundle_file, health_of, provision, virtual_board
from support.cli import flexmeter
from support.home_broker import neighbour
from support.modbus_peer import device, serving
from support.secure_broker import new_pilot

WIFI = ("--wifi-ssid", "Cellar", "--wifi-password", "open sesame")
P1 = ("--house-meter", "dsmr-p1")
UART_1 = ("--p1-uart", 1, "--p1-tx-pin", 4, "--p1-rx-pin", 5)


@pytest.fixture(scope="module")
def pilot(tmp_path_factory):
    return new_pilot(tmp_path_factory.mktemp("sources") / "pilot")


@pytest.fixture(scope="module")
def home():
    with SourcesHome() as simulated:
        done = threading.Event()

        def serve():
            while not done.is_set():
                simulated.serve()

        thread = threading.Thread(target=serve)
        thread.start()
        yield simulated
        done.set()
        thread.join()


def enrol(pilot, name, *flags, **how):
    done = flexmeter("enrol", name, "--pilot", pilot, *flags, **how)
    assert done.returncode == 0, done.stderr
    return pilot / "homes" / f"{name}.json"


def doctor(path, tmp_path, *flags):
    """The record, with no aggregator to reach."""
    config = json.loads(path.read_text()) | {"trust_clock": True, "data_dir": "data"}
    config["mqtt"] |= {"host": "127.0.0.1", "port": peers.free_port()}
    (tmp_path / "gateway.json").write_text(json.dumps(config))
    record = ("--record", tmp_path / "record.json", "--watch-s", 0)
    done = flexmeter("doctor", "--config", tmp_path / "gateway.json", "--json", *record, *flags)
    assert done.stdout, done.stderr
    return json.loads(done.stdout)


def test_a_home_with_p1_and_home_assistant_from_enrol_to_doctor(pilot, home, tmp_path):
    path = enrol(
        pilot,
        "all",
        *(*P1, "--house-meter-host", f"127.0.0.1:{home.p1_port}"),
        *("--pump", "home-assistant", "--pump-options", "power=sensor.heat_pump_power"),
        *("--thermometer", "home-assistant"),
        *("--thermometer-options", "outdoor=sensor.outdoor_temperature"),
        *("--home-broker", f"127.0.0.1:{home.broker_port}", "--discovery"),
        *("--home-broker-user", "me", "--home-broker-password", "s3cret"),
    )
    record = doctor(path, tmp_path)
    statuses = [(c["check"], c["status"]) for c in record["checks"]]
    assert statuses.count(("bus", "ok")) == 3 and ("discovery", "ok") in statuses
    assert ("values", "failed") not in statuses and "s3cret" not in json.dumps(record)
    readings = {each["name"]: each["readings"] for each in record["devices"]}
    assert readings["house_meter"]["power_w"] > 100 and "power_w" in readings["pump"]
    assert abs(readings["thermometer"]["outdoor_cc"] - 100 * home.house.outdoor_c) < 30
    enrol(pilot, "all", "--update", "--pump", "none", "--thermometer", "none", "--channel", "house")
    assert read_config(path)["buses"]["home"]["password"] == "s3cret"
    assert "home" not in read_config(enrol(pilot, "all", "--update", "--no-discovery"))["buses"]


@pytest.mark.long
def test_the_doctors_block_is_judged_by_a_published_power(pilot, home, tmp_path):
    path = enrol(
        pilot,
        "steered",
        *("--pump", "home-assistant", "--pump-options", "power=sensor.heat_pump_power"),
        *("--pump-options", "max_age_s=3600", "--home-broker", f"127.0.0.1:{home.broker_port}"),
        *("--contacts", "waveshare-relay", "--contacts-host", f"127.0.0.1:{home.modbus_port}"),
        *("--contacts-unit", 3, "--control-pump"),
    )
    record = doctor(path, tmp_path, "--test-control", "--yes", "--test-s", 1)
    found = {check["check"]: check for check in record["checks"]}
    assert re.search(r"\d+ W", found["block"]["detail"]) and found["restored"]["status"] == "ok"


def test_probe_says_that_a_retained_value_has_no_age(home):
    place = ("--tcp", f"127.0.0.1:{home.broker_port}", "--timeout-ms", 700, "--json")
    done = flexmeter("probe", "--profile", "heishamon", *place)
    assert done.returncode == 0 and "DHW" not in done.stderr, done.stderr
    assert json.loads(done.stdout)["power_w"] is None and "power_w: retained" in done.stderr
    done = flexmeter("probe", "--profile", "heishamon", *place, "--option", "power=extra")
    assert "the older ones power=main" in done.stderr


def test_probe_signs_in_at_the_homes_broker(tmp_path):
    (tmp_path / "passwords").write_text(password_line("me", "s3cret").strip() + "\n")
    with (
        peers.Mosquitto(tmp_path, f"password_file {tmp_path / 'passwords'}") as broker,
        neighbour(broker.port, ("me", "s3cret")) as other,
    ):
        flags = (
            "probe",
            "--profile",
            "ems-esp",
            "--tcp",
            f"127.0.0.1:{broker.port}",
            "--user",
            "me",
        )
        refused = flexmeter(*flags, "--password", "wrong")
        assert refused.returncode == 1 and "the user name and the password" in refused.stderr
        done = threading.Event()

        def publish():
            while not done.wait(0.1):
                other.send("ems-esp/boiler_data", '{"hpcurrpower": 950}')

        thread = threading.Thread(target=publish)
        thread.start()
        try:
            assert flexmeter(*flags, stdin="s3cret\n").stdout.startswith("power_w    950\n")
        finally:
            done.set()
            thread.join()


def test_enrol_gives_a_p1_port_a_line_of_its_own(pilot):
    alone = read_config(enrol(pilot, "pi", *P1, "--serial", "/dev/ttyUSB0"))
    assert (alone["channel"], alone["buses"]["rs485"]["baud"]) == ("house", 115200)
    sub_meter = ("--pump-meter", "eastron-sdm630")
    both = read_config(enrol(pilot, "pico", *P1, *sub_meter, *UART_1, *WIFI), board=True)
    assert {name: bus["baud"] for name, bus in both["buses"].items()} == {
        "p1": 115200,
        "rs485": 9600,
    }
    for flags, text in (
        ((*P1, *sub_meter), "--p1-serial: is missing"),
        ((*P1, *sub_meter, "--p1-uart", 1), "--p1-rx-pin: another line has it"),
        ((*P1, "--house-meter-host", "bridge"), "--house-meter-host: needs the bridge's port"),
        ((*sub_meter, *UART_1), "--p1-uart: no device is a dsmr-p1"),
        (("--pump", "ems-esp"), "--home-broker: is missing"),
        ((*sub_meter, "--discovery"), "--home-broker: is missing"),
        (("--pump", "mqtt", "--home-broker", "h"), "--pump-options: must give the topic"),
        ((*sub_meter, "--thermometer", "abb-b23"), "--thermometer: does not fit"),
    ):
        done = flexmeter("enrol", "bad", "--pilot", pilot, *flags)
        assert done.returncode == 2 and text in done.stderr, done.stderr


def test_enrol_asks_for_the_homes_broker(pilot):
    answers = "heishamon\nbroker.lan\nme\ns3cret\nnone\nnone\nnone\n"
    bus = read_config(enrol(pilot, "asked", stdin=answers))["buses"]["home"]
    assert (bus["host"], bus["port"], bus["password"]) == ("broker.lan", 1883, "s3cret")


def test_doctor_names_an_option_of_a_users_own_profile(pilot, tmp_path):
    (tmp_path / "mine.json").write_text(
        flexmeter("profiles", "shelly-pro-3em", "--json").stdout.replace("shelly-pro-3em", "mine")
    )
    words = {2027: [0x8000, 0x44BB], 2330: [0xE6B7, 0x47C0, 0, 0x4148]}
    with serving("tcp", [device(1, words)]) as bus:
        meter = (
            "--house-meter",
            tmp_path / "mine.json",
            "--house-meter-host",
            f"127.0.0.1:{bus['port']}",
        )
        record = doctor(enrol(pilot, "own", *meter), tmp_path)
    assert record["devices"][0]["profile"] == "mine"
    assert "channel=b gives 1500 W" in record["checks"][1]["next"]


def test_scan_finds_a_single_phase_shelly_at_unit_255():
    words = {2007: [0x8000, 0x44BB], 2310: [0xE6B7, 0x47C0, 0, 0x4148]}
    with serving("tcp", [device(255, words)]) as bus:
        done = flexmeter("scan", "--tcp", f"127.0.0.1:{bus['port']}", "--timeout-ms", 100)
    assert "Unit 255" in done.stdout and "shelly-pro-3em channel=a" in done.stdout, done.stderr


@pytest.mark.long
def test_the_bundle_reads_a_p1_port_on_the_virtual_board(pilot, tmp_path):
    path = enrol(pilot, "virtual", *P1, *UART_1, "--pump", "nibe-s", "--pump-host", "pump", *WIFI)
    with virtual_board(tmp_path, p1="hungarian") as board:
        done = provision(board, path, bundle_file(tmp_path))
        assert done.returncode == 0, done.stderr
        assert "house_meter: ok" in done.stdout and health_of(board)["devices"]["pump"]["ok"]
        record = ("--record", tmp_path / "record.json", "--watch-s", 0, "--json")
        found = json.loads(flexmeter("doctor", "--port", board.port, *record).stdout)
    assert found["devices"][1]["readings"]["power_w"] > 100
