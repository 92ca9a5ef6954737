"""Finds and starts the programs that we test against but did not write."""

import contextlib
import glob
import os
import shutil
import socket
import subprocess
import time

import pytest

from flexmeter_host.field.board.micropython import find_micropython


def absent(reason):
    """Skips the test, except where every peer has to be present."""
    if os.environ.get("FLEXMETER_REQUIRE_PEERS"):
        pytest.fail(reason)
    pytest.skip(reason)


def program(name):
    folders = [os.environ["PATH"], "/usr/sbin", *glob.glob("/usr/lib/postgresql/*/bin")]
    return shutil.which(name, path=os.pathsep.join(folders)) or absent(f"{name} is not installed")


def micropython():
    return find_micropython() or absent("MicroPython is not installed")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, what="the condition", timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def running(command, **options):
    """A child process that is ended on the way out."""
    with subprocess.Popen([str(part) for part in command], **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(15)
            except subprocess.TimeoutExpired:
                process.kill()


class Mosquitto:
    """A broker on a free loopback port. `settings` are the lines after its `listener`."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self._config = folder / f"mosquitto-{self.port}.conf"
        self.configure(f"listener {self.port} 127.0.0.1\n{settings}")
        self._stack = contextlib.ExitStack()

    def configure(self, text):
        # As root it would switch to a user that cannot read the test's files.
        self._config.write_text(text + ("\nuser root\n" if os.geteuid() == 0 else "\n"))

    def start(self):
        command = [program("mosquitto"), "-c", self._config]
        self.process = self._stack.enter_context(running(command, stderr=subprocess.DEVNULL))
        wait_for(lambda: is_listening(self.port), "Mosquitto")
        return self

    def stop(self):
        self._stack.close()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
