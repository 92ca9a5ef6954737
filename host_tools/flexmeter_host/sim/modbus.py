"""The device's side of Modbus, with no I/O: bytes from a master go in, and answers come out."""

import struct
from collections.abc import Mapping

from umodbus.client.serial.redundancy_check import get_crc

READ_HOLDING, READ_INPUT, WRITE_ONE, WRITE_MANY = 3, 4, 6, 16
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, NO_SUCH_UNIT = 1, 2, 3, 11

_MAX_PDU_BYTES = 253


class Refused(Exception):
    """Becomes an exception response."""

    def __init__(self, code: int) -> None:
        self.code = code


class RegisterBank:
    """One device's registers, by wire address. Those between the mapped ones read as zero."""

    max_count = 125

    def inputs(self) -> Mapping[int, int]:
        return {}

    def holdings(self) -> Mapping[int, int]:
        return {}

    def write(self, address: int, word: int) -> None:
        raise Refused(ILLEGAL_ADDRESS)

    def answer(self, request: bytes) -> bytes:
        """The response to a request, both without framing."""
        function = request[0]
        try:
            if function in (READ_HOLDING, READ_INPUT):
                return self._read(function, *struct.unpack(">HH", request[1:]))
            if function == WRITE_ONE:
                self.write(*struct.unpack(">HH", request[1:]))
            elif function == WRITE_MANY:
                self._write_many(request)
            else:
                raise Refused(ILLEGAL_FUNCTION)
        except Refused as refusal:
            return bytes([function | 0x80, refusal.code])
        except struct.error:
            return bytes([function | 0x80, ILLEGAL_VALUE])
        return request[:5]

    def _read(self, function: int, first: int, count: int) -> bytes:
        if not 1 <= count <= self.max_count:
            raise Refused(ILLEGAL_VALUE)
        mapped = self.inputs() if function == READ_INPUT else self.holdings()
        if first not in mapped:
            raise Refused(ILLEGAL_ADDRESS)
        words = [mapped.get(address, 0) for address in range(first, first + count)]
        return struct.pack(f">BB{count}H", function, 2 * count, *words)

    def _write_many(self, request: bytes) -> None:
        first, count, size = struct.unpack(">HHB", request[1:6])
        if not count or size != 2 * count:
            raise Refused(ILLEGAL_VALUE)
        for address, word in enumerate(struct.unpack(f">{count}H", request[6:]), first):
            self.write(address, word)


Units = Mapping[int, RegisterBank]


class TcpFraming:
    """One Modbus TCP connection to some units."""

    def __init__(self, units: Units) -> None:
        self._units = units
        self._pending = b""

    def feed(self, data: bytes) -> bytes:
        """The answers to the requests that `data` completes. Raises if it is not Modbus."""
        self._pending += data
        answers = b""
        while len(self._pending) >= 7:
            transaction, protocol, length, unit = struct.unpack_from(">HHHB", self._pending)
            if protocol or not 2 <= length <= _MAX_PDU_BYTES + 1:
                raise ConnectionError("not a Modbus TCP frame")
            if len(self._pending) < 6 + length:
                break
            request, self._pending = self._pending[7 : 6 + length], self._pending[6 + length :]
            bank = self._units.get(unit)
            answer = bank.answer(request) if bank else bytes([request[0] | 0x80, NO_SUCH_UNIT])
            answers += struct.pack(">HHHB", transaction, 0, len(answer) + 1, unit) + answer
        return answers


class RtuFraming:
    """A serial line with some units on it. Noise and requests to other units get no answer."""

    def __init__(self, units: Units) -> None:
        self._units = units
        self._pending = b""

    def feed(self, data: bytes) -> bytes:
        """The answers to the requests that `data` completes."""
        self._pending += data
        answers = b""
        while frame := self._take_frame():
            if bank := self._units.get(frame[0]):
                answer = frame[:1] + bank.answer(frame[1:-2])
                answers += answer + get_crc(answer)
        self._pending = self._pending[-(_MAX_PDU_BYTES + 3) :]
        return answers

    def _take_frame(self) -> bytes | None:
        # A pseudo-terminal keeps no silences between frames, so they are found by their checksum.
        pending = self._pending
        for start in range(len(pending) - 7):
            size = 9 + pending[start + 6] if pending[start + 1] == WRITE_MANY else 8
            frame = pending[start : start + size]
            if len(frame) == size and get_crc(frame[:-2]) == frame[-2:]:
                self._pending = pending[start + size :]
                return frame
        return None
