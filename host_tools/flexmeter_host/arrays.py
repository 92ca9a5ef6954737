"""Names for numpy arrays, and what all work on them shares."""

import numpy as np
from numpy.typing import NDArray

from flexmeter.units import HOUR_SLOTS

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

W_PER_KWH = 1000 * HOUR_SLOTS
"""The mean power of a slot that holds 1 kWh."""


def whole(values: Floats) -> Floats:
    """Rounded as a gateway rounds: to whole numbers, halves upwards."""
    return np.floor(values + 0.5)


def reuse_freed_memory() -> None:
    """Once glibc has seen a block this large freed, it keeps freed arrays for reuse.

    Until then it hands each back to the system, and the process spends its time on page faults.
    """
    np.empty(30 * 2**20, np.uint8)
