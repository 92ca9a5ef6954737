"""The gateway's side of the MQTT protocol: takes messages in, and sends reports out."""

from flexmeter.checks import Invalid
from flexmeter.messages import MAX_DOWN_BYTES, decode_down, down_topic, encode, up_topic
from flexmeter.units import DAY_SLOTS, SLOT_S, slots_to_wh
from flexmeter_gateway.hello import Hello
from flexmeter_gateway.store.events import ACCEPTED, OPT_OUT
from flexmeter_gateway.store.outbox import report_key

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from flexmeter.checks import Json
    from flexmeter_gateway.interfaces import Port
    from flexmeter_gateway.sampler import Sampler
    from flexmeter_gateway.store.events import EventBook
    from flexmeter_gateway.store.intervals import IntervalStore
    from flexmeter_gateway.store.outbox import Key, Outbox

MAX_MESSAGES_A_PASS = 64
TURN_MS = 250  # after this long, a task takes no further step before the others have had a turn
_FIRST_RETRY_S = 60
_LAST_RETRY_S = 900
_SHARE_S = 3600


class Uplink:
    def __init__(
        self,
        config: "Json",
        port: "Port",
        sampler: "Sampler",
        intervals: "IntervalStore",
        book: "EventBook",
        outbox: "Outbox",
    ) -> None:
        self._config, self._port, self._sampler = config, port, sampler
        self._intervals, self._book, self._outbox = intervals, book, outbox
        self._home = config["home"]
        self.link = port.open_link(config, port.feed)
        self.dropped: Json = {"malformed": 0, "oversized": 0, "last": None}
        self._hello = Hello(sampler.timekeeper, book)
        # By kind of down message. A handler raises `Invalid` for one that is malformed.
        self.handlers: dict[str, Callable[[bytes], None]] = {
            "event": self._on_event,
            "ack": self._on_ack,
            "want": self._on_want,
            "time": self._hello.on_time,
            "outdoor": self._on_outdoor,
        }
        self.connection = 0  # while there is none, else a number that is new for each
        self._sent: set[Key] = set()
        self._has_unsent = True
        self._retry_s = _FIRST_RETRY_S
        self._retry_at_s = self._shared_until_s = 0

    @property
    def online(self) -> bool:
        return self.connection != 0

    def send(self, kind: str, message: "Json", retain: bool = False) -> bool:
        payload = encode(dict(message, home=self._home))
        return self.link.publish(up_topic(self._home, kind), payload, retain)

    def receive(self) -> bool:
        """Says whether its turn ended before the messages did."""
        turn_ends_ms = self._port.clock.uptime_ms() + TURN_MS
        connection = self.link.service()
        if connection != self.connection:
            self.connection = connection
            self._retry_at_s = 0
            self._retry_s = _FIRST_RETRY_S // 2
            if connection:
                self._hello.connected()
                self._send_settings()
        uptime_s = self._port.clock.uptime_ms() // 1000
        if connection and self._hello.is_due(uptime_s):
            self.send("hello", self._hello.message(uptime_s))
        for _ in range(MAX_MESSAGES_A_PASS):
            message = self.link.receive()
            if message is None:
                break
            self._handle(*message)
            if self._port.clock.uptime_ms() >= turn_ends_ms:
                return True
        return False

    def send_reports(self) -> None:
        outbox, uptime_s = self._outbox, self._port.clock.uptime_ms() // 1000
        if not self.online or outbox.is_empty:
            return
        if uptime_s >= self._retry_at_s:
            if self._sent and self._retry_s == _LAST_RETRY_S:
                outbox.rotate()
            self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S) if self._sent else _FIRST_RETRY_S
            self._sent, self._has_unsent = set(), True
            outbox.tidy()
        if self._has_unsent:
            for key, payload in outbox.waiting():
                if key not in self._sent:
                    self._retry_at_s = uptime_s + self._retry_s
                    if not self.link.publish(up_topic(self._home, "report"), payload):
                        return  # the link has no room yet
                    self._sent.add(key)
            self._has_unsent = False

    def share_intervals(self, until_s: int, now: bool = False) -> None:
        if self.online and (now or until_s // _SHARE_S != self._shared_until_s // _SHARE_S):
            start_s = max(self._shared_until_s, until_s - DAY_SLOTS * SLOT_S)
            self._shared_until_s = until_s
            self._send_intervals(start_s, until_s)

    def report_added(self) -> None:
        self._has_unsent = True
        self.share_intervals(self._sampler.stored_until_s(), now=True)

    def send_receipt(self, event_id: str, rev: int, status: str = ACCEPTED) -> None:
        booking = self._book.find(event_id)
        opt_out = booking is not None and bool(booking.flags & OPT_OUT)
        self.send("receipt", {"event": event_id, "rev": rev, "status": status, "opt_out": opt_out})

    def close(self) -> None:
        self.send("health", {"online": False}, retain=True)
        self.link.close()

    def _handle(self, topic: str, payload: bytes | None) -> None:
        if payload is None or len(payload) > MAX_DOWN_BYTES:
            self._drop("oversized", "payload: is larger than %d bytes" % MAX_DOWN_BYTES)
            return
        prefix = down_topic(self._home, "")
        handler = self.handlers.get(topic[len(prefix) :]) if topic.startswith(prefix) else None
        try:
            if handler is None:
                raise Invalid("topic: unknown kind of message")
            handler(payload)
        except Invalid as error:
            self._drop("malformed", str(error))

    def _drop(self, kind: str, reason: str) -> None:
        if reason != self.dropped["last"]:
            self._port.log("dropped a message: " + reason)
        self.dropped[kind] += 1
        self.dropped["last"] = reason

    def _on_event(self, payload: bytes) -> None:
        message = decode_down("event", payload)
        now_s = self._sampler.timekeeper.now_s()
        # The pump is asked in the very second that an event starts.
        ran_until_s = self._sampler.stored_until_s() + SLOT_S if now_s is None else now_s + 1
        last_key = self._outbox.last_key
        if last_key and last_key[0] == message["event"] and not self._book.find(last_key[0]):
            self._outbox.last_key = (
                None  # if the event is opened again, its reports are yet to come
            )
        rev, status = self._book.apply(message, now_s, ran_until_s)
        if not (message["rested"] and message["cancelled"]):
            self.send_receipt(message["event"], rev, status)
            return
        # The home rested through this event, and is asked what it used meanwhile.
        receipt, start_s = (
            {"event": message["event"], "rev": rev, "status": status},
            message["start"],
        )
        count = (message["end"] - start_s) // SLOT_S
        power_w = self._intervals.power_w(self._config["channel"], start_s, count)
        if None not in power_w:
            receipt["actual_wh"] = slots_to_wh(sum(filter(None, power_w)))
        self.send("receipt", receipt)

    def _on_ack(self, payload: bytes) -> None:
        key = report_key(decode_down("ack", payload))
        self._sent.discard(key)
        self._has_unsent, self._retry_s = True, _FIRST_RETRY_S
        self._outbox.acknowledge(key)

    def _on_outdoor(self, payload: bytes) -> None:
        self._sampler.told_cc = decode_down("outdoor", payload)["outdoor_cc"]

    def _on_want(self, payload: bytes) -> None:
        message = decode_down("want", payload)
        end_s = message["start"] + message["count"] * SLOT_S
        self._send_intervals(message["start"], min(end_s, self._sampler.stored_until_s()))

    def _send_intervals(self, start_s: int, end_s: int) -> None:
        config, intervals = self._config, self._intervals
        count = (end_s - start_s) // SLOT_S
        if config["share_intervals"] and count > 0:
            power_w = intervals.power_w(config["channel"], start_s, count)
            outdoor_cc = intervals.outdoor_cc(start_s, count)
            self.send("intervals", {"start": start_s, "power_w": power_w, "outdoor_cc": outdoor_cc})

    def _send_settings(self) -> None:
        config = self._config
        if config["share_intervals"]:
            keys = ("timezone", "holidays", "channel", "baseline")
            self.send("settings", {key: config[key] for key in keys}, retain=True)
