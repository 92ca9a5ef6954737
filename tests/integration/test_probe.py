"""`flexmeter probe` against pymodbus, and `flexmeter profiles`."""

import json
import socket

import pytest

from support.cli import flexmeter
from support.modbus_peer import device, serving
from support.peers import free_port

NIBE = {1: [0xFFB5], 116: [0x8000], 1100: [1], 2166: [1500, 0], 2305: [160, 0]}
PATIENT = ("--timeout-ms", 20000)


def flags(bus):
    if bus["type"] == "rtu":
        return ["--serial", bus["serial"], *PATIENT]
    framing = ["--rtu-over-tcp"] if bus["type"] == "rtu_over_tcp" else []
    return ["--tcp", f"127.0.0.1:{bus['port']}", *framing, *PATIENT]


@pytest.mark.parametrize("kind", ["tcp", "rtu", "rtu_over_tcp"])
def test_json_has_every_key_and_null_where_there_is_no_value(kind):
    with serving(kind, [device(7, NIBE)]) as bus:
        done = flexmeter("probe", "--profile", "nibe-s", *flags(bus), "--unit", 7, "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {
        "power_w": 1500,
        "import_wh": None,
        "export_wh": None,
        "outdoor_c": -7.5,
        "indoor_c": None,
        "running": True,
    }
    assert "indoor_c: not_available" in done.stderr and "import_wh: exception 2" in done.stderr


def test_options_and_an_edited_copy_of_a_profile(tmp_path):
    copy = tmp_path / "mine.json"
    copy.write_text(flexmeter("profiles", "nibe-s", "--json").stdout)
    with serving("tcp", [device(1, NIBE)]) as bus:
        done = flexmeter("probe", "--profile", copy, *flags(bus), "--option", "power=averaged")
        wrong = flexmeter("probe", "--profile", "abb-b23", *flags(bus))
    assert done.stdout.splitlines()[:2] == ["power_w    1600", "import_wh  -"]
    assert (wrong.returncode, wrong.stdout) == (1, "") and "check --profile" in wrong.stderr


def test_no_device_is_a_failure_with_a_cure(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        for place, text in (
            (["--tcp", f"127.0.0.1:{free_port()}"], "check the address"),
            (["--tcp", f"127.0.0.1:{silent.getsockname()[1]}"], "(timeout)"),
            (["--serial", tmp_path / "absent"], "could not open port"),
        ):
            done = flexmeter("probe", "--profile", "nibe-s", *place, "--timeout-ms", 200, "--json")
            assert (done.returncode, done.stdout) == (1, "") and text in done.stderr


def test_bad_arguments_name_the_flag(tmp_path):
    tcp, serial = ["--tcp", f"127.0.0.1:{free_port()}"], ["--serial", tmp_path / "absent"]
    for arguments, text in (
        ([], "either --tcp"),
        ([*tcp, *serial], "either --tcp"),
        (["--tcp", "127.0.0.1:x"], "--tcp: must be HOST:PORT"),
        (["--tcp", "127.0.0.1:70000"], "--tcp port: must be from 1 to 65535"),
        ([*tcp, "--unit", 300], "--unit: must be from 0 to 255"),
        ([*tcp, "--baud", 9600], "go with --serial"),
        ([*serial, "--stop-bits", 3], "--stop-bits: must be one of 1, 2"),
        ([*tcp, "--option", "power"], "NAME=CHOICE"),
        ([*tcp, "--option", "power=x"], "--option power: must be one of averaged, instant"),
        ([*tcp, "--profile", "nibe"], "--profile: unknown profile"),
    ):
        done = flexmeter("probe", "--profile", "nibe-s", *arguments)
        assert done.returncode == 2 and text in done.stderr, done.stderr


def test_profiles_are_listed_described_and_checked(tmp_path):
    assert "carlo-gavazzi-em340    meter" in flexmeter("profiles").stdout
    for name in json.loads(flexmeter("profiles", "--json").stdout):
        assert "Registers" in flexmeter("profiles", name).stdout
    assert "Option power: instant (default), averaged" in flexmeter("profiles", "nibe-s").stdout
    register = {"Function": 3, "Address": 9, "Unit": "W"}
    own = {"V": 1, "Kind": "Meter", "Registers": {"POWER_W": register, "running": None}}
    (tmp_path / "own.json").write_text(json.dumps(own))
    assert "power_w     FC03      9" in flexmeter("profiles", tmp_path / "own.json").stdout
    (tmp_path / "bad.json").write_text('{"v": 1, "kind": "meter"}')
    done = flexmeter("profiles", tmp_path / "bad.json")
    assert done.returncode == 2 and "bad.json).registers: is missing" in done.stderr
