"""`flexmeter-gateway install` under a scratch root, with status and doctor on what it installed."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from flexmeter.checks import Invalid
from flexmeter_gateway.doctor.examination import Request
from flexmeter_gateway.ports.linux import release, status
from flexmeter_gateway.ports.linux.install import install
from flexmeter_gateway.ports.linux.site import examine_here
from flexmeter_gateway.ports.linux.systemd import CONFIG, DATA_DIR, NAME, Failed, Systemd
from flexmeter_host.resources import deploy_file
from support import peers
from support.cli import flexmeter
from support.fakes import config_with

pytestmark = pytest.mark.long

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the service is for Linux")
GATEWAY = Path(sys.executable).with_name(NAME)
PROGRAM = f"/opt/{NAME}/current/{NAME}"
UNIT = f"/etc/systemd/system/{NAME}.service"


class Supervisor(Systemd):
    """Plays systemd: it runs the unit's command, with its paths moved under the scratch root."""

    process = None
    refusals = 0

    def add_user(self):
        return os.getgid()

    def enable(self):
        pass

    def restart(self):
        self.stop()
        if self.refusals:
            self.refusals -= 1
            raise Failed("systemctl failed")
        self.moved_config = self.root / "moved.json"
        text = self.path(CONFIG).read_text()
        self.moved_config.write_text(text.replace(DATA_DIR, str(self.path(DATA_DIR))))
        command = self.path(UNIT).read_text().partition("ExecStart=")[2].partition("\n")[0].split()
        assert command == [PROGRAM, "--config", CONFIG]
        self.process = subprocess.Popen(
            [self.path(PROGRAM), "--config", self.moved_config], env={}, stderr=subprocess.PIPE
        )
        while b"is metering" not in (line := self.process.stderr.readline()):
            assert line, "the installed gateway stopped"

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.communicate(timeout=60)
        self.process = None


@pytest.fixture
def system(tmp_path):
    (tmp_path / "root").mkdir()
    system = Supervisor(tmp_path / "root")
    yield system
    system.stop()


def config_file(folder, **changes):
    """With a profile of its own beside it, and peers that are not there."""
    (folder / "own.json").write_text(flexmeter("profiles", "nibe-s", "--json").stdout)
    config = config_with(
        devices=[{"name": "pump", "role": "heat_pump", "Profile": "own.json"}],
        buses={"lan": {"type": "tcp", "host": "127.0.0.1", "port": peers.free_port()}},
        mqtt={"host": "127.0.0.1", "port": peers.free_port(), "plain": True},
        trust_clock=True,
    )
    (folder / "home.json").write_text(json.dumps(config | changes))
    return folder / "home.json"


def contents(folder):
    return {p: (p.read_bytes(), p.stat().st_mtime_ns) for p in folder.rglob("*") if p.is_file()}


def next_release(monkeypatch):
    monkeypatch.setattr(release, "_LAUNCHER", release._LAUNCHER + "# later\n")


def test_a_pi_with_pins_gets_the_binding_and_a_unit_that_opens_them(system, tmp_path, monkeypatch):
    monkeypatch.setattr(system, "restart", lambda: None)
    pins = {"role": "contacts", "profile": "gpio", "pins": [17, 27], "chip": str(tmp_path / "chip")}
    pins["options"] = {"polarity": "active-high"}
    path = config_file(tmp_path, devices=[{"role": "heat_pump", "profile": "nibe-s"}, pins])
    monkeypatch.setattr("flexmeter_gateway.ports.linux.install.find_python", lambda: sys.executable)
    with monkeypatch.context() as patch:
        patch.setattr(release.importlib.util, "find_spec", lambda name: None)
        with pytest.raises(Invalid, match="pins need libgpiod's binding"):
            install(system, path, print)
    install(system, path, print)
    after = system.path(UNIT).read_text().partition("ExecStopPost=-")[2].partition("\n")[0].split()
    assert after[:3] == [PROGRAM, "--config", CONFIG]
    command = [system.path(PROGRAM), "--config", path, *after[3:]]
    done = subprocess.run(command, capture_output=True, text=True, env={})
    assert f"cannot take the pins of {tmp_path}/chip (No such file" in done.stderr


def test_the_installed_copy_stands_alone_and_answers_status_and_doctor(system, tmp_path):
    assert install(system, config_file(tmp_path), print) == "h1"
    (tmp_path / "own.json").unlink()
    assert system.path(CONFIG).stat().st_mode & 0o777 == 0o640
    asking = [system.path(PROGRAM), "status", "--config", system.moved_config]
    shown = subprocess.run(asking, capture_output=True, text=True, env={}).stdout
    assert "home      h1" in shown and "pump: NOT OK, never read" in shown
    assert "broker    not connected" in shown

    first = system.process.pid
    with pytest.raises(Invalid, match="stop it, and then run this again"):
        examine_here(system.moved_config, Request(watch_s=0), print, Systemd(tmp_path))
    record = examine_here(system.moved_config, Request(watch_s=0), print, system)
    assert record["result"] == "failed" and system.process.pid != first
    assert status.ask(str(system.path(DATA_DIR)))["home"] == "h1"

    system.stop()
    done = subprocess.run(asking, capture_output=True, text=True, env={})
    assert done.returncode == 1 and "no gateway is running" in done.stderr


def test_an_upgrade_keeps_data_and_configuration_and_a_bad_one_goes_back(
    system, tmp_path, monkeypatch
):
    install(system, config_file(tmp_path), print)
    system.stop()
    system.restart = lambda: None  # a running gateway would write data itself
    system.path(CONFIG).write_text(system.path(CONFIG).read_text() + "\n")
    data, config = contents(system.path(DATA_DIR)), system.path(CONFIG).read_bytes()
    releases = [system.path(PROGRAM).resolve().parent]
    for _ in range(2):
        next_release(monkeypatch)
        install(system, None, print)
        releases.append(system.path(PROGRAM).resolve().parent)
    assert [each.exists() for each in releases] == [False, True, True]
    assert data and contents(system.path(DATA_DIR)) == data
    assert system.path(CONFIG).read_bytes() == config

    with pytest.raises(Invalid, match="holds the data of 'h1', not of h2"):
        install(system, config_file(tmp_path, home="h2"), print)
    del system.restart
    system.refusals = 1
    next_release(monkeypatch)
    with pytest.raises(Failed, match="the old one runs again"):
        install(system, config_file(tmp_path, poll_s=10), print)
    assert system.path(PROGRAM).resolve().parent == releases[-1] and system.process
    assert system.path(CONFIG).read_bytes() == config


def test_bad_input_installs_nothing(system, tmp_path):
    damaged = {"host": "localhost", "ca": "-----BEGIN CERTIFICATE-----", "password": "x"}
    for changes, text in (
        ({"data_dir": "data"}, "data_dir: the service keeps its data in"),
        ({"buses": {"lan": {"type": "rtu"}}}, "serial: is missing"),
        ({"mqtt": damaged}, "mqtt.ca: is not a sound PEM"),
    ):
        with pytest.raises(Invalid, match=text):
            install(system, config_file(tmp_path, **changes), print)
    with pytest.raises(Invalid, match="is needed the first time"):
        install(system, None, print)
    assert not list(system.root.iterdir())


def test_the_command_makes_the_user_and_enables_the_unit_with_systemds_tools(tmp_path):
    peers.program("systemd-sysusers")
    root = tmp_path / "card"
    (root / "etc").mkdir(parents=True)
    flags = ["install", "--root", root, "--config", config_file(tmp_path)]
    done = subprocess.run([GATEWAY, *flags], capture_output=True, text=True, umask=0o077)
    if os.geteuid() != 0:
        assert done.returncode == 2 and "sudo" in done.stderr
        return
    assert done.returncode == 0 and "will start at boot for h1" in done.stdout, done.stderr
    system = Systemd(root)
    user = next(u for u in (root / "etc/passwd").read_text().splitlines() if u.startswith(NAME))
    assert user.endswith("nologin") and system.path(CONFIG).stat().st_gid == int(user.split(":")[3])
    assert os.readlink(root / f"etc/systemd/system/multi-user.target.wants/{NAME}.service") == UNIT
    assert os.readlink(root / "usr/local/bin" / NAME) == PROGRAM
    assert all(path.stat().st_mode & 0o004 for path in (root / "opt").rglob("*"))

    program = contents(root / "opt")
    again = subprocess.run([system.path(PROGRAM), *flags[:3]], capture_output=True, text=True)
    assert again.returncode == 0 and contents(root / "opt") == program, again.stderr


def test_systemd_accepts_the_unit_and_finds_it_well_confined(tmp_path):
    analyze, unit = peers.program("systemd-analyze"), tmp_path / f"{NAME}.service"
    unit.write_text(deploy_file(unit.name).read_text().replace(PROGRAM, str(GATEWAY)))
    done = subprocess.run([analyze, "verify", "--man=no", unit], capture_output=True, text=True)
    assert done.returncode == 0 and NAME not in done.stderr, done.stderr
    exposure = [analyze, "security", "--offline=true", "--threshold=30", unit]
    done = subprocess.run(exposure, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
