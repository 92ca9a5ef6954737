"""Which channels make up which home: tariffs and phases add up, and export counts against them."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flexmeter_host.files import words
from flexmeter_host.files.channels import Channel, Readings
from flexmeter_host.files.grid import side_by_side
from flexmeter_host.files.options import Source
from flexmeter_host.files.table import Table, listed


@dataclass(frozen=True, eq=False)
class Register:
    channel: Channel
    home: str
    exports: bool
    tariff: str
    phase: str


def registers_by_home(readings: Readings, channels: list[Channel]) -> dict[str, list[Register]]:
    source = readings.source
    # In `flat_w,flat_e` the w is west, not watts.
    strip_units = all(channel.unit for channel in channels)
    homes: dict[str, list[Register]] = {}
    for channel in channels:
        register = _register(channel, _file_name(source), strip_units, len(channels) == 1)
        line = readings.timeline(channel).lines[0] if channel.home else readings.sheet.header.line
        homes.setdefault(readings.sheet.name(register.home, int(line)), []).append(register)
    if source.options.exports == "ignore":
        homes = {
            home: [r for r in found if not r.exports] or found for home, found in homes.items()
        }
    return {home: _without_double_counts(found, source) for home, found in homes.items()}


def net_load(parts: list[tuple[Register, Table, bool]], source: Source) -> Table:
    """A home's load from each register's power, and whether that came from a counter."""
    if len(parts) == 1 and not parts[0][0].exports:
        return parts[0][1]
    table = side_by_side({str(n): part[1] for n, part in enumerate(parts)}, source)
    lines: dict[tuple[bool, str, str], list[int]] = {}
    for index, (register, _, counted) in enumerate(parts):
        # A counter has a value in every interval. A tariff's energy has one only in its hours.
        key = (register.exports, register.phase, register.tariff if counted else "")
        lines.setdefault(key, []).append(index)
    total_w = np.zeros(table.slots)
    for (exports, _, _), indexes in lines.items():
        power_w = table.values[:, indexes]
        absent = np.isnan(power_w).all(axis=1)
        if not (exports and absent.all() and len(lines) > 1):
            line_w = np.where(absent, np.nan, np.nansum(power_w, axis=1))
            total_w += -np.abs(line_w) if exports else line_w
    return Table(table.start_s, [""], total_w[:, None])


def _file_name(source: Source) -> str:
    return re.sub(r"(\.(csv|tsv|txt|xlsx|gz|zip))+$", "", Path(source.name).name, flags=re.I)


def _register(channel: Channel, file_name: str, strip_unit: bool, alone: bool) -> Register:
    bare = words.split_unit(channel.header)[0]
    obis = re.match(r"(?:Profil )?([+-])A\b", channel.header)  # The meter's own name for the flow.
    text = {"+": "import", "-": "export"}[obis[1]] if obis else bare
    text = re.sub(r"\(([ABC])\)", r"phase \1", text)
    text = words.plain(f"{channel.register} {text}")
    exports = bool(words.EXPORT.search(text))
    flows = exports or bool(words.IMPORT.search(text))
    rest = text
    for pattern in (words.EXPORT, words.IMPORT, words.QUANTITY):
        rest = pattern.sub("", rest)
    tariff, phase = words.TARIFF.search(rest), words.PHASE.search(rest)
    if channel.home is None and rest.strip() == text:
        tariff = phase = None  # `T1` and `L2` alone can be homes.
    elif tariff or phase:
        rest = words.PHASE.sub("", words.TARIFF.sub("", rest))
    rest = " ".join(rest.split())
    if channel.home is not None:
        home = channel.home
    elif rest and flows and not channel.unit:
        home, exports = channel.header, False
    elif rest and flows and not alone:
        home = _as_written(rest, bare)
    elif text and not rest and (flows or not alone):
        home = file_name
    else:
        home = bare if strip_unit and rest else channel.header
    return Register(channel, home, exports, tariff[0] if tariff else "", phase[0] if phase else "")


def _as_written(rest: str, header: str) -> str:
    kept = [word for word in re.findall(r"[^\W_]+", header) if words.plain(word) in rest.split()]
    return " ".join(kept) or rest


def _without_double_counts(registers: list[Register], source: Source) -> list[Register]:
    """Where a total stands beside its tariffs or phases, take only the total."""
    seen: dict[tuple[bool, str, str], Register] = {}
    for register in registers:
        other = seen.setdefault((register.exports, register.tariff, register.phase), register)
        if other is not register:
            both = listed(
                [f"{r.channel.label} ({r.channel.unit or 'no unit'})" for r in (other, register)]
            )
            raise source.error(
                f"{both} both give the load of {register.home!r}; "
                "rename one, or choose one with --column"
            )
    kept = []
    for exports in (False, True):
        found = [register for register in registers if register.exports == exports]
        whole = [r for r in found if not r.tariff and not r.phase]
        kept += (
            whole
            or [r for r in found if not r.phase]
            or [r for r in found if not r.tariff]
            or found
        )
    return kept
