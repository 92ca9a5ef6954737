"""Reads and checks the configuration. docs/configuration.md is the reference."""

from flexmeter.baselines import make_method
from flexmeter.calendar import Holidays
from flexmeter.checks import NAME, REQUIRED, Invalid, check
from flexmeter.intervals import POWER_DEAD_BAND_W
from flexmeter.settings import FIELDS, Settings
from flexmeter.zone import MAX_RULE_LENGTH, RuleZone
from flexmeter_gateway.control.config import check_control
from flexmeter_gateway.devices.config import check_devices
from flexmeter_gateway.store.intervals import CHANNELS
from flexmeter_gateway.whole_json import loads

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Fields, Json

MAX_BYTES = 32768

_TOP: "Fields" = {
    "version": ((1,), 1),
    "home": (NAME, REQUIRED),
    "timezone": (str, REQUIRED, 1, MAX_RULE_LENGTH),
    "holidays": (list, (), 0, 200),
    "channel": (CHANNELS, "heat_pump"),
    "poll_s": (int, 5, 1, 900),
    "dead_band_w": (int, POWER_DEAD_BAND_W, 0, 1000),
    "baseline": (dict, None),
    "buses": (dict, REQUIRED),
    "devices": (list, REQUIRED),
    "control": (dict, None),
    "control_group": (bool, False),
    "share_intervals": (bool, False),
    "mqtt": (dict, REQUIRED),
    "history_days": (int, 180, 180, 3660),
    "change_log_kib": (int, 16384, 32, 65536),
    "data_dir": (str, None, 1, 1024),
    "trust_clock": (bool, False),
    "wifi": (dict, None),
    "board": (dict, None),
    "update_key": (str, None, 64, 64),
}
_MQTT: "Fields" = {
    "host": (str, REQUIRED, 1, 253),
    "port": (int, None, 1, 65535),
    "plain": (bool, False),
    "ca": (str, None, 1, 8192),
    "password": (str, None, 1, 256),
    "other_password": (str, None, 1, 256),
}
_WIFI: "Fields" = {"ssid": (str, REQUIRED, 1, 32), "password": (str, None, 8, 64)}
_BOARD: "Fields" = {
    "ntp_host": (str, "pool.ntp.org", 1, 253),
    "led_pin": (int, None, 0, 48),
    "opt_out_pin": (int, None, 0, 48),
}


def load_config(text: str, folder: str = "", board: bool | None = None) -> "Json":
    """The checked configuration with every default filled in, or `Invalid` naming the key.

    Relative profile paths start at `folder`. `board` says where it is to run; by default, here.
    """
    if len(text) > MAX_BYTES:
        raise Invalid("is larger than %d bytes" % MAX_BYTES)
    try:
        given = loads(text)
    except (ValueError, RuntimeError) as error:
        raise Invalid("is not JSON, which allows no comment or comma at a list's end: %s" % error)
    return check_config(given, folder, board)


def check_config(given: object, folder: str = "", board: bool | None = None) -> "Json":
    config = check(given, _TOP)
    RuleZone(config["timezone"])
    Holidays(config["holidays"])
    config["holidays"] = list(config["holidays"])
    config["baseline"] = _check_baseline(config["baseline"] or {})
    config["mqtt"] = _check_mqtt(config["mqtt"])
    config["board"] = check(config["board"] or {}, _BOARD, "board")
    if config["wifi"] is not None:
        config["wifi"] = _check_wifi(config["wifi"])
    if (config["update_key"] or "").strip("0123456789abcdefABCDEF"):
        raise Invalid("update_key: must be 64 hexadecimal digits; `flexmeter enrol` makes one")
    check_devices(config, folder, board)
    check_control(config)
    return config


def _check_baseline(given: "Json") -> "Json":
    values = check(given, dict(FIELDS, also=(list, ("thermal",), 0, 4)), "baseline")
    also = values.pop("also")
    settings = Settings(values, "baseline")
    try:
        make_method(settings)
    except Invalid as error:
        raise Invalid("baseline.%s" % error)
    others = []
    for index, name in enumerate(also):
        try:
            others.append(make_method(settings.beside(name)).settings.name)
        except Invalid as error:
            raise Invalid("baseline.also[%d]: %s" % (index, error))
    return dict(settings.given, also=sorted(set(others) - {settings.name}))


def _check_wifi(given: "Json") -> "Json":
    wifi = check(given, dict(_WIFI, country=(str, None, 2, 2), other=(dict, None)), "wifi")
    if (other := wifi.pop("other")) is not None:
        wifi["other"] = check(other, _WIFI, "wifi.other")
    return wifi


def _check_mqtt(given: "Json") -> "Json":
    mqtt = check(given, _MQTT, "mqtt")
    if mqtt["plain"] and mqtt["ca"]:
        raise Invalid("mqtt.plain: cannot be true together with mqtt.ca; remove one")
    if not mqtt["plain"]:
        if "-----BEGIN CERTIFICATE-----" not in (mqtt["ca"] or ""):
            raise Invalid(
                "mqtt.ca: must be the PEM text of the certificate that signed the broker's; "
                "to do without TLS, set mqtt.plain to true"
            )
        if not mqtt["password"]:
            raise Invalid("mqtt.password: is missing; `flexmeter enrol` makes one for each home")
    if mqtt["other_password"] is None:
        del mqtt["other_password"]
    elif not mqtt["password"]:
        raise Invalid("mqtt.other_password: goes with mqtt.password; add that, or remove this")
    mqtt["port"] = mqtt["port"] or (1883 if mqtt["plain"] else 8883)
    return mqtt
