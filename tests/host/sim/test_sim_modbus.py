"""The simulated devices, read and written by pymodbus."""

import contextlib
import math
import threading
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus import FramerType
from pymodbus.client import ModbusTcpClient

from flexmeter_host.sim.devices import EastronSdm630, NibeS
from flexmeter_host.sim.modbus import RtuFraming, TcpFraming
from flexmeter_host.sim.server import HOST, Server

READ_OUTDOOR_RTU = bytes.fromhex("010400010001600a")


def make_site():
    return SimpleNamespace(
        heat_pump_w=70_000.0,
        heat_pump_wh=7_000_050.0,
        household_w=-500.0,
        household_wh=950.0,
        outdoor_c=-7.3,
        indoor_c=math.nan,
        running=True,
        request=None,
    )


@pytest.fixture
def site():
    return make_site()


@pytest.fixture(params=[(TcpFraming, FramerType.SOCKET), (RtuFraming, FramerType.RTU)])
def client(request, site):
    framing, framer = request.param
    units = {1: NibeS(site), 2: EastronSdm630(site)}
    done = threading.Event()

    def serve():
        while not done.is_set():
            server.serve(0.01)

    with Server() as server:
        port = server.listen(lambda _: framing(units))
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            with ModbusTcpClient(HOST, port=port, framer=framer, timeout=30) as connected:
                yield connected
        finally:
            done.set()
            thread.join()


def read(client, address, count=1, unit=1):
    return client.read_input_registers(address, count=count, device_id=unit).registers


def test_the_heat_pumps_registers(client):
    assert read(client, 1) == [0x10000 - 73]
    assert read(client, 116) == [0x8000]
    assert read(client, 1100) == [1]
    assert read(client, 2166, 2) == [70_000 - 0x10000, 1]
    assert read(client, 3823, 2) == [70_000 - 0x10000, 1]


def test_the_meters_registers(client):
    def number(address):
        return client.convert_from_registers(read(client, address, 2, 2), client.DATATYPE.FLOAT32)

    assert [number(address) for address in (0x0C, 0x34, 0x48, 0x4A)] == [69_500, 69_500, 7_001, 0]


def test_sg_ready_works_only_once_enabled(client, site):
    client.write_register(6008, 0)
    assert (site.request, read(client, 1911)) == (None, [10])
    client.write_registers(3032, [1])
    assert (site.request, read(client, 1911)) == ("decrease", [20])
    client.write_register(6008, 3)
    assert (site.request, read(client, 1911)) == ("increase", [40])
    client.write_register(6008, 1)
    assert (site.request, client.read_holding_registers(6008).registers) == (None, [1])


def test_wrong_requests_get_their_exception(client):
    assert client.read_coils(0).exception_code == 1
    assert client.read_input_registers(9999).exception_code == 2
    assert client.write_register(1, 1).exception_code == 2
    assert client.write_register(6008, 4).exception_code == 3
    assert client.read_input_registers(0x0C, count=82, device_id=2).exception_code == 3


def test_a_serial_line_skips_noise_and_other_units(site):
    line = RtuFraming({1: NibeS(site)})
    assert line.feed(b"\x01\x10\x00\x00\x00\x00\xf0" + READ_OUTDOOR_RTU[:3]) == b""
    assert line.feed(READ_OUTDOOR_RTU[3:])[:5] == bytes.fromhex("010402ffb7")
    assert RtuFraming({2: NibeS(site)}).feed(READ_OUTDOOR_RTU) == b""


def test_tcp_requests_may_come_split_or_together(site):
    connection = TcpFraming({1: NibeS(site)})
    request = bytes.fromhex("000700000006010400010001")
    assert connection.feed(request[:8]) == b""
    assert connection.feed(request[8:] + request) == 2 * bytes.fromhex("000700000005010402ffb7")
    assert connection.feed(request[:6] + b"\x09" + request[7:])[-2:] == b"\x84\x0b"


@given(st.binary(min_size=1, max_size=40))
def test_any_bytes_get_an_answer_or_a_dropped_connection(data):
    bank = NibeS(make_site())
    assert bank.answer(data)[0] in (data[0], data[0] | 0x80)
    assert RtuFraming({1: bank}).feed(data + READ_OUTDOOR_RTU)[-7:-2].hex() == "010402ffb7"
    with contextlib.suppress(ConnectionError):
        TcpFraming({1: bank}).feed(data)
