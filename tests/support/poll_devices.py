"""Runs devices and control on a platform's real streams: `poll_devices.py FOLDER`.

Each line of input is a time in seconds, and perhaps a direction. Each gets a line of JSON.
"""

import json
import sys

from flexmeter.events import Event
from flexmeter_gateway.control import open_control
from flexmeter_gateway.control.config import check_control
from flexmeter_gateway.devices import open_devices
from flexmeter_gateway.devices.config import check_devices
from flexmeter_gateway.store.disk import Disk

with open(sys.argv[1] + "/config.json") as file:
    config = json.load(file)
check_devices(config)
check_control(config)
levels_while_sending = set()

if sys.implementation.name == "micropython":
    import machine

    from flexmeter_gateway.ports.board import streams

    class Uart(machine.UART):
        def write(self, data):
            levels_while_sending.add(machine.PINS[2].value())
            return super().write(data)

        def flush(self):
            levels_while_sending.add(machine.PINS[2].value())

        def any(self):
            assert machine.PINS[2].value() == 0, "the driver is on while we listen"
            return super().any()

    machine.UART = Uart
    machine.UART_PATHS[0] = config["buses"]["b"].get("serial")
else:
    from flexmeter_gateway.ports.linux import streams


class Port:
    def open_stream(self, bus):
        return streams.open_stream(bus)

    def feed(self):
        pass


devices = open_devices(config, Port())
control = open_control(config, devices, Disk(sys.argv[1]))
while words := sys.stdin.readline().split():
    now_s = int(words[0])
    event = Event("e", 0, 3600, words[1]) if words[1:] else None
    readings = {device.name: device.poll(now_s * 1000) for device in devices}
    control.step(now_s, now_s * 1000, event, readings["heat_pump"])
    result = {
        "readings": readings,
        "health": {device.name: device.health(now_s * 1000) for device in devices},
        "control": control.health()["state"],
        "levels_while_sending": list(levels_while_sending),
    }
    print(json.dumps(result))
    sys.stdout.flush()
