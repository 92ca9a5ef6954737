"""Names for numpy arrays, and a gateway's rounding of them."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def whole(values: Floats) -> Floats:
    """Rounded as a gateway rounds: to whole numbers, halves upwards."""
    return np.floor(values + 0.5)
