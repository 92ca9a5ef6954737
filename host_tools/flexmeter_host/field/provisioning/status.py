"""Asks a board for its health, without stopping its gateway."""

import json
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

from flexmeter_host.errors import Failure
from flexmeter_host.field.provisioning.installation import Installation
from flexmeter_host.field.provisioning.ports import Cable, find_port
from flexmeter_host.field.provisioning.session import Session

Health = dict[str, Any]

_ANSWER_S = 45
_START_S = 130
_CONNECT_S = 25
_ASK_EVERY_S = 0.5
_HEALTH = b"health {"
_NOT_RUNNING = (b">>> ", b"cannot start: ")


def board_health(port: str | None = None, say: Callable[[str], None] = lambda _: None) -> Health:
    """The health message, with `broker_error` and `bundle`. A stopped gateway is started first."""
    port = find_port(port)
    with closing(Cable(port)) as cable:
        with cable.guarded():
            cable.read_piece(0)  # what it said before is no news
        health = _ask(cable, _NOT_RUNNING, _ANSWER_S)
    if health:
        return health
    say("no gateway answers; looking at the board")
    with Session(port) as board:
        found = Installation(board)
        if not found.is_complete:
            raise found.missing()
        say("starting the gateway")
        return first_health(board)


def first_health(board: Session) -> Health:
    """Restarts the board, and gives its health once it has tried the broker."""
    board.restart()
    deadline = 0.0
    while health := _ask(board.cable, (*_NOT_RUNNING, b"crash: "), _START_S):
        deadline = deadline or time.monotonic() + _CONNECT_S
        if not _is_joining(health) or time.monotonic() > deadline:
            return health
    board.stop()
    log = Installation(board).log()
    deaths = [line for line in log if " crash: " in line or " cannot start: " in line]
    silence = "it logged nothing, so its watchdog or its power supply resets it first"
    last_words = (deaths or log or [silence])[-1]
    raise Failure(f"the gateway does not start ({last_words}); mend that and provision again")


def _is_joining(health: Health) -> bool:
    """A device on the network fails its first polls, which come before the Wi-Fi."""
    errors = [each.get("error") or "" for each in health["devices"].values() if not each["ok"]]
    is_unreached = health["online"] and any("cannot be reached" in error for error in errors)
    is_listening = "" in errors  # a P1 meter may take 10 s to send its first telegram
    return bool(is_unreached or is_listening or health.get("broker_error") == "connecting")


def advice(health: Health, config: dict[str, Any], virtual: bool) -> list[str]:
    """What to check next, after a first health report."""
    lines = []
    if not (virtual or config.get("wifi")):
        lines.append("the configuration has no `wifi`, so the board joins no network; add it")
    elif health.get("broker_error") == "connecting":
        lines.append("the board is not on the Wi-Fi yet; check its name, password and 2.4 GHz")
    if not (health["online"] and all(device["ok"] for device in health["devices"].values())):
        lines.append("it is installed, but not all is connected; `flexmeter doctor` says why")
    return lines


def _ask(cable: Cable, bad_news: tuple[bytes, ...], timeout_s: int) -> Health | None:
    """At a prompt, what is typed here is a comment."""
    deadline = time.monotonic() + timeout_s
    heard, ask_at = b"", 0.0
    with cable.guarded():
        while time.monotonic() < deadline:
            if time.monotonic() >= ask_at:
                cable.send(b"#?\r")
                ask_at = time.monotonic() + _ASK_EVERY_S
            heard = heard[-65536:] + cable.read_piece(0.1)
            for line in heard.split(b"\n")[:-1]:
                if line.startswith(_HEALTH):
                    with suppress(ValueError):
                        return dict(json.loads(line[len(_HEALTH) - 1 :]))
            if any(line.startswith(bad_news) for line in heard.split(b"\n")):
                break
    return None
