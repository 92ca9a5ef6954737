"""One request to the pump: the writes that make it, and whether the pump is in it."""

from flexmeter_gateway.control.pump import signed

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.control.pump import Pump, Write
    from flexmeter_gateway.interfaces import Json


class Request:
    """Making one only reads. `due` is then what has to be written, in the profile's order."""

    def __init__(self, pump: "Pump", direction: str, settings: "Json") -> None:
        self._pump = pump
        self.direction = direction
        self.saved: list[list[int]] = []  # address, earlier word and ours, of each setpoint
        self.writes: list[Write] = []
        self.renewals: list[Write] = []  # the writes that lapse
        self.can_read_back = True
        self.has_held = False
        for write in pump.profile[direction]:
            self._add(write, settings)
        wrong, unreadable = pump.compare(self.writes)
        self.due = [write for write in self.writes if write in wrong or write in unreadable]
        if unreadable and pump.shown() is None:
            self.can_read_back = False

    def _add(self, write: "Json", settings: "Json") -> None:
        address = write["address"]
        if not write["change"]:
            self.writes.append((address, self._pump.words(write, settings)))
            if not write["stays"]:
                self.renewals.append(self.writes[-1])
            return
        present = self._pump.read(address) or [-1]
        value = signed(present[0]) if write["type"] == "int16" else present[0]
        if present[0] < 0 or not write["range"][0] <= value <= write["range"][1]:
            self.can_read_back = False  # nothing sound to write back afterwards
            return
        words = self._pump.words(write, settings, value)
        self.writes.append((address, words))
        self.saved.append([address, present[0], words[0]])

    def send(self) -> None:
        for address, words in self.due:
            self._pump.write(address, words)
        self.due = []

    def is_confirmed(self) -> bool:
        """Reads the pump, and sets `due` to the writes that it no longer holds."""
        self.due, unreadable = self._pump.compare(self.writes)
        if self.due:
            return False
        self.has_held = True
        if self._pump.profile["state"]:
            return self._pump.shown() == self.direction
        return not unreadable
