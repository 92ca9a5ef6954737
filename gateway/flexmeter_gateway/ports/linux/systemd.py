"""The gateway's systemd service: where its files are, and the commands that manage it."""

import subprocess
from pathlib import Path

NAME = "flexmeter-gateway"  # of the service, its user and its command
CONFIG = f"/etc/{NAME}/gateway.json"
DATA_DIR = f"/var/lib/{NAME}"
PROGRAM_DIR = f"/opt/{NAME}"
_USERS = f'u {NAME} - "flexmeter gateway" {DATA_DIR}\n'


class Failed(Exception):
    """A step failed on good input. The message says what to check next. Exit status 1."""


class Systemd:
    """Under another `root`, such as a mounted SD card, it writes there and starts nothing."""

    def __init__(self, root: Path = Path("/")) -> None:
        self.root = root.resolve()
        self.is_live = self.root == Path("/")

    def path(self, absolute: str) -> Path:
        return self.root / absolute.lstrip("/")

    def add_user(self) -> int:
        """Gives the id of its group."""
        groups = self.path("/etc/group")
        has_pins = groups.exists() and "\ngpio:" in "\n" + groups.read_text()
        lines = [_USERS.strip()] + [f"m {NAME} gpio"] * has_pins
        run("systemd-sysusers", f"--root={self.root}", "--inline", *lines)
        for line in self.path("/etc/group").read_text().splitlines():
            if line.startswith(f"{NAME}:"):
                return int(line.split(":")[2])
        raise Failed(f"/etc/group has no {NAME}; remove any other user or group of that name")

    def enable(self) -> None:
        run("systemctl", f"--root={self.root}", "enable", NAME)

    def restart(self) -> None:
        """Returns once the gateway has said that it is ready."""
        if self.is_live:
            run("systemctl", "daemon-reload")
            run("systemctl", "restart", NAME)

    def stop(self) -> None:
        if self.is_live:
            run("systemctl", "stop", NAME)


def run(*command: "str | Path") -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise Failed(f"cannot run {command[0]} ({error.strerror}); is it installed?") from None
    if done.returncode:
        words = (done.stderr.strip().splitlines() or ["no reason given"])[-1]
        raise Failed(f"{Path(command[0]).name} failed: {words}")
    return done.stdout
