"""A simulated home in real time, with every kind of source, for `probe` or a Linux gateway."""

import time
from contextlib import ExitStack
from typing import Self

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.broker import EmbeddedBroker
from flexmeter_host.calendars import make_calendar
from flexmeter_host.sim.contacts import WaveshareRelay
from flexmeter_host.sim.devices import EastronSdm630, NibeS
from flexmeter_host.sim.house import Design, House
from flexmeter_host.sim.modbus import TcpFraming
from flexmeter_host.sim.p1 import P1Bridge, P1Meter
from flexmeter_host.sim.publishers import Publishers
from flexmeter_host.sim.server import HOST, Server


class SourcesHome:
    """A context manager. Everything listens on free loopback ports, and runs in `serve`."""

    def __init__(self, p1_form: str = "dutch") -> None:
        self.house = House(Design(), make_calendar("UTC"), int(time.time()) // SLOT_S * SLOT_S, 60)
        self._meter, self._publishers = P1Meter(self.house, p1_form), Publishers(self.house)
        self._relay = WaveshareRelay(self.house, time.time)
        self._is_closed = False

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._server = stack.enter_context(Server())
            units = {1: NibeS(self.house), 2: EastronSdm630(self.house), 3: self._relay}
            self.modbus_port = self._server.listen(lambda _: TcpFraming(units))
            self._bridge = P1Bridge(self._server)
            self.p1_port = self._bridge.port
            self.broker_port = stack.enter_context(EmbeddedBroker()).port
            self._client = Client(CallbackAPIVersion.VERSION2, "publishers")
            self._client.connect(HOST, self.broker_port)
            self._client.loop_start()
            stack.callback(self._client.loop_stop)
            stack.callback(self._client.disconnect)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def serve(self, timeout_s: float = 0.1) -> None:
        now_s = int(time.time())
        was_closed, self._is_closed = self._is_closed, any(self._relay.closed())
        if was_closed or self._is_closed:  # open contacts leave a request by Modbus as it is
            self._relay.settle()
        self.house.advance_to(now_s)
        self._bridge.send(self._meter.sent_by(now_s))
        if self._client.is_connected():
            for topic, payload, retain in self._publishers.sent_by(now_s):
                self._client.publish(topic, payload, retain=retain)
        self._server.serve(timeout_s)
