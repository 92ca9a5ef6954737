"""`provision`, `status` and `pull` on the virtual board."""

import csv
import json
import shutil
from contextlib import closing
from types import SimpleNamespace

import pytest

from flexmeter_gateway.devices.profile_config import load_profile
from flexmeter_gateway.store.disk import Disk
from flexmeter_gateway.store.intervals import IntervalStore
from flexmeter_host.field.provisioning.installation import Installation
from flexmeter_host.field.provisioning.ports import Cable
from flexmeter_host.field.provisioning.session import BoardError, Session
from flexmeter_host.files import iso_stamp
from flexmeter_host.resources import deploy_file
from support import peers
from support.boards import (
    bundle_file,
    config_file,
    files_of,
    health_of,
    mpremote,
    provision,
    reuse_program,
    virtual_board,
)
from support.cli import flexmeter

pytestmark = pytest.mark.long

DAYS = 12


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The flash of a board of home-001, with a history of 1000 W."""
    folder = tmp_path_factory.mktemp("installed")
    made = SimpleNamespace(flash=folder / "flash", config=config_file(folder))
    made.bundle, made.later = bundle_file(folder), bundle_file(folder, "99.0.0")
    with virtual_board(folder, flash=made.flash, offline=True) as board:
        assert provision(board, made.config, made.bundle).returncode == 0
        made.end_s = board.now_s() // 86400 * 86400 - 6 * 86400
        made.end_s -= made.end_s % (6 * 86400)  # in other files than the gateway writes now
        disk = Disk(str(folder / "data"))
        store = IntervalStore(disk)
        for start_s in range(made.end_s - DAYS * 86400, made.end_s, 900):
            store.put(start_s, (1000, 900), (1500, 900), -250)
        with Session(board.port) as session:
            for name in disk.names(""):
                session.write(f"/data/{name}", disk.read(name))
        made.history = {k: v for k, v in files_of(board)[1].items() if k in disk.names("")}
    assert len(made.history) == DAYS // 6
    return made


@pytest.fixture
def board(installed, tmp_path):
    flash = shutil.copy(installed.flash, tmp_path / "flash")
    with virtual_board(tmp_path, flash=flash, offline=True) as board:
        yield board


def has_history(board, installed):
    return installed.history.items() <= files_of(board)[1].items()


def wait_until_it_reads(board, device):
    """On a busy computer, the first poll can time out."""
    peers.wait_for(lambda: health_of(board)["devices"][device]["ok"], device)


def test_the_example_goes_onto_a_blank_board_with_no_broker(tmp_path, monkeypatch):
    reuse_program(monkeypatch)
    with virtual_board(tmp_path, offline=True) as board:
        blank = flexmeter("status", "--port", board.port)
        assert blank.returncode == 1 and "flexmeter provision" in blank.stderr
        example = deploy_file("gateway.example.json")
        done = flexmeter("provision", "--port", board.port, "--config", example, "--yes")
        assert done.returncode == 0 and "home-001" in done.stdout, done.stderr
        starts = len(board.resets)
        health = health_of(board)
        assert (health["home"], health["clock"], health["online"]) == ("home-001", "trusted", False)
        assert abs(health["time"] - board.now_s()) < 30
        wait_until_it_reads(board, "meter")
        assert len(board.resets) == starts, "status must not stop the gateway"


def test_run_again_it_copies_only_what_changed_and_keeps_the_history(board, installed, tmp_path):
    health_of(board)  # it runs, with its watchdog armed
    assert "copying" not in provision(board, installed.config, installed.bundle).stderr
    done = provision(board, config_file(tmp_path, share_intervals=True), installed.bundle)
    assert done.stderr.count("copying") == 1 and health_of(board)["share_intervals"]
    assert has_history(board, installed) and "watchdog" not in board.resets
    assert sum(name.startswith("config-") for name in files_of(board)[0]) == 1


def test_another_homes_board_needs_consent_and_its_data_is_kept(
    board, installed, tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    other = config_file(tmp_path, home="home-002")
    done = provision(board, other, installed.bundle)
    assert done.returncode == 2 and "home-001" in done.stderr and "--yes" in done.stderr
    assert health_of(board)["home"] == "home-001" and has_history(board, installed)

    assert provision(board, other, installed.bundle, "--yes").returncode == 0
    assert health_of(board)["home"] == "home-002"
    assert not set(installed.history) & set(files_of(board)[1])
    (kept,) = tmp_path.glob("flexmeter/_removed/*")
    assert flexmeter("pull", "--data-dir", kept, "-o", tmp_path / "out").returncode == 0
    assert (tmp_path / "out/load.csv").read_text().count(",1000\n") == DAYS * 96


def test_another_program_needs_consent_and_is_kept(installed, tmp_path):
    with virtual_board(tmp_path, offline=True) as board:
        with Session(board.port) as session:
            session.write("/main.py", b"import time\nwhile True: time.sleep(1)")
        assert provision(board, installed.config, installed.bundle).returncode == 2
        assert provision(board, installed.config, installed.bundle, "--yes").returncode == 0
        assert "main.py.before-flexmeter" in files_of(board)[0]


def test_a_damaged_bundle_gives_way_to_the_spare_and_is_copied_again(board, installed):
    assert provision(board, installed.config, installed.later).returncode == 0
    later = health_of(board)["bundle"]
    with Session(board.port) as session:
        session.run(f"with open('/{later}', 'r+b') as file: file.seek(5000); file.write(b'rot')")
    assert health_of(board)["bundle"] != later
    assert "copying flexmeter 99.0.0" in provision(board, installed.config, installed.later).stderr
    assert health_of(board)["bundle"] == later


def test_a_bundle_that_crashes_is_reported_and_the_spare_runs_meanwhile(board, installed, tmp_path):
    before = health_of(board)["bundle"]
    broken = bundle_file(tmp_path, main="raise ValueError('invalid pin')")
    done = provision(board, installed.config, broken)
    assert done.returncode == 1 and "invalid pin" in done.stderr
    assert health_of(board)["bundle"] == before


def test_on_a_full_flash_old_change_log_gives_way_and_nothing_else(board, installed):
    fill = """
for _n in range(999):
    if os.statvfs('/')[4] < 9: break
    with open('/data/%s-%%08d' %% _n, 'wb') as file: file.write(bytes(8184))
"""
    with Session(board.port) as session:
        session.run(fill % "theirs", 120)
    done = provision(board, installed.config, installed.later)
    assert done.returncode == 1 and "flash lacks" in done.stderr
    with Session(board.port) as session:
        session.run(
            "for _n in os.listdir('/data'):\n"
            "    if 'theirs' in _n: os.rename('/data/' + _n, '/data/changes' + _n[6:])",
            120,
        )
    assert provision(board, installed.config, installed.later).returncode == 0
    data = files_of(board)[1]
    assert installed.history.items() <= data.items()
    assert "changes-00000000" not in data and "changes-00000040" in data


def test_pulled_data_is_read_by_baseline_and_intervals(board, installed, tmp_path):
    assert provision(board, installed.config, installed.bundle).returncode == 0  # sets the clock
    wait_until_it_reads(board, "pump")
    out = tmp_path / "out"
    assert flexmeter("pull", "--port", board.port, "--output", out).returncode == 0
    assert "started bundle-" in (out / "log.txt").read_text()
    assert (out / "load-house.csv").read_text().count(",1500\n") == DAYS * 96
    temperatures = (out / "temperature.csv").read_text().splitlines()[1 : 1 + DAYS * 96]
    assert [line[21:] for line in temperatures] == ["-2.50"] * DAYS * 96

    start_s = installed.end_s - 7200
    while start_s // 86400 % 7 in (2, 3):  # a weekday has enough days of its kind before it
        start_s -= 86400
    events = tmp_path / "events.csv"
    span = f"{iso_stamp(start_s)},{iso_stamp(start_s + 3600)}"
    events.write_text(f"id,start,end,direction\ne1,{span},decrease\n")
    files = (out / "load.csv", "--events", events, "--temperature", out / "temperature.csv")
    done = flexmeter("baseline", *files, "--tz", "UTC", "--method", "mid4of6")
    assert "home-001,e1,ok,1.000,1.000,0.000" in done.stdout, done.stderr
    assert len(list(csv.DictReader((out / "changes.csv").read_text().splitlines()))) > 0
    assert flexmeter("intervals", out / "changes.csv").stdout.startswith("start,power_w,coverage")

    again = flexmeter("pull", "--port", board.port, "--output", out)
    assert again.returncode == 2 and "not an empty folder" in again.stderr


def test_a_start_that_outlasts_the_watchdog_is_not_cut_short(board):
    slow_start = """
import time
from flexmeter_gateway.ports.board import main
_feeder.deinit()
main.start = lambda path: time.sleep(9) or 1 / 0
main.run('bundle', 'config', 'current')
"""
    with Session(board.port) as session:
        Installation(session).mount()
        with pytest.raises(BoardError, match="ZeroDivisionError"):
            session.run(slow_start, 60)
        assert "watchdog" not in board.resets


def test_status_starts_a_gateway_that_mpremote_has_stopped(board):
    health_of(board)
    assert "current" in mpremote(board.port, "ls")
    assert health_of(board)["home"] == "home-001"


def test_a_port_in_use_is_named_as_such(board):
    with closing(Cable(board.port)):
        done = flexmeter("status", "--port", board.port)
    assert done.returncode == 1 and "in use" in done.stderr


def test_a_users_profile_and_odd_passwords_reach_the_board(board, installed, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "flexmeter_host.field.provisioning.status._CONNECT_S", 0
    )  # no Wi-Fi is in range
    (tmp_path / "mine.json").write_text(json.dumps(load_profile("eastron-sdm630")))
    wifi = {"ssid": "kůlna 🔥", "password": "'\"\\); \x04\x03 {x}"}
    meter = {"Role": "house_meter", "Profile": "mine.json", "unit": 1}
    config = config_file(tmp_path, wifi=wifi, devices=[meter], channel="house")
    done = provision(board, config, installed.bundle)
    assert done.returncode == 0 and wifi["password"] not in done.stdout + done.stderr
    wait_until_it_reads(board, "house_meter")
    with Session(board.port) as session:
        stored = "json.load(open(json.load(open('/current'))['config']))['wifi']"
        assert session.value(stored) == wifi


def test_a_board_with_too_little_memory_is_refused_and_left_as_it_was(tmp_path):
    with virtual_board(tmp_path, heap_kib=150) as board:
        done = provision(board, config_file(tmp_path), bundle_file(tmp_path))
        assert done.returncode == 1 and "KiB of memory" in done.stderr and "Pico W" in done.stderr
        assert files_of(board) == ([], {})
