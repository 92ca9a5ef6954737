"""Brings the pump back to normal operation, and keeps the record that says when that is owed.

Invariants:
- The record says `asked` from before a request's first write until normal has been read back.
- Restoring needs no clock, network, write budget or working disk.
- Registers are read before they are written, so a pump that is already normal is not worn.
"""

import json

from flexmeter_gateway.control import STATE_FILE
from flexmeter_gateway.control.pump import NORMAL, Pump, signed
from flexmeter_gateway.modbus import ModbusError
from flexmeter_gateway.store.records import NewerFormat, pack, read_records

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter.events import Event
    from flexmeter_gateway.control.pump import Write
    from flexmeter_gateway.devices.device import ModbusDevice
    from flexmeter_gateway.interfaces import Json
    from flexmeter_gateway.store.disk import Disk

# The places in an outcome.
EVENT, ASKED, CONFIRMED_S, REASON, GIVEN_UP = 0, 1, 2, 3, 4
UNKNOWN = "unknown"
CHECK_MS = 30000
# A pump's state register may follow its inputs this much later.
SETTLE_MS = 120000
_MAX_REWRITE_MS = 900000


class Restorer:
    """By itself, the control of a home where it was once on and now is off."""

    def __init__(self, device: "ModbusDevice | None", disk: "Disk", reason: str) -> None:
        self._disk = disk
        self._reason = reason
        self._profile_name = device.profile["name"] if device else None
        self._pump = Pump(device) if device and device.profile["control"] else None
        self._may_save = True
        self._error: str | None = None
        self._uptime_ms = 0
        self._record = self._load()
        self._owe(self._record["asked"] is not None)

    def step(
        self, now_s: int | None, uptime_ms: int, event: "Event | None", readings: dict[str, int]
    ) -> None:
        self._uptime_ms = uptime_ms
        self._restore()

    def outcome(self, event: "Event") -> "Json":
        row = self._row(event.id)
        if row is None:
            return {"asked": None, "confirmed_s": 0, "reason": self._reason}
        confirmed_s = min(row[CONFIRMED_S], event.end - event.start)
        reason = row[REASON] or (None if confirmed_s else "not_confirmed")
        return {"asked": row[ASKED], "confirmed_s": confirmed_s, "reason": reason}

    def stop(self) -> None:
        for _ in range(2):  # there is no later retry, so one lost frame must not decide it
            self._try_ms = self._rewrite_ms = 0
            self._restore()

    def health(self) -> "Json":
        return {"enabled": False, "state": "restoring" if self._owed else None} | self._trouble()

    def _trouble(self) -> "Json":
        return {"error": self._error} if self._error else {}

    def _row(self, event_id: str) -> "list[Any] | None":
        rows: list[list[Any]] = self._record["outcomes"]
        for row in rows:
            if row[EVENT] == event_id:
                return row
        return None

    def _load(self) -> "Json":
        record: Json = {"asked": None, "profile": None, "saved": [], "outcomes": []}
        try:
            if self._disk.size(STATE_FILE):
                record["asked"] = UNKNOWN  # unless it turns out to be readable
            for payload in read_records(self._disk, STATE_FILE):
                record.update(json.loads(payload))
        except (OSError, NewerFormat):
            # It may hold a setpoint to put back, so it is left for a start that can read it.
            record["asked"] = UNKNOWN
            self._may_save = False
        return record

    def _save(self) -> bool:
        if self._may_save:
            try:
                self._disk.replace(STATE_FILE, pack(json.dumps(self._record).encode()))
                return True
            except OSError:
                pass
        return False

    def _owe(self, owed: bool = True) -> None:
        self._owed = owed
        self._tries = self._rewrites = self._try_ms = self._rewrite_ms = 0
        self._written_ms: int | None = None

    def _restore(self) -> None:
        if not self._owed or self._uptime_ms < self._try_ms:
            return
        pump = self._pump
        if pump is None:
            self._error = "no heat pump with control registers is configured"
            return
        self._tries += 1
        self._try_ms = self._uptime_ms + (CHECK_MS if self._tries > 6 else 0)
        try:
            due = self._due(pump)
            if due and self._uptime_ms >= self._rewrite_ms:
                self._write_back(pump, due)
                due = self._due(pump)
        except ModbusError as error:
            self._error = str(error)
            return
        if due is not None:
            return
        if pump.unanswered:
            pump.unanswered = False  # so look once more, at the next poll
            return
        self._owed, self._error = False, None
        if self._record["asked"]:
            self._record.update(asked=None, saved=[])
            self._restored()

    def _restored(self) -> None:
        self._save()

    def _due(self, pump: Pump) -> "list[Write] | None":
        """What to write now, which may be nothing yet; `None` when the pump is normal."""
        normal = [(write["address"], pump.words(write, {})) for write in pump.profile[NORMAL]]
        wrong, unreadable = pump.compare(normal)
        wrong += self._changed_setpoints(pump)
        asked = self._record["asked"]
        if unreadable and asked and self._written_ms is None:
            return unreadable + wrong
        if wrong or not (asked or unreadable):
            return wrong or None
        shown = pump.shown()
        if shown in (None, NORMAL) or (shown != asked and asked != UNKNOWN and not unreadable):
            return None  # any other state is not of our making: the utility has its own contacts
        written_ms = self._written_ms
        return normal if written_ms is None or self._uptime_ms - written_ms >= SETTLE_MS else []

    def _changed_setpoints(self, pump: Pump) -> "list[Write]":
        """One that the household has since moved the other way is theirs, and stays."""
        changed = []
        if self._record["profile"] == self._profile_name:
            for address, original, asked in self._record["saved"]:
                words = pump.read(address)
                if words is None or signed(words[0] - original) * signed(asked - original) > 0:
                    changed.append((address, [original]))
        return changed

    def _write_back(self, pump: Pump, writes: "list[Write]") -> None:
        # Ever more rarely, since a pump that ignores a write may still store it.
        self._rewrite_ms = self._uptime_ms + min(2500 << min(self._rewrites, 9), _MAX_REWRITE_MS)
        self._rewrites += 1
        for address, words in writes:
            self._record["writes"] = self._record.get("writes", 0) + 1
            try:
                pump.write(address, words)
            except ModbusError as error:
                if not error.unsupported:  # one refused register must not keep the others
                    raise
                self._error = str(error)
        self._written_ms = self._uptime_ms
