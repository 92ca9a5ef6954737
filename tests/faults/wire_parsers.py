"""The parsers of what comes over a wire: Modbus answers, register words and, on a board, MQTT."""

from flexmeter_gateway.devices import open_bus
from flexmeter_gateway.modbus import ModbusError, wire
from support.device_rig import Sleeps, open_one
from support.fake_modbus import FakeDevice, FakeStream, crc
from support.portable import MICROPYTHON, assign

NAMED = (ModbusError,)
_PDU = b"\x04\x04\x12\x34\x56\x78"


def _modbus(kind):
    def parse(data):
        stream = FakeStream({1: FakeDevice(fill=0)}, kind == "rtu")
        stream.alter, stream.chunk = lambda _: data, 1 + len(data) % 7
        bus = open_bus({"type": kind, "timeout_ms": 60000, "baud": 115200}, stream, lambda: None)
        with Sleeps():
            found = bus.read(1, wire.read_request(4, 0, 2))
        # TCP has no checksum of its own, so its data may be whatever came.
        assert found == _PDU[2:] if kind == "rtu" else len(found) == 4 and found in data

    return parse


def _words():
    from flexmeter_gateway.devices.profile_config import profile_names

    fake = FakeDevice()
    devices = [open_one(name, fake, poll_s=60)[0] for name in profile_names()]
    polls = [0]

    def answer(pdu):
        size = (pdu[4] + 7) // 8 if pdu[0] == 2 else 2 * pdu[4]
        return bytes((pdu[0], size)) + (fake.data * size + bytes(size))[:size]

    def parse(data):
        fake.data, polls[0] = data, polls[0] + 1
        with Sleeps():
            readings = devices[polls[0] % len(devices)].poll(polls[0] * 60000)
        assert all(type(value) is int for value in readings.values())

    fake.answer = answer
    return parse


class _Broker:
    """The socket module and the socket under a board's link. It says `data` and hangs up."""

    AF_INET = SOCK_STREAM = POLLIN = POLLOUT = 0

    def __init__(self, data):
        self.data = data

    def socket(self):
        return self

    def getaddrinfo(self, *_):
        return [[None]]

    def read(self, count):
        piece, self.data = self.data[:count], self.data[count:]
        return piece

    def write(self, data):
        return len(data)

    def poll(self, *_):
        return self

    connect = setblocking = register = close = poll


def _mqtt(data):
    from flexmeter_gateway.ports.board import mqtt_socket
    from flexmeter_gateway.ports.board.link import UmqttLink

    broker = _Broker(data)
    assign(mqtt_socket, "socket", broker)
    assign(mqtt_socket, "select", broker)
    mqtt = {"host": "broker", "port": 1883, "ca": None, "password": None}
    link = UmqttLink({"home": "h1", "mqtt": mqtt}, lambda: None, lambda: True)
    link.service()
    for _ in data:
        if message := link.receive():
            assert isinstance(message[0], str) and (message[1] is None or message[1] in data)
    assert link.error and not link.service()


def parsers():
    yield "Modbus TCP", _modbus("tcp"), [b"\0\1\0\0\0\7\1" + _PDU]
    yield "Modbus RTU", _modbus("rtu"), [b"\1" + _PDU + crc(b"\1" + _PDU)]
    yield "register words", _words(), [b"\x7f\xc0\0\0", b"\x80\0", b"\xff\xff", b"\x44\xbb\x80\0"]
    if MICROPYTHON:
        yield "MQTT", _mqtt, [b"\x20\2\0\0\x90\3\0\1\0\x30\7\0\3a/b{}\xd0\0\x30\5\0\1abc"]
