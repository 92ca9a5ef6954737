"""The Linux gateway's MQTT link, over TLS to Mosquitto."""

import ssl
import threading

from flexmeter.messages import up_topic
from flexmeter_gateway.ports.linux.link import PahoLink
from support.peers import wait_for
from support.secure_broker import SecureBroker


def test_only_one_thread_writes_to_the_socket_and_a_close_sends_what_waits(tmp_path, monkeypatch):
    writers, written, send = set(), bytearray(), ssl.SSLSocket.send

    def watched_send(self, data, *flags):
        writers.add(threading.current_thread())
        written.extend(data)
        return send(self, data, *flags)

    monkeypatch.setattr(ssl.SSLSocket, "send", watched_send)
    with SecureBroker(tmp_path) as broker:
        link = PahoLink({"home": "h1", "mqtt": broker.mqtt_settings() | {"plain": False}})
        wait_for(link.service, "the connection")
        for _ in range(200):
            assert link.publish(up_topic("h1", "progress"), b"<payload>")
        link.close()
    assert len(writers) == 1 and threading.current_thread() not in writers
    assert written.count(b"<payload>") == 200
