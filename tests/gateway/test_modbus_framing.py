"""A request gets its own answer or a named error, whatever is on the line."""

import gc
import struct

from flexmeter_gateway.devices import open_bus
from flexmeter_gateway.modbus import MAX_WAIT_MS, ModbusError, wire
from support.device_rig import Sleeps
from support.fake_modbus import FakeDevice, FakeStream, crc
from support.portable import MICROPYTHON, Random, raises

POWER, ENERGY = wire.read_request(4, 10, 2), wire.read_request(4, 20, 2)
POWER_DATA = b"\x00\x01\x00\x02"


def bus_of(kind, stream_class=FakeStream, baud=9600, timeout_ms=500, feed=lambda: None):
    device = FakeDevice({(4, 10): [1, 2], (4, 20): [3, 4], (4, 100): [0] * 125})
    stream = stream_class({1: device, 2: FakeDevice(fill=9)}, kind != "tcp")
    return open_bus({"type": kind, "baud": baud, "timeout_ms": timeout_ms}, stream, feed), stream


def test_requests_are_those_of_the_specification():
    assert wire.read_request(3, 0x6B, 3) == b"\x03\x00\x6b\x00\x03"
    assert wire.read_request(2, 0xC4, 22) == b"\x02\x00\xc4\x00\x16"
    assert wire.write_request(6, 1, [0xFFFE]) == b"\x06\x00\x01\xff\xfe"
    assert wire.write_request(16, 1, [10, 258]) == b"\x10\x00\x01\x00\x02\x04\x00\x0a\x01\x02"
    assert wire.crc(b"123456789") == b"\x37\x4b"


def test_answers_may_come_a_byte_at_a_time_and_exceptions_keep_their_code():
    for kind in ("tcp", "rtu"):
        bus, stream = bus_of(kind)
        stream.chunk = 1
        assert bus.read(1, POWER) == POWER_DATA
        with raises(ModbusError, "exception 2") as caught:
            bus.read(1, wire.read_request(3, 0, 1))
        assert caught.error.unsupported and stream.waited_ms == 0


def test_a_converters_word_for_a_silent_device_counts_as_silence():
    assert not ModbusError("exception", 11).answered and ModbusError("exception", 6).answered


def test_a_write_must_be_echoed():
    bus, stream = bus_of("tcp")
    stream.alter = lambda frame: frame[:-1] + b"\x07"
    with raises(ModbusError, "bad_frame"):
        bus.write(1, 6, 5, [1])


def test_tcp_answers_one_behind_are_dropped():
    class Behind(FakeStream):
        def close(self):
            """As a converter does, it keeps the late answer for the next connection."""

    bus, stream = bus_of("tcp", Behind)
    late = []
    stream.alter = lambda frame: late.append(frame) or b""
    with raises(ModbusError, "timeout"):
        bus.read(1, ENERGY)
    stream.alter, stream.pending = None, late[0]
    assert bus.read(1, POWER) == POWER_DATA


def test_tcp_reconnects_after_a_time_out_or_half_a_frame():
    for length, error in ((0, "timeout"), (9, "bad_frame")):
        bus, stream = bus_of("tcp")
        stream.alter = lambda frame, length=length: frame[:length]
        with raises(ModbusError, error):
            bus.read(1, ENERGY)
        stream.alter = None
        assert stream.closes == 1 and bus.read(1, POWER) == POWER_DATA


def test_a_connection_that_was_dropped_while_idle_costs_no_read_and_repeats_no_write():
    class Dropping(FakeStream):
        faults = 0

        def write(self, data):
            if self.faults:
                self.faults -= 1
                raise OSError(104)
            super().write(data)

    bus, stream = bus_of("tcp", Dropping, timeout_ms=60000)
    bus.read(1, POWER)
    stream.faults = 1
    assert bus.read(1, POWER) == POWER_DATA
    stream.faults = 1
    with raises(ModbusError, "unreachable"):
        bus.write(1, 6, 5, [1])
    bus.read(1, POWER)
    stream.faults = 5
    with raises(ModbusError, "unreachable"):
        bus.read(1, POWER)
    assert stream.faults == 3


def test_a_late_rtu_answer_is_never_taken_for_the_next():
    for kind in ("rtu", "rtu_over_tcp"):
        for arrives in ("before", "with", "instead"):
            bus, stream = bus_of(kind, timeout_ms=60000)
            late = []

            def hold(frame, late=late):
                late.append(frame)
                return b""

            def deliver(frame, late=late, arrives=arrives):
                return late.pop() + (frame if arrives == "with" else b"") if late else frame

            with Sleeps() as sleeps:
                stream.alter = hold
                with raises(ModbusError, "timeout"):
                    bus.read(1, ENERGY)
                if arrives == "before":
                    stream.pending = late.pop()
                stream.alter = deliver
                assert bus.read(1, POWER) == POWER_DATA
            assert sleeps.ms > 60000  # the line was waited out


def test_rtu_steps_over_noise_an_echo_and_another_units_frame():
    other = b"\x02\x04\x04\x00\x09\x00\x09"
    for before in (
        b"\x00",
        b"\x01\x04\xff",
        b"\x01" + POWER + crc(b"\x01" + POWER),
        other + crc(other),
    ):
        for chunk in (1, 260):
            bus, stream = bus_of("rtu")
            stream.chunk = chunk
            stream.alter = lambda frame, before=before: before + frame + b"\x00"
            assert bus.read(1, POWER) == POWER_DATA


def test_rtu_refuses_half_frames_and_every_flipped_bit():
    damage = [lambda frame, n=n: frame[:n] for n in range(1, 9)]
    damage += [
        lambda frame, n=n: (
            frame[: n // 8] + bytes((frame[n // 8] ^ 1 << n % 8,)) + frame[n // 8 + 1 :]
        )
        for n in range(72)
    ]
    for alter in damage:
        bus, stream = bus_of("rtu")
        stream.alter = alter
        with raises(ModbusError, "bad_frame"):
            bus.read(1, POWER)


def test_an_rtu_time_out_grows_with_length_and_falls_with_speed():
    def waited_ms(baud, count):
        bus, stream = bus_of("rtu", baud=baud, timeout_ms=100)
        stream.read = lambda limit, timeout_ms: waits.append(timeout_ms) or b""
        waits = []
        wire.since_ms, since_ms = lambda ticks: 0, wire.since_ms
        try:
            with raises(ModbusError, "timeout"):
                bus.read(1, wire.read_request(4, 100, count))
        finally:
            wire.since_ms = since_ms
        return sum(waits)

    assert 1270 < waited_ms(2400, 125) < 1350  # 255 bytes of 11 bits take 1,169 ms
    assert 100 < waited_ms(115200, 125) < 130


def test_no_wait_outlasts_the_watchdog():
    fed_at = []
    bus, stream = bus_of("tcp", timeout_ms=30000, feed=lambda: fed_at.append(stream.waited_ms))
    with raises(ModbusError, "timeout"):
        bus.read(7, POWER)
    assert len(fed_at) >= 10 and all(b - a <= MAX_WAIT_MS for a, b in zip(fed_at, fed_at[1:]))


def test_a_line_that_never_falls_quiet_ends_in_an_error():
    for kind in ("tcp", "rtu"):
        bus, stream = bus_of(kind, timeout_ms=50)
        stream.read = lambda limit, timeout_ms: b"\xff\xff\x00\x00\x00\x03\x01\x84\x02"
        with raises(ModbusError):
            bus.read(1, POWER)


def test_any_bytes_give_data_of_the_right_size_or_a_named_error():
    random, kinds = Random(4), set()

    def garble(frame):
        way, at = random.below(4), random.below(len(frame))
        if way == 0:
            return random.bytes(random.below(300))
        if way == 1:
            return frame[:at] + random.bytes(random.below(3)) + frame[at + random.below(3) :]
        pdu = bytes(((4, 0x84, 3)[random.below(3)],)) + random.bytes((0, 1, 5, 9)[random.below(4)])
        if stream.rtu:
            return b"\x01" + pdu + crc(b"\x01" + pdu)
        return frame[:4] + struct.pack(">HB", len(pdu) + 1, 1) + pdu

    for kind in ("tcp", "rtu", "rtu_over_tcp"):
        bus, stream = bus_of(kind, timeout_ms=60000)
        with Sleeps():
            for _ in range(500):
                stream.alter, stream.chunk = garble, 1 + random.below(40)
                try:
                    data = bus.read(1, POWER)
                    assert len(data) == 4
                except ModbusError as error:
                    kinds.add(error.kind)
            stream.alter, stream.chunk = None, 260
            stream.close()
            assert bus.read(1, POWER) == POWER_DATA
    assert kinds == {"timeout", "bad_frame", "exception"}


def test_more_than_70000_requests_with_a_flat_heap():
    class Quick(FakeStream):
        def write(self, data):
            self.pending = data[:4] + b"\x00\x07\x01\x04\x04" + POWER_DATA

    bus, stream = bus_of("tcp", Quick, timeout_ms=60000)
    used = []
    for count in (100, 70000):
        for index in range(count):
            assert bus.read(1, POWER) == POWER_DATA
            if MICROPYTHON and index % 500 == 0:
                gc.collect()  # its allocator slows down as a large heap fills
        gc.collect()
        used.append(gc.mem_alloc() if MICROPYTHON else 0)
    assert stream.closes == 0 and bus.transaction == 70100 - 65536 and used[1] - used[0] < 1024


class Echoing(FakeStream):
    """An RS-485 adapter that hears itself."""

    echoes = True

    def write(self, data):
        self.pending += data if self.echoes else b""
        super().write(data)


def test_an_adapters_echo_never_passes_for_the_answer_to_a_write():
    for function in (6, 16):
        for chunk in (1, 260):
            for reads_first in (False, True):
                bus, stream = bus_of("rtu", Echoing, timeout_ms=60000)
                stream.chunk = chunk
                with Sleeps():
                    if reads_first:
                        assert bus.read(1, POWER) == POWER_DATA
                    with raises(ModbusError, "timeout"):
                        bus.write(7, function, 5, [1])
                    bus.write(1, function, 5, [1])
                    stream.units[1].answer = lambda pdu: bytes((pdu[0] | 0x80, 2))
                    with raises(ModbusError, "exception 2"):
                        bus.write(1, function, 5, [1])


def test_an_adapter_that_is_swapped_is_judged_anew():
    bus, stream = bus_of("rtu", Echoing, timeout_ms=60000)
    with Sleeps():
        for stream.echoes in (True, False, True):
            assert bus.read(1, POWER) == POWER_DATA
            bus.write(1, 6, 5, [1])
            with raises(ModbusError, "timeout"):
                bus.write(7, 6, 5, [1])


def test_the_echo_of_a_read_is_never_its_answer():
    """The first seven bytes of some requests are a sound answer, with its checksum."""
    request = wire.read_request(3, 0x02B0, 1)
    sent = b"\x04" + request + crc(b"\x04" + request)
    assert crc(sent[:5]) == sent[5:7]
    bus, stream = bus_of("rtu", Echoing, timeout_ms=60000)
    for stream.chunk in (260, 1):
        with Sleeps(), raises(ModbusError, "timeout"):
            bus.read(4, request)
