"""The smallest MicroPython heap, in KiB, in which the bundle runs a day with four events."""

import argparse
import contextlib
import json
import os
import pty
import shutil
import subprocess
import tempfile
import threading
import tty
from pathlib import Path

from faults import winter
from flexmeter.messages import down_topic, encode
from flexmeter.units import DAY_S
from flexmeter_host.field.board.bundle import build_bundle, compile_module
from flexmeter_host.field.board.micropython import require_micropython, source_environment
from flexmeter_host.sim.devices import EastronSdm630, NibeS
from flexmeter_host.sim.modbus import RtuFraming, TcpFraming
from flexmeter_host.sim.server import Server
from support.paths import ROOT
from support.peers import running
from support.secure_broker import SecureBroker

EVENTS = winter.events_of(winter.START_S)
MOST_KIB = 320


class Site:
    """What the devices measure."""

    heat_pump_wh = household_wh = 0.0
    household_w, indoor_c, running, request = 400, 21.0, True, None
    time_s = winter.START_S

    def advance_to(self, time_s):
        self.heat_pump_w = winter.load_w(time_s) * {"decrease": 0.2}.get(self.request, 1)
        self.heat_pump_wh += self.heat_pump_w * max(0, time_s - self.time_s) / 3600
        self.household_wh += self.household_w * max(0, time_s - self.time_s) / 3600
        self.outdoor_c, self.time_s = winter.outdoor_cc(time_s) / 100, time_s


@contextlib.contextmanager
def devices(site):
    """A heat pump on Modbus TCP and a meter on a serial line. Gives the port and the terminal."""
    ours, theirs = pty.openpty()
    tty.setraw(theirs)
    done = threading.Event()

    def serve_pump():
        while not done.is_set():
            server.serve(0.1)

    def serve_meter():
        line = RtuFraming({1: EastronSdm630(site)})
        with contextlib.suppress(OSError):
            while data := os.read(ours, 256):
                os.write(ours, line.feed(data))

    with Server() as server:
        pump = NibeS(site)
        port = server.listen(lambda _: TcpFraming({1: pump}))
        threads = [threading.Thread(target=each) for each in (serve_pump, serve_meter)]
        for thread in threads:
            thread.start()
        try:
            yield port, os.ttyname(theirs)
        finally:
            done.set()
            os.close(theirs)
            for thread in threads:
                thread.join()
            os.close(ours)


def configuration(broker, pump_port):
    config = json.loads((ROOT / "deploy/gateway.example.json").read_text())
    config["buses"]["lan"] |= {"port": pump_port}
    config["buses"]["rs485"] |= {"baud": 115200, "de_pin": 2}
    return config | {
        "home": "h1",
        "control": {"enabled": True},
        "mqtt": broker.mqtt_settings(),
        "wifi": {"ssid": "boiler room", "password": "not a real one"},
    }


def install(folder, config):
    """Writes the flash image, and the compiled stand-in for the hardware."""
    root = folder / "root"
    root.mkdir()
    bundle = build_bundle()
    files = bundle.boot_files() | {"bundle": bundle.data, "config": json.dumps(config).encode()}
    for name, data in files.items():
        (root / name).write_bytes(data)
    command = [*require_micropython(), "-X", "heapsize=16m", ROOT / "tests/faults/image.py"]
    environment = source_environment([ROOT / "tests"])
    subprocess.run([*command, root, folder / "image"], env=environment, check=True)
    source = Path(__file__).with_name("heap_board.py").read_text()
    (folder / "heap_board.mpy").write_bytes(compile_module(source, "heap_board"))


class Day:
    """One run, against an aggregator that sends the events and acknowledges the reports."""

    def __init__(self, site, client, step_s):
        self.site, self.client, self.step_s = site, client, step_s
        self.receipts, self.reports = set(), {}
        self.harness_bytes = self.idle_bytes = 0
        self.sent = False

    def run(self, folder, terminal, heap_kib):
        """Gives what went wrong, or `None`."""
        shutil.copy(folder / "image", folder / "flash")
        command = [*require_micropython(), "-X", f"heapsize={heap_kib}k", "-m", "heap_board"]
        command += [folder / "flash", terminal, winter.START_S]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        environment = {**os.environ, "MICROPYPATH": f".frozen:{folder}"}
        self.site.advance_to(winter.START_S)
        with running(command, env=environment, text=True, bufsize=1, **pipes) as board:
            for line in board.stdout:
                if line.startswith("# "):
                    self.harness_bytes = int(line[2:])
                elif line.startswith("Traceback"):
                    return " ".join(map(str.strip, board.stdout.read().splitlines()[-3:]))
                elif not line.startswith("@ "):
                    if "Error" in line:
                        return line.strip()
                elif self.site.time_s >= winter.START_S + DAY_S:
                    self.idle_bytes = int(line[2:])
                    return self._verdict()
                else:
                    self._answer()
                    self.site.advance_to(self.site.time_s + self.step_s)
                    print(self.site.time_s, file=board.stdin)
        return "the board stopped"

    def _answer(self):
        while not self.client.inbox.empty():
            message = self.client.inbox.get()
            kind, fields = message.topic.split("/")[-1], json.loads(message.payload)
            if kind == "health" and fields["online"] and not self.sent:
                self.sent = True
                for event in EVENTS:
                    self.client.publish(down_topic("h1", "event"), encode(event))
            elif kind == "report":
                key = {name: fields[name] for name in ("event", "rev", "stage")}
                self.reports[tuple(key.values())] = fields
                self.client.publish(down_topic("h1", "ack"), encode(key))

    def _verdict(self):
        if len(self.reports) != 2 * len(EVENTS):
            return f"{len(self.reports)} reports came"
        for key, report in self.reports.items():
            if report["low_wh"] is None or report["others"]["thermal"]["low_wh"] is None:
                return f"{key} lacks a baseline or a range"
            if not report["control"]["confirmed_s"]:
                return f"{key}: the pump was not asked"
        return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--heap", type=int, metavar="KIB", help="try only this size")
    parser.add_argument("--step", type=int, default=30, metavar="S", help="time between polls")
    arguments = parser.parse_args()
    site = Site()
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(SecureBroker(folder))
        port, terminal = stack.enter_context(devices(site))
        install(folder, configuration(broker, port))

        def fits(heap_kib):
            with broker.client("aggregator", "flexmeter/v1/+/up/+") as client:
                day = Day(site, client, arguments.step)
                fault = day.run(folder, terminal, heap_kib)
            usage = f"{day.idle_bytes // 1024} KiB in use at the day's end"
            usage += f", {day.harness_bytes // 1024} KiB of it the benchmark's"
            print(f"{heap_kib} KiB: {fault or usage}", flush=True)
            return fault is None

        low, high = (arguments.heap - 1, arguments.heap) if arguments.heap else (128, MOST_KIB)
        proved = False
        while high - low > 1:
            middle = (low + high) // 2
            if fits(middle):
                high, proved = middle, True
            else:
                low = middle
        if not (proved or fits(high)):
            raise SystemExit(f"the day does not run in {high} KiB")
    print(f"heap {high}")


if __name__ == "__main__":
    main()
