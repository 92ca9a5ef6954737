"""Shows the gateway in Home Assistant, by MQTT discovery on the home's own broker.

It is a task of the loop, and never waits for that broker. All that it sends is retained, and is
sent again on each new connection and whenever Home Assistant starts.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime

from flexmeter import __version__
from flexmeter.messages import FINAL
from flexmeter_gateway.ports.linux.home_broker import HomeBroker
from flexmeter_gateway.store.events import OBSERVE, OPT_OUT
from flexmeter_gateway.store.intervals import CHANNELS
from flexmeter_gateway.store.records import numbered, read_records

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Json
    from flexmeter_gateway.loop import Gateway

_UNKNOWN = "None"  # as Home Assistant spells it
_RESULT_FILE = "last-result"
_RESULT_KEYS = ("event", "rev", "stage", "status", "direction", "start", "end")
_ENERGIES = ("reduction", "low", "high", "baseline", "actual")
_MAX_GAP_POLLS = 3
_ENERGY_DECIMALS = 2


@contextmanager
def showing(gateway: "Gateway", opt_out: Callable[[], None]) -> Iterator[None]:
    """Within it, the gateway shows itself on each broker that has `discovery`."""
    with ExitStack() as stack:
        for bus in gateway.config["buses"].values():
            if bus.get("discovery"):
                shown = stack.enter_context(closing(HomeAssistant(gateway, bus, opt_out)))
                gateway.tasks.append(("home_assistant", shown.step))
        yield


class HomeAssistant:
    def __init__(self, gateway: "Gateway", bus: "Json", opt_out: Callable[[], None]) -> None:
        self._gateway, self._opt_out = gateway, opt_out
        self._home: str = gateway.config["home"]
        self._id = "flexmeter_" + self._home.replace(".", "_")
        self._base = f"flexmeter/home/{self._home}/"
        self._prefix: str = bus["discovery_prefix"]
        topics = self._base + "opt_out", self._prefix + "/status"
        self._broker = HomeBroker(bus, topics, will=(self._base + "status", "offline"))
        self._sent: dict[str, str] = {}
        self._connection = 0
        self._error: str | None = "connecting"
        self._config = json.dumps(self._description())
        self._power_w: int | None = None
        self._due_ms = self._polled_ms = self._drawn_wms = 0
        self._report_key: object = None
        self._result = self._stored_result()

    def step(self) -> None:
        broker = self._broker
        broker.service()
        if broker.error != self._error:
            self._error = broker.error
            self._gateway.port.log(f"home assistant: {broker.error or 'connected'}")
        press = broker.heard.pop(self._base + "opt_out", None)
        # One that the broker has kept was meant for some earlier event.
        if press and press.payload == b"PRESS" and not press.retained:
            self._opt_out()
        started = broker.heard.pop(self._prefix + "/status", None)
        if broker.connections != self._connection or (started and started.payload == b"online"):
            self._connection, self._sent = broker.connections, {}
        self._follow_power()
        self._follow_reports()
        messages = {f"{self._prefix}/device/{self._id}/config": self._config}
        messages |= {self._base + name: state for name, state in self._states().items()}
        for topic, payload in messages.items():
            if self._sent.get(topic) != payload and broker.publish(topic, payload):
                self._sent[topic] = payload

    def close(self) -> None:
        self._broker.publish(self._base + "status", "offline")
        self._broker.close()

    def _description(self) -> "Json":
        what = "Heat pump" if self._gateway.config["channel"] == CHANNELS[0] else "House"
        power = {"device_class": "power", "unit_of_measurement": "W", "state_class": "measurement"}
        energy = {"device_class": "energy", "unit_of_measurement": "kWh"}
        parts: dict[str, Json] = {
            "power": {"name": f"{what} power", **power},
            "energy": {"name": f"{what} energy", **energy, "state_class": "total_increasing"},
            "next_event": {"name": "Next event", "device_class": "timestamp"},
            "active": {"name": "Event running", "p": "binary_sensor"},
            "last_result": {"name": "Last event's reduction", **energy},
            "opt_out": {"name": "Sit out the next event", "p": "button"},
        }
        for name, part in parts.items():
            part.setdefault("p", "sensor")
            part["unique_id"] = f"{self._id}_{name}"
            part["command_topic" if part["p"] == "button" else "state_topic"] = self._base + name
            if name in ("next_event", "last_result"):
                part["json_attributes_topic"] = f"{self._base}{name}/details"
        return {
            "dev": {
                "identifiers": [self._id],
                "name": f"flexmeter {self._home}",
                "sw": __version__,
            },
            "o": {"name": "flexmeter", "sw": __version__},
            "availability_topic": self._base + "status",
            "cmps": parts,
        }

    def _states(self) -> dict[str, str]:
        now_s = self._gateway.sampler.now_s
        event = None if now_s is None else self._gateway.book.current_or_next(now_s)
        if event and (event.flags & OBSERVE or self._gateway.config["control_group"]):
            event = None  # a control group must not learn when to act
        details: Json = {}
        if event:
            details = {"event": event.id, "end": _stamp(event.end), "direction": event.direction}
            details["opted_out"] = bool(event.flags & OPT_OUT)
        is_active = event and event.start <= (now_s or 0) and not details["opted_out"]
        result = dict(self._result)
        result |= {key: _stamp(result[key]) for key in ("start", "end") if key in result}
        is_known = result.get("status") == "ok"
        return {
            "power": _UNKNOWN if self._power_w is None else str(self._power_w),
            "energy": f"{self._drawn_wms / 3.6e9:.{_ENERGY_DECIMALS}f}",
            "next_event": _stamp(event.start) if event else _UNKNOWN,
            "next_event/details": json.dumps(details),
            "active": "ON" if is_active else "OFF",
            "last_result": str(result["reduction_kwh"]) if is_known else _UNKNOWN,
            "last_result/details": json.dumps(result),
            "status": "online",  # last, so that no state of an earlier run shows as today's
        }

    def _follow_power(self) -> None:
        """The energy is what was drawn since the start. To Home Assistant, a fall is a reset."""
        gateway, sampler = self._gateway, self._gateway.sampler
        if sampler.due_ms == self._due_ms:
            return
        uptime_ms = gateway.port.clock.uptime_ms()
        if uptime_ms - self._polled_ms <= _MAX_GAP_POLLS * 1000 * gateway.config["poll_s"]:
            self._drawn_wms += max(0, self._power_w or 0) * (uptime_ms - self._polled_ms)
        self._due_ms, self._polled_ms = sampler.due_ms, uptime_ms
        self._power_w = sampler.values[CHANNELS.index(gateway.config["channel"])]

    def _follow_reports(self) -> None:
        """A report is in the outbox at least until the pass after the one that made it."""
        disk, key = self._gateway.disk, self._gateway.outbox.last_key
        if key == self._report_key:
            return
        self._report_key, before = key, self._result
        for name in numbered(disk, "outbox-")[-1:]:
            for report in map(json.loads, read_records(disk, name)):
                is_own = report["control"].get("reason") not in ("observed", "control_group")
                if is_own and _order(report) >= _order(self._result):
                    self._result = {key: report[key] for key in _RESULT_KEYS}
                    for energy in _ENERGIES:
                        wh = report.get(f"{energy}_wh")
                        self._result[f"{energy}_kwh"] = None if wh is None else wh / 1000
        if self._result != before:
            disk.replace(_RESULT_FILE, json.dumps(self._result).encode())

    def _stored_result(self) -> "Json":
        try:
            result = json.loads(self._gateway.disk.read(_RESULT_FILE))
        except (OSError, ValueError):
            return {}  # it is only for display
        return result if isinstance(result, dict) and result.keys() >= {*_RESULT_KEYS} else {}


def _order(report: "Json") -> tuple[int, int, bool]:
    return report.get("start", 0), report.get("rev", 0), report.get("stage") == FINAL


def _stamp(time_s: int) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat()
