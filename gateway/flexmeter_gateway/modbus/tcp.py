"""Modbus TCP framing."""

import struct

from flexmeter_gateway.modbus import ModbusError, wire
from flexmeter_gateway.modbus.bus import Bus

_HEAD = ">HHHB"  # transaction, protocol, length, unit
_HEAD_BYTES = 7


class TcpBus(Bus):
    transaction = 0

    def _exchange(self, unit: int, request: bytes, size: int) -> bytes:
        self._await_turn()
        self.transaction = (self.transaction + 1) & 0xFFFF
        self.stream.write(struct.pack(_HEAD, self.transaction, 0, len(request) + 1, unit) + request)
        sent_at = wire.ticks_ms()
        data = b""
        while True:
            more = self._receive(sent_at, self.timeout_ms)
            if not more:
                raise self._hang_up("bad_frame" if data else "timeout")
            data += more
            while len(data) >= _HEAD_BYTES:
                transaction, protocol, length, sender = struct.unpack_from(_HEAD, data)
                if protocol or not 3 <= length <= 254:
                    raise self._hang_up("bad_frame")
                if len(data) < 6 + length:
                    break
                if transaction == self.transaction and sender == unit:
                    return data[_HEAD_BYTES : 6 + length]
                data = data[6 + length :]  # the answer to an earlier request

    def _hang_up(self, kind: str) -> ModbusError:
        """A new connection has no late answer or half frame in it, and is not half-open."""
        self.stream.close()
        return ModbusError(kind)
