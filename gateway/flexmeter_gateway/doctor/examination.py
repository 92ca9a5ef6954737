"""Runs every check, and makes the commissioning record. docs/commissioning.md describes it."""

import json
import math
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from flexmeter.checks import Invalid
from flexmeter_gateway.doctor.control import check_control
from flexmeter_gateway.doctor.devices import Watched, check_bus, check_discovery, watch
from flexmeter_gateway.doctor.findings import Finding, Site
from flexmeter_gateway.doctor.health_text import stamp
from flexmeter_gateway.doctor.network import Network
from flexmeter_gateway.doctor.trial import ask_consent, try_control
from flexmeter_gateway.doctor.values import check_values, latest
from flexmeter_gateway.interfaces import Json

WATCH_S = 3
TIMEOUT_S = 15
TEST_S = 60
_LONGEST_S = 600
_SECRET = ("username", "password", "ca")


@dataclass(frozen=True)
class Request:
    """The doctor's flags, which are the same on a laptop and on a Pi."""

    displays: Sequence[str] = ()
    """Each is `DEVICE=WATTS`."""
    watch_s: int = WATCH_S
    timeout_s: int = TIMEOUT_S
    record: Path | None = None
    test_s: int | None = None
    """The longest block of `--test-control`, to which the household has agreed."""

    def __post_init__(self) -> None:
        if not 0 <= self.watch_s <= _LONGEST_S:
            raise Invalid(f"--watch-s: must be from 0 to {_LONGEST_S}")
        if not 1 <= self.timeout_s <= _LONGEST_S:
            raise Invalid(f"--timeout-s: must be from 1 to {_LONGEST_S}")
        if self.test_s is not None and not 1 <= self.test_s <= _LONGEST_S:
            raise Invalid(f"--test-s: must be from 1 to {_LONGEST_S}")
        folder = self.record.parent if self.record else Path()
        if self.record and os.path.lexists(self.record):
            raise Invalid(f"--record: {self.record} exists; name a new file")
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise Invalid(f"--record: cannot write in {folder.resolve()}; name another place")

    def with_test(self, is_wanted: bool, test_s: int | None, has_consent: bool) -> "Request":
        """Adds `--test-control`, `--test-s` and `--yes`. Without the last, it asks."""
        if not is_wanted:
            if has_consent or test_s is not None:
                raise Invalid("--test-s and --yes go with --test-control")
            return self
        test_s = TEST_S if test_s is None else test_s
        request = replace(self, test_s=test_s)
        if not has_consent:
            ask_consent(test_s)
        return request

    def displays_w(self, config: Json) -> dict[str, float]:
        names = [d["name"] for d in config["devices"] if "power_w" in d["profile"]["registers"]]
        found = {}
        for text in self.displays:
            name, _, number = text.partition("=")
            try:
                found[name] = float(number.strip().removesuffix("W"))
            except ValueError:
                name = ""
            if name not in names or not math.isfinite(found[name]):
                raise Invalid(f"--display: must be like {names[0]}=1500, for {', '.join(names)}")
        return found


def examine(
    site: Site,
    config: Json,
    request: Request,
    tell: Callable[[str], None],
    given: Json | None = None,
) -> Json:
    """The record. It is built from named facts only, so no secret can reach it."""
    displays_w, findings = request.displays_w(config), []

    def note(*found: Finding) -> None:
        for finding in found:
            findings.append(finding)
            tell(str(finding))

    network = Network(site, config, request.timeout_s)
    note(*network.check_wifi())  # first, since a pump may be reached through it
    watched = watch(site, config, request.watch_s, displays_w, given)
    for device in watched:
        note(check_bus(device), *check_values(device, watched, displays_w))
    note(*check_discovery(config))
    note(*check_control(site, config, is_tested=bool(request.test_s)))
    if request.test_s:
        try_control(site, config, request.test_s, note, tell)
    note(network.check_clock())
    for finding in network.check_uplink():
        note(finding)
    statuses = {finding.status for finding in findings}
    return {
        "v": 1,
        "home": config["home"],
        "time": stamp(int(time.time())),
        "result": next((each for each in ("failed", "warning") if each in statuses), "ok"),
        "gateway": site.describe(),
        "settings": {
            **{
                key: config[key] for key in ("timezone", "channel", "poll_s", "baseline", "control")
            },
            **{key: config[key] for key in ("control_group", "share_intervals")},
            "broker": f"{config['mqtt']['host']}:{config['mqtt']['port']}",
        },
        "devices": [_device_record(device, displays_w.get(device.name)) for device in watched],
        "contacts": next(
            (_contacts_record(each) for each in config["devices"] if each["role"] == "contacts"),
            None,
        ),
        "checks": [asdict(finding) for finding in findings],
    }


def save(record: Json, path: Path | None) -> str:
    """Writes the record, never over another, and gives the closing line."""
    stem = f"commissioning-{record['home']}-{record['time'].replace(':', '').replace('-', '')}"
    names = (Path(f"{stem}{f'-{number}' * (number > 1)}.json") for number in range(1, 100))
    path = path or next(name for name in names if not name.exists())
    with path.open("x", encoding="utf-8") as file:
        file.write(json.dumps(record, indent=2) + "\n")
    verdict = {"ok": "passed", "warning": "passed with warnings", "failed": "FAILED"}
    return f"{record['home']} {verdict[record['result']]}. The record is in {path}"


def _contacts_record(settings: Json) -> Json:
    given = {key: settings[key] for key in ("name", "unit", "pins") if settings[key] is not None}
    return {**given, "profile": settings["profile"]["name"], **settings["options"]}


def _device_record(device: Watched, display_w: float | None) -> Json:
    return {
        **{key: device.settings[key] for key in ("name", "role", "unit")},
        "profile": device.settings["profile"]["name"],
        "bus": {k: v for k, v in device.bus.items() if v is not None and k not in _SECRET},
        "readings": latest(device),
        "display_w": display_w,
    }
