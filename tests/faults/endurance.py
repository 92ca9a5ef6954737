"""More Modbus requests and MQTT packets than a 16-bit id can count, in one run. On the host."""

import contextlib
import socket
import threading

from faults import winter
from faults.home import Site
from faults.processes import remote_gateway
from flexmeter.messages import down_topic, encode, up_topic
from support.fakes import FakeClock
from support.peers import wait_for
from support.secure_broker import SecureBroker

_ROUND = 200  # passes; each polls two devices and sends two messages, and two come back
# A leak of one object a pass would be hundreds of times as much.
_FLAT = {"micropython": (2048, "bytes"), "bundle": (2048, "bytes"), "cpython": (300, "objects")}


@contextlib.contextmanager
def serving(site):
    """Gives the port. It takes one connection, so a gateway that needed another would show."""

    def serve():
        with contextlib.suppress(OSError), listener.accept()[0] as connection:
            while request := connection.recv(260):
                site.clock.ms += 2000
                site.write(request)
                connection.sendall(site.read(260, 0))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1]


def run(tally, runtime, folder):
    site, rounds = Site(FakeClock(winter.START_S)), 180 if tally.full else 6
    ack = encode({"event": "e", "rev": 1, "stage": "final"})
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(SecureBroker(folder))
        client = stack.enter_context(broker.client("aggregator", up_topic("h1", "progress")))
        bus = {"type": "tcp", "host": "127.0.0.1", "port": stack.enter_context(serving(site))}
        config = {"buses": {"lan": bus}, "poll_s": 5, "patience_s": 60}
        config |= {"mqtt": broker.mqtt_settings()}
        gateway = stack.enter_context(remote_gateway(runtime, folder, **config))
        gateway.wait_until(lambda state: state["online"], "the connection")
        heaps = []
        for _ in range(rounds):
            for _ in range(2 * _ROUND):
                client.publish(down_topic("h1", "ack"), ack)
            heaps.append(gateway.call("chatter", _ROUND)["heap"])
            if gateway.state["device_errors"]:  # each further poll would wait out its time-out
                raise RuntimeError(f"request {site.requests} failed")
        sent = 2 * _ROUND * rounds
        wait_for(lambda: client.inbox.qsize() >= sent, "the last messages")
        state = gateway.state
    tally.tried(f"{site.requests} Modbus requests, and {sent} MQTT packets each way")
    tally.require(not state["fault"] and not state["device_errors"], f"it ended as {state}")
    # The least of a stretch, since a batch of change log may be waiting at any one moment.
    third = rounds // 3
    early, late = min(heaps[third // 2 : third]), min(heaps[-third:])
    limit, unit = _FLAT[runtime]
    tally.measured(f"the heap went from {early} to {late} {unit}")
    tally.require(late - early <= limit, "the heap grows")
