"""Runs the loop on real streams, and prints a P1 meter's power: `listen_to_p1.py BUS`."""

import json
import sys
import time

from support.portable import MICROPYTHON
from support.sourced import SourcedRig

bus = json.loads(sys.argv[1])
if MICROPYTHON:
    import machine

    from flexmeter_gateway.ports.board.streams import open_stream

    machine.UART_PATHS[0] = bus.get("serial")
else:
    from flexmeter_gateway.ports.linux.streams import open_stream

meter = {"role": "house_meter", "profile": "dsmr-p1"}
rig = SourcedRig(
    lambda _, line: open_stream(line), poll_s=1, channel="house", buses={"b": bus}, devices=[meter]
)
for _ in range(20):
    rig.run_for(1)
    if rig.gateway.sampler.values[1] is not None:
        break
    time.sleep(0.2)
if MICROPYTHON and "serial" in bus:
    settings = rig.streams[0]._uart.settings
    assert (settings["invert"], settings["rxbuf"]) == (machine.UART.INV_RX, 2048)
print(rig.gateway.sampler.values[1])
