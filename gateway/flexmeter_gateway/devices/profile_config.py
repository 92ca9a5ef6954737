"""Finds a profile, applies its options and checks it. Nothing imports this after start-up."""

import os
import sys

import flexmeter_gateway
from flexmeter.checks import NAME, REQUIRED, Invalid, check, is_name
from flexmeter_gateway.devices.values import WORDS, Field, scale

if sys.implementation.name == "micropython":
    from flexmeter_gateway.whole_json import loads
else:
    from flexmeter_gateway.ports.linux.strict_json import loads  # type: ignore[assignment]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter.checks import Fields, Json

MAX_PROFILE_BYTES = 8192
# The profiles that have code of their own, and no file. As one text they cost a board no names.
KINDS = "dsmr-p1, ems-esp, heishamon, home-assistant, mqtt"
# The units that each may have, and the values that a home can give.
QUANTITIES = {
    "power_w": (("W", "kW"), [-200000, 200000]),
    "import_wh": (("Wh", "kWh", "MWh"), [0, 10**10]),
    "export_wh": (("Wh", "kWh", "MWh"), [0, 10**10]),
    "outdoor_cc": (("C",), [-6000, 6000]),
    "indoor_cc": (("C",), [-2000, 6000]),
    "running": ((), [0, 65535]),
}
LINE: "Fields" = {
    "baud": (int, None, 1200, 115200),
    "parity": (("none", "even", "odd"), None),
    "stop_bits": ((1, 2), None),
}
_CONFIDENCE = (("two_sources", "one_source", "sources_disagree", "tested"), None)
_WORD_ORDERS = ("high_first", "low_first")
_PROFILE: "Fields" = {
    "v": ((1,), REQUIRED),
    "name": (NAME, "custom"),
    "title": (str, None, 1, 100),
    "kind": (("meter", "heat_pump"), REQUIRED),
    "notes": (list, None),
    "link": (dict, {}),
    "max_registers": (int, 16, 1, 125),
    "max_gap": (int, 0, 0, 123),
    "pause_ms": (int, 0, 0, 200),
    "word_order": (_WORD_ORDERS, "high_first"),
    "either": (bool, None),
    "registers": (dict, REQUIRED),
    "control": (dict, None),
    "options": (dict, {}),
}
_OPTION: "Fields" = {"about": (str, ""), "default": (str, REQUIRED), "choices": (dict, REQUIRED)}
_PART: "Fields" = {"address": (int, REQUIRED, 0, 65535), "type": (tuple(sorted(WORDS)), "uint16")}
_REGISTER: "Fields" = {
    "function": ((2, 3, 4), REQUIRED),
    "unit": (str, None, 1, 16),
    "word_order": (_WORD_ORDERS, None),
    "missing": (list, [], 0, 8),
    "range": (list, None, 2, 2),
    "plus": (list, [], 0, 5),
    "optional": (bool, None),
    "fallback": (list, None, 1, 5),
    "mask": (int, 0xFFFF, 1, 0xFFFF),
    "one_of": (list, None, 1, 16),
    "confidence": _CONFIDENCE,
}
_CONTROL: "Fields" = {
    "function": ((6, 16), REQUIRED),
    "read_function": ((3, 4), 3),
    "normal": (list, [], 0, 6),
    "decrease": (list, None, 1, 6),
    "increase": (list, None, 1, 6),
    "state": (dict, None),
    "refresh_s": (int, 0, 0, 3600),
    "volatile": (bool, False),
    "fail_safe": (bool, False),
    "unused": (int, None, 0, 65535),
    "pause_ms": (int, 0, 0, 1000),
    "confidence": _CONFIDENCE,
}
_WRITE: "Fields" = {
    "address": _PART["address"],
    "type": (("uint16", "int16", "float32"), "uint16"),
    "value": (int, None, -32768, 65535),
    "setting": (("limit_w", "surplus_w", "offset_cc"), None),
    "unit": _REGISTER["unit"],
    "range": _REGISTER["range"],
    "change": (("set", "lower", "raise"), None),
    "stays": (bool, False),
}
_STATE: "Fields" = {
    "function": ((3, 4), REQUIRED),
    "address": _PART["address"],
    "decrease": (list, [], 0, 8),
    "increase": (list, [], 0, 8),
}


def _folder() -> str:
    """By the package's file, since in a bundle this module is part of another."""
    path = flexmeter_gateway.__file__
    return path[: path.rindex("__init__")] + "profiles"


def profile_names() -> list[str]:
    try:
        return sorted(name[:-5] for name in os.listdir(_folder()) if name.endswith(".json"))
    except OSError:
        return []  # a board is given its profiles inline


def load_profile(source: str, key: str = "profile", folder: str = "") -> "Json":
    """A built-in profile by name, or a user's by a path, as it is written."""
    if source.lower().endswith(".json") or "/" in source or "\\" in source:
        is_relative = folder and source[0] not in "/\\" and source[1:2] != ":"
        path = folder + "/" + source if is_relative else source
    elif source.lower() in profile_names():
        path = "%s/%s.json" % (_folder(), source.lower())
    elif source.lower() in ("gpio", "waveshare-relay"):
        raise Invalid("%s: is for the role contacts, and measures nothing" % key)
    else:
        names = ", ".join(profile_names() + [KINDS])
        raise Invalid("%s: unknown profile; use a path to a .json file, or %s" % (key, names))
    try:
        if os.stat(path)[6] > MAX_PROFILE_BYTES:
            raise Invalid("is over %d bytes; shorten it" % MAX_PROFILE_BYTES)
        with open(path, "rb") as file:
            # In pieces: `read` takes the whole count from a board's heap at once.
            profile = loads(b"".join(file.read(512) for _ in range(MAX_PROFILE_BYTES // 512)))
    except OSError:
        raise Invalid("%s: cannot read %s; check the path and its permissions" % (key, path))
    except Invalid as error:
        raise Invalid("%s: %s: %s" % (key, path, error))
    except (ValueError, RuntimeError) as error:  # the latter for nesting without end
        raise Invalid("%s: %s is not valid JSON (%s)" % (key, path, error))
    if not isinstance(profile, dict):
        raise Invalid("%s: %s must hold an object in { }" % (key, path))
    stem = path.replace("\\", "/").split("/")[-1][:-5]
    if is_name(stem):
        profile.setdefault("name", stem)
    return profile


def resolve_profile(source: "str | Json", options: "Json", path: str, folder: str = "") -> "Json":
    """The checked profile of the device at `path`, without what only people read."""
    key = path + ".profile" if path else "profile"
    if isinstance(source, str):
        source, key = load_profile(source, key, folder), "%s (%s)" % (key, source)
    profile = check(source, _PROFILE, key)
    offered = {
        str(name).lower(): check(option, _OPTION, "%s.options.%s" % (key, name))
        for name, option in profile["options"].items()
    }
    for patch in _choose(offered, options, path + ".options" if path else "options", key):
        profile = _patched(profile, patch)
    profile = check(profile, _PROFILE, key)
    for name in ("title", "notes", "options"):
        del profile[name]
    link = dict(LINE, type=(("tcp", "rtu"), None), unit=(int, 1, 0, 255))
    profile["link"] = check(profile["link"], link, key + ".link")
    registers = check(
        profile["registers"], dict.fromkeys(QUANTITIES, (dict, None)), key + ".registers"
    )
    profile["registers"] = {
        name: _check_register(name, register, profile, "%s.registers.%s" % (key, name))
        for name, register in registers.items()
        if register is not None
    }
    if not profile["registers"]:
        raise Invalid("%s.registers: is empty; add one, such as power_w" % key)
    if not (profile["either"] and any("fallback" in r for r in profile["registers"].values())):
        del profile["either"]
    if profile["control"] is not None:
        profile["control"] = _check_control(profile["control"], key + ".control")
    return profile


def _choose(offered: "Json", options: "Json", path: str, key: str) -> "list[Json]":
    if options and not offered:
        raise Invalid("%s: this profile has none; remove them" % path)
    for name, option in offered.items():
        choices = option["choices"]
        if option["default"] not in choices or not all(
            isinstance(patch, dict) and choice == choice.lower()
            for choice, patch in choices.items()
        ):
            raise Invalid(
                "%s.options.%s.choices: must be objects with lower-case names, "
                "the default among them" % (key, name)
            )
    fields = {name: (tuple(sorted(o["choices"])), o["default"]) for name, o in offered.items()}
    given = {name: str(c) if type(c) is int else c for name, c in options.items()}  # 16 for "16"
    chosen = check(given, fields, path)
    # In a fixed order: MicroPython does not keep that of an object's keys.
    return [offered[name]["choices"][chosen[name]] for name in sorted(offered)]


def _patched(target: "Any", patch: "Any", depth: int = 0) -> "Any":
    """JSON merge patch: objects merge, `null` removes, and all else replaces."""
    if not isinstance(patch, dict) or depth > 4:
        return patch
    result = dict(target) if isinstance(target, dict) else {}
    for key, value in patch.items():
        if value is None:
            result.pop(key, None)
        else:
            result[key] = _patched(result.get(key), value, depth + 1)
    return result


def _check_entry(entry: "Any", fields: "Fields", key: str) -> "Json":
    """As `check`, but an address may be written as manuals do, in hexadecimal."""
    if isinstance(entry, dict) and isinstance(entry.get("address"), str):
        entry = dict(entry, address=_whole(entry["address"], key + ".address"))
    return check(entry, fields, key)


def _whole(value: "Any", key: str) -> int:
    if isinstance(value, str) and value[:2] == "0x":
        try:
            return int(value[2:], 16)
        except ValueError:
            pass
    if type(value) is not int:
        raise Invalid('%s: must be a whole number, or text such as "0x7FFF"' % key)
    return value


def _check_range(bounds: "Any", key: str) -> list[int]:
    numbers = [_whole(bound, key) for bound in bounds]
    if len(numbers) != 2 or numbers[0] > numbers[1]:
        raise Invalid("%s: must be [lowest, highest]" % key)
    return numbers


def _check_unit(unit: str | None, allowed: tuple[str, ...], key: str) -> None:
    if not allowed:
        if unit:
            raise Invalid("%s.unit: has no meaning here; remove it" % key)
        return
    parts = (unit or "").split()
    try:
        if 1 <= len(parts) <= 2 and parts[-1] in allowed and scale(unit)[0] != 0:
            return
    except ValueError:
        pass
    raise Invalid(
        '%s.unit: must be %s, with a factor if need be, as in "0.1 %s"'
        % (key, " or ".join(allowed), allowed[0])
    )


def _check_register(name: str, entry: "Json", profile: "Json", key: str) -> "Json":
    register = _check_entry(entry, dict(_REGISTER, **_PART), key)
    _check_fallback(name, register, profile, key)
    units, usual = QUANTITIES[name]
    _check_unit(register["unit"], units, key)
    if name != "running" and (
        register["function"] == 2 or register["one_of"] or register["mask"] != 0xFFFF
    ):
        raise Invalid("%s: function 2, mask and one_of are only for `running`" % key)
    if name == "power_w" and profile["kind"] == "heat_pump":
        usual = [0, 60000]
    del register["confidence"]
    register["word_order"] = register["word_order"] or profile["word_order"]
    register["range"] = _check_range(register["range"] or usual, key + ".range")
    register["plus"] = [_check_entry(part, _PART, key + ".plus") for part in register["plus"]]
    register["missing"] = [
        (_check_range if isinstance(code, list) else _whole)(code, key + ".missing")
        for code in register["missing"]
    ]
    bits = 16 * WORDS[register["type"]]
    for code in register["missing"]:
        if any(not 0 <= n < 1 << bits for n in (code if isinstance(code, list) else [code])):
            raise Invalid("%s.missing: must be the %d raw bits, without a sign" % (key, bits))
    if register["one_of"]:
        register["one_of"] = [_whole(code, key + ".one_of") for code in register["one_of"]]
    field = Field(name, register)
    if field.end > 65536 or field.end - field.start > profile["max_registers"]:
        raise Invalid("%s: must fit one read of max_registers, below address 65536" % key)
    return register


def _check_fallback(name: str, register: "Json", profile: "Json", key: str) -> None:
    """Each keeps only the keys in which it differs from the register."""
    if not register["optional"]:
        del register["optional"]
    patches, key = register.pop("fallback") or [], key + ".fallback"
    checked = []
    for patch in patches:
        given = [str(each).lower() for each in patch] if isinstance(patch, dict) else []
        if not given or not all(
            each in ("address", "type", "unit", "word_order", "plus") for each in given
        ):
            raise Invalid(
                "%s: must list objects with address, type, unit, word_order or plus" % key
            )
        whole = _check_register(
            name, dict(register, **dict(zip(given, patch.values()))), profile, key
        )
        checked.append({each: whole[each] for each in given})
    if checked:
        register["fallback"] = checked


def _check_control(entry: "Json", key: str) -> "Json":
    control = check(entry, _CONTROL, key)
    del control["confidence"]
    if not (control["decrease"] or control["increase"]):
        raise Invalid("%s: needs decrease or increase" % key)
    if control["refresh_s"] and (not control["volatile"] or control["refresh_s"] < 10):
        raise Invalid("%s.refresh_s: must be 10 or more, and needs volatile registers" % key)
    if control["fail_safe"] and not control["refresh_s"]:
        raise Invalid("%s.fail_safe: is for requests that lapse, so it needs refresh_s" % key)
    for mode in ("normal", "decrease", "increase"):
        if control[mode]:
            control[mode] = [
                _check_write(write, control, mode, "%s.%s[%d]" % (key, mode, index))
                for index, write in enumerate(control[mode])
            ]
            if all(write["stays"] for write in control[mode]):
                raise Invalid("%s.%s: needs a write that does not stay" % (key, mode))
    if control["state"] is not None:
        state = control["state"] = _check_entry(control["state"], _STATE, key + ".state")
        for mode in ("decrease", "increase"):
            state[mode] = [_whole(code, "%s.state.%s" % (key, mode)) for code in state[mode]]
    return control


def _check_write(entry: "Any", control: "Json", mode: str, key: str) -> "Json":
    write = _check_entry(entry, _WRITE, key)
    setting = write["setting"]
    if (write["value"] is None) == (setting is None):
        raise Invalid("%s: needs either value or setting" % key)
    units = () if setting is None else ("C",) if setting == "offset_cc" else ("W", "kW")
    _check_unit(write["unit"], units, key)
    if write["type"] == "float32" and (control["function"] != 16 or write["change"]):
        raise Invalid("%s.type: float32 needs function 16, and takes no change" % key)
    widest = [-32768, 32767] if write["type"] == "int16" else [0, 65535]
    low, high = write["range"] = _check_range(write["range"] or widest, key + ".range")
    if low < widest[0] or high > widest[1] or not low <= (write["value"] or low) <= high:
        raise Invalid("%s: value and range must fit the type, and each other" % key)
    if mode == "normal":
        if write["change"] or setting:
            raise Invalid("%s: must be a plain value" % key)
    elif not (write["change"] or write["stays"]) and not any(
        other["address"] == write["address"] for other in control["normal"]
    ):
        raise Invalid("%s: nothing undoes it; add its address to normal, or set change" % key)
    return write
