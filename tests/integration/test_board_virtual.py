"""The virtual board behaves as a board does, also towards stock mpremote."""

import os
import signal
import subprocess

import pytest

from flexmeter_host.field.provisioning.session import BoardError, Session
from support import peers
from support.boards import mpremote, virtual_board
from support.cli import FLEXMETER, flexmeter

pytestmark = pytest.mark.long


def test_mpremote_copies_files_that_outlast_the_power_and_main_runs_at_each_start(tmp_path):
    peers.micropython()
    link, main, blob = tmp_path / "tty", tmp_path / "main.py", tmp_path / "blob"
    main.write_text("with open('starts', 'a') as file: file.write('x')\n")
    blob.write_bytes(bytes(range(256)) * 8)
    command = [*FLEXMETER, "sim", "board", "--link", link, "--flash", tmp_path / "flash"]
    for first in (True, False):
        with peers.running(command, stdout=subprocess.PIPE, text=True) as board:
            assert any("is ready" in line for line in board.stdout)
            if first:
                mpremote(link, "cp", main, blob, ":")
            else:
                mpremote(link, "cp", ":blob", tmp_path / "back")
                assert mpremote(link, "cat", "starts") == "x"
            board.send_signal(signal.SIGINT)
            assert board.wait(60) == 0 and not os.path.lexists(link)
    assert (tmp_path / "back").read_bytes() == blob.read_bytes()


def test_a_session_feeds_the_watchdog_which_bites_once_it_is_left_alone(tmp_path):
    with virtual_board(tmp_path) as board, Session(board.port) as session:
        lines = []
        session.run("import time\nprint('one'); time.sleep(9); print('two')", 60, lines.append)
        assert lines == ["one", "two"] and "watchdog" not in board.resets
        with pytest.raises(BoardError, match="ZeroDivisionError"):
            session.run("1 / 0")
        session.run("_lease[0] = 0; machine.WDT(timeout=200)")
        peers.wait_for(lambda: "watchdog" in board.resets, "the watchdog")


def test_the_clock_outlasts_a_soft_reset_but_not_the_power(tmp_path):
    def year():
        with Session(board.port) as session:
            found = session.value("machine.RTC().datetime()[0]")
            session.set_clock()
            return found

    with virtual_board(tmp_path) as board:
        assert year() == 2021 < year()
        board.power_cycle()
        assert year() == 2021


def test_it_resolves_nothing_but_loopback(tmp_path):
    # The resolver behind the guard is replaced, so that no name can leave this computer.
    code = """
import socket, usocket
assert usocket is socket
asked = []
socket._real = type("Resolver", (), {"getaddrinfo": lambda _, *a: asked.append(a[0])})()
for place in (("mqtt.invalid", 8883), ("192.0.2.1", 123), ("pump.invalid", 502), ("localhost", 1)):
    try: socket.getaddrinfo(*place)
    except OSError: asked.append("refused")
"""
    with virtual_board(tmp_path) as board, Session(board.port) as session:
        session.run(code)
        assert session.value("asked") == ["refused", "refused", "127.0.0.1", "127.0.0.1"]


@pytest.mark.parametrize("flag", ["--link", "--flash"])
def test_it_overwrites_no_file_of_the_users(flag, tmp_path):
    notes = tmp_path / "notes.txt"
    notes.write_text("mine")
    places = {"--link": tmp_path / "tty", "--flash": tmp_path / "flash", flag: notes}
    done = flexmeter("sim", "board", *(part for pair in places.items() for part in pair))
    assert done.returncode == 2 and flag in done.stderr and notes.read_text() == "mine"
