"""Which channels make up which home. Where the evidence leaves that open, the user is asked."""

import re
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path

import numpy as np

from flexmeter_host.arrays import Floats
from flexmeter_host.errors import InputError
from flexmeter_host.files import words
from flexmeter_host.files.channels import Channel, Readings
from flexmeter_host.files.evidence import (
    DESCRIBING,
    GRID_FLOWS,
    is_described,
    is_fed_in,
    meanings_of,
)
from flexmeter_host.files.layout import identity_kind
from flexmeter_host.files.table import listed
from flexmeter_host.files.words import Meaning

_SUFFIXES = r"(?i)(\.(csv|tsv|txt|xlsx?|ods|xml|gz|zip))+$"
_MOST_REGISTERS = 12
"""More columns than this are homes, whatever their values."""


@dataclass(frozen=True, eq=False)
class Register:
    channel: Channel
    said: Meaning
    owner: str
    """The words of its name that describe no register."""
    flow: str
    """One of `words.FLOW`, or empty where no direction is named."""
    tariff: str = ""
    phase: str = ""

    @property
    def exports(self) -> bool:
        return self.flow == "export"


Homes = dict[str, list[Register]]


def registers_by_home(readings: Readings, channels: list[Channel]) -> Homes:
    """Each home's registers, some of which may still give the same flow."""
    layout = readings.source.options.layout
    registers = _without_totals(readings, _registers(readings, channels))
    by_row: dict[str | None, list[Register]] = {}
    for register in registers:
        by_row.setdefault(None if _is_sensor(register) else register.channel.home, []).append(
            register
        )
    meters = [m for found in by_row.values() for m in _meters(readings, found, layout)]
    taking = sum(not all(register.exports for register in meter) for meter in meters)
    if layout == "meter" or (readings.source.options.export_columns and taking == 1):
        meters = [_as_one(registers)]
    elif layout is None:
        _check_separate(readings, meters)
    # In `flat_w,flat_e` the w is west, not watts.
    strip_units = all(channel.unit for channel in channels)
    homes: Homes = {}
    for meter in meters:
        name = _name(readings, meter, len(meters) == 1, strip_units)
        first = meter[0].channel
        line = readings.timeline(first).lines[0] if first.home else readings.sheet.header.line
        if name in homes and (first.home or layout):
            name = first.label if first.label not in homes else f"{name} {first.column + 1}"
        homes.setdefault(readings.sheet.name(name, int(line)), []).extend(meter)
    spellings: dict[str, str] = {}
    for name in homes:
        if (other := spellings.setdefault(words.name_key(name), name)) != name:
            readings.source.say(f"{other!r} and {name!r} are nearly one name, but two homes")
    return homes


def unsettled(readings: Readings, registers: list[Register], why: str) -> InputError:
    labels = listed([register.channel.label for register in registers], 6)
    return readings.source.error(
        f"{labels} can be one meter or several homes, since {why}; give --layout meter to add "
        "them up (--export-column names any feed-in), --layout homes, or choose with --column"
    )


def _registers(readings: Readings, channels: list[Channel]) -> list[Register]:
    exports = readings.named(readings.source.options.export_columns, "--export-column")
    every = meanings_of(readings)
    meanings = {channel: every[channel] for channel in channels}
    all_known = all(said.only(*DESCRIBING) or not said.terms for said in meanings.values())
    names = sum(not said.known for said in meanings.values())
    all_described = all_known and all(map(is_described, meanings.values()))
    titled = _flow_in_title(readings)
    registers = []
    for channel, said in meanings.items():
        flow = next((flow for flow in words.FLOW if said.has(flow)), "")
        if flow == "production":
            flow = "export" if is_fed_in(readings, channel, said) else ""
        owner = said.without(*DESCRIBING)
        by_row = channel.home is not None or bool(channel.registers)
        ours = readings.own_layout and not channel.unit and not by_row
        # Under our own header, only a direction makes a bare word a register's name.
        directed = flow in GRID_FLOWS and not owner and (names < 2 or flow == "export")
        if channel in exports:
            register = Register(channel, said, "", "export", tariff=channel.label)
        elif ours and not directed and not all_described:
            register = Register(channel, said, channel.header, "")
        elif not (by_row or all_known or said.has(*words.FLOW, *words.QUANTITY)):
            register = Register(channel, said, words.split_unit(channel.header)[0] or "?", "")
        else:
            flow = titled if flow == "" else flow
            register = Register(channel, said, owner, flow, said.of("tariff"), said.of("phase"))
        registers.append(register)
    return registers


def _flow_in_title(readings: Readings) -> str:
    """Some portals say only above the table that it holds feed-in."""
    flows = set()
    for record in readings.sheet.header.above:
        cells = [words.meaning(readings.portal.translated(c)) for c in record.cells if c]
        directed = any(said.has("direction") for said in cells)
        for said in cells:
            sure = directed or said.has("register")
            tags = [own for _, own in said.terms if sure or "vague" not in own]
            flows |= {flow for flow in words.FLOW if any(flow in own for own in tags)}
            flows |= {"export"} if directed and said.has("production") else set()
    return "export" if flows - {"production"} == {"export"} else ""


def _without_totals(readings: Readings, registers: list[Register]) -> list[Register]:
    """The total of several homes is no home, and that of one meter is all of it."""
    taking = [register for register in registers if not register.exports]
    totals = [r for r in taking if r.said.has("total") and r.said.only(*DESCRIBING)]
    if readings.source.options.layout == "meter" and len(totals) == 1:
        parts = [r for r in taking if r.owner and r not in totals]
        readings.fates |= {r.channel: "left out: the total already counts it" for r in parts}
        return [register for register in registers if register not in parts]

    def is_total(register: Register) -> bool:
        name = register.channel.home or register.channel.header
        return words.meaning(words.split_unit(name)[0]).only("total", "mean")

    parts = [register for register in registers if not is_total(register)]
    if len({r.channel.home or r.owner for r in parts}) < 2 or readings.source.options.columns:
        return registers
    kinds = {register.said.of("appliance") for register in parts}
    if len(parts) < len(registers) and len(kinds - {""}) > 1 and not readings.source.options.layout:
        raise unsettled(readings, registers, "a total stands beside appliances")
    for register in {*registers}.difference(parts):
        readings.fates[register.channel] = "left out: is the total of the others"
    return parts


def _meters(
    readings: Readings, registers: list[Register], layout: str | None
) -> list[list[Register]]:
    """Sort the registers of a wide table, or of one home's rows, into meters."""
    by_owner: dict[str, list[Register]] = {}
    for register in registers:
        by_owner.setdefault(register.owner, []).append(register)
    meters = list(by_owner.values())
    if layout == "homes" and len(meters) == 1:
        return [[replace(register, tariff="", phase="")] for register in registers]
    if layout or len(meters) == 1:
        return meters
    feeding = sum(all(register.exports for register in meter) for meter in meters)
    named = readings.source.options.export_columns or all(is_described(r.said) for r in registers)
    if len(meters) == 2 and feeding == 1 and named:
        return [registers]  # Import and export, in different words or under two numbers.
    if _is_sensor(registers[0]):
        return meters
    # Import and export are all that the grid sees, whatever else an inverter lists beside them.
    grid, rest = by_owner.get("", []), [r for r in registers if r.owner]
    is_whole = {"import", "export"} <= {r.flow for r in grid}
    adds = any(r.flow in ("import", "export") or r.tariff for r in rest)
    if is_whole and not adds and not readings.source.options.columns:
        readings.fates |= {r.channel: "left out: import and export give the load" for r in rest}
        return [grid]
    if registers[0].channel.home or registers[0].channel.registers:
        raise unsettled(readings, registers, "their rows do not say how they differ")
    described = sum(any(r.flow or not r.owner for r in meter) for meter in meters)
    if 0 < described < len(meters) or "" in by_owner:
        raise unsettled(readings, registers, "only some are named as a meter's registers")
    return meters


def _is_sensor(register: Register) -> bool:
    """Whether its rows' name says what it measures, and not whose it is."""
    return register.said is not register.channel.said


def _as_one(registers: list[Register]) -> list[Register]:
    """Registers that the user says add up, each under its own name."""
    if len({(r.channel.home, r.owner) for r in registers if not r.exports}) < 2:
        return registers
    return [
        replace(r, flow=r.flow if r.exports else "import", tariff=r.channel.label, phase="")
        for r in registers
    ]


def _check_separate(readings: Readings, meters: list[list[Register]]) -> None:
    """Ask where what seem to be homes behave like the registers of one meter."""
    column = readings.layout.home
    kind = None if column is None else identity_kind(readings.sheet.header.names[column])
    if len(meters) < 2 or kind == "home":
        return
    firsts = [meter[0] for meter in meters]
    if feeding := [meter[0] for meter in meters if all(r.exports for r in meter)]:
        raise unsettled(readings, firsts, f"{feeding[0].channel.label!r} is only feed-in")
    if len(meters) > _MOST_REGISTERS:
        return
    if kind == "device" and not readings.stamps.repeat:
        raise unsettled(readings, firsts, "each takes over from another, as a new meter does")
    if kind == "device" and any(words.meaning(r.channel.home or "").only("mains") for r in firsts):
        raise unsettled(readings, firsts, "one is named as the whole supply")
    named = kind in ("point", "device") or any(map(_is_sensor, firsts))
    if named or (readings.own_layout and not any(r.channel.unit for r in firsts)):
        return
    series = [readings.glance(register.channel) for register in firsts]
    if len({len(values) for values in series}) == 1 and (why := _kinship(series)):
        raise unsettled(readings, firsts, why)


def _kinship(series: list[Floats]) -> str | None:
    """What the values have in common that those of separate homes would not."""
    values = np.nan_to_num(np.column_stack(series))
    values = values[:, values.any(axis=0)]
    if len(values) < 20 or values.shape[1] < 2:
        return None
    rises = np.diff(values, axis=0)
    counters = np.asarray((rises >= 0).all(axis=0) & rises.any(axis=0))
    flows = np.where(counters, rises, values[1:])
    varied = [n for n in range(flows.shape[1]) if len(np.unique(flows[:, n])) > 10]
    for one, two in permutations(varied, 2):
        if counters[one] != counters[two] and np.allclose(flows[:, one], flows[:, two], atol=2e-3):
            return "one counts up the other"
        if np.allclose(flows[:, one], 4 * flows[:, two], atol=4e-3):
            return "one is four times the other, as kW are of a quarter's kWh"
    running = flows != 0
    in_turn = np.mean(running.sum(axis=1) == 1) > 0.75 and running.any(axis=1).mean() > 0.95
    if in_turn and running.mean(axis=0).max() < 0.95 and np.diff(running, axis=0).sum(0).max() > 1:
        return "they take turns, as tariffs do, or import and export"
    total = flows[:, flows.sum(axis=0).argmax()]
    if len(varied) > 2 and np.allclose(2 * total, flows.sum(axis=1), 0.01, 2e-3):
        return "one is the sum of the others"
    return None


def _name(readings: Readings, meter: list[Register], alone: bool, strip_unit: bool) -> str:
    """What the rows call the home; else its own words in the header; else the file's name."""
    first = next((register for register in meter if not register.exports), meter[0])
    channel, bare = first.channel, words.split_unit(first.channel.header)[0]
    if channel.home and all(register.channel.home == channel.home for register in meter):
        return channel.home
    is_register = len(meter) > 1 or bool(channel.registers) or (first.flow != "" and not alone)
    if is_register and first.owner and not (alone and channel.registers):
        text = " ".join([channel.home or "", *channel.registers, bare])
        kept = [w for w in re.findall(r"[^\W_]+", text) if words.plain(w) in first.owner.split()]
        return " ".join(kept) or first.owner
    if alone and (is_register or not bare or (first.flow and not first.owner)):
        return re.sub(_SUFFIXES, "", Path(readings.source.name).name)
    if is_register:
        return " ".join([*channel.registers, bare]).strip() or channel.label
    return bare if strip_unit and bare and (first.owner or not alone) else channel.header
