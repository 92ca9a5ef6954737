"""Names the options of a profile that fit a device, where a reading is absent or absurd.

It reads the registers of the other choices, and names those that give a value which a home can
have, and that spoil no other reading. Of those, it names the ones that change the least.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice, product

from flexmeter.checks import Invalid
from flexmeter_gateway.devices.profile_config import load_profile, profile_names, resolve_profile
from flexmeter_gateway.doctor.registers import (
    Read,
    Reading,
    asking_once,
    is_usual,
    read_register,
    shown,
)
from flexmeter_gateway.interfaces import Json

LEAST_RUNNING_W = 100
_MAX_VARIANTS = 256
_MAX_CHANGES = 2


@dataclass(frozen=True)
class Fit:
    options: dict[str, str]
    value: int

    def spelled(self, prefix: str = "") -> str:
        return " ".join(f"{prefix}{name}={choice}" for name, choice in self.options.items())


def in_words(name: str, fits: list[Fit], prefix: str = "") -> str:
    return "; ".join(f"{fit.spelled(prefix)} gives {shown(name, fit.value)}" for fit in fits)


def agrees(value_w: float, display_w: float, step_w: int) -> bool:
    return abs(value_w - display_w) <= abs(display_w) / 10 + step_w


class Options:
    """Of one device. `profile` is checked, and `written` is the file that it came from.

    A checked configuration no longer says what was chosen, so that is found from its registers.
    """

    def __init__(self, read: Read, profile: Json, written: Json | None = None) -> None:
        if written is None and profile["name"] in profile_names():
            written = load_profile(profile["name"])
        self._read, self._profile = asking_once(read), profile
        self._variants = list(_variants(written)) if written else []
        self._chosen, self._whole = max(self._variants, key=self._likeness, default=({}, profile))

    def fitting(self, display_w: float | None = None) -> dict[str, list[Fit]]:
        """By quantity in doubt. That may be a power which only an option would read."""
        if len(self._variants) < 2:
            return {}
        now = self._readings(self._profile)
        doubted = [name for name in now if _is_in_doubt(name, now, display_w)]
        doubted += ["power_w"] * ("power_w" not in self._whole["registers"])
        sound = [name for name in now if name not in doubted]
        found = {name: self._fits(name, now, sound, display_w) for name in doubted}
        return {name: fits for name, fits in found.items() if fits}

    def taken(self) -> dict[str, Fit]:
        """By quantity that a fallback gave: the option that would always read it so."""
        found: dict[str, Fit] = {}
        for name, register in self._profile["registers"].items():
            if "fallback" in register:
                first = read_register(self._read, name, register | {"fallback": None})
                value = self._readings(self._profile)[name].value
                for changes, other in self._others(name):
                    is_same = self._readings(other)[name].value == value
                    if value is not None and first.value != value and is_same:
                        found.setdefault(name, Fit(changes, value))
        return found

    def _likeness(self, variant: tuple[dict[str, str], Json]) -> int:
        theirs = variant[1]["registers"]
        return sum(theirs.get(name) == each for name, each in self._profile["registers"].items())

    def _readings(self, profile: Json) -> dict[str, Reading]:
        return {
            name: read_register(self._read, name, register, "either" in profile)
            for name, register in profile["registers"].items()
        }

    def _others(self, name: str) -> list[tuple[dict[str, str], Json]]:
        """The variants that read the quantity otherwise, each by the fewest changes."""
        changed = [
            ({key: c for key, c in chosen.items() if c != self._chosen[key]}, profile)
            for chosen, profile in self._variants
        ]
        seen, others = [None, self._profile["registers"].get(name)], []
        for changes, profile in sorted(changed, key=lambda pair: len(pair[0])):
            if profile["registers"].get(name) not in seen and 0 < len(changes) <= _MAX_CHANGES:
                seen.append(profile["registers"][name])
                others.append((changes, profile))
        return others

    def _fits(
        self, name: str, now: dict[str, Reading], sound: list[str], display_w: float | None
    ) -> list[Fit]:
        fits = []
        for changes, profile in self._others(name):
            then = self._readings(profile)
            value = then[name].value
            spoils = any(each in then and _is_absurd(each, then[each]) for each in sound)
            is_new = name not in now or value != now[name].value
            if value is not None and is_new and not (spoils or _is_in_doubt(name, then, display_w)):
                fits.append(Fit(changes, value))
        fits = [fit for fit in fits if fit.value] or fits
        return [fit for fit in fits if len(fit.options) == len(fits[0].options)]


def _variants(written: Json) -> Iterator[tuple[dict[str, str], Json]]:
    """Each combination of the options that concern registers, the defaults first."""
    usual = resolve_profile(written, {}, "")["registers"]
    offered = {}
    for name, given in (_lowered(written).get("options") or {}).items():
        option = _lowered(given)
        choices = sorted(option["choices"], key=lambda choice: choice != option["default"])
        if any(_resolved(written, {name: c}).get("registers") != usual for c in choices):
            offered[name.lower()] = choices
    for combination in islice(product(*offered.values()), _MAX_VARIANTS):
        chosen = dict(zip(offered, combination, strict=True))
        if profile := _resolved(written, chosen):
            yield chosen, profile


def _lowered(given: Json) -> Json:
    return {key.lower(): value for key, value in given.items()}


def _resolved(written: Json, chosen: dict[str, str]) -> Json:
    try:
        return resolve_profile(written, chosen, "")
    except Invalid:
        return {}  # in a user's profile, not every combination need be sound


def _is_absurd(name: str, reading: Reading) -> bool:
    return reading.value is None or reading.vanishing or not is_usual(name, reading.value)


def _is_in_doubt(name: str, readings: Mapping[str, Reading], display_w: float | None) -> bool:
    value = readings[name].value
    if value is None or _is_absurd(name, readings[name]):
        return True
    if name != "power_w":
        return name == "import_wh" and value == 0
    if display_w is not None:
        return not agrees(value, display_w, LEAST_RUNNING_W)
    is_running = "running" in readings and readings["running"].value == 1
    has_no_count = "import_wh" in readings and not readings["import_wh"].value
    return (is_running and value < LEAST_RUNNING_W) or (value == 0 and has_no_count)
