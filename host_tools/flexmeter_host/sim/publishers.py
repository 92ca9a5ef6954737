"""What EMS-ESP, HeishaMon and Home Assistant publish of a simulated home, each in its own way."""

import json
from collections.abc import Iterator
from datetime import UTC, datetime

from flexmeter_host.sim.devices import Site

Message = tuple[str, str, bool]
"""Topic, payload, and whether it is retained."""

ENTITIES = "sensor.heat_pump_power, sensor.house_power and sensor.outdoor_temperature"
_EMS_ESP_S = 10
_HEISHAMON_ALL_S = 300
_HEISHAMON_STEP_W = 200


class Publishers:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._sent: dict[str, str] = {}
        self._ems_esp_s = self._heishamon_s = 0

    def sent_by(self, time_s: int) -> list[Message]:
        return [*self._ems_esp(time_s), *self._heishamon(time_s), *self._statestream(time_s)]

    def _ems_esp(self, time_s: int) -> Iterator[Message]:
        if time_s >= self._ems_esp_s:
            site, self._ems_esp_s = self._site, time_s + _EMS_ESP_S
            data = {
                "outdoortemp": round(site.outdoor_c, 1),
                "hpcompon": "on" if site.running else "off",
                "hppower": round(3 * site.heat_pump_w / 1000, 1),
                "hpcurrpower": round(site.heat_pump_w),
                "metertotal": round(site.heat_pump_wh / 1000, 2),
            }
            yield "ems-esp/boiler_data", json.dumps(data), False

    def _heishamon(self, time_s: int) -> Iterator[Message]:
        site, is_due = self._site, time_s >= self._heishamon_s
        if is_due:
            self._heishamon_s = time_s + _HEISHAMON_ALL_S
        for name, value in {
            "Heat_Power_Consumption": round(site.heat_pump_w / _HEISHAMON_STEP_W)
            * _HEISHAMON_STEP_W,
            "DHW_Power_Consumption": 0,
            "Cool_Power_Consumption": 0,
            "Outside_Temp": round(site.outdoor_c),
            "Compressor_Freq": 45 * site.running,
        }.items():
            topic = f"panasonic_heat_pump/main/{name}"
            if self._has_changed(topic, str(value)) or is_due:
                yield topic, str(value), True

    def _statestream(self, time_s: int) -> Iterator[Message]:
        site = self._site
        for name, value, unit in (
            ("heat_pump_power", f"{site.heat_pump_w / 1000:.3f}", "kW"),
            ("house_power", f"{site.heat_pump_w + site.household_w:.0f}", "W"),
            ("outdoor_temperature", f"{site.outdoor_c:.1f}", "°C"),
        ):
            base = f"homeassistant/sensor/{name}/"
            if self._has_changed(base, value):
                yield base + "state", value, True
                yield base + "last_updated", datetime.fromtimestamp(time_s, UTC).isoformat(), True
                yield base + "unit_of_measurement", json.dumps(unit), True

    def _has_changed(self, topic: str, payload: str) -> bool:
        before, self._sent[topic] = self._sent.get(topic), payload
        return payload != before
