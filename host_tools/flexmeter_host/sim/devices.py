"""A NIBE S-series heat pump and an Eastron meter, at their real registers.

The addresses are written out here, not taken from the gateway's profiles, so that a mistake in a
profile shows.
"""

import math
import struct
from collections.abc import Mapping
from typing import Protocol

from flexmeter.events import DECREASE, INCREASE
from flexmeter_host.sim.modbus import ILLEGAL_ADDRESS, ILLEGAL_VALUE, Refused, RegisterBank

_SG_READY_ENABLE, _SG_READY_REQUEST, _SG_READY_STATE = 3032, 6008, 1911
_NORMAL = 1
_SG_READY = {0: (20, DECREASE), _NORMAL: (10, None), 2: (30, INCREASE), 3: (40, INCREASE)}
"""By the value written: the state that is read back, and what the pump then does."""


class Site(Protocol):
    """What the devices measure and control. NaN is a value that they do not have."""

    heat_pump_w: float
    heat_pump_wh: float
    household_w: float
    household_wh: float
    outdoor_c: float
    indoor_c: float
    request: str | None

    @property
    def running(self) -> bool: ...

    def advance_to(self, time_s: int) -> None: ...


class NibeS(RegisterBank):
    """Like the real one, it ignores SG Ready requests until they have been enabled."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._settings = {_SG_READY_ENABLE: 0, _SG_READY_REQUEST: _NORMAL}
        self._state = _SG_READY[_NORMAL][0]

    def inputs(self) -> Mapping[int, int]:
        site = self._site
        return {
            1: _tenths(site.outdoor_c),
            26: _tenths(site.indoor_c),
            116: _tenths(site.indoor_c),
            1100: int(site.running),
            _SG_READY_STATE: self._state,
            **_low_word_first(2166, site.heat_pump_w),
            **_low_word_first(2305, site.heat_pump_w / 10),
            **_low_word_first(3823, site.heat_pump_wh // 100),
        }

    def holdings(self) -> Mapping[int, int]:
        return self._settings

    def write(self, address: int, word: int) -> None:
        if address not in self._settings:
            raise Refused(ILLEGAL_ADDRESS)
        if word not in (_SG_READY if address == _SG_READY_REQUEST else (0, 1)):
            raise Refused(ILLEGAL_VALUE)
        self._settings[address] = word
        asked = self._settings[_SG_READY_REQUEST] if self._settings[_SG_READY_ENABLE] else _NORMAL
        self._state, self._site.request = _SG_READY[asked]


class EastronSdm630(RegisterBank):
    """Of the house, or of the pump alone. All load is on phase 1, so it serves as an SDM120 too."""

    max_count = 80

    def __init__(self, site: Site, pump_only: bool = False) -> None:
        self._site, self._pump_only = site, pump_only

    def inputs(self) -> Mapping[int, int]:
        site = self._site
        power_w, import_kwh = site.heat_pump_w, site.heat_pump_wh / 1000
        if not self._pump_only:
            power_w += site.household_w
            import_kwh += site.household_wh / 1000
        words = struct.unpack(">8H", struct.pack(">4f", power_w, power_w, import_kwh, 0))
        return dict(zip((0x0C, 0x0D, 0x34, 0x35, 0x48, 0x49, 0x4A, 0x4B), words, strict=True))


def _tenths(value: float) -> int:
    return round(value * 10) & 0xFFFF if abs(value) < 3276 else 0x8000


def _low_word_first(address: int, value: float) -> dict[int, int]:
    raw = round(value) if math.isfinite(value) and 0 <= value < 2**31 else 0x8000_0000
    return {address: raw & 0xFFFF, address + 1: raw >> 16}
