"""`flexmeter enrol` for contacts, the limits of control, the opt-out pin and the time server."""

import pytest

from flexmeter_gateway.ports.linux.files import read_config
from support.cli import flexmeter

METER = ("--pump-meter", "eastron-sdm630")
PUMP = ("--pump", "nibe-s", "--pump-host", "192.168.1.20")
RELAY = ("--contacts", "waveshare-relay")
GPIO = ("--contacts", "gpio", "--contacts-pins", "14,15")
LOW = ("--contacts-options", "polarity=active-low")


def enrolled(pilot, *flags, home="h1", stdin=""):
    done = flexmeter("enrol", *flags, stdin=stdin)
    assert done.returncode == 0, done.stderr
    return read_config(pilot / "homes" / f"{home}.json", board=True)


def relay_bus(config):
    bus = config["buses"][config["devices"][1]["bus"]]
    return bus["type"], bus.get("port")


def test_a_relay_board_is_on_the_line_or_at_an_address_and_can_be_changed_for_pins(pilot):
    config = enrolled(pilot, "h1", *METER, *RELAY, "--contacts-unit", 2, "--control-pump")
    assert relay_bus(config) == ("rtu", None) and config["control"]["max_blocks_per_day"] == 3
    for host, bus in (("10.0.0.9:502", ("tcp", 502)), ("10.0.0.9", ("rtu_over_tcp", 4196))):
        assert relay_bus(enrolled(pilot, "h1", "--update", "--contacts-host", host)) == bus
    config = enrolled(pilot, "h1", "--update", *GPIO, *LOW)
    assert config["devices"][1]["pins"] == [14, 15] and list(config["buses"]) == ["rs485"]
    config = enrolled(pilot, "h1", "--update", "--contacts-options", "wiring=sg-ready-1.1")
    assert config["devices"][1]["options"]["polarity"] == "active-low"
    config = enrolled(pilot, "h1", "--update", "--contacts", "none", "--no-control-pump")
    assert len(config["devices"]) == 1


def test_a_meter_that_is_added_later_does_not_land_on_the_relays_bus(pilot):
    enrolled(pilot, "h1", *PUMP, *RELAY, "--contacts-host", "10.0.0.9")
    config = enrolled(pilot, "h1", "--update", *METER)
    assert config["buses"][config["devices"][2]["bus"]]["type"] == "rtu"


def test_limits_wait_for_consent_and_the_board_gets_its_pin_and_time_server(pilot):
    limits = ("--max-block-s", 3600, "--indoor-floor-c", 19.5, "--min-run-s", 0)
    board = ("--opt-out-pin", 22, "--ntp-host", "192.168.1.1", "--pump-release")
    config = enrolled(pilot, "h1", *PUMP, *limits, *board)
    assert config["control"] is None and config["buses"]["lan1"]["release"]
    assert (config["board"]["opt_out_pin"], config["board"]["ntp_host"]) == (22, "192.168.1.1")
    config = enrolled(pilot, "h1", "--update", "--control-pump", "--opt-out-pin", "none")
    keys = "max_block_s", "indoor_floor_cc", "min_run_s"
    assert [config["control"][key] for key in keys] == [3600, 1950, 0]
    assert (config["board"]["opt_out_pin"], config["board"]["ntp_host"]) == (None, "192.168.1.1")


def test_a_table_and_the_questions_take_contacts_too(pilot, tmp_path):
    table = tmp_path / "homes.csv"
    table.write_text(
        "home;contact;pump_meter;contacts;contacts_pins;contacts_options;indoor_floor_c;control_pump\n"
        "h1;Ms A;eastron-sdm630;gpio;14 15;polarity=active-high;18,5;yes\n"
    )
    config = enrolled(pilot, "--file", table)
    assert config["devices"][1]["pins"] == [14, 15] and config["control"]["indoor_floor_cc"] == 1850
    answers = "none\neastron-sdm630\nnone\n\n\nwaveshare-relay\n\n2\nyes\n"
    config = enrolled(pilot, "h2", home="h2", stdin=answers)
    assert config["devices"][1]["unit"] == 2 and config["control"]


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        ((*METER, *GPIO), "--contacts-options: polarity: is missing"),
        ((*METER, "--contacts", "gpio", *LOW), "--contacts-pins: must list two"),
        ((*METER, *GPIO, *LOW, "--opt-out-pin", 14), "--contacts-pins: 14 is the opt_out_pin"),
        ((*METER, *GPIO[:3], "0,1", *LOW), "--contacts-pins: 0 is the tx_pin"),
        ((*METER, *GPIO[:3], "a", *LOW), "--contacts-pins: must be the GPIO numbers"),
        ((*METER, *RELAY), "--contacts-unit: pump_meter has it"),
        ((*METER, "--contacts", "shelly"), "--contacts: must be"),
        ((*METER, "--contacts-unit", 2), "--contacts: is missing"),
        (RELAY, "a home needs a pump"),
        ((*PUMP, *RELAY, "--control-pump", "--max-block-s", 9000), "--max-block-s: contacts may"),
        ((*PUMP, "--max-block-s", 5), "--max-block-s: must be from 900"),
        ((*PUMP, "--indoor-floor-c", 1800), "--indoor-floor-c: must be from 5 to 25 degrees"),
        ((*PUMP, "--ntp-host", "udp://a:123"), "--ntp-host: must be a name"),
        ((*PUMP, "--opt-out-pin", 99), "--opt-out-pin: must be from"),
        ((*METER, "--pump-release"), "--pump-release: is for a pump on the network"),
    ],
)
def test_a_wrong_flag_is_named_and_nothing_is_enrolled(pilot, flags, text):
    done = flexmeter("enrol", "h1", *flags)
    assert done.returncode == 2 and text in done.stderr, done.stderr
    assert not (pilot / "homes" / "h1.json").exists()
