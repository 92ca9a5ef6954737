"""A meter's P1 port, contacts and offers, on real firmware and within the budgets."""

import json
from functools import partial

import pytest
from rp2040py.gpio_pin import GPIOPinState

from chip.budgets import Run
from chip.home import PUMP, coming_workday_s
from flexmeter.events import Event
from flexmeter_gateway.config import check_config
from flexmeter_host.field.provisioning.memory import needed_bytes
from support.boards import bundle_file

pytestmark = [pytest.mark.chip, pytest.mark.timeout(1800)]


def assert_within_budgets(run, report):
    assert report["status"] == report["others"]["thermal"]["status"] == "ok", report
    assert [request for _, request in run.home.site.requests] == ["decrease", None]
    assert not run.misses() and not run.pico.resets, (run.worst, run.pico.log())
    needed = needed_bytes(check_config(json.loads(run.config.read_text()), board=True))
    assert 0.85 < run.worst["live_bytes"] / needed < 0.93, "what `provision` asks of a board"
    print(run.worst)


def test_a_p1_meter_that_sends_every_second_beside_a_pump_on_modbus(home):
    line, meter = home.fit_p1()
    buses = {"p1": line, "lan": {"type": "tcp", "host": PUMP}}
    run = Run(
        home, buses=buses, devices=[meter, {"role": "heat_pump", "profile": "nibe-s", "bus": "lan"}]
    )
    assert_within_budgets(run, run.event_in_haste())
    health = json.loads(home.flexmeter("status", "--port", home.pico.port, "--json").stdout)
    assert health["devices"]["house_meter"]["age_s"] < 60 and not health["faults"]["last"]


def test_a_slow_p1_meter_is_read_while_it_shows_the_longest_message(home):
    line, meter = home.fit_p1(message="x" * 1024, period_s=10)
    config = home.configure(channel="house", control=None, buses={"p1": line}, devices=[meter])
    home.provision(config, "--bundle", bundle_file(home.folder))
    home.pico.power_on(coming_workday_s())
    home.await_line("broker: connected", 120)
    home.pico.run_for(150)
    health = json.loads(home.flexmeter("status", "--port", home.pico.port, "--json").stdout)
    found = health["devices"]["house_meter"]
    assert found["ok"] and found["age_s"] <= 12 and not health["faults"]["last"], health
    assert found["errors"] <= 1 and not home.pico.resets, (found, home.pico.log())


def test_a_relay_board_is_renewed_through_an_event_and_the_home_makes_an_offer(home):
    meter = {"role": "heat_pump_meter", "profile": "eastron-sdm630", "bus": "rs485"}
    run = Run(
        home, buses={"rs485": {"type": "rtu", "baud": 9600}}, devices=[meter, home.fit_relay()]
    )
    offer = run.offer()
    assert (offer.status, offer.block_slots, len(offer.load_w)) == ("ok", 8, 8)
    assert_within_budgets(run, run.event_in_haste())


def test_a_pin_is_driven_only_during_the_event_and_not_by_a_start(home):
    line, meter = home.fit_p1()
    pins = {"role": "contacts", "profile": "gpio", "pins": [14, 15]}
    pins["options"] = {"polarity": "active-low"}
    config = home.configure(channel="house", buses={"p1": line}, devices=[meter, pins])
    home.provision(config, "--bundle", bundle_file(home.folder))
    pico, closed, start_s = home.pico, [], coming_workday_s() + 900

    def changed(number, state, _before):
        """rp2040py does not read a driven pin back by itself."""
        pico.chip.mcu.gpio[number].set_input_value(state != GPIOPinState.LOW)
        closed.extend([number] * (state == GPIOPinState.LOW))

    def start(time_s=None):
        pico.power_on(time_s)
        for number in pins["pins"]:
            pico.chip.mcu.gpio[number].add_listener(partial(changed, number))
        home.await_line("clock: trusted", 120)

    start(start_s - 800)
    home.start_aggregator()
    home.announce(Event("e", start_s, start_s + 1800, "decrease"))
    home.pass_time(start_s - 5, 60)
    assert not closed and pico.chip.mcu.gpio[14].value == GPIOPinState.HIGH
    home.await_line("control: asked", 60)
    assert closed == [14]
    start()
    pico.run_for(20)
    assert closed == [14] and not pico.resets, pico.log()
