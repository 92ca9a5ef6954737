"""A pymodbus server to poll, over TCP, RTU over TCP, or RTU on a pseudo-terminal."""

import asyncio
import contextlib
import os
import select
import threading
import tty

from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from support.peers import free_port


def device(unit, inputs, holding=None, discrete=None):
    """Each maps an address to a list of values."""

    def block(values, kind):
        values = values or {60000: [False] * 16 if kind == DataType.BITS else [0]}
        return [SimData(at, values=words, datatype=kind) for at, words in sorted(values.items())]

    bits = [block(None, DataType.BITS), block(discrete, DataType.BITS)]
    return SimDevice(unit, (*bits, *(block(v, DataType.REGISTERS) for v in (holding, inputs))))


@contextlib.contextmanager
def _null_modem():
    """Two terminals, each of which reads what is written to the other."""
    pairs = [os.openpty(), os.openpty()]
    for _, terminal in pairs:
        tty.setraw(terminal)
    other = {pairs[0][0]: pairs[1][0], pairs[1][0]: pairs[0][0]}
    done = threading.Event()

    def relay():
        while not done.is_set():
            for ready in select.select(list(other), [], [], 0.05)[0]:
                os.write(other[ready], os.read(ready, 512))

    thread = threading.Thread(target=relay, daemon=True)
    thread.start()
    try:
        yield [os.ttyname(terminal) for _, terminal in pairs]
    finally:
        done.set()
        thread.join()
        for descriptor in (*pairs[0], *pairs[1]):
            os.close(descriptor)


@contextlib.contextmanager
def serving(kind, devices, port=None, requests=None):
    """Gives the entry of `buses` that reaches the devices. `requests` replace pymodbus's own."""
    with contextlib.ExitStack() as stack:
        if kind == "rtu":
            ours, theirs = stack.enter_context(_null_modem())
            bus = {"type": kind, "serial": ours, "baud": 115200, "parity": "none"}
        else:
            bus = {"type": kind, "host": "127.0.0.1", "port": port or free_port()}

        async def start():
            if kind == "rtu":
                server = ModbusSerialServer(
                    devices, port=theirs, baudrate=115200, custom_pdu=requests
                )
            else:
                framer = FramerType.SOCKET if kind == "tcp" else FramerType.RTU
                server = ModbusTcpServer(
                    devices, framer=framer, address=(bus["host"], bus["port"]), custom_pdu=requests
                )
            await server.serve_forever(background=True)
            return server

        loop = asyncio.new_event_loop()
        thread = threading.Thread(target=loop.run_forever, daemon=True)
        thread.start()
        try:
            server = asyncio.run_coroutine_threadsafe(start(), loop).result(60)
            try:
                yield bus
            finally:
                asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(60)
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.close()
