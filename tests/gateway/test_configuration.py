"""A wrong configuration is refused at start, naming the key."""

import json

from flexmeter.checks import Invalid
from flexmeter_gateway.config import check_config, load_config
from support.fakes import config_with
from support.portable import raises

PEM = "-----BEGIN CERTIFICATE-----"


def test_defaults():
    given = config_with(baseline=None, poll_s=None)
    config = load_config(json.dumps(given))
    assert (config["poll_s"], config["channel"], config["mqtt"]["port"]) == (5, "heat_pump", 1883)
    assert config["baseline"] == {"also": ["thermal"]}
    assert not config["share_intervals"] and not config["control"]


def test_letter_case_does_not_matter():
    given = {key.upper(): value for key, value in config_with(channel="Heat_Pump").items()}
    assert check_config(given) == check_config(config_with())


def test_each_mistake_names_its_key():
    for key, changes in (
        ("home: is missing", {"home": None}),
        ("home:", {"home": "a/+"}),
        ("pol_s: unknown key", {"pol_s": 5}),
        ("poll_s:", {"poll_s": 0}),
        ("poll_s:", {"poll_s": "5"}),
        ("poll_s:", {"poll_s": True}),
        ("version:", {"version": 2}),
        ("timezone:", {"timezone": "Europe/Prague"}),
        ("holidays[1]:", {"holidays": ["01-01", "02-30"]}),
        ("channel", {"channel": "house"}),
        ("baseline.method:", {"baseline": {"method": "mid4of5"}}),
        ("baseline.adjust:", {"baseline": {"adjust": "double"}}),
        ("baseline.also[0]:", {"baseline": {"also": [7]}}),
        ("mqtt.ca:", {"mqtt": {"host": "127.0.0.1"}}),
        ("mqtt.password:", {"mqtt": {"host": "127.0.0.1", "ca": PEM}}),
        ("mqtt.plain:", {"mqtt": {"host": "127.0.0.1", "ca": PEM, "plain": True}}),
        ("version: must be one of 1, without quotes", {"version": "1"}),
        ("update_key:", {"update_key": "0" * 30 + "xy" + "0" * 32}),
        ("wifi.ssid:", {"wifi": {}}),
    ):
        with raises(Invalid, key):
            check_config(config_with(**changes))


def test_an_error_never_shows_a_secret():
    with raises(Invalid, "wifi.password") as caught:
        check_config(config_with(wifi={"ssid": "x", "password": "hunter2"}))
    assert "hunter2" not in str(caught.error)


def test_any_value_anywhere_gives_a_configuration_or_a_named_error():
    odd = [None, True, -1, 1 << 70, 1.5, "", "é", [], [None], [[]], {}, {"a": None}]
    sound = check_config(config_with(wifi={"ssid": "x"}))
    accepted = 0
    for section in (None, "mqtt", "wifi", "board", "baseline"):
        for key in sound[section] if section else sound:
            for value in odd:
                given = config_with(wifi={"ssid": "x"}, board={})
                (given[section] if section else given)[key] = value
                try:
                    accepted += check_config(given)["version"]
                except Invalid as error:
                    assert ": " in str(error)
    assert accepted


def test_text_that_is_no_configuration():
    for text, problem in (("{", "JSON"), ("[1]", "object"), (" " * 40000, "larger")):
        with raises(Invalid, problem):
            load_config(text)
