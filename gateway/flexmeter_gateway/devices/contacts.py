"""A pump's contacts as a device. It measures nothing, but health says whether it answers."""

from flexmeter_gateway.modbus import ModbusError
from flexmeter_gateway.wording import in_words

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.interfaces import Json, Port, Switches
    from flexmeter_gateway.modbus.bus import Bus

_LOOK_MS = 60000
_QUICK_TRIES = 3


class ContactsDevice:
    """Contacts count from 0. No call raises for a fault of the hardware; `error` tells of it."""

    role = "contacts"

    def __init__(self, settings: "Json", bus: "Bus | None", port: "Port", poll_ms: int) -> None:
        self.name: str = settings["name"]
        self.settings = settings
        self.poll_ms = poll_ms
        self.count = 1 if settings["options"]["wiring"] == "block" else 2
        self.bus = bus
        self.switches: Switches
        if bus:
            from flexmeter_gateway.devices.relay import Relay

            self.switches = Relay(bus, settings["unit"], self.count)
        else:
            self.switches = port.open_pins(settings)
        self.error: str | None = None
        self.polled_ms: int | None = None
        self._errors = self._failures = self._due_ms = 0
        self._good_ms: int | None = None

    def poll(self, uptime_ms: int) -> dict[str, int]:
        """Looks once a minute, so that a dead relay board shows before an event needs it."""
        self.polled_ms = uptime_ms
        if uptime_ms >= self._due_ms:
            if self.closed() is not None:
                self._good_ms = uptime_ms
            if not 0 < self._failures < _QUICK_TRIES:
                self._due_ms = uptime_ms + _LOOK_MS
        return {}

    def health(self, uptime_ms: int) -> "Json":
        age_s = None if self._good_ms is None else (uptime_ms - self._good_ms) // 1000
        return {
            "ok": age_s is not None and not self._failures,
            "age_s": age_s,
            "errors": self._errors,
            "error": self.error,
        }

    def closed(self) -> int | None:
        """A bit for each closed contact, or `None` if they cannot be read."""
        try:
            bits = self.switches.closed()
        except (ModbusError, OSError) as error:
            self._note(error)
            return None
        self._failures = 0
        return bits

    def switch(self, index: int, closed_ms: int) -> str | None:
        """Closes a contact for so long, or opens it for 0. Gives `refused` or `unreachable`."""
        try:
            self.switches.switch(index, closed_ms)
        except (ModbusError, OSError) as error:
            self._note(error)
            is_refused = isinstance(error, ModbusError) and error.unsupported
            return "refused" if is_refused else "unreachable"
        return None

    def _note(self, error: Exception) -> None:
        self._errors += 1
        self._failures += 1
        self.error = (in_words(error) if isinstance(error, OSError) else str(error))[:160]
