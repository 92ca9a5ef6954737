"""Whether a board has the memory for a configuration."""

import json
from typing import Any

from flexmeter.checks import Invalid
from flexmeter_gateway.config import check_config
from flexmeter_host.errors import Failure
from flexmeter_host.field.provisioning.session import Session

PICO_W_BYTES = 205440
TLS_BYTES = 23552  # what a connection takes of a Pico's heap

# The most that is in use at once, as measured on an RP2040. The chip's tests hold these to it.
_PROGRAM_BYTES = 117_000
_CONTROL_BYTES = 16_000
_THERMAL_BYTES = 18_000
_OTHER_METHOD_BYTES = 1500
_P376_BYTES = 4000  # estimated from the size of its code
_P1_BYTES = 7000
_ESP32_TLS_BYTES = 45_000  # there its buffers come on top of those of the handshake
_FULLEST = 0.92  # a fuller heap has no gap left for a message
_WIDE_POINTERS = 1.4  # on a 64-bit Unix port

# An ESP32's heap grows out of what Wi-Fi has left, and `mem_free` counts that in.
_MEASURE = """
import gc, network
if sys.platform == "esp32":
    network.WLAN(network.STA_IF).active(True)
gc.collect()
"""


def needed_bytes(config: dict[str, Any], platform: str = "rp2") -> int:
    """For a checked configuration, on 32 bits."""
    methods = {config["baseline"].get("method", "mid4of6").lower(), *config["baseline"]["also"]}
    in_use = _PROGRAM_BYTES + _CONTROL_BYTES * bool(config["control"])
    in_use += _THERMAL_BYTES * ("thermal" in methods) + _OTHER_METHOD_BYTES * (len(methods) - 1)
    in_use += _P376_BYTES * ("p376" in methods)
    in_use += _P1_BYTES * sum(each["profile"]["name"] == "dsmr-p1" for each in config["devices"])
    in_use += len(json.dumps([device["profile"] for device in config["devices"]]))
    if config["mqtt"]["ca"]:
        in_use += _ESP32_TLS_BYTES if platform == "esp32" else TLS_BYTES
    return round(in_use / _FULLEST)


def check_memory(board: Session, config: bytes) -> None:
    try:
        checked = check_config(json.loads(config), board=True)
    except Invalid:
        return  # it is for some other program, whose needs are not known
    board.run(_MEASURE)
    heap_bytes, is_wide = board.value("[gc.mem_free() + gc.mem_alloc(), sys.maxsize > 1 << 32]")
    needed = needed_bytes(checked, board.identity.platform) * (_WIDE_POINTERS if is_wide else 1)
    if heap_bytes < needed:
        others = "a Pico 2 W or an ESP32 with PSRAM"
        if needed_bytes(checked) <= PICO_W_BYTES:
            others = f"a Pico W with MicroPython 1.25 or later, {others}"
        raise Failure(
            f"this configuration needs {needed / 1024:.0f} KiB of memory, and the board has "
            f"{heap_bytes // 1024} KiB; nothing was changed. Use {others}"
        )
