"""A real gateway steers a simulated house through the simulated relay board."""

import json

import pytest
import sqlalchemy as sa

from flexmeter.events import Event
from flexmeter_host.aggregator.results import describe, health
from flexmeter_host.aggregator.schema import reports
from flexmeter_host.calendars import make_calendar
from flexmeter_host.sim.contacts import WaveshareRelay
from flexmeter_host.sim.house import Design, House
from flexmeter_host.sim.modbus import RtuFraming
from flexmeter_host.sim.pilot import Pilot, PilotHome
from support import peers
from support.portable import utc

T0 = utc("2022-01-17")


def house():
    return House(Design(), make_calendar("UTC"), T0, 300)


def test_the_relay_takes_the_makers_own_frame_and_opens_by_itself():
    site, now_s = house(), [0.0]
    relay = WaveshareRelay(site, lambda: now_s[0])
    frame = bytes.fromhex("01 05 02 00 00 07 8D B0")
    assert RtuFraming({1: relay}).feed(frame) == frame
    for now_s[0], request in ((0.69, "decrease"), (0.7, None)):
        relay.settle()
        assert site.request == request


@pytest.mark.parametrize("runtime", ["cpython", "micropython"])
def test_a_block_by_contacts_reaches_the_pump_and_the_aggregator(runtime):
    if runtime == "micropython":
        peers.micropython()
    site, event = house(), Event("e", T0 + 3600, T0 + 7200, "decrease")
    config = {"timezone": "UTC0", "control": {"enabled": True, "min_run_s": 0}}
    home, requests = PilotHome("h", site, config, runtime, contacts=True), []
    with Pilot([home], [event], T0, 300) as pilot:
        while pilot.now_s < event.end + 900:
            pilot.step()
            requests.append(site.request)
        assert health.of_home(pilot.db, "h")[0].control.fail_safe
        told = " ".join(describe.result(pilot.db, "e", "h").text().split())
        assert "by a contact that was closed for 60 min. Its power" in told
        with pilot.db.read() as connection:
            control = json.loads(connection.scalar(sa.select(reports.c.payload)))["control"]
    assert requests == [None] * 11 + ["decrease"] * 12 + [None] * 4
    assert control["contacts"] and control["confirmed_s"] == 3600 and control["reason"] is None
