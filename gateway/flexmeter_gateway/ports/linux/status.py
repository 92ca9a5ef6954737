"""Lets another process ask the running gateway for its health, through two files in its folder."""

import json
import os
import time

from flexmeter.checks import Invalid

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Json
    from flexmeter_gateway.loop import Gateway

_REQUEST, _ANSWER = "status-request", "status.json"
_WAIT_S = 30


def answer(gateway: "Gateway", data_dir: str) -> None:
    """A task of the loop. It writes only when asked, to spare the SD card."""
    request, path = os.path.join(data_dir, _REQUEST), os.path.join(data_dir, _ANSWER)
    if os.path.exists(request):
        health = dict(gateway.health.message(), broker_error=gateway.uplink.link.error)
        with open(path + ".new", "w") as file:
            json.dump(health, file)
        os.replace(path + ".new", path)
        os.remove(request)


def ask(data_dir: str) -> "Json":
    """The health message, with `broker_error`. `Invalid` says why there is none."""
    if not is_running(data_dir):
        raise Invalid(
            f"no gateway is running on {data_dir}; start it, or see why it stopped with "
            "`journalctl -u flexmeter-gateway`"
        )
    request = os.path.join(data_dir, _REQUEST)
    # Root may be writing in a folder of the service's, so no link there is followed.
    os.close(os.open(request, os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK, 0o600))
    deadline = time.monotonic() + _WAIT_S
    while os.path.exists(request):
        if time.monotonic() > deadline:
            raise Invalid(f"the gateway on {data_dir} does not answer; check its disk and its log")
        time.sleep(0.05)
    with open(os.open(os.path.join(data_dir, _ANSWER), os.O_RDONLY | os.O_NOFOLLOW)) as file:
        health: Json = json.load(file)
    return health


def is_running(data_dir: str) -> bool:
    """A running gateway holds a lock on its folder."""
    try:
        import fcntl
    except ImportError:
        raise Invalid(
            "no gateway can run on this system; for a Pi, run `flexmeter-gateway status` on it, "
            "and for a board, give --port"
        ) from None
    try:
        folder = os.open(data_dir, os.O_RDONLY)
    except FileNotFoundError:
        return False
    except PermissionError:
        raise Invalid(f"may not read {data_dir}; run this with sudo") from None
    try:
        fcntl.flock(folder, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(folder)
    return False
