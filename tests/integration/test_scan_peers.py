"""`flexmeter scan` against pymodbus, and through a blank virtual board's RS-485 line."""

import json
import shlex
import socket
import struct

import pytest

from flexmeter_gateway.devices.profile_config import profile_names, resolve_profile
from flexmeter_gateway.devices.values import WORDS, scale
from flexmeter_host.field.commissioning.scan import lines, scan
from flexmeter_host.sim.board import BoardOptions, VirtualBoard
from support import peers
from support.cli import flexmeter
from support.fake_modbus import FakeDevice, FakeStream
from support.modbus_peer import device, serving
from support.secure_broker import new_pilot

pytestmark = pytest.mark.long

NIBE = {1: [0xFFB5], 116: [215], 1100: [1], 2166: [1500, 0], 3823: [5000, 0]}
SWAPPED_SDM = {0x34: [0x8000, 0x44BB], 0x48: [0x5000, 0x449A, 0, 0]}
TYPICAL = {
    "power_w": 1800,
    "import_wh": 7654000,
    "export_wh": 0,
    "outdoor_cc": 450,
    "indoor_cc": 2100,
}


def flags(bus):
    if bus["type"] == "rtu":
        return ["--serial", bus["serial"], "--baud", 115200, "--parity", "none"]
    return ["--tcp", f"127.0.0.1:{bus['port']}", *["--rtu-over-tcp"] * (bus["type"] != "tcp")]


def best(done):
    assert done.returncode == 0, done.stderr
    return {each["unit"]: each["suggestions"][:1] for each in json.loads(done.stdout)}


@pytest.mark.parametrize("kind", ["tcp", "rtu", "rtu_over_tcp"])
def test_units_and_profiles_are_found_and_the_flags_enrol(kind, tmp_path):
    units = [device(2, NIBE), device(4, SWAPPED_SDM), device(5, {700: [1]})]
    with serving(kind, units) as bus:
        arguments = ("scan", *flags(bus), "--timeout-ms", 3000, "--units")
        found = best(flexmeter(*arguments, "2-5", "--json"))
        text = flexmeter(*arguments, "2").stdout
    assert sorted(found) == [2, 4, 5] and found[5] == []
    assert (found[2][0]["profile"], found[2][0]["readings"]["outdoor_cc"]) == ("nibe-s", -750)
    meter = found[4][0]
    assert (meter["profile"], meter["options"]) == ("eastron-sdm630", {"word_order": "low_first"})
    offered = shlex.split(text.partition("To enrol the first: ")[2])
    pilot = new_pilot(tmp_path / "pilot")
    assert flexmeter("enrol", "h1", "--pilot", pilot, *offered).returncode == 0
    done = json.loads((pilot / "homes" / "h1.json").read_text())
    assert [each["type"] for each in done["buses"].values()] == [kind]


def test_a_blank_board_finds_the_speed_and_parity_of_its_line(tmp_path):
    peers.micropython()
    options = BoardOptions(baud=19200, parity="even", meter_unit=1, pump_unit=7)
    with VirtualBoard(tmp_path / "tty", options) as board:
        narrow = ("--baud", 9600, "--baud", 19200, "--units", "1,7", "--timeout-ms", 1000)
        done = flexmeter("scan", "--port", board.port, *narrow, "--de-pin", 2, "--json")
        wrong_pin = flexmeter("scan", "--port", board.port, "--de-pin", 40)
    found = best(done)
    assert [found[unit][0]["profile"] for unit in (1, 7)] == ["eastron-sdm630", "nibe-s"]
    line = json.loads(done.stdout)[0]["bus"]
    assert (line["baud"], line["parity"]) == (19200, "even")
    assert wrong_pin.returncode == 1 and "de_pin: invalid pin" in wrong_pin.stderr


def like(name, fill):
    """A device with typical values wherever the profile looks."""
    fake = FakeDevice(fill=fill)
    for quantity, register in resolve_profile(name, {}, "")["registers"].items():
        times, over = scale(register["unit"])
        kind, value = register["type"], TYPICAL.get(quantity, 1) * over / times
        for part in register["plus"]:
            fake.set(register["function"], part["address"], *[0] * WORDS[part["type"]])
        data = (
            struct.pack(">f", value)
            if kind == "float32"
            else round(value).to_bytes(2 * WORDS[kind])
        )
        words = struct.unpack(f">{WORDS[kind]}H", data)[
            :: -1 if register["word_order"] == "low_first" else 1
        ]
        if kind == "thousands":
            words = divmod(round(value), 1000)[::-1]
        fake.set(register["function"], register["address"], *words)
    return fake


def scanned(units, ids):
    buses = lines({"type": "tcp", "host": "127.0.0.1", "timeout_ms": 50}, (), (), False)
    return scan(lambda _: FakeStream(units), buses, ids, False, print)


@pytest.mark.parametrize("fill", [None, 0])
def test_every_profile_is_among_the_best_for_its_own_device_and_nothing_is_written(fill):
    for name in profile_names():
        fake = like(name, fill)
        suggestions = scanned({1: fake}, [1]).devices[0].suggestions
        top = [each.profile for each in suggestions if each.score == suggestions[0].score]
        assert name in top and not fake.writes, (name, suggestions)
        assert len(fake.reads) - 1 == len(set(fake.reads[1:]))


def test_zeros_fit_nothing_and_a_device_that_ignores_the_unit_is_listed_once():
    assert scanned({1: FakeDevice(fill=0)}, [1]).devices[0].suggestions == []
    result = scanned(dict.fromkeys(range(256), like("nibe-s", None)), range(1, 11))
    assert result.takes_any_unit and [each.unit for each in result.devices] == [1]


def test_nothing_found_and_bad_flags_say_what_to_do(tmp_path):
    closed = ("--tcp", f"127.0.0.1:{peers.free_port()}")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        mute = ("--tcp", f"127.0.0.1:{silent.getsockname()[1]}", "--units", "1-3")
        for arguments, status, text in (
            ([*mute, "--timeout-ms", 100], 1, "no device answered; check that Modbus TCP is on"),
            (closed, 1, "cannot use 127.0.0.1"),
            (["--serial", tmp_path / "absent"], 1, "could not open port"),
            ([], 2, "give one of --port"),
            (["--tcp", "127.0.0.0/30"], 2, "--tcp host: must be a name or an address alone"),
            ([*closed, "--units", "9-1"], 2, "--units: must be like"),
            ([*closed, "--baud", 9600], 2, "go with --serial or --port"),
            ([*closed, "--de-pin", 2], 2, "go with --port"),
            (["--serial", tmp_path, "--units", "0"], 2, "from 1 to 247"),
            (["--serial", tmp_path, "--parity", "mark"], 2, "--parity: must be one of"),
        ):
            done = flexmeter("scan", *arguments)
            assert (done.returncode, done.stdout) == (status, "") and text in done.stderr, (
                done.stderr
            )
