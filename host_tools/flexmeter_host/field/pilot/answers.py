"""What is said about a home, in flags, at a prompt or in a table's row, all under these keys."""

import difflib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flexmeter_host import files
from flexmeter_host.errors import InputError

# The first word of a device's keys, and its role.
DEVICES = {"pump": "heat_pump", "pump_meter": "heat_pump_meter", "house_meter": "house_meter"}
SOURCES = DEVICES | {"thermometer": "thermometer"}
P1_KEYS = ("p1_serial", "p1_uart", "p1_tx_pin", "p1_rx_pin")
BROKER_KEYS = ("home_broker", "home_broker_user", "home_broker_password", "discovery")
_PINS = ("de_pin", "uart", "tx_pin", "rx_pin")
LINE_KEYS = ("serial", "converter", "baud", "parity", "stop_bits", *_PINS)
CONTACT_KEYS = tuple(f"contacts_{part}" for part in ("host", "unit", "options", "pins", "chip"))
# Settings of control, under their own names; and those given in degrees, with their ranges.
LIMITS = (
    *("max_block_s", "max_block_per_day_s", "max_blocks_per_day", "max_boost_s", "recovery_s"),
    *("min_run_s", "min_rest_s", "max_writes_per_day", "running_above_w", "limit_w", "surplus_w"),
)
DEGREES = {"indoor_floor_c": (5, 25), "indoor_ceiling_c": (18, 35), "offset_c": (0.5, 5)}
KEYS = (
    *("contacts", *CONTACT_KEYS, *LIMITS, *DEGREES, "pump_release", "opt_out_pin", "ntp_host"),
    *("home", "tz", "holidays", "channel", "groups", "wifi_ssid", "wifi_password"),
    *(*P1_KEYS, *BROKER_KEYS),
    *("other_wifi_ssid", "other_wifi_password"),
    *("control_pump", "control_group", "share_intervals", *LINE_KEYS),
    *(device + part for device in SOURCES for part in ("", "_host", "_unit", "_options")),
)
MAX_HOMES = 20000

_SWITCHES = ("control_pump", "control_group", "share_intervals", "pump_release", "discovery")
_UNITS = tuple(f"{device}_unit" for device in (*SOURCES, "contacts"))
_NUMBERS = ("baud", "stop_bits", *_PINS, *_UNITS, *LIMITS, *P1_KEYS[1:])
_IS_A_PERSON = re.compile(r"contact(_|$)")  # whom to call, and no slip for `contacts`
_YES, _NO = ("yes", "y", "true", "1", "x"), ("no", "n", "false", "0")
_SPELLINGS = {
    "timezone": "tz",
    "time_zone": "tz",
    "country": "holidays",
    "group": "groups",
    "ssid": "wifi_ssid",
    "wi_fi_ssid": "wifi_ssid",
    "wi_fi_password": "wifi_password",
    "heat_pump": "pump",
    "time_server": "ntp_host",
}


@dataclass(frozen=True)
class Answers:
    values: dict[str, Any]
    """Only the keys that were given."""
    where: str = ""
    """The file and line, or nothing for flags."""
    folder: Path = Path()
    """Where a profile's relative path starts."""

    def error(self, key: str, text: str) -> InputError:
        if self.where:
            return InputError(f"{self.where}: {key}: {text}")
        name = {"home": "HOME", "groups": "--group"}.get(key, "--" + key.replace("_", "-"))
        return InputError(f"{name}: {text}")


def read_answers(path: Path, options: files.ReadOptions, shared: dict[str, Any]) -> list[Answers]:
    """One for each row. `shared` fills in what a row leaves empty."""
    rows = files.read_rows(path, options, required=("home",))
    if not 1 <= len(rows) <= MAX_HOMES:
        raise InputError(f"{path}: must list from 1 to {MAX_HOMES:,} homes below its header")
    columns = _columns(path, list(rows[0].cells), options)
    found = []
    for row in rows:
        answers = Answers(dict(shared), row.where, path.parent)
        for key, column in columns.items():
            is_verbatim = "wifi_" in key or key.startswith("home_broker_")
            if text := row.typed(column) if is_verbatim else row.text(column):
                answers.values[key] = _parsed(answers, key, text)
        found.append(answers)
    return found


def _columns(path: Path, names: list[str], options: files.ReadOptions) -> dict[str, str]:
    columns: dict[str, str] = {}
    ignored = []
    for name in names:
        key = _SPELLINGS.get(name, name)
        if key in KEYS:
            if columns.setdefault(key, name) != name:
                raise InputError(f"{path}: {columns[key]!r} and {name!r} mean the same; drop one")
        elif name == "control":
            raise InputError(f"{path}: call the column 'control' control_group or control_pump")
        elif not _IS_A_PERSON.match(name) and (
            near := difflib.get_close_matches(name, KEYS, 1, 0.86)
        ):
            raise InputError(f"{path}: rename the column {name[:60]!r} to {near[0]}, or drop it")
        else:
            ignored.append(repr(name[:60]))
    if ignored:
        options.note(f"{path}: ignored the columns {', '.join(ignored)}")
    return columns


def _parsed(answers: Answers, key: str, text: str) -> Any:
    if key in _SWITCHES:
        if text.lower() not in _YES + _NO:
            raise answers.error(key, "must be yes or no")
        return text.lower() in _YES
    if key in _NUMBERS:
        # A spreadsheet may have grouped the thousands or added decimals.
        match = re.fullmatch(r"([0-9]{1,3}[ ,.'’]?[0-9]{3}|[0-9]{1,3})(?:[.,]00?)?", text)
        if match is None:
            raise answers.error(key, "must be a whole number")
        return int(re.sub(r"\D", "", match[1]))
    if key in DEGREES:
        if not re.fullmatch(r"[0-9]{1,4}([.,][0-9]{1,2})?", text):
            raise answers.error(key, "must be degrees, such as 18.5")
        return float(text.replace(",", "."))
    if key == "groups" or key.endswith("_options"):
        return re.sub(r"\s*=\s*", "=", text).replace(",", " ").replace(";", " ").split()
    return text
