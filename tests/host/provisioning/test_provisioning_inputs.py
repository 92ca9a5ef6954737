"""Finding the port, and what is refused before a board is touched."""

import os
import tty
from types import SimpleNamespace
from unittest import mock

import pytest
from serial.tools.list_ports_common import ListPortInfo

from flexmeter_host.errors import Failure, InputError
from flexmeter_host.field.provisioning import ports, session
from flexmeter_host.field.provisioning.install import install
from support.boards import config_file
from support.cli import flexmeter

PICO, FTDI = 0x2E8A, 0x0403


def plugged_in(monkeypatch, *vendors):
    found = [ListPortInfo(f"port{n}", skip_link_detection=True) for n in range(len(vendors))]
    for port, vendor in zip(found, vendors, strict=True):
        port.vid = vendor
    monkeypatch.setattr(ports, "comports", lambda: found)


def test_the_one_board_is_found_among_other_ports(monkeypatch):
    plugged_in(monkeypatch, None, FTDI, PICO)
    assert (ports.find_port(), ports.find_port("mine")) == ("port2", "mine")


@pytest.mark.parametrize(
    ("vendors", "words"),
    [([None], "no board"), ([PICO, PICO], "port0 .*port1"), ([FTDI], "--port: port0")],
)
def test_a_port_is_never_guessed(vendors, words, monkeypatch):
    plugged_in(monkeypatch, *vendors)
    with pytest.raises(InputError, match=words):
        ports.find_port()


def test_a_wrong_port_or_configuration_is_named(tmp_path):
    config = config_file(tmp_path, poll_s=0)
    for arguments, words in [
        (["status", "--port", tmp_path / "none"], "there is no"),
        (["status", "--port", config], "is not a serial port"),
        (["status", "--port", "a", "--data-dir", tmp_path], "only one of"),
        (["status", "--data-dir", tmp_path], "no gateway is running"),
        (["pull", "--data-dir", tmp_path, "-o", tmp_path / "out"], "not a gateway's data"),
        (["provision", "--port", tmp_path / "none", "--config", config], "poll_s"),
        (["provision", "--port", tmp_path / "none", "--config", tmp_path / "x.json"], "x.json"),
    ]:
        done = flexmeter(*arguments)
        assert done.returncode == 2 and words in done.stderr, done.stderr


def test_a_port_without_micropython_points_to_flash(monkeypatch):
    monkeypatch.setattr(session, "_STOP_S", (0.1, 0.1))
    near, far = os.openpty()
    tty.setraw(far)
    try:
        with pytest.raises(Failure, match="flexmeter flash"), session.Session(os.ttyname(far)):
            pass
    finally:
        os.close(near)
        os.close(far)


@pytest.mark.parametrize(
    ("version", "mpy", "missing", "words"),
    [
        ((1, 22, 2), 6, "", "1.22.2"),
        ((2, 0, 0), 7, "", "2.0.0"),
        ((1, 25, 0), 6, "network", "Wi-Fi"),
    ],
)
def test_unfit_firmware_is_refused_before_anything_is_written(version, mpy, missing, words):
    board = mock.Mock(identity=session.Identity("Pico", "rp2", version, mpy, "00"))
    board.run.return_value = missing
    with pytest.raises(Failure, match=words):
        install(board, SimpleNamespace(manifest={"mpy": 6}), b"{}", mock.Mock(), mock.Mock())
    assert not board.write.called
