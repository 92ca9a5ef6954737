"""Says whether a device's values can be true: reversed clamps, swapped words and wrong scales."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from statistics import median

from flexmeter_gateway.doctor import listening
from flexmeter_gateway.doctor.devices import Watched
from flexmeter_gateway.doctor.findings import Finding, Status
from flexmeter_gateway.doctor.options import LEAST_RUNNING_W, agrees
from flexmeter_gateway.doctor.registers import is_usual, shown

Problem = tuple[Status, str, str]

COUNTER_WATCH_S = 120  # some counters move only once a minute
_NOISE_W = 50
_MOST_W = {"heat_pump": 25000, "heat_pump_meter": 25000, "house_meter": 45000}
_REVERSED = "turn the current clamp round, or swap the meter's in and out; an electrician's job"
_SCALE = "check the model against the profile and its options, and the meter's CT ratio"


def check_values(
    device: Watched, everyone: list[Watched], displays_w: Mapping[str, float]
) -> list[Finding]:
    """`displays_w` is the power on each device's own display, where the technician gave it."""
    is_heard = device.listened and device.listened.is_heard
    if not is_heard and all(reading.error for reading in device.readings()):
        return [Finding("values", "skipped", "needs the bus", device=device.name)]
    display_w = displays_w.get(device.name)
    problems = list(_word_order(device))
    if not problems:  # or every other oddity follows from that
        problems += _unheard(device, device.listened) if device.listened else _absent(device)
        problems += _unusual(device)
        if device.values("power_w"):
            found = list(_display(device, display_w)) or _power(device, display_w is not None)
            problems += [(*each[:2], device.cure("power_w", each[2])) for each in found]
            problems += _counter(device)
            problems += _against_house(device, everyone)
    named = " ".join(cure for _, _, cure in problems)
    problems += [each for each in _otherwise(device) if each[2] not in named]
    if problems:
        return [Finding("values", *problem, device=device.name) for problem in problems]
    detail = ", ".join(shown(name, value) for name, value in latest(device).items())
    if device.values("power_w"):
        detail += "; " + ("agrees with the display" if display_w is not None else "plausible")
    return [Finding("values", "ok", detail, device=device.name)]


def latest(device: Watched) -> dict[str, int]:
    names = dict.fromkeys(name for _, found in device.rounds for name in found)
    return {name: values[-1] for name in names if (values := device.values(name))}


def _word_order(device: Watched) -> Iterator[Problem]:
    for name in device.settings["profile"]["registers"]:
        for reading in device.readings(name):
            if reading.looks_swapped and reading.if_swapped is not None:
                yield (
                    "failed",
                    f"the words of {name} are swapped: the other way round it reads "
                    + shown(name, reading.if_swapped),
                    device.cure(name, "change the profile's word_order, or the device's own"),
                )
                return


def _absent(device: Watched) -> Iterator[Problem]:
    for name in device.settings["profile"]["registers"]:
        readings = device.readings(name)
        is_vital = name == "power_w"
        impossible = [each.impossible for each in readings if each.impossible is not None]
        if impossible:
            status: Status = "failed" if is_vital else "warning"
            yield (
                status,
                f"{name} reads {shown(name, impossible[-1])}, which cannot be",
                device.cure(name, _SCALE),
            )
        elif readings and not device.values(name):
            detail = f"gives no {name} ({readings[-1].error or 'it says: not available'})"
            cure = "check the profile's options and the device's settings"
            if is_vital:
                yield "failed", detail, device.cure(name, f"{cure}, or fit a meter")
            else:
                cure += f", or put {name} in the device's skip"
                yield "warning", detail, device.cure(name, cure)


def _unheard(device: Watched, heard: listening.Listened) -> Iterator[Problem]:
    for name, why in heard.faults.items():
        may_come = listening.kind_of(why) in ("retained", "stale")
        status: Status = "failed" if name == "power_w" and not may_come else "warning"
        cure = listening.cure_for(device.settings["profile"], name, why)
        cure += f"; or put {name} in the device's skip" * (name != "power_w")
        yield status, f"gives no {name} ({why})", cure


def _unusual(device: Watched) -> Iterator[Problem]:
    for name, value in latest(device).items():
        if name.endswith("_wh") and not is_usual(name, value):
            detail = f"{name} reads {shown(name, value)}, too much for a home"
            yield "warning", detail, device.cure(name, _SCALE)


def _otherwise(device: Watched) -> Iterator[Problem]:
    """Whatever else is wrong, an option that fits is named."""
    for name in device.fits:
        values = device.values(name)
        reads = f"reads {shown(name, values[-1])}" if values else "is not read"
        yield "warning", f"{name} {reads}, and an option fits better", device.cure(name, "")


def _display(device: Watched, display_w: float | None) -> Iterator[Problem]:
    if display_w is None:
        return
    values_w = device.values("power_w")
    if any(agrees(value, display_w, device.step("power_w")) for value in values_w):
        return
    power_w = median(values_w)
    detail = f"reads {power_w:.0f} W, but its display shows {display_w:g} W"
    ratio = power_w / display_w if display_w else 0
    factors = (10, 100, 1000, 0.1, 0.01, 0.001)
    if abs(ratio + 1) < 0.2:
        yield (
            "failed",
            f"{detail}: the sign is reversed",
            "check the profile and the meter's direction",
        )
    elif factor := next((each for each in factors if abs(ratio / each - 1) < 0.3), None):
        yield "failed", f"{detail}: the scale is wrong by a factor of {factor:g}", _SCALE
    else:
        cure = "compare again under a steady load, with the total of all phases; then "
        yield "failed", detail, cure + _SCALE


def _power(device: Watched, is_confirmed: bool) -> Iterator[Problem]:
    role, power_w = device.settings["role"], median(device.values("power_w"))
    reads = f"reads {power_w:.0f} W"
    imported, exported = device.values("import_wh"), device.values("export_wh")
    if power_w < -_NOISE_W:
        if role == "house_meter":
            detail = f"{reads}: the house exports, or the clamp is reversed"
            yield "warning", detail, f"unless solar panels or a battery are feeding in, {_REVERSED}"
        else:
            yield "failed", f"{reads}, but a pump cannot export: the clamp is reversed", _REVERSED
    elif power_w > _MOST_W[role] and not is_confirmed:
        detail = f"{reads}, too much for a home: the scale or the word order is wrong"
        yield "failed", detail, f"{_SCALE}; if it is true, confirm it with --display"
    elif power_w < LEAST_RUNNING_W and set(device.values("running")) == {1} and not is_confirmed:
        detail = f"{reads} while the compressor runs: the scale may be wrong"
        yield "warning", detail, f"run this again in a minute; then {_SCALE}"
    elif abs(power_w) <= _NOISE_W and not (role == "heat_pump" and is_confirmed):
        detail = f"{reads}, too little to show a reversed clamp or a wrong scale"
        yield (
            "warning",
            detail,
            "run this again while it has a load, such as the pump heating water",
        )
    elif role == "heat_pump_meter" and imported and exported and exported[-1] > imported[-1] + 1000:
        detail = "has counted more export than import: a clamp is or was reversed"
        yield "warning", detail, "check that each phase shows a positive power on the display"


def _counter(device: Watched) -> Iterator[Problem]:
    """Coarse: it is to catch a factor of ten. The running gateway compares them closely."""
    counts, powers = device.series("import_wh"), device.series("power_w")
    if not counts or counts[-1][0] - counts[0][0] < COUNTER_WATCH_S - 5:
        return
    counted_wh = counts[-1][1] - counts[0][1]
    summed_wh = sum(max(0, w) * (end - start) for (start, w), (end, _) in pairwise(powers)) / 3600
    step_wh = device.step("import_wh")
    low_wh, high_wh = sorted((counted_wh, summed_wh))
    if high_wh > 3 * (low_wh + step_wh):
        detail = (
            f"its counter rose by {counted_wh} Wh while its power adds up to {summed_wh:.0f} Wh"
        )
        yield "failed", f"{detail}: one has the wrong scale", _SCALE


def _against_house(device: Watched, everyone: list[Watched]) -> Iterator[Problem]:
    houses = [e.values("power_w") for e in everyone if e.settings["role"] == "house_meter"]
    if device.settings["role"] == "house_meter" or not houses or not houses[0]:
        return
    pump_w, house_w = min(device.values("power_w")), max(houses[0])
    if house_w >= 0 and pump_w > 1.2 * house_w + 2 * _NOISE_W:
        yield (
            "warning",
            f"draws {pump_w} W, more than the whole house's {house_w} W",
            "unless solar panels or a battery supply it, check that the house meter includes the "
            "pump, each phase's clamp, both scales, and that the meters are not mixed up",
        )
