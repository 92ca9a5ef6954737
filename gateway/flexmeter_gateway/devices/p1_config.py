"""Checks a device with the profile `dsmr-p1`. Nothing imports this after start-up.

The profile has code of its own, so it is not a file.
"""

from flexmeter.checks import Invalid, check
from flexmeter_gateway.devices.profile_config import QUANTITIES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Fields, Json

OPTIONS: "Fields" = {"signal": (("inverted", "upright"), "inverted")}


def p1_profile(device: "Json", path: str, config: "Json", board: bool) -> "Json":
    """Fills in the device's options too. `config` has the checked `buses`."""
    _check_line(device["bus"], config["buses"], board)
    device["options"] = check(device["options"], OPTIONS, path + ".options")
    names = ("power_w", "import_wh", "export_wh")
    return {
        "name": "dsmr-p1",
        "kind": "meter",
        "link": {"type": "p1", "unit": 1, "baud": 115200, "parity": "none", "stop_bits": 1},
        "registers": {name: {"range": QUANTITIES[name][1]} for name in names},
        "control": None,
    }


def _check_line(name: str, buses: "Json", board: bool) -> None:
    bus = buses[name]
    for key in ("de_pin", "release"):
        if bus.get(key) is not None and bus[key] is not False:
            raise Invalid("buses.%s.%s: a P1 port only sends, unasked; leave it out" % (name, key))
    lines = [other for other in buses.values() if other["type"] == bus["type"] == "rtu"]
    if board and sum(other["rx_pin"] == bus["rx_pin"] for other in lines) > 1:
        raise Invalid(
            "buses.%s.rx_pin: another line has it; give the P1 port a uart, tx_pin and rx_pin of "
            "its own, such as 1, 4 and 5 on a Pico" % name
        )
