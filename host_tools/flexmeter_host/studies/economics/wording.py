"""Cells and sentences that the reports share."""

from decimal import Decimal

from flexmeter_host.output.formats import fixed
from flexmeter_host.studies.economics.energies import HISTORY_HINT, Energies


def percent(part: float, whole: float) -> Decimal | None:
    return fixed(100 * part / whole, 1) if whole > 0 else None


def left_out(found: Energies) -> list[str]:
    names = ", ".join(found.left_out)
    return [f"Left out for too few baselines: {names} ({HISTORY_HINT})."] if names else []
