"""A client of the home's own broker, as its other programs are."""

import contextlib

import paho.mqtt.client as mqtt

from support.peers import wait_for


class Neighbour:
    def __init__(self, client):
        self.client, self.seen, self.counts = client, {}, {}

    def send(self, topic, payload, retain=False):
        """Returns once the broker has it."""
        self.client.publish(topic, payload, 1, retain).wait_for_publish(30)

    def note(self, message):
        self.counts[message.topic] = self.counts.get(message.topic, 0) + 1
        self.seen[message.topic] = message.payload.decode(errors="replace")


@contextlib.contextmanager
def neighbour(port, login=None):
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    other = Neighbour(client)
    if login:
        client.username_pw_set(*login)
    client.on_connect = lambda *_: client.subscribe("#")
    client.on_message = lambda _client, _data, message: other.note(message)
    client.reconnect_delay_set(1, 1)
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        wait_for(client.is_connected, "the home's broker")
        yield other
    finally:
        client.disconnect()
        client.loop_stop()
