"""Delivers updates to many homes at once, with the aggregator's login at the broker."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace

from flexmeter.messages import down_topic, up_topic
from flexmeter_host.aggregator.config import BrokerConfig, ServerConfig
from flexmeter_host.aggregator.link import Link
from flexmeter_host.field.updates.delivery import Delivery, Terms, UpdateResult
from flexmeter_host.field.updates.parcels import Parcel

_SWEEP_S = 0.25


def roll_out(
    server: ServerConfig,
    parcels: Sequence[Parcel],
    terms: Terms,
    say: Callable[[str], None] = lambda _: None,
) -> list[UpdateResult]:
    """Returns when every home has an outcome. If this ends sooner, homes on trial go back."""
    broker = server.broker or BrokerConfig("127.0.0.1", server.embedded_port)
    link = Link(replace(broker, share_group=None), kinds=("update",))
    link.connect()
    serial, sweep_at_s = int(time.time()), 0.0
    deliveries = {
        up_topic(parcel.home, "update"): Delivery(parcel, terms, serial, time.monotonic())
        for parcel in parcels
    }
    going, told = dict(deliveries), dict.fromkeys(deliveries, "")
    with closing(link):
        while going:
            heard = [each for each in link.receive(0.05) if each[0] in going and not each[2]]
            now_s = time.monotonic()
            for topic, payload, _ in heard:
                going[topic].hear(payload, now_s)
            topics = {topic for topic, _, _ in heard}
            if now_s >= sweep_at_s and (link.idle or not link.ready):
                topics, sweep_at_s = set(going), now_s + _SWEEP_S
            for topic in topics:
                delivery = going[topic]
                if message := delivery.due(now_s):
                    link.send([(down_topic(delivery.parcel.home, "update"), message)])
                state = delivery.outcome.result if delivery.outcome else delivery.state
                if state != told[topic]:
                    told[topic] = state
                    say(f"{delivery.parcel.home}: {state}")
                if delivery.outcome:
                    del going[topic]
    return [delivery.outcome for delivery in deliveries.values() if delivery.outcome]
