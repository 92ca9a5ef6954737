"""A pump's SG Ready contacts, and a Waveshare relay board that closes them."""

import math
import struct
from collections.abc import Callable, Mapping

from flexmeter.events import DECREASE, INCREASE
from flexmeter_host.sim.devices import Site
from flexmeter_host.sim.modbus import ILLEGAL_ADDRESS, ILLEGAL_VALUE, RegisterBank

_READ_COILS, _WRITE_COIL = 1, 5
_RELAYS = 8
_FLASH_ON, _MODES = 0x0200, 0x1000
_ON, _OFF = 0xFF00, 0


def set_contacts(site: Site, first: bool, second: bool) -> None:
    """As SG Ready 1.0 has it, where both together force a start."""
    site.request = INCREASE if second else DECREASE if first else None


class WaveshareRelay(RegisterBank):
    """Its first two relays are the site's contacts. Call `settle` as time passes.

    Repeating the timed command restarts the timer without a drop. Nobody has confirmed that of a
    real board.
    """

    def __init__(self, site: Site, now_s: Callable[[], float]) -> None:
        self._site, self._now_s = site, now_s
        self._opens_s = [-math.inf] * _RELAYS

    def closed(self) -> list[bool]:
        return [self._now_s() < opens_s for opens_s in self._opens_s]

    def settle(self) -> None:
        set_contacts(self._site, *self.closed()[:2])

    def holdings(self) -> Mapping[int, int]:
        return dict.fromkeys(range(_MODES, _MODES + _RELAYS), 0)

    def answer(self, request: bytes) -> bytes:
        if request[0] not in (_READ_COILS, _WRITE_COIL) or len(request) != 5:
            return super().answer(request)
        function, address, value = struct.unpack(">BHH", request)
        if function == _READ_COILS and 0 < value <= _RELAYS - address:
            bits = self.closed()[address : address + value]
            return bytes([function, 1, sum(bit << index for index, bit in enumerate(bits))])
        if function == _READ_COILS or address & ~_FLASH_ON >= _RELAYS:
            return bytes([function | 0x80, ILLEGAL_ADDRESS])
        if address >= _FLASH_ON and 0 < value <= 0x7FFF:
            self.flash(address - _FLASH_ON, value / 10)
        elif address < _FLASH_ON and value in (_ON, _OFF):
            self._opens_s[address] = math.inf if value else -math.inf
        else:
            return bytes([function | 0x80, ILLEGAL_VALUE])
        self.settle()
        return request

    def flash(self, index: int, duration_s: float) -> None:
        self._opens_s[index] = self._now_s() + duration_s
