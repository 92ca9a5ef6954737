"""Says which profiles fit a device. Registers carry no names, so the display has the last word."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from flexmeter_gateway.devices.profile_config import load_profile, profile_names, resolve_profile
from flexmeter_gateway.doctor.registers import Reading, asking_once, is_usual, read_register
from flexmeter_gateway.interfaces import Json

_MOST_SUGGESTIONS = 4
_TELLING_OPTIONS = ("word_order", "channel")
# It also fits the maker's three-phase meters, and would miss two phases of their load.
_FIRST_PHASE_ONLY = ("eastron-sdm120",)


@dataclass(frozen=True)
class Suggestion:
    profile: str
    kind: str
    options: dict[str, str]
    readings: dict[str, int]
    score: float
    """From 0 to 1: how much of the profile gave telling values."""


@cache
def _candidates() -> list[tuple[Json, dict[str, str]]]:
    """Each profile, and again with each other word order or channel that it has."""
    found = []
    for name in profile_names():
        others = [
            {key: choice}
            for key, option in load_profile(name).get("options", {}).items()
            for choice in option["choices"]
            if key in _TELLING_OPTIONS and choice != option["default"]
        ]
        for options in ({}, *others):
            found.append((resolve_profile(name, options, ""), options))
    return found


def suggest(read: Callable[[bytes], bytes], bus: Json) -> list[Suggestion]:
    """Best first. Each distinct request is sent once."""
    read_once = asking_once(read)
    best: dict[str, tuple[float, Suggestion]] = {}
    for profile, options in _candidates():
        if suggestion := _tried(read_once, profile, options):
            # Among equals: the factory's settings, then the profile's own word order.
            link = profile["link"]
            hints = [link["type"] == bus["type"], link["baud"] == bus.get("baud"), not options]
            rank = suggestion.score + sum(hints) / 100
            rank -= 0.05 * (profile["name"] in _FIRST_PHASE_ONLY)
            if rank > best.get(profile["name"], (0, None))[0]:
                best[profile["name"]] = rank, suggestion
    ranked = [found for _, found in sorted(best.values(), key=lambda pair: -pair[0])]
    return [each for each in ranked if each.score >= ranked[0].score * 0.8][:_MOST_SUGGESTIONS]


def _tried(
    read: Callable[[bytes], bytes], profile: Json, options: dict[str, str]
) -> Suggestion | None:
    readings: dict[str, Reading] = {}
    for name, register in profile["registers"].items():
        reading = readings[name] = read_register(read, name, register, "either" in profile)
        is_silent = reading.error is not None and not reading.error.answered
        if is_silent and len(readings) == 1:
            return None  # no more time-outs for this one
    values = {name: each.value for name, each in readings.items() if each.value is not None}
    # A device that answers zero at every address would otherwise fit everything.
    if not any(value for name, value in values.items() if name != "running"):
        return None
    score = sum(_evidence(name, each) for name, each in readings.items()) / len(readings)
    if score < 0.3:
        return None
    return Suggestion(profile["name"], profile["kind"], options, values, round(score, 2))


def _evidence(name: str, reading: Reading) -> float:
    if reading.impossible is not None or reading.vanishing:
        return -1
    if reading.error:
        return -0.25
    if reading.value is None:
        return 0.75  # the maker's own code for a missing value
    if reading.value == 0 or name == "running":
        return 0.25
    return 1 if is_usual(name, reading.value) else -0.5
