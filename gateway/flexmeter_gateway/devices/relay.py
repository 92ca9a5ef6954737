"""A Waveshare Modbus relay board. A relay is closed only by the command that opens it again.

The Modbus libraries refuse that command's values, so the requests are packed here.
"""

import struct

from flexmeter_gateway.modbus import ModbusError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.modbus.bus import Bus

_READ_COILS, _WRITE_COIL = 1, 5
_FLASH_ON = 0x0200
_TICK_MS = 100
_WHOLE_BOARD = 8


class Relay:
    """See `Switches`. It uses the first `count` relays, and never touches the others."""

    fail_safe = True

    def __init__(self, bus: "Bus", unit: int, count: int) -> None:
        self._bus, self._unit, self._count = bus, unit, count

    def closed(self) -> int:
        """The maker documents only reads of all relays, so a refusal of ours leads to that."""
        count = self._count
        while True:
            try:
                bits = self._bus.read(self._unit, struct.pack(">BHH", _READ_COILS, 0, count))[0]
                return bits & (1 << self._count) - 1
            except ModbusError as error:
                if count == _WHOLE_BOARD or not error.unsupported:
                    raise
                count = _WHOLE_BOARD

    def switch(self, index: int, closed_ms: int) -> None:
        """The answer is an echo even where the board ignores the command, so read it back."""
        ticks = closed_ms // _TICK_MS
        address = _FLASH_ON + index if ticks else index
        self._bus.command(self._unit, struct.pack(">BHH", _WRITE_COIL, address, ticks))
