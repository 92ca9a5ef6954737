"""Models and firmware that differ within a profile, and devices that are busy."""

from flexmeter.checks import Invalid
from flexmeter_gateway.devices import open_bus
from flexmeter_gateway.modbus import wire
from support.device_rig import RTU, TCP, Sleeps, one_device, open_one
from support.fake_modbus import FakeDevice, FakeStream
from support.fakes import FakeClock
from support.portable import raises, utc
from support.sourced import SourcedRig

HIGH_FIRST, LOW_FIRST = (0x35, 0x67E0), (0x67E0, 0x35)  # 3,500 kWh


def polled(profile, function, words, **options):
    fake = FakeDevice({(function, address): each for address, each in words.items()})
    device = open_one(profile, fake, options=options)[0]
    readings = device.poll(0)
    return readings.get("power_w"), readings.get("import_wh")


def test_a_lambda_of_either_generation_reads_right_by_default():
    for words in (
        {103: [1500], 1012: [1400], 1020: HIGH_FIRST},
        {103: [0], 1012: [1500], 1020: LOW_FIRST},
        {103: [1500], 1012: [1400], 1020: LOW_FIRST},
    ):
        assert polled("lambda-eureka", 3, words) == (1500, 3500000)
    assert polled("lambda-eureka", 3, {103: [0], 1020: (0, 0)}) == (0, 0)
    assert polled("lambda-eureka", 3, {103: [0], 1012: [1500]}, power="total")[0] == 0


def test_a_lambdas_counter_keeps_its_order_where_both_are_plausible():
    for step in (1, -1):
        fake = FakeDevice({(3, 103): [3000]}, 0)
        device = open_one("lambda-eureka", fake)[0]
        for minute in range(200):
            energy_wh = 0x35F000 + 50 * minute
            high, low = divmod(energy_wh, 65536)
            fake.set(3, 1020, *((high, low) if step > 0 else (low, high)))
            assert device.poll(minute * 60000)["import_wh"] == energy_wh
        assert not device.health(0)["counter_mismatch"]


def test_a_nibe_without_instant_power_is_metered_by_its_average():
    words = {(4, 1): [50], (4, 116): [210], (4, 1100): [1], (4, 2305): [160, 0], (4, 3823): [9, 0]}
    fake = FakeDevice(words)
    rig = SourcedRig(lambda *_: FakeStream({1: fake}), FakeClock, poll_s=30)
    rig.run_for(901)
    assert rig.gateway.intervals.power_w("heat_pump", utc("2022-03-07"), 1) == [1600]
    assert fake.reads.count((4, 2166, 2)) == 1 and not rig.device("pump")["errors"]


def test_a_cascade_adds_the_inverters_that_it_has():
    none = 0x8000
    for words, power_w in (
        ([12, 7, none, 3, none], 2200),
        ([12, none, none, none, none], 1200),
        ([12, 7], 1900),
        ([none, 7, none, none, none], None),
    ):
        assert polled("stiebel-eltron-wpm", 4, {3679: words})[0] == power_w
    assert polled("stiebel-eltron-wpm", 4, {3679: [12, 7]}, inverters="first")[0] == 1200
    assert polled("stiebel-eltron-lwz", 4, {3679: [123], 0: [0]})[0] is None
    assert polled("stiebel-eltron-lwz", 4, {3679: [123]}, power="inverter")[0] == 1230


def test_a_fallback_is_checked_like_its_register():
    for fallback, text in (([{"unit": "C"}], "fallback.unit"), ([7], "must list objects")):
        register = {"function": 3, "address": 1, "unit": "W", "fallback": fallback}
        with raises(Invalid, text):
            one_device({"v": 1, "kind": "meter", "registers": {"power_w": register}})


class Busy(FakeDevice):
    code = 0

    def answer(self, pdu):
        answer = super().answer(pdu)
        return bytes((pdu[0] | 0x80, self.code)) if self.code else answer


def test_a_busy_spell_neither_splits_a_read_nor_delays_the_next():
    for bus in (TCP, RTU):
        for code in (5, 6):
            fake = Busy(fill=0)
            device = open_one("eastron-sdm630", fake, bus=bus)[0]
            with Sleeps():
                fake.code = code
                assert not any(device.poll(ms) for ms in range(0, 600000, 5000))
                assert "exception %d" % code in device.health(600000)["error"]
                fake.code, fake.reads = 0, []
                assert len(device.poll(600000)) == 3 and device.health(600000)["ok"]
            assert set(fake.reads) == {(4, 0x34, 2), (4, 0x48, 4)}


def test_after_still_working_the_true_answer_is_taken_and_a_write_counts_as_made():
    for settings in (TCP, RTU):
        fake = Busy({(3, 7): [1234]})
        stream = FakeStream({1: fake}, settings is RTU)
        bus = open_bus(one_device("nibe-s", settings)["buses"]["b"], stream, lambda: None)
        write = stream.write

        def both(data, fake=fake, write=write):
            for code in (5, 0):
                fake.code = code
                write(data)

        with Sleeps():
            stream.write = both
            for chunk in (1, 260):
                stream.chunk = chunk
                assert bus.read(1, wire.read_request(3, 7, 1)) == b"\x04\xd2"
            stream.write, fake.code = write, 5
            bus.write(1, 16, 7, [1])
        assert fake.writes == [(16, 7, [1])]


def test_frames_are_at_least_1750_microseconds_apart_however_the_clock_ticks():
    settings = one_device("eastron-sdm630", RTU)["buses"]["b"]
    stream, since_ms = FakeStream({1: FakeDevice(fill=0)}, True), wire.since_ms
    wire.since_ms = lambda _: 1  # it has ticked, though no time has passed
    try:
        for _ in range(2):  # a new bus too, as in a scan
            bus = open_bus(settings, stream, lambda: None)
            for _ in range(2):
                with Sleeps() as sleeps:
                    bus.read(1, wire.read_request(4, 0, 2))
                assert sleeps.ms >= 2
    finally:
        wire.since_ms = since_ms
