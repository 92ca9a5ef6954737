"""Counts each flow of one meter once: tariffs and phases add up, and export counts against them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flexmeter_host.arrays import Floats
from flexmeter_host.files import words
from flexmeter_host.files.channels import Readings
from flexmeter_host.files.evidence import as_flow
from flexmeter_host.files.grid import side_by_side
from flexmeter_host.files.homes import Register, unsettled
from flexmeter_host.files.table import Table, listed

_SLOTS_IN_A_DAY = 96


def each_flow_once(
    readings: Readings,
    home: str,
    registers: list[Register],
    best_of: Callable[[list[Register]], Register | None],
) -> list[Register]:
    """The registers to add up. `best_of` picks one of several that claim the same flow."""
    if len(registers) == 1:
        return registers
    has_total = any(register.said.has("total") for register in registers)
    kept = [register for register in registers if register.said.has("extra") and not has_total]
    for flow in _by_direction(readings, [r for r in registers if r not in kept]):
        rivals: dict[tuple[str, str], list[Register]] = {}
        for register in _coarsest(readings, flow):
            rivals.setdefault((register.tariff, register.phase), []).append(register)
        for same in rivals.values():
            best = same[0] if len(same) == 1 else best_of(same)
            if best is None:
                both = listed([f"{r.channel.label} ({r.channel.unit or 'no unit'})" for r in same])
                numbers = " or ".join(str(r.channel.column + 1) for r in same[:4])
                by_number = len({r.channel.label for r in same}) < len(same)
                raise readings.source.error(
                    f"{both} both give the load of {home!r}; choose one with --column"
                    f"{f' {numbers}' * by_number}, or give --layout homes if each is a home"
                )
            kept.append(best)
    for register in registers:
        if all(register.channel is not other.channel for other in kept):
            ignored = register.exports and readings.source.options.exports == "ignore"
            why = "is export, and that is ignored" if ignored else "the others already count it"
            readings.fates[register.channel] = f"left out: {why}"
    return kept


def _by_direction(readings: Readings, registers: list[Register]) -> list[list[Register]]:
    """What the home takes and what it feeds in, from the registers nearest to the grid."""
    imports, used, plain, net, fed = (
        [register for register in registers if register.flow == flow]
        for flow in ("import", "consumption", "", "net", "export")
    )
    options = readings.source.options
    if options.exports == "ignore":
        return [imports or used or plain or net or fed]
    if imports and (fed or not net):
        # Tariffs may be named in other words than their total, or than one another.
        has_parts = all(r.tariff for r in imports)
        if used and not (fed or has_parts or options.columns):
            _check_is_import(readings, imports[0], used)
        return [imports + [r for r in used if r.tariff and has_parts], fed]
    signed = any({-1, 1} <= {*np.sign(readings.glance(r.channel))} for r in used or plain)
    if net or (signed and not options.export_columns):
        return [net or used or plain]
    if used and fed and not options.export_columns and _is_behind_the_meter(readings, used, fed):
        raise readings.source.error(
            f"{used[0].channel.label!r} goes on while {fed[0].channel.label!r} flows, so it may "
            "include the home's own production; give --exports ignore to take it alone, or "
            f"--export-column {fed[0].channel.header!r} to subtract that"
        )
    return [used or plain, fed]


def _check_is_import(readings: Readings, register: Register, used: list[Register]) -> None:
    """Beside consumption, "delivered" may be what the home delivers."""
    flows = [as_flow(readings.glance(r.channel)) > 0 for r in (register, *used)]
    if len({*map(len, flows)}) > 1 or not np.any(flows[1:]):
        return
    if np.sum(flows[0] & ~np.any(flows[1:], axis=0)) > flows[0].sum() / 4:
        label = register.channel.label
        raise readings.source.error(
            f"{label!r} flows while {used[0].channel.label!r} does not; give --export-column "
            f"{label!r} if it is feed-in, or choose with --column"
        )


def _is_behind_the_meter(readings: Readings, used: list[Register], fed: list[Register]) -> bool:
    if not any("is production" in fate for fate in readings.fates.values()):
        return False
    taken, given = readings.glance(used[0].channel), readings.glance(fed[0].channel)
    return bool(len(taken) == len(given) and (given > 0).sum() > 3 and taken[given > 0].all())


def _coarsest(readings: Readings, flow: list[Register]) -> list[Register]:
    """Where a total stands beside its tariffs or phases, only the total."""
    whole = [r for r in flow if not r.tariff and not r.phase]
    parts = [r for r in flow if r not in whole]
    layout = readings.source.options.layout
    if len(whole) == 1 and any(_exceeds(readings, part, whole[0]) for part in parts):
        if layout is None:
            raise unsettled(readings, flow, f"{whole[0].channel.label!r} is not their total")
        return [replace(whole[0], tariff="main"), *parts]
    bare = [r for r in parts if r.tariff and not r.said.has(*words.FLOW, *words.QUANTITY)]
    if len(bare) > 1 and not whole and layout is None:
        running = sum(np.nan_to_num(readings.glance(r.channel)) > 0 for r in bare)
        is_counter = (np.diff(readings.glance(bare[0].channel)) >= 0).all()
        if not is_counter and np.mean(np.asarray(running) > 1) > 0.5:
            raise unsettled(readings, bare, "they run at the same time, as tariffs do not")
    return whole or [r for r in flow if not r.phase] or [r for r in flow if not r.tariff] or flow


def _exceeds(readings: Readings, part: Register, whole: Register) -> bool:
    alike = (part.channel.unit, part.said.has("counter"), part.channel.group) == (
        whole.channel.unit,
        whole.said.has("counter"),
        whole.channel.group,
    )
    if not alike or part.phase or part.said.of("power") != whole.said.of("power"):
        return False
    own, total = readings.glance(part.channel), readings.glance(whole.channel)
    return bool(np.mean(own > np.nan_to_num(total) * 1.02 + 0.002) > 0.1)


def net_load(parts: list[tuple[Register, Table, bool]], readings: Readings) -> Table:
    """A home's load from each register's power, and whether that came from a counter."""
    if len(parts) == 1 and not parts[0][0].exports:
        return parts[0][1]
    table = side_by_side({str(n): part[1] for n, part in enumerate(parts)}, readings.source)
    indexes: dict[tuple[bool, str, str], list[int]] = {}
    for index, (register, _, counted) in enumerate(parts):
        # A counter has a value in every interval. A tariff's energy has one only in its hours.
        key = (register.exports, register.phase, register.tariff if counted else "")
        indexes.setdefault(key, []).append(index)
    lines = []
    for (exports, _, _), columns in indexes.items():
        power_w = table.values[:, columns]
        line_w = np.where(np.isnan(power_w).all(axis=1), np.nan, np.nansum(power_w, axis=1))
        lines.append((exports, -np.abs(line_w) if exports else line_w))
    total_w = np.zeros(table.slots)
    for (exports, line_w), columns in zip(lines, indexes.values(), strict=True):
        opposite = np.any([np.abs(w) > 0 for other, w in lines if other != exports], axis=0)
        idle = _idle(line_w, exports, opposite, readings) if len(lines) > 1 else np.array(False)
        if idle.any():
            label = parts[columns[0]][0].channel.label
            readings.source.say(f"{label!r} counts as 0 in the {idle.sum()} intervals that lack it")
        total_w += np.where(idle, 0, line_w)
    total_w[np.isnan(table.values).all(axis=1)] = np.nan
    return Table(table.start_s, [""], total_w[:, None])


def _idle(line_w: Floats, exports: bool, opposite: np.ndarray, readings: Readings) -> np.ndarray:
    """Where a register has no value because it had nothing to count, and not by a fault."""
    absent = np.isnan(line_w)
    if any(rows.any() for rows in readings.voided.values()) and not exports:
        return np.zeros(len(line_w), bool)
    idle = np.zeros(len(line_w), bool)
    known = np.flatnonzero(~absent)
    if not len(known):
        return absent & exports
    if exports or not opposite.any():  # It was fitted later, or taken out earlier.
        idle[: known[0]] = exports or known[0] >= _SLOTS_IN_A_DAY
        idle[known[-1] + 1 :] = len(line_w) - known[-1] > (4 if exports else _SLOTS_IN_A_DAY)
    never_zero = line_w[known].all() and len(known) >= 8
    if never_zero and (absent & opposite).mean() > 0.1:  # The portal leaves a zero empty.
        idle |= absent & opposite
    return idle
