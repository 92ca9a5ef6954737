"""A Pico W on a bad network says what is wrong, keeps polling, and is never reset."""

import pytest

from chip.budgets import BUDGETS
from chip.emulator.pico import Figures
from chip.emulator.radio import PASSWORD, SSID
from chip.home import BROKER_ADDRESS
from flexmeter_host.resources import deploy_file
from support.boards import bundle_file

pytestmark = [pytest.mark.chip, pytest.mark.timeout(1800)]


def assert_unharmed(home, gap_s=BUDGETS["poll_gap_s"]):
    figures = home.pico.figures
    assert not home.pico.resets, home.pico.log()
    assert figures.unfed_s <= BUDGETS["unfed_s"] and figures.stack_bytes <= BUDGETS["stack_bytes"]
    assert home.longest_poll_gap_s() <= gap_s


def restart(home):
    home.pico.power_on()
    home.pico.figures, home.polled_s[:] = Figures(), []


def test_the_example_starts_and_a_wrong_password_is_named(home):
    bundle = bundle_file(home.folder)
    done = home.provision(deploy_file("gateway.example.json"), "--bundle", bundle)
    assert "meter: ok" in done.stdout and "the host cannot be reached" in done.stdout
    assert "OSError" not in done.stdout + home.pico.log() and not home.pico.resets

    config = home.configure(wifi={"ssid": SSID, "password": "not " + PASSWORD})
    done = home.provision(config, "--bundle", bundle, "--yes")
    assert "the Wi-Fi password is wrong" in done.stdout
    restart(home)
    assert home.await_line("started", 30).endswith("after power-on")


def test_no_fault_of_the_network_holds_up_polling_or_trips_the_watchdog(home):
    pico, radio = home.pico, home.pico.radio
    done = home.provision(home.configure(), "--bundle", bundle_file(home.folder))
    assert "pump: ok" in done.stdout and "not connected" not in done.stdout
    home.start_aggregator()
    flags = ("--watch-s", 0, "--record", home.folder / "record.json")
    done = home.flexmeter("doctor", "--port", pico.port, *flags)
    assert done.returncode == 0 and "h1 passed" in done.stdout, done.stdout + done.stderr

    radio.time_server_answers = False
    restart(home)
    radio.connections.clear()
    home.await_line("waiting for the date", 30)
    pico.run_for(60)
    assert (BROKER_ADDRESS, 8883) not in radio.connections
    radio.time_server_answers = True
    home.await_line("broker: connected", 400)
    assert_unharmed(home)

    radio.name_server_answers = False
    home.broker.stop()
    home.await_line("the name cannot be looked up", 120)
    pico.run_for(120)
    radio.name_server_answers = True
    home.await_line("the connection was refused", 120)
    home.broker.start()
    home.await_line("broker: connected", 120)
    assert_unharmed(home)

    # Nothing can shorten these two, so they do hold polling up.
    radio.is_short_of_memory = True
    home.await_line("out of memory", 180)
    radio.is_short_of_memory = False
    home.await_line("broker: connected", 120)
    assert_unharmed(home, gap_s=30)
    plain = {"host": "broker.local", "plain": True}
    home.provision(home.configure(mqtt=plain), "--bundle", bundle_file(home.folder))
    radio.name_server_answers = False
    restart(home)
    home.await_line("the name cannot be looked up", 60)
    pico.run_for(60)
    assert_unharmed(home, gap_s=30)
