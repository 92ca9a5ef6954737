"""What can be chosen about a virtual board."""

from dataclasses import dataclass
from pathlib import Path

from flexmeter_host.errors import InputError
from flexmeter_host.sim.p1 import FORMS

PARITIES = {"none": None, "even": 0, "odd": 1}
MAX_SPEED = 10000
CONTACTS = ("waveshare-relay", "active-high", "active-low")
RELAY_UNIT, CONTACT_PINS = 3, (14, 15)


@dataclass(frozen=True)
class BoardOptions:
    flash: Path | None = None
    """Keeps the file system between runs."""
    flash_kib: int = 848
    heap_kib: int = 1024
    speed: float = 1
    clock_offset_s: int = 0
    offline: bool = False
    baud: int = 9600
    parity: str = "none"
    meter_unit: int = 1
    pump_unit: int = 2
    contacts: str | None = None
    """What closes the pump's contacts. It then has a meter of its own in place of Modbus."""
    p1: str | None = None
    """The form of a P1 meter on UART 1, and behind a bridge."""

    def __post_init__(self) -> None:
        limits = {
            "flash_kib": (64, 16384),
            "heap_kib": (128, 65536),
            "speed": (1, MAX_SPEED),
            "clock_offset_s": (-366 * 86400, 366 * 86400),
            "baud": (1200, 115200),
            "meter_unit": (1, 247),
            "pump_unit": (1, 247),
        }
        for name, (low, high) in limits.items():
            if not low <= getattr(self, name) <= high:
                raise InputError(f"--{name.replace('_', '-')}: must be from {low} to {high}")
        if self.parity not in PARITIES:
            raise InputError(f"--parity: must be one of {', '.join(PARITIES)}")
        if self.contacts not in (None, *CONTACTS):
            raise InputError(f"--contacts: must be one of {', '.join(CONTACTS)}")
        if self.p1 not in (None, *FORMS):
            raise InputError(f"--p1: must be one of {', '.join(FORMS)}")
        if self.contacts and RELAY_UNIT in (self.meter_unit, self.pump_unit):
            raise InputError(f"--contacts: unit {RELAY_UNIT} is the relay board's; take another")
        if self.meter_unit == self.pump_unit:
            raise InputError("--meter-unit and --pump-unit: must differ")
