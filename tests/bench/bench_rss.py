"""Resident memory of the running Linux gateway over that of modbus4mqtt, on the same registers.

Each polls `nibe-s` from pymodbus every 5 s, and publishes over TLS. Memory is read 15 s after the
gateway has reported an event on 180 days of history. modbus4mqtt is installed into a temporary
folder, unless `--peer PATH` names one.
"""

import argparse
import contextlib
import json
import re
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

from faults import winter
from faults.home import event_at
from flexmeter.messages import down_topic, encode
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_gateway.devices.profile_config import load_profile
from flexmeter_gateway.store.disk import Disk
from support.modbus_peer import device, serving
from support.peers import running, wait_for
from support.secure_broker import SecureBroker, password_of

PEER = "modbus4mqtt==0.7.1"
PROFILE = "nibe-s"
INPUTS = {0: [0] * 2166 + [1500] + [0] * 1833}  # its power is at 2166


def install_peer(folder):
    """In an environment of its own: it needs an old paho-mqtt."""
    print(f"installing {PEER} into a scratch environment", file=sys.stderr)
    venv.create(folder)
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin/python", "install", "-qq"]
    subprocess.run([*pip, "--disable-pip-version-check", PEER], check=True)
    return folder / "bin/modbus4mqtt"


def peer_command(program, folder, broker, bus):
    registers = [
        {"pub_topic": name, "table": "input", "address": each["address"], "type": each["type"]}
        for name, each in load_profile(PROFILE)["registers"].items()
    ]
    config = {"ip": bus["host"], "port": bus["port"], "update_rate": 5, "registers": registers}
    config |= {"word_order": "lowhigh", "scan_batching": 2}
    (folder / "peer.yaml").write_text(json.dumps(config))
    options = {
        "hostname": "127.0.0.1",
        "port": broker.port,
        "username": "h2",
        "password": password_of("h2"),
        "use_tls": True,
        "insecure": False,
        "cafile": folder / "ca.crt",
        "mqtt_topic_prefix": "flexmeter/v1/h2/up",
        "config": folder / "peer.yaml",
    }
    return [program, *(f"--{name}={value}" for name, value in options.items())]


def gateway_command(folder, broker, bus, now_s):
    winter.write_intervals(Disk(str(folder / "data")), 180, now_s)
    config = {
        "home": "h1",
        "timezone": "CET-1CEST,M3.5.0,M10.5.0/3",
        "buses": {"lan": bus},
        "devices": [{"role": "heat_pump", "profile": PROFILE}],
        "control": {"enabled": True},
        "mqtt": broker.mqtt_settings(),
        "update_key": "0" * 64,
        "data_dir": "data",
        "trust_clock": True,
    }
    (folder / "gateway.json").write_text(json.dumps(config))
    return [
        Path(sys.executable).with_name("flexmeter-gateway"),
        "--config",
        folder / "gateway.json",
    ]


def resident_kib(process):
    return int(re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path, metavar="PATH", help="a modbus4mqtt that is installed")
    arguments = parser.parse_args()
    now_s = int(time.time()) // SLOT_S * SLOT_S
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        program = arguments.peer or install_peer(folder / "peer")
        broker = stack.enter_context(SecureBroker(folder))
        bus = stack.enter_context(serving("tcp", [device(1, INPUTS, {3000: [1] * 3100})]))
        client = stack.enter_context(broker.client("aggregator", "flexmeter/v1/+/up/+"))
        quiet = {"stderr": subprocess.DEVNULL}
        ours = stack.enter_context(running(gateway_command(folder, broker, bus, now_s), **quiet))
        theirs = stack.enter_context(running(peer_command(program, folder, broker, bus), **quiet))
        heard = {}

        def hear(topic):
            while not client.inbox.empty():
                message = client.inbox.get()
                heard[message.topic.removeprefix("flexmeter/v1/")] = message.payload
            return heard.get(topic)

        wait_for(lambda: hear("h2/up/power_w"), "a reading from modbus4mqtt")
        health = json.loads(wait_for(lambda: hear("h1/up/health"), "the gateway's health"))
        print(f"flexmeter-gateway, polling: {resident_kib(ours)} KiB")
        client.publish(down_topic("h1", "event"), encode(event_at(now_s - DAY_S, 8)))
        report = json.loads(wait_for(lambda: hear("h1/up/report"), "a report"))
        if (
            not health["devices"]["heat_pump"]["ok"]
            or report["others"]["thermal"]["status"] != "ok"
        ):
            sys.exit(f"the gateway did not work: {health} {report}")
        time.sleep(15)  # three more polls each
        sizes = resident_kib(ours), resident_kib(theirs)
    print(f"flexmeter-gateway, after a report on 180 days: {sizes[0]} KiB")
    print(f"modbus4mqtt: {sizes[1]} KiB")
    print(f"rss {sizes[0] / sizes[1]:.2f}")


if __name__ == "__main__":
    main()
