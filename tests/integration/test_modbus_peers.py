"""Both ports' streams and adapters against pymodbus."""

import contextlib
import json
import socket
import subprocess
import sys

import pytest

from flexmeter_host.field.board.micropython import source_environment
from support import peers
from support.modbus_peer import device, serving
from support.paths import ROOT

STAND_INS = ROOT / "host_tools/flexmeter_host/sim/on_device/stand_ins"
LG = {"role": "heat_pump", "profile": "lg-therma-v"}
DAIKIN = {"role": "heat_pump", "profile": "daikin-homehub"}
METER = {"role": "house_meter", "profile": "eastron-sdm630", "unit": 2}
CONTROL = {"enabled": True, "min_run_s": 0}


def home():
    lg = device(
        33, {7: [215, 0, 0, 0, 1, 0xFFB5], 35: [1500]}, {9: [0]}, {0: [n == 3 for n in range(16)]}
    )
    daikin = device(1, {30: [1], 43: [500], 49: [2100, 150]}, {55: [0]})
    # The meter lacks its export counter, so the merged read gets exception 2.
    return [lg, daikin, device(2, {0x34: [0x449A, 0x5000], 0x48: [0x47C0, 0xE6B7]})]


@pytest.fixture(params=["cpython", "micropython"])
def gateway(request, tmp_path):
    """Starts the devices and control in a process, and gives a function that steps them."""
    with contextlib.ExitStack() as stack:

        def start(bus, devices, control=None, timeout_ms=20000):
            bus = dict(bus, timeout_ms=timeout_ms, **{"de_pin": 2} if "serial" in bus else {})
            config = {"poll_s": 120, "buses": {"b": bus}, "devices": devices, "control": control}
            command, env = [sys.executable], None
            if request.param == "micropython":
                command, env = peers.micropython(), source_environment([STAND_INS])
            (tmp_path / "config.json").write_text(json.dumps(config))
            command += [ROOT / "tests/support/poll_devices.py", tmp_path]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            process = stack.enter_context(peers.running(command, env=env, **pipes))

            def step(now_s, direction=""):
                print(now_s, direction, file=process.stdin, flush=True)
                line = process.stdout.readline()
                assert line.startswith("{"), line + process.stdout.read()
                return json.loads(line)

            return step

        start.runtime = request.param
        yield start


@pytest.mark.parametrize("kind", ["tcp", "rtu", "rtu_over_tcp"])
def test_two_devices_share_a_bus_and_the_pump_is_controlled(gateway, kind):
    with serving(kind, home()) as bus:
        step = gateway(bus, [LG, METER], CONTROL)
        first = step(0)
        assert first["readings"] == {
            "heat_pump": {"power_w": 1500, "outdoor_cc": -750, "indoor_cc": 2150, "running": 1},
            "house_meter": {"power_w": 1235, "import_wh": 98765430},
        }
        assert first["health"]["house_meter"]["error"] == "export_wh: exception 2"
        assert first["control"] == "normal"  # written with function 16, and read back
        assert step(120, "decrease")["control"] == "decrease"
        if kind == "rtu" and gateway.runtime == "micropython":
            assert first["levels_while_sending"] == [1]


def test_polling_and_restoring_carry_on_after_the_server_restarts(gateway):
    with serving("tcp", home()) as bus:
        step = gateway(bus, [DAIKIN], CONTROL)
        assert step(0, "decrease")["control"] == "decrease"  # with function 6
    down = step(120)
    assert down["readings"] == {"heat_pump": {}} and down["control"] == "restoring"
    assert "unreachable" in down["health"]["heat_pump"]["error"]
    blocked = device(1, {30: [0], 43: [500], 49: [2100, 2]}, {55: [1]})
    with serving("tcp", [blocked], bus["port"]):
        back = step(240)
        assert back["readings"]["heat_pump"]["power_w"] == 20 and back["control"] == "normal"
    with serving("tcp", home(), bus["port"]):
        assert step(360)["readings"]["heat_pump"]["power_w"] == 1500  # not a poll is lost


@pytest.mark.parametrize("kind", ["tcp", "rtu_over_tcp"])
def test_a_server_that_never_answers_times_out(gateway, kind):
    with socket.create_server(("127.0.0.1", 0)) as server:
        bus = {"type": kind, "host": "127.0.0.1", "port": server.getsockname()[1]}
        result = gateway(bus, [DAIKIN], timeout_ms=100)(0)
    assert result["readings"] == {"heat_pump": {}}
    assert result["health"]["heat_pump"]["error"].endswith("timeout")


def test_a_connection_that_is_never_accepted_times_out(gateway):
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=0))
        for _ in range(3):  # these fill its queue
            waiting = stack.enter_context(socket.socket())
            waiting.setblocking(False)
            waiting.connect_ex(server.getsockname())
        bus = {"type": "tcp", "host": "127.0.0.1", "port": server.getsockname()[1]}
        result = gateway(bus, [DAIKIN], timeout_ms=100)(0)
    assert "unreachable" in result["health"]["heat_pump"]["error"]


def test_a_serial_port_that_is_not_there_is_an_error_of_the_device(gateway, tmp_path):
    result = gateway({"type": "rtu", "serial": str(tmp_path / "absent/tty")}, [LG])(0)
    assert "unreachable" in result["health"]["heat_pump"]["error"]
