"""Asks a board for its health, without stopping its gateway."""

import json
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

from flexmeter_host.errors import Failure
from flexmeter_host.provisioning.installation import Installation
from flexmeter_host.provisioning.ports import Cable, find_port
from flexmeter_host.provisioning.session import Session

Health = dict[str, Any]

_ANSWER_S = 45
_CONNECT_S = 30
_ASK_EVERY_S = 0.5
_HEALTH = b"health {"
_NOT_RUNNING = (b">>> ", b"crash: ", b"cannot start: ")


def board_health(port: str | None = None, say: Callable[[str], None] = lambda _: None) -> Health:
    """The health message, with `broker_error` and `bundle`. A stopped gateway is started first."""
    port = find_port(port)
    with closing(Cable(port)) as cable:
        health = _ask(cable)
    if health:
        return health
    say("no gateway answers; looking at the board")
    with Session(port) as board:
        found = Installation(board)
        if not found.is_complete:
            raise found.missing()
        say("starting the gateway")
        return first_health(board, wait_s=0)


def first_health(board: Session, wait_s: float = _CONNECT_S) -> Health:
    """Restarts the board, and gives its health once it has tried the broker."""
    board.restart()
    deadline = time.monotonic() + wait_s
    while health := _ask(board.cable):
        if health.get("broker_error") != "connecting" or time.monotonic() > deadline:
            return health
    board.stop()
    last_words = "; ".join(Installation(board).log()[-2:]) or "its log is empty"
    raise Failure(f"the gateway does not start ({last_words}); mend that and provision again")


def _ask(cable: Cable) -> Health | None:
    """At a prompt, what is typed here is a comment."""
    deadline = time.monotonic() + _ANSWER_S
    heard, ask_at = b"", 0.0
    with cable.guarded():
        cable.read_piece(0)
        while time.monotonic() < deadline:
            if time.monotonic() >= ask_at:
                cable.send(b"#?\r")
                ask_at = time.monotonic() + _ASK_EVERY_S
            heard = heard[-65536:] + cable.read_piece(0.1)
            for line in heard.split(b"\n")[:-1]:
                if line.startswith(_HEALTH):
                    with suppress(ValueError):
                        return dict(json.loads(line[len(_HEALTH) - 1 :]))
            if any(line.startswith(_NOT_RUNNING) for line in heard.split(b"\n")):
                break
    return None
