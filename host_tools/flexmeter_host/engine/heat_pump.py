"""An on/off air-source heat pump, with its room thermostat and hot-water tank."""

from dataclasses import dataclass

from flexmeter.events import DECREASE, INCREASE

_KELVIN = 273.15
_EXCHANGERS_K = 10  # the refrigerant has to be colder than the air and hotter than the water
_MAINS_C = 10
_TANK_ROOM_C = 18
_TANK_LOSS_W_PER_K = 1.8


@dataclass(frozen=True)
class HeatPump:
    heat_w: float = 8_000
    """Its output while it runs."""
    standby_w: float = 25
    carnot_share: float = 0.48
    curve_k_per_k: float = 0.6
    """How much the flow temperature rises for each kelvin that it is colder outside."""
    hysteresis_k: float = 0.6
    min_cycle_s: int = 600
    """The shortest run and the shortest rest, unless it is blocked."""
    tank_wh_per_k: float = 230
    tank_c: float = 50
    tank_hysteresis_k: float = 7
    boost_room_k: float = 2
    boost_tank_k: float = 7

    def flow_c(self, outdoor_c: float) -> float:
        return 27 + self.curve_k_per_k * max(20 - outdoor_c, 0)

    def cop(self, outdoor_c: float, flow_c: float | None = None) -> float:
        """Heat out over electricity in; for room heating, unless a flow temperature is given."""
        flow_c = self.flow_c(outdoor_c) if flow_c is None else flow_c
        lift_k = max(flow_c - outdoor_c, 15) + _EXCHANGERS_K
        return self.carnot_share * (flow_c + _KELVIN) / lift_k


class Controller:
    """Decides what the pump does for a step. Hot water goes before the rooms."""

    def __init__(self, pump: HeatPump, step_s: int) -> None:
        self.running = False
        self.tank_c = pump.tank_c
        self._pump = pump
        self._step_s = step_s
        self._switched_s_ago = pump.min_cycle_s
        self._rooms_call = self._tank_calls = False

    def step(
        self, request: str | None, too_cold_k: float, outdoor_c: float, drawn_w: float
    ) -> tuple[float, float]:
        """Electric power and heat to the rooms, given how far the air is below its setpoint."""
        pump, boost = self._pump, request == INCREASE
        too_cold_k += pump.boost_room_k * boost
        tank_short_k = pump.tank_c + pump.boost_tank_k * boost - self.tank_c
        self._rooms_call = too_cold_k > pump.hysteresis_k * (-0.5 if self._rooms_call else 0.5)
        self._tank_calls = tank_short_k > (0 if self._tank_calls else pump.tank_hysteresis_k)
        self._switch(self._rooms_call or self._tank_calls, blocked=request == DECREASE)

        tank_w = pump.heat_w if self.running and self._tank_calls else 0
        rooms_w = pump.heat_w - tank_w if self.running else 0
        power_w = pump.standby_w
        if self.running:
            power_w += pump.heat_w / pump.cop(outdoor_c, self.tank_c + 5 if tank_w else None)
        net_w = tank_w - drawn_w - _TANK_LOSS_W_PER_K * (self.tank_c - _TANK_ROOM_C)
        self.tank_c = max(self.tank_c + net_w * self._step_s / 3600 / pump.tank_wh_per_k, _MAINS_C)
        return power_w, rooms_w

    def _switch(self, wanted: bool, blocked: bool) -> None:
        free = blocked or self._switched_s_ago >= self._pump.min_cycle_s
        if free and self.running != (wanted and not blocked):
            self.running, self._switched_s_ago = not self.running, 0
        self._switched_s_ago += self._step_s
