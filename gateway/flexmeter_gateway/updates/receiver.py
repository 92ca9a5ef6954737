"""Answers one `update` message. All state is in files, so a board loads this only meanwhile.

Invariants:
- What `current` names, and what runs, is never written or deleted.
- An update takes effect by two renames: to `trial` once it is whole, and from `trying` to
  `current` once the aggregator has heard from it. Whoever starts the gateway does the rest.
- A serial number is good for one trial.
"""

import json
from binascii import a2b_base64
from hashlib import sha256

from flexmeter import __version__
from flexmeter.checks import REQUIRED, Invalid, check
from flexmeter.messages import decode
from flexmeter_gateway.store.disk import SPARE_BYTES, Disk
from flexmeter_gateway.updates import TRIAL_S
from flexmeter_gateway.updates.sealing import Seal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Fields, Json
    from flexmeter_gateway.loop import Gateway

MAX_BUNDLE_BYTES = 262144
_ORDER: "Fields" = {
    "serial": (int, REQUIRED, 1, 999999999999),
    "kind": (("config", "bundle"), REQUIRED),
    "size": (int, REQUIRED, 1, MAX_BUNDLE_BYTES),
    "sha256": (str, REQUIRED, 64, 64),
    "release": (str, ""),
    "downgrade": (bool, False),
    "now": (bool, False),
    "offset": (int, None),
    "data": (str, ""),
    "confirm": (bool, False),
}


def receive(gateway: "Gateway", folder: str, running: "Json", payload: bytes) -> None:
    """`running` names the `bundle` and `config` that run, and the `record` that chose them."""
    if gateway.stopping:
        return
    key, message = gateway.config["update_key"], decode(payload)
    try:
        if not key:
            raise Invalid("update_key: none is configured, so updates are refused")
        seal = Seal(key, gateway.config["home"])
        body = seal.unwrap("down", message)
    except Invalid:
        gateway.uplink.send("update", {"refused": "wrong_key" if key else "no_key"})
        raise
    del message  # a second copy of the piece
    order = check(body, _ORDER, strict=False)
    del body
    disk = Disk(folder)
    disk.shed, disk.feed = gateway.disk.shed, gateway.port.feed
    answer = _Update(gateway, disk, running, order, seal).answer()
    gateway.uplink.send("update", seal.wrap("up", dict(answer, serial=order["serial"])))


def read_record(disk: Disk, name: str) -> "Json":
    """Empty if it is absent or damaged."""
    try:
        return dict(json.loads(disk.read(name)))
    except (ValueError, TypeError):
        return {}


class _Update:
    def __init__(
        self, gateway: "Gateway", disk: Disk, running: "Json", order: "Json", seal: Seal
    ) -> None:
        self._gateway = gateway
        self._disk = disk
        self._running = running
        self._order = order
        self._seal = seal
        self._name = "%s-%s" % (order["kind"], order["sha256"][:16])
        self._part = "part-%012d" % order["serial"]
        self._current = read_record(disk, "current")

    def answer(self) -> "Json":
        kind, serial = self._order["kind"], self._order["serial"]
        if self._running["record"] == "trying" and (answer := self._on_trial()):
            return answer
        if self._running[kind] == self._current.get(kind) == self._name:
            # At each repeat, since the power may have failed just after the confirmation.
            self._remove_others("config-")  # the old bundle stays, in case this one is damaged
            return {"state": "installed"}
        failed = read_record(self._disk, "failed")
        if (failed.get("serial"), failed.get("name")) == (serial, self._name):
            return {"state": "rolled_back", "reason": self._disk.read("failure").decode()}
        used = [self._current.get("serial", 0), failed.get("serial", 0)]
        used += [int(name[5:]) for name in self._disk.names("part-") if name != self._part]
        if serial <= max(used):
            return {"state": "stale", "last": max(used)}
        if kind == "bundle":
            if not self._running[kind]:
                return _refusal("not_a_board")
            is_older = _numbers(self._order["release"]) < _numbers(__version__)
            if is_older and not self._order["downgrade"]:
                return _refusal("older_release")
        try:
            return self._take()
        except OSError:
            self._disk.remove(self._part)
            return _refusal("no_room")

    def _on_trial(self) -> "Json | None":
        """The answer, unless this message confirms the copy."""
        trial, order = read_record(self._disk, "trying"), self._order
        if not trial.get("name") == self._running[order["kind"]] == self._name:
            return {"state": "busy"}
        if not order["confirm"] or order["serial"] < trial["serial"]:
            devices = self._gateway.device_health()
            return {"state": "trying", "silent": [n for n in devices if not devices[n]["ok"]]}
        self._disk.rename("trying", "current")
        self._running["record"], self._current = "current", trial
        self._gateway.port.log("update: %s is confirmed" % self._name)
        return None

    def _take(self) -> "Json":
        disk, order = self._disk, self._order
        offset = disk.size(self._part)
        if order["offset"] == offset < order["size"]:
            if not offset:
                for prefix in ("part-", order["kind"] + "-"):
                    self._remove_others(prefix)
            data = self._seal.cipher(order, offset, a2b_base64(order.pop("data")))
            disk.make_room(len(data))
            if disk.free_bytes() < len(data) + SPARE_BYTES:
                raise OSError(28)  # what is left is for the intervals and reports
            disk.append(self._part, data)
            offset += len(data)
            del data  # the switch that may follow is the peak of a board's heap
        if offset < order["size"]:
            return {"state": "receiving", "offset": offset}
        now_s = self._gateway.sampler.now_s
        event = now_s and self._gateway.book.current_or_next(now_s)
        if now_s and event and event.start < now_s + 2 * TRIAL_S and not order["now"]:
            return {"state": "waiting"}  # a failed trial would leave a hole in the event
        return self._switch()

    def _switch(self) -> "Json":
        disk, order, digest = self._disk, self._order, sha256()
        for at in range(0, order["size"] + 1, 1024):
            digest.update(disk.read(self._part, at, 1024))
        if digest.digest().hex() != order["sha256"]:
            disk.remove(self._part)
            return _refusal("damaged")
        trial = dict(self._running, format=1, serial=order["serial"], name=self._name)
        del trial["record"]
        # What a rollback deletes: never a copy that has run before.
        trial["new"] = None if self._is_in_use(self._name) else self._name
        trial[order["kind"]] = self._name
        disk.rename(self._part, self._name)
        disk.replace("trial", json.dumps(trial).encode())
        self._gateway.port.log("update: trying " + self._name)
        self._gateway.stopping = True  # a clean stop, which restores the pump
        return {"state": "switching"}

    def _is_in_use(self, name: str) -> bool:
        kind = name[:6]
        return name in (self._running.get(kind), self._current.get(kind))

    def _remove_others(self, prefix: str) -> None:
        for name in self._disk.names(prefix):
            if not self._is_in_use(name):
                self._disk.remove(name)


def _refusal(reason: str) -> "Json":
    return {"state": "refused", "reason": reason}


def _numbers(release: str) -> list[int]:
    """The first three numbers: `1.10.0` is later than `1.9.2`."""
    digits = "".join(char if "0" <= char <= "9" else " " for char in release)
    return [int(number) for number in digits.split()[:3]]
