"""Whether the device at the pump's address is the pump. A router may have given it to another."""

from flexmeter_gateway.modbus import ModbusError, wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.devices.device import ModbusDevice

_COLDEST_ROOM_CC = 500
_GONE = 2  # a measurement that has gone says more than one that happens to look right


def is_the_pump(device: "ModbusDevice", known: dict[str, int], shows_a_state: bool) -> bool:
    """Pumps have no serial number to read, so their measurements vote, freshly read.

    It is another device if those in `known` vote against it, or if it gives nothing but zeros.
    Otherwise `known` is brought up to date.
    """
    votes, has_zeros, found = 0, False, {}
    for field in device.fields:
        name = field.name
        if name == "running" or device.faults.get(name) == "timeout":
            continue
        request = wire.read_request(field.function, field.start, field.end - field.start)
        try:
            value = field.decode(device.read(request), field.start)
        except ModbusError as error:
            votes -= _GONE * (error.unsupported and name in known)
            continue
        if value is None:
            continue
        has_zeros |= value == 0
        if name == "indoor_cc" and value < _COLDEST_ROOM_CC:
            votes -= _GONE * (name in known)
            continue
        if name in known and name != "power_w":
            counter_fell = name == "import_wh" and value < known[name]
            votes += -1 if counter_fell else value != 0
        if value:
            found[name] = value
    if votes < 0 or (has_zeros and not found and not shows_a_state):
        return False
    known.update(found)
    return True
