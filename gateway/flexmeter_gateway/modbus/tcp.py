"""Modbus TCP framing."""

import struct

from flexmeter_gateway.modbus import WORKING, ModbusError, wire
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
        data = working = b""
        while True:
            more = self._receive(sent_at, self.timeout_ms)
            if working and not (more or data):
                return working
            if not more:
                raise self._hang_up("bad_frame" if data else "timeout")
            data += more
            while len(data) >= _HEAD_BYTES:
                transaction, protocol, length, sender = struct.unpack_from(_HEAD, data)
                if protocol or not 3 <= length <= 254:
                    raise self._hang_up("bad_frame")
                if len(data) < 6 + length:
                    break
                answer, data = data[_HEAD_BYTES : 6 + length], data[6 + length :]
                if transaction == self.transaction and sender == unit:  # else an earlier request's
                    if answer != bytes((request[0] | 0x80, WORKING)):
                        return answer
                    working = answer

    def _hang_up(self, kind: str) -> ModbusError:
        """A new connection has no late answer or half frame in it, and is not half-open."""
        self.stream.close()
        return ModbusError(kind)
