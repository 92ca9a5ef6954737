"""A meter, pump or thermometer whose values another program publishes on the home's broker.

A value counts for `max_age_s` from when it was sent. A retained one has no known age, so it counts
only if Home Assistant's timestamp dates it. Where values are sent only when they change, a
`heartbeat` from the same device shows that an old one still holds.
"""

import json
import math
from collections.abc import Callable, Iterator
from datetime import datetime

from flexmeter_gateway.devices.counters import CounterCheck
from flexmeter_gateway.ports.linux.home_broker import Heard, HomeBroker
from flexmeter_gateway.ports.linux.mqtt_config import OPTION_OF, UNITS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.interfaces import Clock, Json

_STATES = {"on": 1, "true": 1, "off": 0, "false": 0}
_NO_VALUE = (b"", b"unavailable", b"unknown", b"offline", b"none")
_COUNTER_STEP_WH = 1000  # nothing says how coarse or how late a published counter is
_MAX_SKEW_S = 60


class Missing(Exception):
    """Why a quantity has no value. The first word is the kind."""


class MqttDevice:
    def __init__(self, settings: "Json", bus: "Json", clock: "Clock", poll_ms: int) -> None:
        self.name: str = settings["name"]
        self.role: str = settings["role"]
        self.faults: dict[str, str] = {}  # why a quantity's last poll gave no value
        self.profile: Json = settings["profile"]
        self._max_age_ms: int = settings["options"]["max_age_s"] * 1000
        self._wall_s: Callable[[], int | None] = clock.wall_s
        self.broker = HomeBroker(bus, _topics(self.profile), clock.uptime_ms)
        self._check = CounterCheck(_COUNTER_STEP_WH, poll_ms)
        self._good_ms: int | None = None
        self._is_ok = False
        self._errors = 0
        self._error: str | None = None

    def poll(self, uptime_ms: int) -> dict[str, int]:
        self.broker.service()
        heard, readings, faults = dict(self.broker.heard), {}, {}
        for name, register in self.profile["registers"].items():
            try:
                readings[name] = self._read(name, register, heard, uptime_ms)
            except Missing as why:
                faults[name] = str(why)
        vital = "power_w" if "power_w" in self.profile["registers"] else None
        self._is_ok = vital in readings if vital else bool(readings)
        if not self._is_ok and self.broker.error != "connecting":
            name = vital or next(iter(faults))
            is_new_fault = name not in self.faults or self._error is None
            self._errors += is_new_fault
            self._error = f"{name}: {faults[name]}"[:200]
        self.faults = faults
        if readings:
            self._good_ms = uptime_ms
            self._check.add(readings, uptime_ms)
        return readings

    def health(self, uptime_ms: int) -> "Json":
        return {
            "ok": self._is_ok,
            "age_s": None if self._good_ms is None else (uptime_ms - self._good_ms) // 1000,
            "errors": self._errors,
            "error": self._error,
            "counter_mismatch": self._check.mismatch,
        }

    def _read(self, name: str, register: "Json", heard: dict[str, Heard], uptime_ms: int) -> int:
        if self.broker.error:
            raise Missing(f"unreachable {self.broker.error}")
        status = heard.get(self.profile["status"])
        # A last will can outlast its sender's return, so what has come since outweighs it.
        gone_ms = status.at_ms if status and status.payload.lower() == b"offline" else None
        total, ages_ms = 0, []
        for topic in register["topics"]:
            if topic not in heard:
                raise Missing(f"silent: nothing has come on {topic}")
            message = heard[topic]
            predates_leaving = gone_ms is not None and (
                message.retained or message.at_ms <= gone_ms
            )
            if predates_leaving:
                raise Missing("offline: its publisher has left the broker")
            total += _value(name, register, message.payload, heard)
            ages_ms.append(self._age_ms(register, message, heard, uptime_ms))
        if total > register["range"][1]:
            raise Missing("not_available")
        if None in ages_ms:
            raise Missing(f"retained: the broker has kept {total}, which may be of any age")
        if max(age_ms or 0 for age_ms in ages_ms) > self._max_age_ms:
            raise Missing(f"stale: nothing new for {self._max_age_ms // 1000} s")
        return int(total != 0) if name == "running" else total

    def _age_ms(
        self, register: "Json", message: Heard, heard: dict[str, Heard], uptime_ms: int
    ) -> int | None:
        """The least that anything proves, or `None`."""
        proofs = [message]
        beat = heard.get(self.profile["heartbeat"])
        if beat and beat.payload.strip().lower() not in _NO_VALUE:
            proofs.append(beat)
        ages_ms = [uptime_ms - each.at_ms for each in proofs if not each.retained]
        stamp, now_s = heard.get(f"{register['entity']}last_updated"), self._wall_s()
        if message.retained and stamp and now_s is not None:
            sent_s = _time_s(stamp.payload)
            if sent_s is not None and sent_s <= now_s + _MAX_SKEW_S:
                ages_ms.append(round((now_s - sent_s) * 1000))
        return min(ages_ms, default=None)


def _topics(profile: "Json") -> Iterator[str]:
    yield from filter(None, (profile["status"], profile["heartbeat"]))
    for register in profile["registers"].values():
        yield from register["topics"]
        if register["entity"]:
            yield from (
                register["entity"] + tail for tail in ("last_updated", "unit_of_measurement")
            )


def _value(name: str, register: "Json", payload: bytes, heard: dict[str, Heard]) -> int:
    given = _decoded(payload)
    if register["key"]:
        given = _under(given, register["key"])
    if name == "running" and str(given).lower() in _STATES:
        return _STATES[str(given).lower()]
    try:
        number = math.nan if isinstance(given, bool) else float(given)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or abs(number) > 1e12:
        raise Missing("not_available")
    if name in UNITS:
        unit = _unit(name, register, heard)
        number = (number - 32 * (unit == "f")) * UNITS[name][unit]
    value = math.ceil(number) if name == "running" else round(number)
    if value < register["range"][0]:  # by itself, or HeishaMon's -200 could hide in a sum
        raise Missing("not_available")
    return value


def _decoded(payload: bytes) -> object:
    """JSON, or else bare text."""
    text = payload.decode(errors="replace").strip()
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def _under(given: object, key: str) -> object:
    """A key as it is, or else a path of keys with dots between them."""
    while isinstance(given, dict):
        if key in given:
            return given[key]
        outer, _, key = key.partition(".")
        given = given.get(outer)
    return None


def _unit(name: str, register: "Json", heard: dict[str, Heard]) -> str:
    """What Home Assistant says goes first, since a user can change it there."""
    said = heard.get(f"{register['entity']}unit_of_measurement")
    text = str(_decoded(said.payload)).lstrip("°") if said and said.payload else register["unit"]
    if text is None:
        raise Missing(f"unit: none is published; give the option {OPTION_OF[name]}_unit")
    is_milli = said and text.startswith("m")  # in lower case it would pass for mega
    if is_milli or text.lower() not in UNITS[name]:
        raise Missing(f"unit: the entity's is not {' or '.join(UNITS[name])}")
    return str(text.lower())


def _time_s(payload: bytes) -> float | None:
    try:
        moment = datetime.fromisoformat(str(_decoded(payload)))
    except ValueError:
        return None
    return moment.timestamp() if moment.tzinfo else None
