"""How a number, a time or a count is written. It needs no library, so commands start quickly."""

import math
import sys
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from decimal import Decimal


def iso_stamp(time_s: int) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def fixed(value: float | None, decimals: int = 3) -> Decimal | None:
    """A cell with exactly that many decimals: empty where missing, and never minus zero."""
    if value is None or not math.isfinite(value):
        return None
    return Decimal(f"{value:z.{decimals}f}")


def kilo(value: float | None, decimals: int = 3) -> Decimal | None:
    """A cell with W as kW, or Wh as kWh."""
    return None if value is None else fixed(value / 1000, decimals)


def kwh(energy_wh: float | None) -> str:
    """An energy with its unit, for a sentence."""
    return "" if energy_wh is None else f"{kilo(energy_wh)} kWh"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def cell_text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else str(value)


def with_source(
    header: Sequence[str], rows: Iterable[Sequence[object]]
) -> tuple[Sequence[str], list[Sequence[object]]]:
    """Leaves out the last column, a source or a count of metered homes, if all have gateways."""
    rows = list(rows)
    if any(row[-1] not in ("gateway", 0) for row in rows):
        return header, rows
    return header[:-1], [row[:-1] for row in rows]


def note(text: str) -> None:
    """Tells the user something that is no result."""
    print(text, file=sys.stderr)
