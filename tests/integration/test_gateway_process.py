"""The whole gateway as a process, on both runtimes, over TLS to real Mosquitto."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from flexmeter.checks import Invalid
from flexmeter.messages import down_topic, encode
from flexmeter_gateway.ports.linux.files import read_config
from flexmeter_gateway.store.changes import ChangeLog
from flexmeter_gateway.store.disk import Disk
from flexmeter_host.field.board.micropython import source_environment
from flexmeter_host.field.pilot.authority import new_authority
from flexmeter_host.resources import deploy_file
from support import peers
from support.fakes import config_with
from support.paths import ROOT
from support.secure_broker import SecureBroker, password_of

pytestmark = pytest.mark.long

GATEWAY = Path(sys.executable).with_name("flexmeter-gateway")
STAND_INS = ROOT / "host_tools/flexmeter_host/sim/on_device/stand_ins"
both_runtimes = pytest.mark.parametrize("runtime", ["cpython", "micropython"])


@pytest.fixture
def broker(tmp_path):
    with SecureBroker(tmp_path) as broker:
        yield broker


@contextlib.contextmanager
def gateway(runtime, folder, mqtt, environment=None, pump_port=None):
    """What it prints goes to `folder/log`."""
    buses = {"lan": {"type": "tcp", "host": "127.0.0.1", "port": pump_port or peers.free_port()}}
    config = config_with(mqtt=mqtt, buses=buses, poll_s=1, trust_clock=True, data_dir="data")
    path = folder / "gateway.json"
    path.write_text(json.dumps(config))
    command, env = [GATEWAY, "--config", path], {**os.environ, **(environment or {})}
    if runtime == "micropython":
        script = ROOT / "tests/support/run_gateway_on_board.py"
        command = [*peers.micropython(), script, path, folder / "data"]
        env = source_environment([STAND_INS])
    with (
        (folder / "log").open("a") as log,
        peers.running(command, env=env, stdout=log, stderr=log) as process,
    ):
        yield process


def listening(broker):
    return broker.client("aggregator", "flexmeter/v1/+/up/+")


def next_of(client, kind):
    while not (message := client.inbox.get(timeout=60)).topic.endswith(kind):
        pass
    return json.loads(message.payload)


def past_event(name):
    start = int(time.time()) // 900 * 900 - 86400
    return {"event": name, "rev": 1, "start": start, "end": start + 900, "direction": "decrease"}


@both_runtimes
def test_a_report_waits_out_a_broker_restart_and_bad_messages(runtime, broker, tmp_path):
    with gateway(runtime, tmp_path, broker.mqtt_settings()) as process:
        with listening(broker) as aggregator:
            health = next_of(aggregator, "health")
            assert health["online"] and not health["devices"]["pump"]["ok"]
            for payload in (b"x" * 19000, b"{", encode(past_event("e1"))):
                aggregator.publish(down_topic("h1", "event"), payload)
            assert next_of(aggregator, "receipt")["status"] == "accepted"
            report = next_of(aggregator, "report")
            assert (report["status"], report["actual_w"]) == ("not_enough_days", [None])
        process.send_signal(signal.SIGSTOP)  # so that we are listening before it is back
        broker.stop()
        broker.start()
        with listening(broker) as aggregator:
            process.send_signal(signal.SIGCONT)
            assert next_of(aggregator, "report") == report
            health = next_of(aggregator, "health")
            assert (health["dropped"]["oversized"], health["dropped"]["malformed"]) == (1, 1)
            for stage in ("provisional", "final"):
                ack = encode({"event": "e1", "rev": 1, "stage": stage})
                aggregator.publish(down_topic("h1", "ack"), ack)
            peers.wait_for(lambda: not list((tmp_path / "data").glob("outbox*")), "an empty outbox")
            process.kill()
            assert next_of(aggregator, "health") == {"v": 1, "home": "h1", "online": False}
        with listening(broker) as later:
            assert not next_of(later, "health")["online"]
    assert password_of("h1") not in (tmp_path / "log").read_text() + json.dumps(health)


@both_runtimes
@pytest.mark.parametrize("fault", ["authority", "name", "password"])
def test_a_wrong_certificate_or_password_is_named(runtime, fault, tmp_path):
    hosts = ["elsewhere.invalid" if fault == "name" else "127.0.0.1"]
    with SecureBroker(tmp_path, hosts=hosts) as broker:
        mqtt = broker.mqtt_settings()
        if fault == "authority":
            mqtt["ca"] = new_authority().certificate
        elif fault == "password":
            mqtt["password"] = "not-the-password"
        with gateway(runtime, tmp_path, mqtt):
            word = "refused" if fault == "password" else "certificate"
            peers.wait_for(lambda: re.search(f"broker: .*{word}", (tmp_path / "log").read_text()))
    log = (tmp_path / "log").read_text()
    assert "broker: connected" not in log and mqtt["password"] not in log


def test_systemd_is_told_and_sigterm_stops_cleanly(broker, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, listening(broker) as client:
        name = f"flexmeter-test-{os.getpid()}"
        systemd.bind("\0" + name)
        systemd.settimeout(60)
        mqtt = broker.mqtt_settings()
        with gateway("cpython", tmp_path, mqtt, {"NOTIFY_SOCKET": "@" + name}) as process:
            assert {systemd.recv(64) for _ in range(3)} == {b"READY=1", b"WATCHDOG=1"}
            assert next_of(client, "health")["clock"] == "trusted"
            second = run_gateway("--config", tmp_path / "gateway.json")
            assert second.returncode == 2 and "another gateway" in second.stderr
            assert run_gateway("--config", tmp_path / "gateway.json", "--opt-out").returncode == 0
            peers.wait_for(lambda: "opt-out: no event" in (tmp_path / "log").read_text())
            process.terminate()
            assert process.wait(60) == 0
        assert not next_of(client, "health")["online"]
    assert list(ChangeLog(Disk(str(tmp_path / "data"))).records()) == []  # no device, no zeros


def run_gateway(*arguments):
    return subprocess.run([GATEWAY, *arguments], capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_the_example_is_valid_however_it_is_saved(encoding, tmp_path):
    text = deploy_file("gateway.example.json").read_text().replace("\n", "\r\n")
    (tmp_path / "g.json").write_bytes(text.encode(encoding))
    assert "valid" in run_gateway("--config", tmp_path / "g.json", "--check").stdout


def test_a_wrong_configuration_is_refused_in_one_line(tmp_path):
    (tmp_path / "g.json").write_text(json.dumps(config_with(poll_s=0)))
    for name, problem in (("g.json", "poll_s"), ("absent.json", "No such file")):
        done = run_gateway("--config", tmp_path / name)
        assert done.returncode == 2 and done.stderr.count("\n") == 1
        assert name in done.stderr and problem in done.stderr


@pytest.mark.parametrize(
    ("extra", "encoding", "problem"),
    [
        ('"wifi": {"ssid": "Nováků"}', "cp1250", "line 2: is not UTF-8"),
        ('"poll_s": 5', "utf-8", "'poll_s': is given twice"),
        ('"wifi": {"ssid": "\\ud800"}', "utf-8", "'ssid': has a \\u escape"),
        ('"holidays": ["12-25",]', "utf-8", "comma"),
    ],
)
def test_what_an_editor_can_leave_in_a_file_is_named(extra, encoding, problem, tmp_path):
    text = f"{json.dumps(config_with())[:-1]},\n{extra}}}"
    (tmp_path / "g.json").write_bytes(text.encode(encoding))
    with pytest.raises(Invalid, match=re.escape(problem)):
        read_config(tmp_path / "g.json")


def test_the_check_finds_a_certificate_that_was_cut_short(tmp_path):
    mqtt = {"host": "127.0.0.1", "ca": new_authority().certificate[:200], "password": "x"}
    (tmp_path / "g.json").write_text(json.dumps(config_with(mqtt=mqtt)))
    done = run_gateway("--config", tmp_path / "g.json", "--check")
    assert done.returncode == 2 and "mqtt.ca" in done.stderr
