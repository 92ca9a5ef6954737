"""Polls the devices on time, and hands their readings to the recorder under a trusted time."""

from flexmeter_gateway.recorder import FLUSH_S, Recorder
from flexmeter_gateway.store.intervals import CHANNELS, MAX_POWER_W, MAX_TEMPERATURE_CC
from flexmeter_gateway.timekeeper import MAX_STEP_S, Timekeeper

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Json
    from flexmeter.home import Series
    from flexmeter_gateway.held import HeldReadings
    from flexmeter_gateway.interfaces import Clock, Device
    from flexmeter_gateway.store.changes import ChangeLog
    from flexmeter_gateway.store.intervals import IntervalStore

_SENSOR_LOST_MS = 1860000  # two of the slowest polls, and a minute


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
        self.flush_s = FLUSH_S  # how often the change log is written
        self._since_s = self._tidied_s = 0  # the timekeeper's, when these were last done
        self.all_answered = False
        self.pump_readings: dict[str, int] = {}
        self.values: Series = [None, None]  # of the last poll, as the recorder takes them
        self.has_sensor = any("outdoor_cc" in d["profile"]["registers"] for d in config["devices"])
        self.outdoor_cc: int | None = None  # the last from the home's own sensor, until it is lost
        self.told_cc: int | None = None  # by the aggregator, since the last poll
        self._sensor: str | None = None  # the role of the device whose sensor it is
        self._sensor_ms = 0

    def poll(self) -> None:
        uptime_ms, timekeeper = self._clock.uptime_ms(), self.timekeeper
        self.now_s, self.pump_readings = None, {}  # what control gets if the rest raises
        poll_s = self._config["poll_s"]
        self.due_ms = (uptime_ms // 1000 + poll_s) * 1000
        now_s = self.now_s = timekeeper.now_s()
        # Polls keep to the wall clock, so one falls on the start of each interval and event.
        self.due_ms -= (now_s or 0) % poll_s * 1000
        values = self.values = self._read(uptime_ms)
        if now_s is not None and self._held is None:
            try:
                self._open(now_s)
            except OSError:
                pass  # the readings are held, and it is tried again below
        if now_s is not None and self._held is None and self.recorder:
            self.recorder.record(now_s, values)
        else:
            self._hold(uptime_ms // 1000, values)
        if self.recorder:
            self.recorder.write(period_s=self.flush_s)

    @property
    def is_up_to_date(self) -> bool:
        """There is a trusted time, and no reading still waits for its date."""
        is_same_time = self._since_s == self.timekeeper.since_s
        return self.recorder is not None and self._held is None and is_same_time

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

    def _hold(self, uptime_s: int, values: "Series") -> None:
        """Keeps the readings, and files an hour of those kept if there is a time for them."""
        if self._held is None:
            from flexmeter_gateway.held import HeldReadings

            self._held = HeldReadings(CHANNELS.index(self._config["channel"]))
        held, offset_s = self._held, self.timekeeper.offset_s or 0
        held.add(uptime_s, values)
        if self.now_s is None:
            self.close()
            return
        recorder = self._open(held.first_s + offset_s)
        try:
            for row_s, means, polls in held.take_hour():
                recorder.record(row_s + offset_s, means, polls)
        finally:
            self._held = None if held.is_empty else held

    def _open(self, time_s: int) -> Recorder:
        """The recorder for the time that is trusted now."""
        timekeeper = self.timekeeper
        if self._since_s != timekeeper.since_s:
            self._since_s = timekeeper.since_s
            self.close()
        if timekeeper.is_witnessed and self._tidied_s != self._since_s:
            try:
                self._intervals.discard_after((self.now_s or 0) + MAX_STEP_S)
                self._tidied_s = self._since_s
            except OSError:
                pass  # it is tried again at the next poll
        if self.recorder is None:
            self.recorder = Recorder(self._config, self._changes, self._intervals, time_s)
        return self.recorder

    def _read(self, uptime_ms: int) -> "Series":
        found = {device.role: device.poll(uptime_ms) for device in self.devices}
        # Not by what came: a pump beside a sub-meter is read only once a minute.
        self.all_answered = all(device.health(uptime_ms)["ok"] for device in self.devices)
        pump = self.pump_readings = found.get("heat_pump", {})
        pump.update(found.get("thermometer", ()))
        for readings in found.values():
            for name in ("indoor_cc", "running"):  # control needs these, whichever device has them
                if name in readings:
                    pump[name] = readings[name]
        if self._has_sub_meter:
            pump.pop("power_w", None)  # it differs, so it cannot stand in for a silent meter
            if "power_w" in found["heat_pump_meter"]:
                pump["power_w"] = found["heat_pump_meter"]["power_w"]
        found["heat_pump"] = pump
        return [
            _within(pump.get("power_w"), MAX_POWER_W),
            _within(found.get("house_meter", {}).get("power_w"), MAX_POWER_W),
            _within(self._outdoor(found, uptime_ms), MAX_TEMPERATURE_CC),
            _within(pump.get("indoor_cc"), MAX_TEMPERATURE_CC),
        ]

    def _outdoor(self, found: dict[str, dict[str, int]], uptime_ms: int) -> int | None:
        """From one sensor at a time, since any two differ. Without any, the aggregator's."""
        if uptime_ms - self._sensor_ms > _SENSOR_LOST_MS:
            self._sensor = self.outdoor_cc = None
        told_cc, self.told_cc = self.told_cc, None
        for role in sorted(found):  # the pump's, or the thermometer's in its place, comes first
            if "outdoor_cc" in found[role] and role <= (self._sensor or role):
                self._sensor, self._sensor_ms = role, uptime_ms
                self.outdoor_cc = found[role]["outdoor_cc"]
                return self.outdoor_cc
        return None if self._sensor else told_cc


def _within(value: int | None, limit: int) -> int | None:
    return value if value is not None and -limit <= value <= limit else None
