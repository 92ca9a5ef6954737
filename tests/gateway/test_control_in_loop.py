"""Control through the real loop, from an event's message to its report."""

from support.device_rig import Nibe
from support.fake_modbus import FakeStream
from support.fakes import Rig
from support.portable import utc

START = utc("2022-03-07 01:00")


class Controlled(Rig):
    def __init__(self, **config):
        self.nibe = Nibe()
        super().__init__(poll_s=60, control={"enabled": True}, **config)

    def open_stream(self, bus):
        return FakeStream({1: self.nibe})

    def reported(self):
        self.run_until(START + 3700)
        assert not self.nibe.blocked and self.gateway.faults == {"last": None}
        control = self.link.of_kind("report")[0]["control"]
        return control["asked"], control["confirmed_s"], control["reason"]


def half_way(**config):
    rig = Controlled(**config)
    rig.send_event(START, 4)
    rig.run_until(START + 1800)
    return rig


def test_the_report_says_what_was_asked_and_confirmed():
    assert half_way().reported() == ("decrease", 3600, None)


def test_the_request_ends_without_a_broker():
    rig = half_way()
    rig.link.connection = 0
    assert rig.nibe.blocked
    rig.run_until(START + 3600)
    assert not rig.nibe.blocked


def test_a_household_opts_out_half_way():
    rig = half_way()
    rig.opt_out = True
    rig.run_until(START + 1920)
    assert not rig.nibe.blocked
    asked, confirmed_s, reason = rig.reported()
    assert (asked, reason) == ("decrease", "opted_out") and 1800 <= confirmed_s <= 1920


def test_a_gateway_restores_before_its_first_poll():
    rig = half_way()
    rig.cut_power(600)
    assert not rig.nibe.blocked


def test_a_control_group_home_is_never_asked():
    rig = half_way(control_group=True)
    assert rig.reported() == (None, 0, "control_group") and rig.nibe.writes == []
