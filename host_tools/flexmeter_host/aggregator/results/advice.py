"""Each problem of a home in words: what it means, what cures it, and what the gateway said."""

from dataclasses import dataclass

from flexmeter import __version__
from flexmeter_host.aggregator.protocol import Health
from flexmeter_host.aggregator.results.problems import MAX_SKEW_S
from flexmeter_host.aggregator.results.pumps import Steering, steering
from flexmeter_host.output.formats import counted

_MAX_CAUSE = 300
_FAILS_SAFE = "Its control fails safe, so unless a relay sticks the pump is free within 10 minutes."


@dataclass(frozen=True)
class Advice:
    title: str
    meaning: str
    cure: str


ADVICE = {
    "may_still_be_blocked": Advice(
        "May still be blocked",
        "Its gateway went away during a request, so the heat pump may still be blocked or boosted.",
        "Call the household, and give the all-clear once the pump is seen to run normally.",
    ),
    "restoring": Advice(
        "Pump not restored",
        "The heat pump has not confirmed that it is back to normal after a request.",
        "Call the household, and have the cable to the pump checked.",
    ),
    "offline": Advice(
        "Offline",
        "Its connection broke, or it has been silent for 45 minutes. If it has power it keeps "
        "measuring, and reports when it is back.",
        "Ask the household to check the gateway's power and their internet connection.",
    ),
    "never_seen": Advice(
        "Never seen",
        "It has not connected yet.",
        "Check its network and its login at the broker, and look for it under another id among "
        "the messages set aside.",
    ),
    "stale_device": Advice(
        "Silent device",
        "A meter or heat pump does not answer.",
        "Have its cable and its power checked.",
    ),
    "clock": Advice(
        "Clock",
        "Its clock is not trusted, or is over 5 minutes off.",
        "Have the household check that their router lets it reach a time server.",
    ),
    "version": Advice(
        "Version",
        "It runs another version than the server.",
        "Have a technician update whichever is older. Its reports count meanwhile.",
    ),
    "low_coverage": Advice(
        "Low coverage",
        "Less than 95% of the last 24 hours was measured.",
        "Ask the household about a power cut. It passes a day after the gap; if it does not, have "
        "the cable to the meter or pump checked.",
    ),
    "counter_mismatch": Advice(
        "Counter mismatch",
        "A device's power and its energy counter disagree.",
        "Have a technician check the device's profile and its wiring.",
    ),
    "stale_temperature": Advice(
        "No temperature",
        "It has had no outdoor temperature for 6 hours.",
        "Ask the household whether the pump shows one; if not, its outdoor sensor needs repair. "
        "If it does, have a technician check the device's profile.",
    ),
    "faults": Advice(
        "Faults",
        "The gateway has survived errors, or found damaged records.",
        "Have the household restart it, which clears the count. If they come back, send a "
        "technician with the error, and a new card if records are damaged.",
    ),
}
"""By the keys of `problems.NAMES`."""

CLOCKS = {
    "trusted": "Trusted",
    "unsynchronised": "Not yet set from a time server",
    "jumped": "It jumped, or differs from the server's",
}


def control_notes(control: Steering) -> list[str]:
    """What keeps a pump from answering events, though its gateway is well."""
    notes = ["power_did_not_follow"] * (control.followed is False)
    return notes + ([control.gave_way] if control.gave_way else [])


def control_error(message: Health) -> str | None:
    error = message.control.get("error")
    return None if error is None else str(error)[:_MAX_CAUSE]


def causes(message: Health, problems: list[str], heard_s: int | None) -> dict[str, list[str]]:
    """What the gateway's last message says about each of these problems, where it says anything."""
    devices = message.devices.items()
    silent = [f"{name}: {each.error or 'no answer'}" for name, each in devices if not each.ok]
    pump = [f"The gateway says: {error}"] if (error := control_error(message)) else []
    found = {
        "may_still_be_blocked": pump,
        "restoring": pump + [_FAILS_SAFE] * bool(steering(message).fail_safe),
        "stale_device": silent,
        "clock": _clock(message, heard_s),
        "version": [f"The gateway has {message.version}, and the server {__version__}."],
        "low_coverage": [
            f"{message.coverage_pct}% was measured.",
            *(
                f"{name}: {counted(each.errors, 'error')}, last: {each.error}"
                for name, each in devices
                if each.error
            ),
        ],
        "counter_mismatch": [f"Device: {name}" for name, each in devices if each.counter_mismatch],
        "stale_temperature": silent,
        "faults": _faults(message),
    }
    return {
        name: [text[:_MAX_CAUSE] for text in found[name]] for name in problems if found.get(name)
    }


def _clock(message: Health, heard_s: int | None) -> list[str]:
    if message.clock != "trusted":
        return [f"{CLOCKS[message.clock]}."] if message.clock else []
    ahead_s = 0 if message.time is None or heard_s is None else message.time - heard_s
    if abs(ahead_s) <= MAX_SKEW_S:
        return []
    return [f"It is {abs(ahead_s) // 60} min {'ahead of' if ahead_s > 0 else 'behind'} the server."]


def _faults(message: Health) -> list[str]:
    found = [f"Last error: {last}"] if (last := message.faults.get("last")) else []
    found += [
        f"{counted(count, 'error')} in its part {part!r}"
        for part, count in message.faults.items()
        if isinstance(count, int) and count
    ]
    if message.corrupt_records:
        found.append(f"{counted(message.corrupt_records, 'damaged record')} on its storage")
    return found
