"""The host's side: starts a script on either runtime, and drives a remote gateway."""

import contextlib
import json
import os
import subprocess
import sys

from support import peers
from support.paths import ROOT
from support.runtimes import micropython_for

RUNTIMES = ("cpython", "micropython", "bundle")
_TESTS = ROOT / "tests"


@contextlib.contextmanager
def started(runtime, script, arguments, folder):
    command, environment = [sys.executable, "-uP"], {**os.environ, "PYTHONPATH": str(_TESTS)}
    if runtime != "cpython":
        command, environment = micropython_for(runtime)
        # Its own modules take a third of that, compiled from source; a copy of the flash, more.
        command += ["-X", f"heapsize={'1m' if script == 'remote' else '4m'}"]
    # As a module, or faults/network.py would hide the board's `network`.
    command += ["-m", f"faults.{script}", *arguments]
    environment["FLEXMETER_SCRATCH"] = str(folder)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with peers.running(command, env=environment, text=True, bufsize=1, **pipes) as process:
        yield process


def answer_of(process):
    line = process.stdout.readline()
    try:
        return json.loads(line)
    except ValueError:
        raise RuntimeError(f"the gateway stopped: {line}{process.stdout.read()}") from None


class RemoteGateway:
    """`state` is what `remote.py` last answered."""

    def __init__(self, process):
        self._process = process
        self.state = {}

    def call(self, name, argument):
        print(json.dumps([name, argument]), file=self._process.stdin)
        self.state = answer_of(self._process)
        return self.state

    def wait_until(self, is_done, what):
        peers.wait_for(lambda: is_done(self.call("idle", 0)), what, timeout_s=180)

    def run_until(self, is_done, what):
        """A poll at a time, with real time in between for the broker and the aggregator."""
        peers.wait_for(lambda: is_done(self.call("run_for", 0)), what, timeout_s=180)


@contextlib.contextmanager
def remote_gateway(runtime, folder, **config):
    (folder / "gateway.json").write_text(json.dumps(config))
    with started(runtime, "remote", [folder / "gateway.json", folder / "data"], folder) as process:
        yield RemoteGateway(process)
