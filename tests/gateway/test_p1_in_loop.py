"""A P1 meter through the real loop."""

from flexmeter.checks import Invalid
from flexmeter_gateway.devices.config import check_devices
from support.fakes import FakeClock
from support.p1 import Line, PacedLine, at_power, telegram
from support.portable import raises, utc
from support.sourced import SourcedRig

T0 = utc("2022-03-07")
SERIAL = {"type": "rtu", "serial": "none"}
BRIDGE = {"type": "tcp", "host": "127.0.0.1", "port": 23}
METER = {"name": "p1", "role": "house_meter", "profile": "dsmr-p1"}


def rig_with(send, bus=SERIAL, poll_s=5):
    def stream_for(rig, line):
        rig.line = line
        return Line(rig.clock, send, line["rxbuf"])

    return SourcedRig(stream_for, poll_s=poll_s, channel="house", buses={"b": bus}, devices=[METER])


def every(period_s, power):
    return lambda time_s: b"" if time_s % period_s else at_power(power(time_s), time_s)


def test_intervals_follow_a_fast_or_a_slow_meter_at_any_poll_period():
    for period_s, poll_s, bus in ((1, 60, SERIAL), (10, 5, BRIDGE)):
        rig = rig_with(every(period_s, lambda t: 3000 if t < T0 + 1200 else -600), bus, poll_s)
        rig.run_for(1801)
        assert rig.gateway.intervals.power_w("house", T0, 2) == [3000, 600]
        assert rig.device("p1")["ok"] and not rig.device("p1")["errors"]
        assert rig.streams[0].opens == 1


def test_a_boards_line_is_inverted_and_fast_with_room_for_the_longest_step():
    rig = rig_with(
        lambda t: telegram(["0-0:96.13.0(%s)" % ("4" * 1000), "1-0:1.7.0(%d*W)" % (t - T0)])
    )
    assert (rig.line["invert"], rig.line["baud"], rig.line["parity"]) == (True, 115200, "none")
    rig.run_for(7)
    rig.clock.ms += 2000  # and its sleep
    rig.run_for(1)
    rig.run_for(1)
    assert rig.gateway.sampler.values[1] == 10 and not rig.device("p1")["errors"]


class BoardsClock(FakeClock):
    def sleep_ms(self, duration_ms):
        self.ms += min(duration_ms, 250)


def paced_rig(period_s, phase_ms, more_lines, turn_ms):
    """Each pass of the loop also works for `turn_ms`, as while a report is calculated."""

    def send(time_s):
        return b"" if time_s % period_s else at_power(900, time_s, more_lines)

    def work():
        rig.clock.ms += turn_ms

    rig = SourcedRig(
        lambda rig, line: PacedLine(rig.clock, send, line["rxbuf"], phase_ms),
        BoardsClock,
        poll_s=5,
        channel="house",
        buses={"b": SERIAL},
        devices=[METER],
    )
    rig.gateway.tasks.insert(0, ("work", work))
    return rig


def test_telegrams_that_are_longer_than_a_boards_buffer_are_read():
    longest = ["0-0:96.13.0(%s)" % ("41" * 1024)] + ["0-1:24.2.1(00123.456*m3)"] * 36
    for period_s, turn_ms in ((10, 0), (10, 250), (1, 0), (1, 250)):
        for phase_ms in (0, 190, 370):
            rig = paced_rig(period_s, phase_ms, longest, turn_ms)
            rig.run_for(26)
            for _ in range(10):
                rig.run_for(5)
                assert rig.gateway.sampler.values[1] == 900, (period_s, turn_ms, phase_ms)
            assert rig.streams[0].waited_ms < rig.clock.ms // 6


def test_the_loop_waits_for_no_telegram_that_fits_nor_for_a_meter_that_has_fallen_silent():
    rig = paced_rig(1, 0, ["0-1:24.2.1(00123.456*m3)"] * 36, 250)
    rig.run_for(30)
    line = rig.streams[0]
    assert rig.device("p1")["ok"] and not line.waited_ms
    line.send = lambda time_s: b"4" * 3000 if time_s == T0 + 40 else b""
    rig.run_for(100)
    assert 0 < line.waited_ms <= 2000


def test_a_meter_that_falls_silent_is_missing_and_a_bridge_is_called_again():
    for bus, reconnects in ((SERIAL, False), (BRIDGE, True)):
        rig = rig_with(lambda t: b"" if T0 + 10 < t < T0 + 100 else at_power(900, t), bus)
        rig.run_for(31)
        assert rig.gateway.sampler.values[1] == 900
        rig.run_for(10)
        assert rig.gateway.sampler.values[1] is None and not rig.device("p1")["ok"]
        assert "the meter sends nothing" in rig.device("p1")["error"]
        rig.run_for(70)
        assert rig.device("p1")["ok"] and (rig.streams[0].opens > 1) == reconnects


def test_telegrams_that_have_waited_or_are_repeated_are_not_readings():
    rig = rig_with(lambda t: at_power(900, t) if t < T0 + 12 else b"")
    rig.run_for(10)
    rig.clock.ms += 60000
    rig.run_for(1)
    assert rig.gateway.sampler.values[1] is None
    rig = rig_with(lambda t: at_power(900, min(t, T0 + 5)), BRIDGE)
    rig.run_for(40)
    assert rig.gateway.sampler.values[1] is None


def test_health_says_what_comes_in_place_of_telegrams():
    for data, words in ((b"\x7e\xa0\x2a\xe6\xe7\x00", "HDLC"), (b"\x00\xf8\x80", "wrong speed")):
        rig = rig_with(lambda _, data=data: data)
        rig.run_for(70)
        assert words in rig.gateway.health.message()["devices"]["p1"]["error"]
        assert words in rig.logged[-1]


def test_a_bridge_that_refuses_is_tried_ever_more_rarely():
    rig = rig_with(every(1, lambda _: 900), BRIDGE)
    rig.streams[0].refuses = True
    rig.run_for(600)
    assert 10 <= rig.streams[0].opens <= 16 and "unreachable" in rig.device("p1")["error"]
    rig.streams[0].refuses = False
    rig.run_for(70)
    assert rig.device("p1")["ok"]


def test_settings_that_cannot_work_are_refused_and_sound_ones_pass_twice():
    sdm = {"role": "heat_pump_meter", "profile": "eastron-sdm120", "bus": "b"}
    for buses, devices, text in (
        ({"b": SERIAL}, [METER, sdm], "shares its line with nothing"),
        ({"b": dict(SERIAL, de_pin=2)}, [METER], "buses.b.de_pin"),
        ({"b": dict(BRIDGE, release=True)}, [METER], "buses.b.release"),
        ({"b": SERIAL, "p": dict(SERIAL, uart=1)}, [sdm, dict(METER, bus="p")], "buses.p.rx_pin"),
        ({"b": SERIAL}, [dict(METER, role="heat_pump")], "role: does not fit"),
        ({"b": SERIAL}, [dict(METER, options={"signal": "x"})], "inverted, upright"),
        ({"b": SERIAL}, [dict(METER, profile="ems-esp")], "needs a gateway on Linux"),
        ({"b": {"type": "mqtt", "host": "h"}}, [METER], "needs a gateway on Linux"),
    ):
        with raises(Invalid, text):
            check_devices({"buses": buses, "devices": devices}, board=True)
    device = dict(METER, profile="DSMR-P1", options={"signal": "upright"}, skip=["export_wh"])
    config = {"buses": {"b": SERIAL}, "devices": [device]}
    check_devices(config)
    again = dict(config)
    check_devices(again)
    assert again == config and len(config["devices"][0]["profile"]["registers"]) == 2
