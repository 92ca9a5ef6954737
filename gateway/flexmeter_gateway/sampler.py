"""Polls the devices on time, and hands their readings to the recorder under a trusted time."""

from flexmeter_gateway.recorder import Recorder
from flexmeter_gateway.store.intervals import MAX_POWER_W
from flexmeter_gateway.timekeeper import Timekeeper

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Json
    from flexmeter.home import Series
    from flexmeter_gateway.held import HeldReadings
    from flexmeter_gateway.interfaces import Clock, Device
    from flexmeter_gateway.store.changes import ChangeLog
    from flexmeter_gateway.store.intervals import IntervalStore

_MAX_TEMPERATURE_CC = 10000


class Sampler:
    def __init__(
        self,
        config: "Json",
        clock: "Clock",
        devices: "list[Device]",
        changes: "ChangeLog",
        intervals: "IntervalStore",
    ) -> None:
        self._config = config
        self._clock = clock
        self._changes = changes
        self._intervals = intervals
        self._held: HeldReadings | None = None
        self.devices = devices
        self._has_sub_meter = any(
            each["role"] == "heat_pump_meter" and "power_w" in each["profile"]["registers"]
            for each in config["devices"]
        )
        extents = intervals.extents()
        self.timekeeper = Timekeeper(clock, extents[-1][1] if extents else None)
        self.recorder: Recorder | None = None  # while there is a trusted time
        self.now_s: int | None = None  # of the last poll
        self.due_ms = 0
        self.all_answered = False
        self.pump_readings: dict[str, int] = {}

    def poll(self) -> None:
        uptime_ms = self._clock.uptime_ms()
        now_s = self.now_s = self.timekeeper.now_s()
        # Polls keep to the wall clock, so one falls on the start of each interval and event.
        poll_s = self._config["poll_s"]
        self.due_ms = (uptime_ms // 1000 + poll_s - (now_s or 0) % poll_s) * 1000
        self.pump_readings = {}
        values = self._read(uptime_ms)
        if now_s is not None and self._held is None:
            self._record(now_s, values).write()
            return
        if self._held is None:
            from flexmeter_gateway.held import HeldReadings

            self._held = HeldReadings()
        self._held.add(uptime_ms // 1000, values)
        if now_s is None:
            self.close()
            return
        try:
            for uptime_s, held_values in self._held.take_hour():
                self._record(uptime_s + (self.timekeeper.offset_s or 0), held_values)
        finally:
            self._held = None if self._held.is_empty else self._held
        if self.recorder:
            self.recorder.write()

    @property
    def is_up_to_date(self) -> bool:
        """There is a trusted time, and no reading still waits for its date."""
        return self.recorder is not None and self._held is None

    def stored_until_s(self) -> int:
        if self.recorder:
            return self.recorder.stored_until_s
        return ([(0, 0)] + self._intervals.extents())[-1][1]

    def device_health(self) -> "dict[str, Json]":
        uptime_ms = self._clock.uptime_ms()
        return {device.name: device.health(uptime_ms) for device in self.devices}

    def close(self) -> None:
        recorder, self.recorder = self.recorder, None
        if recorder:
            recorder.write(now=True)

    def _record(self, time_s: int, values: "Series") -> Recorder:
        if self.recorder is None:
            self.recorder = Recorder(self._config, self._changes, self._intervals, time_s)
        self.recorder.record(time_s, values)
        return self.recorder

    def _read(self, uptime_ms: int) -> "Series":
        found = {device.role: device.poll(uptime_ms) for device in self.devices}
        # Not by what came: a pump beside a sub-meter is read only once a minute.
        self.all_answered = all(device.health(uptime_ms)["ok"] for device in self.devices)
        pump = self.pump_readings = found.get("heat_pump", {})
        if self._has_sub_meter:
            pump.pop("power_w", None)  # it differs, so it cannot stand in for a silent meter
            if "power_w" in found["heat_pump_meter"]:
                pump["power_w"] = found["heat_pump_meter"]["power_w"]
        return [
            _within(pump.get("power_w"), MAX_POWER_W),
            _within(found.get("house_meter", {}).get("power_w"), MAX_POWER_W),
            _within(pump.get("outdoor_cc"), _MAX_TEMPERATURE_CC),
            _within(pump.get("indoor_cc"), _MAX_TEMPERATURE_CC),
        ]


def _within(value: int | None, limit: int) -> int | None:
    return value if value is not None and -limit <= value <= limit else None
