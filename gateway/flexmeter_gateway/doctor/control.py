"""Checks what carries requests to the pump. It asks for nothing, and closes no contact."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

from flexmeter_gateway.control import OTHER_CONTROLLER, OTHER_DEVICE
from flexmeter_gateway.control.config import usual_settings
from flexmeter_gateway.control.pump import Pump
from flexmeter_gateway.devices import open_devices
from flexmeter_gateway.devices.contacts import ContactsDevice
from flexmeter_gateway.doctor.findings import Finding, Pins, Site, Status
from flexmeter_gateway.interfaces import Json, Stream
from flexmeter_gateway.modbus import ModbusError, wire
from flexmeter_gateway.ports.linux.clock import LinuxClock
from flexmeter_gateway.ports.linux.mqtt_device import MqttDevice

_MODE_ADDRESS = 0x1000
_SG_READY_S = 600
_NO_REQUEST = {"asked": None, "profile": None, "day": 1}
GAVE_WAY = {
    "other_controller": (
        "another controller has set the pump, and the gateway gives way to it",
        "find what else steers it, such as a PV or energy manager, and agree who does",
    ),
    OTHER_DEVICE: (
        "the device at the pump's address does not read like the pump, so it gets no request",
        "check the address and unit id, and give the pump a fixed address in the router",
    ),
}


class OpenDevices(ExitStack):
    """The gateway's own devices at a site, by role. Leaving closes lines and opens pins."""

    def __init__(self, site: Site, config: Json) -> None:
        super().__init__()
        self._site = site
        self.clock = LinuxClock(trusted=True)
        port: Any = self
        self.by_role: dict[str, Any] = {each.role: each for each in open_devices(config, port)}
        for device in self.by_role.values():
            if isinstance(device, MqttDevice):
                self.callback(device.broker.close)

    @property
    def pump_with_control(self) -> Any:
        pump = self.by_role.get("heat_pump")
        return pump if pump and pump.profile.get("control") else None

    def open_stream(self, bus: Json) -> Stream:
        return self.enter_context(closing(self._site.open_stream(bus)))

    def open_pins(self, contacts: Json) -> Pins:
        return self.enter_context(closing(self._site.open_pins(contacts)))

    def feed(self) -> None:
        pass


def check_control(site: Site, config: Json, is_tested: bool) -> list[Finding]:
    """`is_tested` says that `--test-control` follows."""
    has_contacts = any(device["role"] == "contacts" for device in config["devices"])
    if not (has_contacts or config["control"]):
        return []
    with OpenDevices(site, config) as devices:
        if has_contacts:
            found = list(_check_contacts(site, config, devices.by_role["contacts"], is_tested))
            return found + _check_unused_registers(devices.pump_with_control)
        return [_check_registers(Pump(devices.pump_with_control, config["control"]))]


def _check_registers(pump: Pump) -> Finding:
    pump.plan_normal(_NO_REQUEST, 0)
    if pump.gave_way:
        status: Status = "failed" if pump.gave_way == OTHER_DEVICE else "warning"
        return Finding("control", status, *GAVE_WAY[pump.gave_way])
    if pump.error:
        return Finding("control", "skipped", "needs the bus")
    fate = "lapses" if pump.fail_safe else "stays"
    return Finding("control", "ok", f"by registers; if the gateway dies, its request {fate}")


def _check_unused_registers(device: Any) -> list[Finding]:
    """With contacts nothing writes them, so a block that a dead gateway left there would stay."""
    if not device:
        return []
    pump = Pump(device, usual_settings())
    pump.plan_normal(_NO_REQUEST, 0)
    if pump.gave_way != OTHER_CONTROLLER:
        return []
    detail = "the pump's control registers are not normal, and contacts cannot undo that"
    cure = "unless another controller has set them, end the request or Modbus control at the pump"
    return [Finding("control", "warning", detail, cure)]


def _check_contacts(
    site: Site, config: Json, device: ContactsDevice, is_tested: bool
) -> Iterator[Finding]:
    finding = partial(Finding, "contacts", device=device.name)
    settings, closed = device.settings, device.closed()
    if closed is None:
        cure = "check the relay board's power, address, unit id and speed; its Ethernet models "
        cure += "come as rtu_over_tcp on port 4196"
        if not device.bus:
            cure = "check the pins, and on a Pi `chip` and that no other program holds them"
        yield finding("failed", f"cannot be read ({device.error})", cure)
        return
    if linked := _linked_relays(device):
        cure = "set its mode to normal with the maker's tool"
        yield finding("failed", f"relay {linked[0]} follows its input, and ignores commands", cure)
    elif closed:
        names = " and ".join(str(index + 1) for index in (0, 1) if closed >> index & 1)
        cure = "find what else switches it; the gateway needs these relays to itself"
        yield finding("warning", f"relay {names} is closed, but not by the gateway", cure)
    else:
        place = f"unit {settings['unit']}" if device.bus else f"pins {settings['pins']}"
        yield finding("ok", f"{place}, wired as {settings['options']['wiring']}: open")
    if not device.bus and (advice := site.why_pins_may_stay()):
        yield finding("warning", "a contact could stay closed if this computer hangs", advice)
    control = config["control"]
    if control and min(control["min_run_s"], control["min_rest_s"]) < _SG_READY_S:
        cure = f"set min_run_s and min_rest_s to {_SG_READY_S} or more"
        yield finding("warning", "a signal may be shorter than SG Ready's 10 minutes", cure)
    if device.bus and not is_tested:
        cure = "with the household's consent, run this again with --test-control"
        detail = "only closing the relay shows whether renewing its timer drops it"
        yield Finding("renewal", "skipped", detail, cure, device.name)


def _linked_relays(device: ContactsDevice) -> list[int]:
    found = []
    for index in range(device.count):
        request = wire.read_request(3, _MODE_ADDRESS + index, 1)
        try:
            if device.bus and any(device.bus.read(device.settings["unit"], request)):
                found.append(index + 1)
        except ModbusError:
            break  # models without inputs have no modes
    return found
