"""Modbus requests and checksums from uModbus, and the real time that a bus runs on.

Its `send_message` is not used: it takes an answer to any transaction for the one it asked.
"""

import time

from umodbus import functions
from umodbus.client.serial.redundancy_check import get_crc


def read_request(function: int, address: int, count: int) -> bytes:
    request = functions.function_code_to_function_map[function]()
    request.starting_address, request.quantity = address, count
    return bytes(request.request_pdu)


def write_request(function: int, address: int, words: list[int]) -> bytes:
    request = functions.function_code_to_function_map[function]()
    if function == 6:
        request.address, request.value = address, words[0]
    else:
        request.starting_address, request.values = address, words
    return bytes(request.request_pdu)


def crc(data: bytes) -> bytes:
    return bytes(get_crc(data))


def ticks_ms() -> int:
    return time.monotonic_ns() // 1_000_000


def since_ms(ticks: int) -> int:
    return ticks_ms() - ticks


def sleep_ms(duration_ms: int) -> None:
    time.sleep(duration_ms / 1000)
