"""One home's update, from the sender's side. It does no I/O, and is handed the time."""

import base64
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from flexmeter.checks import NAME, REQUIRED, Invalid, check
from flexmeter.messages import decode, encode
from flexmeter_gateway.updates import TRIAL_S
from flexmeter_gateway.updates.sealing import Seal
from flexmeter_host.field.updates.parcels import Parcel
from flexmeter_host.output.document import printable

PIECE_BYTES = 1024  # a board holds a few copies of a message while it reads it
_FIRST_REPEAT_S, _LAST_REPEAT_S = 1.0, 15.0
_REFUSALS_OF_TWO_KEYS = 4  # a refusal does not say which message it answers
_ANSWER: dict[str, tuple[Any, ...]] = {
    "serial": (int, REQUIRED),
    "state": (NAME, REQUIRED),
    "offset": (int, 0, 0, 1 << 24),
    "last": (int, 0),
    "reason": (str, ""),
    "silent": (list, ()),
}
_REFUSALS = {
    "wrong_key": "it has another update_key; install its configuration on site",
    "no_key": "it has no update_key; install its configuration on site",
    "older_release": "it runs a later release; give --downgrade if you mean it",
    "no_room": "its disk is full",
    "damaged": "the copy did not match its hash; send it again",
}
_UNFINISHED = {
    "waiting": ("postponed", "an event is near or running; send it afterwards, or give --now"),
    "busy": ("postponed", "another update is on trial; send it again in a quarter of an hour"),
    "switching": ("unconfirmed", "it has not come back; it will return to the old copy by itself"),
    "trying": ("unconfirmed", "it did not answer the confirmation; send it again to find out"),
}


@dataclass(frozen=True)
class Terms:
    wait_s: float = 120
    """How long a home may stay silent or put the update off. One on trial is given the trial."""
    now: bool = False
    downgrade: bool = False


@dataclass(frozen=True)
class UpdateResult:
    home: str
    result: str
    detail: str = ""

    @property
    def ok(self) -> bool:
        return self.result in ("installed", "unchanged", "skipped")


class Delivery:
    """Each message asks what the home needs next, and is repeated until the answer changes."""

    def __init__(self, parcel: Parcel, terms: Terms, serial: int, now_s: float) -> None:
        self.parcel = parcel
        self.state = ""
        """As the home last said."""
        self.outcome: UpdateResult | None = None
        self._terms = terms
        self._serial = serial
        self._seals = {k: Seal(k, parcel.home) for k in (parcel.key, parcel.other_key) if k}
        self._key = self._next_key = parcel.key
        self._refusals = 0
        self._offset = 0
        self._detail = ""
        self._moved_s = self._send_at_s = now_s
        self._repeat_s = _FIRST_REPEAT_S

    def due(self, now_s: float) -> bytes | None:
        """The message to send now, if any."""
        if self.outcome or now_s < self._send_at_s:
            return None
        on_trial = self.state in ("switching", "trying") or self._is_at_last_piece()
        if now_s - self._moved_s > max(self._terms.wait_s, 1.5 * TRIAL_S * on_trial):
            self._end(
                *_UNFINISHED.get(self.state, ("no_answer", "send it again when it is online"))
            )
            return None
        self._send_at_s = now_s + self._repeat_s
        self._repeat_s = min(1.5 * self._repeat_s, _LAST_REPEAT_S)
        self._key = self._next_key
        return encode(self._seals[self._key].wrap("down", self._order()))

    def hear(self, payload: bytes, now_s: float) -> None:
        """What is not this home's answer to this update is ignored."""
        if self.outcome:
            return
        try:
            message = decode(payload)
        except Invalid:
            return
        if message.get("refused") in ("wrong_key", "no_key"):
            self._hear_refusal(message["refused"])
        for key, seal in self._seals.items():
            with suppress(Invalid):
                answer = check(seal.unwrap("up", message), _ANSWER, strict=False)
                if answer["serial"] == self._serial:
                    is_switching = answer["state"] == "switching"
                    self._next_key = (is_switching and self.parcel.key_afterwards) or key
                    self._follow(answer, now_s)

    def _hear_refusal(self, reason: str) -> None:
        """It cannot be signed, so it ends nothing once the home has shown that it has a key."""
        self._refusals += 1
        self._next_key = next((key for key in self._seals if key != self._key), self._key)
        has_tried_all = len(self._seals) == 1 or self._refusals >= _REFUSALS_OF_TWO_KEYS
        if has_tried_all and not self.state:
            self._end("refused", _REFUSALS[reason])

    def _follow(self, answer: dict[str, Any], now_s: float) -> None:
        state, reason = answer["state"], answer["reason"]
        if state == "installed":
            self._end("installed" if self.state else "unchanged", self._detail)
        elif state == "stale" and self.state in ("", "busy"):  # its last sender's clock was ahead
            self._serial, self._send_at_s = answer["last"] + 1, now_s
        elif state == "stale":
            self._end("refused", "a later update has overtaken this one")
        elif reason == "not_a_board":
            self._end("skipped", "it runs on Linux, where bundles do not apply")
        elif state in ("refused", "rolled_back"):
            self._end(state, _REFUSALS.get(reason) or self.parcel.in_our_names(reason))
        elif (state, answer["offset"]) != (self.state, self._offset):
            self.state, self._offset = state, answer["offset"]
            if answer["silent"]:
                self._detail = f"no answer yet from its {', '.join(map(str, answer['silent']))}"
            self._moved_s = self._send_at_s = now_s
            self._repeat_s = _FIRST_REPEAT_S

    def _order(self) -> dict[str, Any]:
        parcel = self.parcel
        order: dict[str, Any] = {"serial": self._serial, "kind": parcel.kind}
        order |= {"size": len(parcel.data), "sha256": parcel.sha256, "release": parcel.release}
        order |= {"now": self._terms.now, "downgrade": self._terms.downgrade}
        if self.state == "receiving":
            piece = parcel.data[self._offset : self._offset + PIECE_BYTES]
            data = base64.b64encode(
                self._seals[self._key].cipher(order, self._offset, piece)
            ).decode()
            order |= {"offset": self._offset, "data": data}
        return order | {"confirm": self.state == "trying"}

    def _is_at_last_piece(self) -> bool:
        """The word that it is switching may be lost."""
        return self.state == "receiving" and self._offset + PIECE_BYTES >= len(self.parcel.data)

    def _end(self, result: str, detail: str) -> None:
        self.outcome = UpdateResult(self.parcel.home, result, printable(detail[:300]))
