"""Running sums and ridge regressions as they stand at the start of each day, for all days at once.

Arrays are indexed by day first. They are small, so the number of calls to numpy sets the speed.
"""

from functools import cache

import numpy as np

from flexmeter.baselines.thermal_ridge import QUIET_W2
from flexmeter_host.arrays import Floats, Ints

_BLOCK_DAYS = 16


def before(totals: Floats | Ints) -> Floats:
    """Running totals at each day's start, from those at its end."""
    return np.concatenate([[0.0], totals[:-1]])


def faded(values: Floats, keep: float = 1.0) -> Floats:
    """The sum of all earlier days, of which each following day keeps the share `keep`.

    One product with a triangle of decays would do. In blocks it takes a fifth of the arithmetic.
    """
    blocks = in_blocks(values, _BLOCK_DAYS)
    triangle, to_starts = _decays(len(blocks), keep)
    # A block's first row becomes the sum at its start, and the others its days but the last.
    rows = np.empty_like(blocks)
    np.matmul(to_starts, blocks.reshape(-1, values.shape[1]), out=rows[:, 0])
    rows[:, 1:] = blocks[:, :-1]
    return (triangle @ rows).reshape(-1, values.shape[1])[: len(values)]


@cache
def _decays(blocks: int, keep: float) -> tuple[Floats, Floats]:
    """Within a block, and from every day to the start of each block."""
    days = np.arange(blocks * _BLOCK_DAYS)
    left = np.tril(keep ** np.maximum(days[:, None] - days, 0))
    to_starts = np.vstack([np.zeros(len(days)), left[_BLOCK_DAYS - 1 : -1 : _BLOCK_DAYS]])
    return left[:_BLOCK_DAYS, :_BLOCK_DAYS].copy(), to_starts


def in_blocks(values: Floats, days: int) -> Floats:
    """`[block, day, column]`, with zeros after the last day."""
    if short := -len(values) % days:
        values = np.concatenate([values, np.zeros((short, values.shape[1]))])
    return values.reshape(-1, days, values.shape[1])


def ridge(
    rows: Floats, signals: int, shares: Floats, keep: float, penalty: float, first: int = 0
) -> Floats:
    """`[signal, target, day from first]`: how far the days before each move the starting weights.

    `rows[row, day, sample]` has the signals, and then the misses of each target.
    """
    by_day, misses = rows.swapaxes(0, 1), rows[signals:]
    products = by_day[:, :signals] @ by_day.swapaxes(1, 2)
    sizes = np.einsum("dii->d", products[..., :signals]) / signals
    sizes += np.einsum("tds,tds->d", misses, misses) / len(misses)
    products *= (shares / (sizes + QUIET_W2))[:, None, None]
    sums = faded(products.reshape(len(shares), -1), keep)[first:].T.copy()
    sums[:: len(rows) + 1] += penalty
    equations = sums.reshape(signals, len(rows), -1)
    # Gauss-Jordan elimination. The equations are positive definite, and so need no pivoting.
    for index in range(signals):
        right = equations[:, index + 1 :]
        solved = right[index] / equations[index, index]
        right -= equations[:, index, None] * solved
        right[index] = solved
    return equations[:, signals:]
