"""`probe`, `doctor` and its `--test-control` with contacts and registers, on a Pi and a board."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time

import pytest

from flexmeter_gateway.doctor import blocks, trial
from flexmeter_gateway.doctor.network import Network
from flexmeter_gateway.ports.linux import pins
from flexmeter_gateway.ports.linux.main import main as gateway_main
from flexmeter_gateway.ports.linux.port import LinuxPort
from flexmeter_host.field.commissioning import board_site
from flexmeter_host.field.provisioning.session import Session
from flexmeter_host.sim.contacts import WaveshareRelay
from flexmeter_host.sim.devices import EastronSdm630, NibeS
from flexmeter_host.sim.modbus import TcpFraming
from flexmeter_host.sim.server import Server
from support import peers
from support.boards import bundle_file, config_file, provision, virtual_board
from support.cli import flexmeter
from support.contacts import FOR_EVER, METER, RELAY, START, ContactHome, FakeRelay
from support.fakes import config_with
from support.modbus_peer import device, serving
from support.relay_peer import FakeChip, relay_peer

PINS = {"role": "contacts", "profile": "gpio", "pins": [14, 15]}
LOW = PINS | {"options": {"polarity": "active-low"}}
PUMP = {"role": "heat_pump", "profile": "nibe-s"}
TEST = ("--test-control", "--yes")


@pytest.fixture(autouse=True)
def _quick_and_in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(trial, "LOOK_S", 0.02)
    monkeypatch.setattr(blocks, "TIMER_MS", 1200)
    monkeypatch.setattr(blocks, "RESTORE_S", 1)
    monkeypatch.setattr(Network, "check_uplink", lambda self: [])


class Site:
    heat_pump_wh, household_w, household_wh, outdoor_c, indoor_c = 5e6, 0, 0, 2, 21
    request, obeys, running = None, True, True
    on_block = staticmethod(lambda: None)

    @property
    def heat_pump_w(self):
        if self.request:
            self.on_block()
        return 20 if self.request and self.obeys else 1800


@contextlib.contextmanager
def simulated(units):
    done = threading.Event()
    with Server() as server:
        port = server.listen(lambda _: TcpFraming(units))

        def serve():
            while not done.is_set():
                server.serve(0.02)

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield {"type": "tcp", "host": "127.0.0.1", "port": port}
        finally:
            done.set()
            thread.join()


def written(bus, *devices, **more):
    config = config_with(buses={"b": bus}, devices=devices, control={"enabled": True}, poll_s=20)
    with open("gateway.json", "w") as file:
        json.dump(config | {"trust_clock": True, "data_dir": "data"} | more, file)
    return "--config", "gateway.json"


def doctor(*flags, stdin=""):
    done = flexmeter("doctor", "--json", "--watch-s", 0, *flags, stdin=stdin)
    assert done.stdout, done.stderr
    checks = json.loads(done.stdout)["checks"]
    return {c["check"]: f"{c['status']}: {c['detail']}. {c['next']}" for c in checks}


def statuses(checks, *names):
    return [checks[name].partition(":")[0] for name in names]


@contextlib.contextmanager
def with_pymodbus(kind, relay_kind=FakeRelay):
    relay, requests = relay_peer(relay_kind)
    units = [device(1, {}, {0x1000: [0, 0]}), device(2, {12: [0x44E1, 0], 72: [0] * 4})]
    with serving(kind, units, requests=requests) as bus:
        yield relay, bus


@pytest.mark.parametrize("kind", ["tcp", "rtu", "rtu_over_tcp"])
def test_probe_and_doctor_only_read_and_the_test_renews_against_pymodbus(kind):
    with with_pymodbus(kind) as (relay, bus):
        place = ["--serial", bus["serial"], "--baud", 115200] if kind == "rtu" else []
        place = place or [
            "--tcp",
            f"127.0.0.1:{bus['port']}",
            *["--rtu-over-tcp"] * (kind != "tcp"),
        ]
        relay.set(1, FOR_EVER)
        done = flexmeter("probe", "--profile", "waveshare-relay", *place, "--json")
        assert json.loads(done.stdout) == {"contact_1": False, "contact_2": True}
        config = written(bus, METER, RELAY)
        checks = doctor(*config)
        assert "relay 2 is closed" in checks["contacts"] and "--test-control" in checks["renewal"]
        assert "another controller" in doctor(*config, *TEST)["block"] and relay.commands == []
        relay.set(1, 0)
        checks = doctor(*config, *TEST, "--test-s", 1)
    assert statuses(checks, "contacts", "renewal", "timer", "restored") == ["ok"] * 4, checks
    assert checks["block"].startswith("warning: the power did not follow: from 1800 W")
    assert [closing[0] for closing in relay.closings] == [1, 0] and not relay.is_closed(0)


def test_a_block_left_in_the_registers_of_a_pump_with_contacts_is_named():
    for word, is_named in ((1, False), (0, True)):
        _, requests = relay_peer()
        pump = device(2, {1: [20], 116: [210], 2166: [1800, 0]}, {6008: [word], 3032: [1]})
        with serving("tcp", [device(1, {}, {0x1000: [0, 0]}), pump], requests=requests) as bus:
            checks = doctor(*written(bus, PUMP | {"unit": 2}, RELAY))
        assert ("contacts cannot undo" in checks.get("control", "")) == is_named, checks


def test_a_pump_without_its_own_meter_is_blocked_long_enough_to_watch_it(monkeypatch):
    chip, times = FakeChip(monkeypatch), []
    drive = chip.set_value
    chip.set_value = lambda *given: (times.append(time.monotonic()), drive(*given))
    with with_pymodbus("tcp") as (_, bus):
        config = written(bus, METER | {"role": "house_meter"}, LOW, channel="house")
        checks = doctor(*config, *TEST, "--test-s", 1)
    closed = chip.levels.index((14, 0))
    assert times[closed + 1] - times[closed] > 0.9 and chip.level(14) == 1
    assert "own power is not known" in checks["block"]


class Blinking(FakeRelay):
    def set(self, index, for_ms):
        super().set(index, 0 if self.is_closed(index) else for_ms)


class KeepsItsFirstTimer(FakeRelay):
    def set(self, index, for_ms):
        if not (for_ms and self.is_closed(index)):
            super().set(index, for_ms)


class Latching(FakeRelay):
    def set(self, index, for_ms):
        super().set(index, for_ms and FOR_EVER)


@pytest.mark.parametrize(
    ("kind", "check"), [(Blinking, "renewal"), (KeepsItsFirstTimer, "renewal"), (Latching, "timer")]
)
def test_a_board_whose_timer_is_not_as_assumed_fails(kind, check):
    with with_pymodbus("tcp", kind) as (relay, bus):
        checks = doctor(*written(bus, METER, RELAY), *TEST, "--test-s", 1)
    assert statuses(checks, check, "restored") == ["failed", "ok"] and not relay.is_closed(0)


def test_a_relay_that_follows_its_input_or_is_absent_is_named():
    site = Site()
    relay = WaveshareRelay(site, time.monotonic)
    relay.holdings = lambda: {0x1000: 0, 0x1001: 1}
    with simulated({1: relay, 2: EastronSdm630(site)}) as bus:
        assert "relay 2 follows its input" in doctor(*written(bus, METER, RELAY))["contacts"]
        checks = doctor(*written(bus, METER, RELAY | {"unit": 9}), *TEST)
        assert statuses(checks, "contacts", "block") == ["failed", "failed"]
        done = flexmeter(
            "probe", "--profile=waveshare-relay", f"--tcp=127.0.0.1:{bus['port']}", "--unit=9"
        )
    assert done.returncode == 1 and "no relay board answers" in done.stderr


def test_without_consent_nothing_is_touched_and_with_it_the_pump_follows():
    site = Site()
    pump = NibeS(site)
    with simulated({1: pump}) as bus:
        config = written(bus, PUMP)
        for answer in ("", "no\n"):
            done = flexmeter("doctor", *config, "--test-control", stdin=answer)
            assert done.returncode == 2 and "consent" in done.stderr and not done.stdout
        assert flexmeter("doctor", *config, "--yes").returncode == 2
        assert "its request stays" in doctor(*config)["control"] and not pump.holdings()[3032]
        checks = doctor(*config, "--test-control", stdin="yes\n")
        assert checks["block"].startswith("ok: the power followed, from 1800 W to 20 W")
        assert site.request is None and not os.path.getsize("data/control")
        site.indoor_c = 15
        assert "too cold" in doctor(*config, *TEST)["block"]
        assert "control group" in doctor(*written(bus, PUMP, control_group=True), *TEST)["block"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_ctrl_c_and_a_lost_terminal_restore_the_pump(number):
    site = Site()
    site.obeys, site.on_block = False, lambda: os.kill(os.getpid(), number)
    pump = NibeS(site)
    with simulated({1: pump}) as bus:
        done = flexmeter("doctor", *written(bus, PUMP), "--watch-s", 0, *TEST)
    assert done.returncode and "normal operation was read back" in done.stdout
    assert pump.holdings()[3032] and site.request is None


def test_a_block_that_the_doctor_cannot_end_is_ended_by_the_gateways_next_start(tmp_path):
    site = Site()
    pump = NibeS(site)
    units = {1: pump}
    site.on_block = units.clear
    with simulated(units) as bus:
        config = written(bus, PUMP, control=None)
        checks = doctor(*config, *TEST)
        assert "MAY STILL BE BLOCKED" in checks["restored"] and site.request == "decrease"
        site.on_block, units[1] = lambda: None, pump
        assert "yet to end a request" in doctor(*config, *TEST)["block"]
        start = "from flexmeter_gateway.ports.linux.main import main; main()"
        with subprocess.Popen([sys.executable, "-c", start, *config]) as gateway:
            try:
                peers.wait_for(lambda: site.request is None, "the gateway to restore the pump")
            finally:
                gateway.kill()


class PiHome(ContactHome):
    def __init__(self, chip, contacts):
        self.chip = chip
        super().__init__(contacts, poll_s=60)

    def open_pins(self, contacts):
        return LinuxPort("").open_pins(contacts)

    def is_closed(self, index):
        return self.chip.level(14 + index) == 0


def test_a_pis_pins_follow_an_event_and_health_says_what_guards_them(tmp_path, monkeypatch):
    monkeypatch.setattr(pins, "_WATCHDOG_STATE", tmp_path / "state")
    monkeypatch.setenv("WATCHDOG_USEC", "120000000")
    assert PiHome(FakeChip(monkeypatch), LOW).control()["fail_safe"] is False
    (tmp_path / "state").write_text("active\n")
    home = PiHome(FakeChip(monkeypatch), LOW)
    home.event()
    home.run_until(START + 4500)
    assert home.reported()["followed"] and home.control()["fail_safe"]
    assert home.chip.levels[:3] == [(14, 1), (15, 1), (14, 0)] and home.chip.level(14) == 1
    assert (15, 0) not in home.chip.levels and home.chip.levels.count((14, 1)) == 2


def test_a_pis_pin_opens_when_the_loop_hangs_and_after_the_process_has_died(monkeypatch):
    chip = FakeChip(monkeypatch)
    held = pins.LinuxPins(LOW | {"chip": None})
    held.switch(0, 30)
    held.switch(0, 60000)
    time.sleep(0.1)
    assert chip.level(14) == 0
    held.switch(0, 30)
    peers.wait_for(lambda: chip.level(14) == 1, "the pin to open")

    chip.levels.append((14, 0))  # as a Pi's kernel leaves it
    chip.is_held = False
    probe = ("probe", "--profile=gpio", "--pins=14,15", "--option=polarity=active-low")
    assert flexmeter(*probe).stdout.split() == ["contact_1", "closed", "contact_2", "open"]
    config = written({"type": "tcp", "host": "127.0.0.1"}, METER, LOW)
    monkeypatch.setattr(sys, "argv", ["flexmeter-gateway", *config, "--open-contacts"])
    gateway_main()
    assert chip.level(14) == 1 and not chip.is_held


def test_the_doctor_tries_a_pis_pins_and_names_a_chip_that_is_not_there(tmp_path, monkeypatch):
    monkeypatch.setattr(pins, "_WATCHDOG_STATE", tmp_path / "state")
    with simulated({2: EastronSdm630(Site())}) as bus:
        checks = doctor(*written(bus, METER, LOW | {"chip": str(tmp_path / "chip")}))
        assert checks["contacts"].startswith("failed: cannot be read (cannot take the pins of")
        chip = FakeChip(monkeypatch)
        checks = doctor(*written(bus, METER, LOW), *TEST, "--test-s", 1)
    assert "RuntimeWatchdogSec" in checks["contacts"] and checks["restored"].startswith("ok")
    assert chip.levels.count((14, 0)) == 1 and chip.level(14) == 1 and not chip.is_held


def installed(board, folder, *devices):
    on_line = [each | {"bus": "rs485"} if "pins" not in each else each for each in devices]
    config = config_file(folder, devices=on_line, control={"enabled": True})
    done = provision(board, config, bundle_file(folder))
    assert done.returncode == 0, done.stderr


@pytest.mark.long
@pytest.mark.parametrize("contacts", ["waveshare-relay", "active-low", None])
def test_on_a_board_the_test_blocks_and_a_pulled_cable_does_not_leave_it_so(
    contacts, tmp_path, monkeypatch
):
    monkeypatch.setattr(blocks, "TIMER_MS", 3000)
    monkeypatch.setattr(board_site, "_NTP_TRIES", 0)
    meter = METER | {"profile": "eastron-sdm630"}
    devices = {"waveshare-relay": (meter, RELAY | {"unit": 3}), "active-low": (meter, LOW)}
    with virtual_board(tmp_path, contacts=contacts) as board:
        installed(board, tmp_path, *devices.get(contacts, [PUMP | {"unit": 2}]))
        checks = doctor("--port", board.port, *TEST, "--test-s", 1)
        assert statuses(checks, "restored") == ["ok"] and "failed" not in checks["block"], checks
        assert contacts != "waveshare-relay" or statuses(checks, "renewal", "timer") == ["ok"] * 2
        assert board.house.request is None and "watchdog" not in board.resets

        def pull_the_cable(*_):
            peers.wait_for(lambda: board.house.request == "decrease", "the block")
            with open(os.devnull) as nothing:
                os.dup2(nothing.fileno(), sessions[-1].cable.serial.fd)

        sessions, enter = [], Session.__enter__
        monkeypatch.setattr(Session, "__enter__", lambda s: sessions.append(s) or enter(s))
        monkeypatch.setattr(trial._Trial, "_verdict", pull_the_cable)
        done = flexmeter("doctor", "--port", board.port, "--watch-s", 0, *TEST, "--test-s", 1)
        assert done.returncode and "MAY STILL BE BLOCKED" in done.stdout, done
        assert board.house.request == "decrease"
        deadline = time.monotonic() + 90
        while board.house.request and time.monotonic() < deadline:
            time.sleep(0.2)
        assert board.house.request is None
