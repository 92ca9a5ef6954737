"""The sizes of time, and the integer rounding that every platform agrees on."""

SLOT_S = 900
DAY_S = 86400
DAY_SLOTS = 96
HOUR_SLOTS = 4


def div_round(total: int, count: int) -> int:
    """`total / count` to the nearest integer, halves upwards, without floats."""
    return (2 * total + count) // (2 * count)


def slots_to_wh(sum_w: float) -> int:
    """The energy of 15-minute slots whose mean powers add up to `sum_w`."""
    return round(sum_w / HOUR_SLOTS)
