"""Messages as gateways send them, and homes that send them through a broker or straight in."""

import json
import queue

import paho.mqtt.client as mqtt

from flexmeter import __version__
from flexmeter.events import Event
from flexmeter.messages import encode, event_fields, split_topic, up_topic
from flexmeter_host.aggregator.ingest.batch import Ingest
from support.portable import utc

MONDAY = utc("2022-03-07")
HOUR = 3600


class Clock:
    def __init__(self, now_s=MONDAY):
        self.now_s = now_s

    def __call__(self):
        return self.now_s


def event(id="e", hour=17, hours=1, direction="decrease"):
    return Event(id, MONDAY + round(hour * HOUR), MONDAY + round((hour + hours) * HOUR), direction)


def report(home, event, baseline_w=2000, actual_w=400, rev=1, stage="final", **changes):
    """A consistent report. Powers are one number or a list; a final one has 150 Wh of rebound."""
    baseline_w, actual_w = (
        each if isinstance(each, list) else [each] * event.slots for each in (baseline_w, actual_w)
    )
    measured = [pair for pair in zip(baseline_w, actual_w, strict=True) if pair[1] is not None]
    baseline_wh, actual_wh = (round(sum(side) / 4) for side in zip(*measured, strict=True))
    reduction_wh = baseline_wh - actual_wh
    totals = {
        "status": "incomplete" if None in actual_w else "ok",
        "baseline_wh": baseline_wh,
        "reduction_wh": reduction_wh,
        "low_wh": reduction_wh - 500,
        "high_wh": reduction_wh + 500,
        "rebound_wh": 150 if stage == "final" else None,
        "window": {"outcome": "none", "actual_wh": 1000, "baseline_wh": 1000},
    }
    closed = {"status": "closed", "first": 0, "baseline_w": [2000, 2000], "actual_w": [2400, 2200]}
    return {
        **event_fields(event, rev),
        **totals,
        "home": home,
        "stage": stage,
        "received": event.start - HOUR,
        "channel": "heat_pump",
        "method": "mid4of6",
        "adjust": "none",
        "actual_wh": actual_wh,
        "baseline_w": baseline_w,
        "actual_w": actual_w,
        "days": {"2022-03-07": [3, 5, 6, 10]},
        "rebound": closed if stage == "final" else {"status": "open"},
        "others": {"high5of10": totals, "ema": totals},
        "quality": {"coverage_pct": 100, "flags": []},
        "control": {"asked": event.direction, "confirmed_s": event.slots * 900, "reason": None},
        **changes,
    }


def receipt(home, event="e", rev=1, status="accepted", opt_out=False):
    return {"home": home, "event": event, "rev": rev, "status": status, "opt_out": opt_out}


def health(home, **changes):
    return {
        "home": home,
        "online": True,
        "version": __version__,
        "platform": "linux",
        "clock": "trusted",
        "devices": {"pump": {"ok": True, "age_s": 2, "errors": 0, "error": None}},
        "coverage_pct": 100,
        **changes,
    }


def deliver(db, kind, *messages, retained=False):
    """Hands messages to the aggregator with no broker. Returns its answers, decoded."""
    batch = [(up_topic(each["home"], kind), encode(each), retained) for each in messages]
    return decoded(Ingest(db).handle(batch))


def decoded(messages):
    """Each as (home, kind, JSON)."""
    return [(*split_topic(topic)[::2], json.loads(payload)) for topic, payload in messages]


class Homes:
    """One MQTT client that speaks for any number of homes."""

    def __init__(self, port):
        self.inbox = queue.Queue()
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe("flexmeter/v1/+/down/+")
        self.client.on_subscribe = lambda *_: self._subscribed.put(True)
        self.client.on_message = lambda _client, _data, message: self.inbox.put(
            decoded([(message.topic, message.payload)])[0]
        )
        self._subscribed = queue.Queue()
        self._port = port

    def __enter__(self):
        self.client.connect("127.0.0.1", self._port)
        self.client.loop_start()
        self._subscribed.get(timeout=60)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def send(self, kind, message, retain=False, qos=0):
        return self.client.publish(up_topic(message["home"], kind), encode(message), qos, retain)

    def next(self, timeout_s=60):
        return self.inbox.get(timeout=timeout_s)
