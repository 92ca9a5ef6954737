"""MQTT topics, and the messages that go down to a home. docs/protocol.md is the reference."""

import json

from flexmeter.checks import NAME, REQUIRED, Invalid, check
from flexmeter.events import DECREASE, INCREASE, Event
from flexmeter.units import DAY_SLOTS, SLOT_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Fields, Json

VERSION = 1
PREFIX = "flexmeter/v1/"
MAX_DOWN_BYTES = 4096
MAX_UP_BYTES = 16384
MAX_TIME_S = 4102444800  # the year 2100
PROVISIONAL = "provisional"
FINAL = "final"

_TIME = (int, REQUIRED, 0, MAX_TIME_S)
_REV = (int, REQUIRED, 1, 1000000)
_DOWN: "dict[str, Fields]" = {
    "event": {
        "event": (NAME, REQUIRED),
        "rev": _REV,
        "start": _TIME,
        "end": _TIME,
        "direction": ((DECREASE, INCREASE), REQUIRED),
        "cancelled": (bool, False),
        "observe": (bool, False),
        "opt_out": (bool, False),
        "rested": (bool, False),
    },
    "ack": {"event": (NAME, REQUIRED), "rev": _REV, "stage": ((PROVISIONAL, FINAL), REQUIRED)},
    "want": {"start": _TIME, "count": (int, REQUIRED, 1, DAY_SLOTS)},
    "outdoor": {"outdoor_cc": (int, REQUIRED, -6000, 6000)},
    "forecast": {"start": _TIME, "end": _TIME, "since": _TIME, "outdoor_cc": (list, (), 0, 200)},
    "time": {"nonce": (NAME, REQUIRED), "time": _TIME, "sure": (bool, False)},
}


def up_topic(home: str, kind: str) -> str:
    return "%s%s/up/%s" % (PREFIX, home, kind)


def down_topic(home: str, kind: str) -> str:
    return "%s%s/down/%s" % (PREFIX, home, kind)


def split_topic(topic: str) -> tuple[str, str, str]:
    """The home, `up` or `down`, and the kind."""
    parts = topic[len(PREFIX) :].split("/")
    if not topic.startswith(PREFIX) or len(parts) != 3 or parts[1] not in ("up", "down"):
        raise Invalid("topic: must be %s<home>/<up or down>/<kind>" % PREFIX)
    return parts[0], parts[1], parts[2]


def encode(message: "Json") -> bytes:
    """The message as compact JSON, with the protocol's version added."""
    return json.dumps(dict(message, v=VERSION), separators=(",", ":")).encode()


def decode(payload: bytes, limit: int = MAX_DOWN_BYTES) -> "Json":
    if len(payload) > limit:
        raise Invalid("payload: is larger than %d bytes" % limit)
    try:
        message = json.loads(payload.decode())
    except (ValueError, RuntimeError):  # RuntimeError: nested too deeply
        raise Invalid("payload: is not JSON")
    if not isinstance(message, dict):
        raise Invalid("payload: must be a JSON object")
    if type(message.get("v")) is not int or message["v"] != VERSION:
        raise Invalid("v: must be %d" % VERSION)
    return message


def decode_down(kind: str, payload: bytes) -> "Json":
    """A checked message of that kind. Unknown keys are ignored: later releases may add some."""
    if kind not in _DOWN:
        raise Invalid("topic: unknown kind of message")
    message = check(decode(payload), _DOWN[kind], strict=False)
    if kind == "event":
        event_of(message)
    elif kind == "want" and message["start"] % SLOT_S:
        raise Invalid("start: must be on a quarter of an hour")
    return message


def event_of(message: "Json") -> Event:
    return Event(message["event"], message["start"], message["end"], message["direction"])


def event_fields(event: Event, rev: int) -> "Json":
    """The keys that name an event, in an `event` message and in a report."""
    return {
        "event": event.id,
        "rev": rev,
        "start": event.start,
        "end": event.end,
        "direction": event.direction,
    }
