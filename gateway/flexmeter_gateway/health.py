"""The health message. It is built from named facts only, so no secret can reach it."""

from flexmeter import __version__
from flexmeter.units import DAY_S, DAY_SLOTS, SLOT_S
from flexmeter_gateway.wording import in_words

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter.checks import Json
    from flexmeter_gateway.interfaces import Control, Port
    from flexmeter_gateway.sampler import Sampler
    from flexmeter_gateway.store.disk import Disk
    from flexmeter_gateway.store.events import EventBook
    from flexmeter_gateway.store.intervals import IntervalStore
    from flexmeter_gateway.store.outbox import Outbox
    from flexmeter_gateway.uplink import Uplink

_EVERY_S = 900
_LOOK_S = 60


class Health:
    def __init__(
        self,
        config: "Json",
        port: "Port",
        disk: "Disk",
        sampler: "Sampler",
        intervals: "IntervalStore",
        book: "EventBook",
        outbox: "Outbox",
        control: "Control",
        uplink: "Uplink",
        faults: "Json",
    ) -> None:
        self._config, self._port, self._disk, self._sampler = config, port, disk, sampler
        self._intervals, self._book, self._outbox = intervals, book, outbox
        self._control, self._uplink, self._faults = control, uplink, faults
        self._started_ms = port.clock.uptime_ms()
        self._connection = self._due_s = self._look_at_s = 0
        self._condition: object = None
        self._pump: object = None  # what control last said of it

    def uptime_s(self) -> int:
        return (self._port.clock.uptime_ms() - self._started_ms) // 1000

    def send(self) -> None:
        """On each new connection, at intervals, and soon after its condition has changed.

        A change at the pump goes at once: if this gateway dies next, that is all there is to go by.
        """
        uplink, uptime_s = self._uplink, self.uptime_s()
        if uplink.connection != self._connection:
            self._connection, self._due_s, self._look_at_s = uplink.connection, 0, 0
        control = self._control.health()
        pump = control["state"], control.get("saved")
        if not uplink.online or (uptime_s < self._look_at_s and pump == self._pump):
            return
        self._look_at_s = uptime_s + _LOOK_S
        condition = self.condition()
        is_due = uptime_s >= self._due_s or condition != self._condition
        if is_due and uplink.send("health", self.message(), True):
            self._condition, self._due_s, self._pump = condition, uptime_s + _EVERY_S, pump

    def condition(self) -> object:
        """Changes when health is worth sending early."""
        sampler = self._sampler
        devices = [(d["ok"], d.get("counter_mismatch")) for d in sampler.device_health().values()]
        counts = dict(self._faults), dict(self._uplink.dropped)
        return sampler.timekeeper.state, devices, counts, dict(self._control.health())

    def message(self) -> "Json":
        config, sampler = self._config, self._sampler
        now_s = sampler.timekeeper.now_s()
        recorder = sampler.recorder if sampler.has_sensor else None  # having none is no fault
        # First, or a board would hold the whole message while it reads a day's intervals.
        open_events = free_bytes = outbox_bytes = coverage_pct = None
        faults = self._faults
        try:
            open_events = self._book.count
            free_bytes = self._disk.free_bytes()
            outbox_bytes = self._outbox.size_bytes()
            coverage_pct = None if now_s is None else self._coverage_pct(now_s)
        except OSError as error:  # with a failing disk, the rest matters all the more
            faults = dict(faults, last="disk: " + in_words(error))
        message = {
            "home": config["home"],
            "online": self._uplink.online,
            "version": __version__,
            "platform": self._port.platform,
            "uptime_s": self.uptime_s(),
            "time": now_s,
            "clock": sampler.timekeeper.state,
            "devices": sampler.device_health(),
            "coverage_pct": coverage_pct,
            "temperature_stale": bool(recorder and recorder.temperature_is_stale()),
            "outdoor_cc": sampler.outdoor_cc,
            "outbox_bytes": outbox_bytes,
            "open_events": open_events,
            "free_bytes": free_bytes,
            "dropped": self._uplink.dropped,
            "faults": faults,
            "corrupt_records": self._disk.corrupt_records,
            "control": self._control.health(),
            "share_intervals": config["share_intervals"],
            "control_group": config["control_group"],
        }
        if self._control.fail_safe is not None:
            message["control"]["fail_safe"] = self._control.fail_safe
        return message

    def _coverage_pct(self, now_s: int) -> int:
        """Of the 24 hours before the slot of the last poll, however long ago storing stopped."""
        day_ago_s = (self._sampler.now_s or now_s) // SLOT_S * SLOT_S - DAY_S
        return self._intervals.coverage_pct(self._config["channel"], day_ago_s, DAY_SLOTS)


def health_message(gateway: "Any") -> "Json":
    message: Json = gateway.health.message()
    return message
