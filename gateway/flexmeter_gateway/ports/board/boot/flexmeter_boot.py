"""Chooses the copy of the program that a board runs, and keeps the log.

A copy on trial gets one start. Whatever ends that start, the next one runs the confirmed copy.
"""

import io
import json
import os
import sys
from binascii import hexlify
from hashlib import sha256

import flexmeter_mount  # type: ignore[import-not-found]
import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    # Bundle, configuration, the record that chose them, their rank, since when, the trial's timer.
    Copy = tuple[str, str, str, int, int, Any]

time: "Any" = __import__("time")


def mount_next(last: "Copy | None", crash: "Exception | None") -> "Copy":
    """Mounts the copy to run after `last` has crashed, or else restarts the board."""
    watchdog = machine.WDT(timeout=8000)
    record, index, timer = "current", 0, None
    if last:
        log("crash: %s in %s" % (describe(crash), last[0]))
        _give_up_trial(describe(crash))
        # After ten minutes the copy has proved itself, and a clean heap is the better cure.
        if last[2] == "trying" or not 0 <= time.ticks_diff(time.ticks_ms(), last[4]) < 600000:
            machine.reset()
        index = last[3] + 1
    elif _take_trial():
        record = "trying"
        # The program gives up within the hour, if it works at all.
        timer = machine.Timer(1 if sys.platform == "esp32" else -1)
        timer.init(period=3900000, callback=flexmeter_mount.end_trial)
    for bundle, config in copies(record)[index:]:
        flexmeter_mount.mount("/" + bundle)
        watchdog.feed()
        return bundle, config, record, index, time.ticks_ms(), timer
    if not last:
        log("cannot start: the program or its configuration is damaged; provision again")
    for _ in range(120):
        watchdog.feed()
        time.sleep_ms(250)
    machine.reset()
    raise SystemExit


def _take_trial() -> bool:
    _give_up_trial("it was not confirmed in time, or the board restarted")
    try:
        os.rename("/trial", "/trying")
    except OSError:
        return False
    return True


def _give_up_trial(reason: str) -> None:
    if "trying" not in os.listdir("/"):
        return
    try:
        with open("/trying") as file:
            os.remove("/" + json.load(file)["new"])  # so that no later crash falls back on it
    except (OSError, ValueError, KeyError, TypeError):
        pass
    try:
        with open("/failure", "w") as file:
            file.write(reason[:200])
        os.rename("/trying", "/failed")
    except OSError:
        pass  # the next start tries again, and runs the confirmed copy all the same
    log("update: rolled back: " + reason)


def copies(record: str) -> "list[tuple[str, str]]":
    """The sound pairs of bundle and configuration, the one that the file `record` names first."""
    try:
        with open("/" + record) as file:
            chosen = json.load(file)
        bundle, config = chosen["bundle"], chosen["config"]
    except (OSError, ValueError, KeyError, TypeError):
        bundle, config = "bundle-", "config-"
    names = sorted(os.listdir("/"), key=lambda name: (not name.startswith(bundle), name))
    # Never an older configuration: the household may since have withdrawn a consent.
    configs = [name for name in names if name.startswith(config) and is_sound(name)]
    bundles = [name for name in names if name.startswith("bundle-") and is_sound(name)]
    return [(name, first) for name in bundles for first in configs[:1]]


def is_sound(name: str) -> bool:
    """Whether a file still has the hash that is in its name."""
    digest = sha256()
    try:
        with open("/" + name, "rb") as file:
            while data := file.read(512):
                digest.update(data)
    except OSError:
        return False
    return name[7:23] == hexlify(digest.digest()[:8]).decode()


def describe(error: "Exception | None") -> str:
    """An error and the place that raised it."""
    text = io.StringIO()
    sys.print_exception(error, text)  # type: ignore[attr-defined]
    lines = text.getvalue().strip().split("\n")
    return "%s (%s)" % (lines[-1], "".join(lines[-2:-1]).strip())


def log(text: str) -> None:
    """Prints a line and keeps it on flash. A repeat within the hour is not written again."""
    print(text)
    now = ("%04d-%02d-%02dT%02d:%02d:%02dZ " % time.gmtime()[:6]).encode()
    line = (text[:300].replace("\n", " ") + "\n").encode()
    try:
        with open("/log", "a+b") as file:
            size = file.seek(0, 2)
            file.seek(max(0, size - 1000))
            data = file.read()
            index = data.find(now[:14])
            if index >= 0 and line in data[index:]:
                return
            file.write(now + line)
        if size > 3600:  # so that each of the two files takes one block
            os.rename("/log", "/log-old")
    except OSError:
        pass  # a full disk must not stop the gateway
