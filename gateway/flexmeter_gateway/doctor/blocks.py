"""A test's block, by contacts or by registers, and what ends it if the doctor cannot."""

import tempfile
import time
from collections.abc import Iterator
from typing import Protocol

from flexmeter.events import DECREASE
from flexmeter_gateway.control import CONFIRMED, OTHER_CONTROLLER, STATE_FILE
from flexmeter_gateway.control.pump import Pump
from flexmeter_gateway.control.record import load_record, save_record
from flexmeter_gateway.control.restorer import Restorer
from flexmeter_gateway.devices.contacts import ContactsDevice
from flexmeter_gateway.doctor.findings import Finding, Site, Status
from flexmeter_gateway.interfaces import Json
from flexmeter_gateway.modbus import wire
from flexmeter_gateway.store.disk import Disk

RESTORE_S = 20
TIMER_MS = 3000  # the relay's, while its renewal and its running out are watched
_RENEWALS = 3
_HOLD_MS = 30000


class Block(Protocol):
    if_left: str
    """What happens to a block that the doctor could not end."""

    @property
    def error(self) -> str | None: ...

    def prepare(self) -> str | None:
        """Changes nothing at the pump. Gives a reason of docs/control.md not to go on."""

    def begin(self) -> Iterator[Finding | None]:
        """In short steps, between which it may be left."""

    def look(self) -> str:
        """As `Actuator.look`."""

    def wind_down(self) -> Iterator[Finding | None]: ...

    def end(self) -> bool:
        """Whether normal operation was read back."""


class ContactBlock:
    """Each closing is timed, so it needs no record. A board's pins fall to its watchdog."""

    if_left = "the contact opens by itself within a minute; see that it has"

    def __init__(self, device: ContactsDevice) -> None:
        self._device = device
        self._index = int(device.settings["options"]["blocks_on"]) - 1
        self._sent_at = wire.ticks_ms()
        self._fault: str | None = None
        self.error: str | None = None

    def prepare(self) -> str | None:
        closed, self.error = self._device.closed(), self._device.error
        return "unreachable" if closed is None else OTHER_CONTROLLER if closed else None

    def begin(self) -> Iterator[Finding | None]:
        self._close(TIMER_MS if self._device.bus else _HOLD_MS)
        if not self._fault and self._is_closed() is False:
            self._fault = "not_confirmed"
        if self._device.bus and not self._fault:
            yield from self._watch_renewals()

    def look(self) -> str:
        if not self._fault and self._is_closed() is False:
            self._fault = "dropped"
        if not self._fault and wire.since_ms(self._sent_at) > _HOLD_MS // 3:
            self._close(_HOLD_MS)
        return self._fault or CONFIRMED

    def wind_down(self) -> Iterator[Finding | None]:
        """The relay's timer is all that ends a dead gateway's block, so it ends this one."""
        if not self._device.bus or self._fault:
            return
        self._close(TIMER_MS)
        while wire.since_ms(self._sent_at) < 2 * TIMER_MS and not self._fault:
            if self._is_closed() is False:
                yield self._finding("timer", "ok", "the relay opened by itself")
                return
            time.sleep(0.05)
            yield None
        if not self._fault:
            cure = "do not use this board: a dead gateway would leave the pump blocked"
            yield self._finding("timer", "failed", "the relay did not open by itself", cure)

    def end(self) -> bool:
        for _ in range(3):
            self._device.switch(self._index, 0)
            if self._is_closed() is False:
                return True
        self.error = self._device.error or "the contact stays closed"
        return False

    def _watch_renewals(self) -> Iterator[Finding | None]:
        """Reads as fast as the bus allows, until well after the first timer would have run out."""
        renewals, reads, started = 0, 0, wire.ticks_ms()
        while renewals < _RENEWALS or wire.since_ms(self._sent_at) < TIMER_MS // 3:
            # Not at a half: a renewal just as the first timer ran out would hide that it had.
            if wire.since_ms(self._sent_at) >= TIMER_MS * 2 // 5:
                self._close(TIMER_MS)
                renewals += 1
            is_closed, reads = self._is_closed(), reads + 1
            if self._fault:
                return
            if is_closed is False:
                self._fault = "dropped"
                yield self._why_dropped()
                return
            time.sleep(0.002)
            yield None
        gap_ms = max(1, wire.since_ms(started) // reads)
        self._close(_HOLD_MS)
        detail = f"stayed closed through {renewals} renewals, read every {gap_ms} ms"
        yield self._finding("renewal", "ok", detail)

    def _why_dropped(self) -> Finding:
        if wire.since_ms(self._sent_at) >= TIMER_MS:
            detail = "the bus was too slow to renew the relay in time"
            return self._finding("renewal", "warning", detail, "check the bus, and try again")
        cure = "use another relay board or its newer firmware, or use pins"
        return self._finding("renewal", "failed", "the relay drops when it is renewed", cure)

    def _close(self, for_ms: int) -> None:
        self._sent_at = wire.ticks_ms()
        self._fault = self._device.switch(self._index, for_ms)
        self.error = self._device.error

    def _is_closed(self) -> bool | None:
        closed = self._device.closed()
        return None if closed is None else bool(closed >> self._index & 1)

    def _finding(self, check: str, status: Status, detail: str, cure: str = "") -> Finding:
        return Finding(check, status, detail, cure, self._device.name)


class RegisterBlock:
    """It is in the gateway's own record first, so the gateway's next start ends it."""

    if_left = "start the gateway, which goes on trying; until then, check the pump's display"

    def __init__(self, pump: Pump, site: Site) -> None:
        self._pump, self._site = pump, site
        self._started = wire.ticks_ms()
        self._earlier = b""
        self._values: Json = {}
        self._fault: str | None = None

    @property
    def error(self) -> str | None:
        return self._pump.error

    def prepare(self) -> str | None:
        pump = self._pump
        if not pump.offers(DECREASE):
            return "not_supported"
        self._earlier = self._site.read_record()
        with tempfile.TemporaryDirectory() as folder:
            disk = Disk(folder)
            disk.replace(STATE_FILE, self._earlier)
            values, error = load_record(disk)
            if reason := "restoring" if error or values["asked"] else pump.plan(DECREASE):
                return reason
            values.update(asked=DECREASE, last=DECREASE, since=int(time.time()))
            values.update(profile=pump.name, saved=pump.saved, wrote=pump.wrote)
            if not save_record(disk, values):
                return "storage_failed"
            self._site.write_record(disk.read(STATE_FILE))
        self._values = values
        return None

    def begin(self) -> Iterator[Finding | None]:
        self._fault = self._pump.send()
        yield None

    def look(self) -> str:
        seen = self._fault or self._pump.look(wire.since_ms(self._started))
        return "not_confirmed" if seen == "lapsed" else seen

    def wind_down(self) -> Iterator[Finding | None]:
        yield None

    def end(self) -> bool:
        restorer, started = Restorer(), wire.ticks_ms()
        self._pump.error = None
        while not restorer.step(self._pump, self._values, wire.since_ms(self._started)):
            if wire.since_ms(started) > 1000 * RESTORE_S:
                return False
            time.sleep(RESTORE_S / 10)
            restorer.hurry()
        self._site.write_record(self._earlier)
        return True
