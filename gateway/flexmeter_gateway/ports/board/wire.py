"""Modbus requests from micropython-modbus, their checksum, and the real time that a bus runs on.

Its clients are not used: they connect with no time-out, take one `recv` for a whole answer, and
fail from the 65,537th request on.
"""

from umodbus import functions

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

time: "Any" = __import__("time")  # CPython's types lack the ticks functions


def read_request(function: int, address: int, count: int) -> bytes:
    if function == 2:
        return bytes(functions.read_discrete_inputs(address, count))
    if function == 3:
        return bytes(functions.read_holding_registers(address, count))
    return bytes(functions.read_input_registers(address, count))


def write_request(function: int, address: int, words: list[int]) -> bytes:
    if function == 6:
        return bytes(functions.write_single_register(address, words[0], False))
    return bytes(functions.write_multiple_registers(address, words, False))


def crc(data: bytes) -> bytes:
    """The library's table would take 1 KB of heap. Its rows follow from each byte's parity."""
    value = 0xFFFF
    for byte in data:
        byte = (value ^ byte) & 0xFF
        is_odd = 0x6996 >> ((byte ^ byte >> 4) & 15) & 1
        value = value >> 8 ^ byte << 6 ^ byte << 7 ^ 0xC001 * is_odd
    return value.to_bytes(2, "little")


def ticks_ms() -> int:
    return int(time.ticks_ms())


def since_ms(ticks: int) -> int:
    return int(time.ticks_diff(time.ticks_ms(), ticks))


def sleep_ms(duration_ms: int) -> None:
    time.sleep_ms(duration_ms)
