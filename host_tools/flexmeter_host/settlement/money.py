"""Amounts are computed as exact fractions, and rounded once."""

from decimal import Decimal
from fractions import Fraction

from flexmeter_host.errors import InputError

MAX_RATE = 1_000_000
"""Per kWh, for rates and prices alike."""
MAX_DIGITS = 15
"""What a spreadsheet holds exactly. It also keeps any sum of lines within Decimal's 28 digits."""


def rounded(exact: Fraction, decimals: int) -> Decimal:
    """Halves go away from zero, as with a spreadsheet's ROUND. Never minus zero."""
    numerator, denominator = exact.numerator, exact.denominator
    units = (2 * abs(numerator) * 10**decimals + denominator) // (2 * denominator)
    if units >= 10**MAX_DIGITS:
        raise InputError(f"an amount has over {MAX_DIGITS} digits; check the tariff's units")
    return Decimal(f"{-units if numerator < 0 else units}e-{decimals}")


def zero(decimals: int) -> Decimal:
    return rounded(Fraction(), decimals)
