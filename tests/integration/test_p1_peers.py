"""P1 against dsmr-parser, and over real sockets and terminals on both runtimes."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import threading
import tty
from types import SimpleNamespace

import pytest
from dsmr_parser import telegram_specifications as forms
from dsmr_parser.exceptions import InvalidChecksumError, ParseError
from dsmr_parser.parsers import TelegramParser
from hypothesis import given
from hypothesis import strategies as st

from flexmeter_gateway.devices.telegram import TelegramReader
from flexmeter_host.sim.p1 import P1Meter
from support.cli import flexmeter
from support.p1 import POWER, telegram
from support.paths import ROOT
from support.peers import free_port
from support.runtimes import micropython_for

THEIRS = {
    "dutch": TelegramParser(forms.V5),
    "belgian": TelegramParser(forms.BELGIUM_FLUVIUS),
    "swedish": TelegramParser(forms.SWEDEN),
    "hungarian": TelegramParser(forms.EON_HUNGARY),
}
SOUND = telegram(("1-0:1.8.1(000100.000*kWh)", "1-0:1.8.2(000023.456*kWh)", *POWER))


def sent(form, power_w, energy_wh, time_s=1_650_000_000):
    site = SimpleNamespace(
        heat_pump_w=power_w, household_w=0, heat_pump_wh=energy_wh, household_wh=0
    )
    return P1Meter(site, form).telegram(time_s)


def by_dsmr_parser(form, data):
    found = {
        name: each.value
        for name, each in THEIRS[form].parse(data.decode("latin-1"))
        if hasattr(each, "value")
    }
    if form in ("swedish", "hungarian"):
        energies = found["ELECTRICITY_IMPORTED_TOTAL"], found["ELECTRICITY_EXPORTED_TOTAL"]
    else:
        ways = "USED", "DELIVERED"
        energies = (sum(found[f"ELECTRICITY_{way}_TARIFF_{n}"] for n in (1, 2)) for way in ways)
    power = found["CURRENT_ELECTRICITY_USAGE"] - found["CURRENT_ELECTRICITY_DELIVERY"]
    return dict(
        zip(
            ("power_w", "import_wh", "export_wh"),
            (1000 * k for k in (power, *energies)),
            strict=True,
        )
    )


@given(
    st.sampled_from(sorted(THEIRS)),
    st.integers(-99_999, 99_999),
    st.integers(0, 999_999_999),
    st.integers(1_600_000_000, 2_000_000_000),
    st.binary(max_size=300),
    st.integers(1, 2000),
)
def test_each_form_reads_as_dsmr_parser_reads_it(form, power_w, energy_wh, time_s, noise, size):
    data, reader = sent(form, power_w, energy_wh, time_s), TelegramReader()
    line = noise + data
    found = [reader.feed(line[at : at + size]) for at in range(0, len(line), size)]
    expected = {"power_w": power_w, "import_wh": energy_wh, "export_wh": 0}
    assert [*filter(None, found)] == [by_dsmr_parser(form, data)] == [expected]


@given(st.sampled_from(sorted(THEIRS)), st.integers(0, 10**6), st.integers(1, 127))
def test_what_dsmr_parser_refuses_as_damaged_we_refuse(form, place, flipped):
    data = bytearray(sent(form, 1234, 5678))
    data[place % data.index(b"!")] ^= flipped
    with pytest.raises((InvalidChecksumError, ParseError)):
        TelegramParser.validate_checksum(data.decode())
    assert TelegramReader().feed(bytes(data)) is None


@contextlib.contextmanager
def meter(kind, data):
    """Sends the bytes again and again, from the middle on. Gives the bus that reaches it."""
    done = threading.Event()

    def talk(send):
        with contextlib.suppress(OSError):
            send(data[len(data) // 2 :])
            while not done.wait(0.1):
                with contextlib.suppress(BlockingIOError):
                    send(data)

    def bridge(listener):
        with contextlib.suppress(OSError), listener.accept()[0] as connection:
            talk(connection.sendall)

    with contextlib.ExitStack() as stack:
        if kind == "tcp":
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            listener.settimeout(30)
            bus = {"type": "tcp", "host": "127.0.0.1", "port": listener.getsockname()[1]}
            thread = threading.Thread(target=bridge, args=[listener])
        else:
            ours, theirs = os.openpty()
            stack.callback(os.close, ours), stack.callback(os.close, theirs)
            tty.setraw(theirs), os.set_blocking(ours, False)
            bus = {"type": "rtu", "serial": os.ttyname(theirs)}
            thread = threading.Thread(target=talk, args=[lambda data: os.write(ours, data)])
        thread.start()
        stack.callback(thread.join)
        stack.callback(done.set)
        yield bus


def probe(bus, *flags):
    place = (
        ("--serial", bus["serial"]) if "serial" in bus else ("--tcp", f"127.0.0.1:{bus['port']}")
    )
    return flexmeter("probe", "--profile", "dsmr-p1", *place, "--json", *flags)


@pytest.mark.parametrize("kind", ["tcp", "serial"])
def test_probe_joins_in_the_middle_of_a_telegram(kind):
    with meter(kind, SOUND) as bus:
        done = probe(bus)
    assert done.returncode == 0, done.stderr
    found = {name: value for name, value in json.loads(done.stdout).items() if value is not None}
    assert found == {"power_w": 1250, "import_wh": 123456}


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "has switched the port on"),
        (b"\x7e\xa0\x2a\x41\x08\x83\x13\x04\x13\xe6\xe7\x00\x0f\x7e", "HDLC frames"),
        (b"\x00\x80\xf8" * 50, "115200 baud"),
        (SOUND.replace(b"01.250", b"91.250"), "checksum: it does not fit"),
    ],
)
def test_probe_says_what_comes_in_place_of_telegrams(data, words):
    with meter("serial", data) as bus:
        done = probe(bus, "--timeout-ms", 500)
    assert (done.returncode, done.stdout) == (1, "") and words in done.stderr


def test_probe_fails_at_once_without_a_bridge_and_takes_no_unit():
    bus = {"port": free_port()}
    assert "the bridge's address" in probe(bus).stderr
    assert "--unit: dsmr-p1 has none" in probe(bus, "--unit", 1).stderr


@pytest.mark.parametrize("kind", ["tcp", "serial"])
def test_the_loop_reads_it_through_each_ports_own_streams(kind):
    micropython, environment = micropython_for("micropython")
    cpython = [sys.executable], os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    for command, env in (cpython, ([*micropython, "-X", "heapsize=4m"], environment)):
        with meter(kind, SOUND) as bus:
            script = [*command, ROOT / "tests/support/listen_to_p1.py", json.dumps(bus)]
            done = subprocess.run(script, env=env, capture_output=True, text=True, timeout=60)
        assert done.stdout.split() == ["1250"], done.stdout + done.stderr
