"""Listens for a while to a source that sends unasked: a P1 port, or the home's broker."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field

from flexmeter_gateway.devices.p1 import MAX_AGE_MS, line_of
from flexmeter_gateway.devices.telegram import FAULTS, TelegramReader
from flexmeter_gateway.interfaces import Json, Stream
from flexmeter_gateway.ports.linux.clock import LinuxClock
from flexmeter_gateway.ports.linux.home_broker import HomeBroker
from flexmeter_gateway.ports.linux.mqtt_device import MqttDevice
from flexmeter_gateway.wording import in_words

WAIT_S = MAX_AGE_MS / 1000
BROKER_CURE = "check the broker's address and port, the user name and the password"
_STRAGGLERS_S = 1.5  # after the first value, for the rest of its burst
_MAY_YET_COME = ("silent", "retained", "stale", "unit", "offline")
_CURES = {
    "p1": {
        "unreachable": "check the serial port, or the bridge's address and port, and that no other "
        "program holds it",
        "timeout": "check the cable, that its request line has 5 V, the pull-up on its data line, "
        "and that the grid operator has switched the port on",
        "incomplete": "check the cable and the pull-up, or that the bridge passes the bytes as "
        "they are",
        "garbled": "check that the speed is 115200 baud, 8N1, and that the signal is inverted just "
        "once: by the cable, or by a board unless it has the option signal=upright. Meters before "
        "DSMR 4, and those that send HDLC or encrypt, cannot be read",
        "unchecked": "a meter before DSMR 4 cannot be read; fit a Modbus meter",
        "checksum": "check the cable's length, its ground and the pull-up, or that the bridge "
        "passes the bytes as they are",
        "binary": "ask the grid operator to set the port to text (IEC 62056-21), or fit a meter",
        "not_available": "the meter does not send it",
    },
    "mqtt": {
        "unreachable": BROKER_CURE,
        "silent": "check the option base or the entity, and that its publisher sends it; in Home "
        "Assistant, mqtt_statestream has to include it",
        "retained": "it counts once it is sent again, so listen for longer; where it is sent only "
        "when it changes, give the option heartbeat",
        "stale": "raise the option max_age_s, or give the option heartbeat",
        "offline": "check the publisher's power and network",
        "unit": "set publish_attributes in mqtt_statestream, or name an entity with such a unit",
        "not_available": "check the entity or the key, and the unit",
    },
}
_HEISHAMON_CURE = "the K and L series need the option power=extra, and the older ones power=main"


@dataclass
class Listened:
    rounds: list[tuple[float, dict[str, int]]] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)
    """Why a quantity has given no value. The first word is the kind."""
    refused: int = 0
    """Telegrams that were damaged."""

    @property
    def is_heard(self) -> bool:
        """Whether anything sound came, if only an old value or none."""
        kinds = {kind_of(why) for why in self.faults.values()}
        return bool(self.rounds or kinds & {"retained", "stale", "unit", "not_available"})


def is_listened_to(settings: Json) -> bool:
    return settings["profile"]["link"]["type"] in _CURES


def kind_of(fault: str) -> str:
    return fault.split()[0].rstrip(":")


def cure_for(profile: Json, name: str, fault: str) -> str:
    cure = _CURES[profile["link"]["type"]][kind_of(fault)]
    is_heishamons = (profile["name"], name) == ("heishamon", "power_w")
    if is_heishamons and kind_of(fault) in ("silent", "not_available"):
        return f"{_HEISHAMON_CURE}; check the option base too"
    return cure


def listen(
    open_stream: Callable[[Json], Stream],
    settings: Json,
    bus: Json,
    *,
    watch_s: float = 0,
    wait_s: float = WAIT_S,
) -> Listened:
    """For `watch_s`, and for up to `wait_s` while nothing has come."""
    if bus["type"] == "mqtt":
        return _on_broker(settings, bus, watch_s, wait_s)
    with closing(open_stream(line_of(settings, bus))) as stream:
        return _on_line(stream, settings["profile"]["registers"], watch_s, wait_s)


def why_not_admitted(bus: Json) -> str | None:
    until_s = time.monotonic() + WAIT_S
    with closing(HomeBroker(bus, [bus["discovery_prefix"] + "/status"])) as broker:
        broker.service()
        while broker.error == "connecting" and time.monotonic() < until_s:
            time.sleep(0.02)
        return broker.error


def _on_line(stream: Stream, registers: Json, watch_s: float, wait_s: float) -> Listened:
    heard, reader, started_s = Listened(), TelegramReader(), time.monotonic()
    why = None
    try:
        stream.write(b"")
        while time.monotonic() - started_s < (watch_s if heard.rounds else max(watch_s, wait_s)):
            if (readings := reader.feed(stream.read(4096, 100))) is not None:
                values = {
                    name: readings[name]
                    for name, each in registers.items()
                    if name in readings and each["range"][0] <= readings[name] <= each["range"][1]
                }
                heard.rounds.append((time.monotonic(), values))
    except OSError as error:
        why = None if reader.fault else f"unreachable {in_words(error)}"
    why = "not_available" if heard.rounds else why or FAULTS[reader.fault]
    given = {name for _, values in heard.rounds for name in values}
    heard.faults = {name: why for name in registers if name not in given}
    heard.refused = reader.refused
    return heard


def _on_broker(settings: Json, bus: Json, watch_s: float, wait_s: float) -> Listened:
    clock, heard, started_s = LinuxClock(trusted=True), Listened(), time.monotonic()
    device = MqttDevice(settings, bus, clock, 1000)
    with closing(device.broker):
        while device.broker.error in (None, "connecting"):
            now_s = time.monotonic()
            if readings := device.poll(clock.uptime_ms()):
                heard.rounds.append((now_s, readings))
                if "power_w" not in device.faults:
                    wait_s = min(wait_s, now_s - started_s + _STRAGGLERS_S)
            waits = device.broker.error or any(
                kind_of(why) in _MAY_YET_COME for why in device.faults.values()
            )
            if now_s - started_s >= max(watch_s, wait_s if waits else 0):
                break
            time.sleep(0.05)
        else:
            device.poll(clock.uptime_ms())
    given = {name for _, values in heard.rounds for name in values}
    heard.faults = {name: why for name, why in device.faults.items() if name not in given}
    return heard
