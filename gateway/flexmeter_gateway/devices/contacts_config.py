"""Checks a device with the role `contacts`. Nothing imports this after start-up.

Its profiles have no registers, and code of their own, so they are not files.
"""

from flexmeter.checks import NAME, REQUIRED, Invalid, check

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Fields, Json

RELAY, GPIO = "waveshare-relay", "gpio"
_WIRING: "Fields" = {
    "wiring": (("sg-ready-1.0", "sg-ready-1.1", "block"), "sg-ready-1.0"),
    "blocks_on": (("1", "2"), "1"),
}
OPTIONS: "dict[str, Fields]" = {
    RELAY: _WIRING,
    # It has no default, since the wrong one would block the pump between events.
    GPIO: dict(_WIRING, polarity=(("active-high", "active-low"), None)),
}
_ENTRY: "Fields" = {
    "name": (NAME, "contacts"),
    "role": (("contacts",), REQUIRED),
    "profile": ((RELAY, GPIO), REQUIRED),
    "options": (dict, {}),
    "bus": (NAME, None),
    "unit": (int, None, 0, 255),
    "pins": (list, None),
    "chip": (str, None, 1, 255),
}
_LONGEST_BLOCK_S = 7200
_BLOCKS_PER_DAY = 3
_LONGEST_POLL_S = 300


def check_contacts(entry: "Json", path: str, config: "Json") -> "Json":
    """The entry with its defaults. `config` has the checked `buses`."""
    if isinstance(entry.get("profile"), dict):  # it has been checked before
        entry = dict(entry, profile=entry["profile"].get("name"))
    device = check(entry, _ENTRY, path)
    name = device["profile"]
    given = {key: str(c) if type(c) is int else c for key, c in device["options"].items()}
    options = device["options"] = check(given, OPTIONS[name], path + ".options")
    if options["wiring"] == "block" and options["blocks_on"] != "1":
        raise Invalid("%s.options.blocks_on: a single block contact is contact 1" % path)
    for key in ("pins", "chip") if name == RELAY else ("bus", "unit"):
        if device[key] is not None:
            raise Invalid("%s.%s: does not go with %s; leave it out" % (path, key, name))
    if name == GPIO:
        _check_pins(device, path, config)
    link = {"type": "rtu", "unit": 1, "baud": 9600, "parity": "none", "stop_bits": 1}
    device["profile"] = {"name": name, "kind": "contacts", "link": link, "registers": {}}
    return device


def _check_pins(device: "Json", path: str, config: "Json") -> None:
    pins, options = device["pins"] or [], device["options"]
    count = 1 if options["wiring"] == "block" else 2
    are_numbers = all(type(pin) is int and 0 <= pin <= 511 for pin in pins)
    if not are_numbers or len(set(pins)) != len(pins) or len(pins) != count:
        wanted = "one GPIO number" if count == 1 else "two GPIO numbers, for contacts 1 and 2"
        raise Invalid("%s.pins: must list %s" % (path, wanted))
    if options["polarity"] is None:
        raise Invalid(
            "%s.options.polarity: is missing; give active-high if a high pin closes the contact, "
            "or else active-low" % path
        )
    for owner in [config.get("board") or {}] + list(config["buses"].values()):
        is_usual_uart = owner.get("type") == "rtu" and owner["tx_pin"] is None
        usual = {"tx_pin": 0, "rx_pin": 1} if is_usual_uart else {}  # a Pico's
        for key, pin in dict(owner, **usual).items():
            if key.endswith("_pin") and pin in pins:
                raise Invalid("%s.pins: %d is the %s already; take another" % (path, pin, key))


def check_limits(control: "Json", poll_s: int) -> None:
    """Holds the checked settings of `control` to SG Ready's rules."""
    if control["max_block_s"] > _LONGEST_BLOCK_S:
        raise Invalid("control.max_block_s: contacts may block for %d at most" % _LONGEST_BLOCK_S)
    if poll_s > _LONGEST_POLL_S:
        raise Invalid("poll_s: must be at most %d, to renew a contact in time" % _LONGEST_POLL_S)
    control["max_blocks_per_day"] = control["max_blocks_per_day"] or _BLOCKS_PER_DAY
