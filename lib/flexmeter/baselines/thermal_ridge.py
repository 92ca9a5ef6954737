"""Weights that a home learns day by day: ridge regression towards common starting weights.

Here and in the other `thermal` modules, what lasts from day to day is kept in arrays that are made
once and changed in place. New ones would land all over a board's heap, between the floats that it
throws away, until no gap is left for a day of intervals.
"""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Sequence

    Floats = Sequence[float]
    Sums = array[float]

QUIET_W2 = 2400  # misses of 10 W in each of 24 hours: a day as quiet as that teaches little

try:
    from operator import mul

    def dot(left: "Floats", right: "Floats") -> float:
        total: float = sum(map(mul, left, right))
        return total

except ImportError:  # MicroPython

    def dot(left: "Floats", right: "Floats") -> float:
        total = 0.0
        for index in range(min(len(left), len(right))):
            total += left[index] * right[index]
        return total


def pack(values: list[float]) -> "Sums":
    return array("f", values)


def zeros(count: int) -> "Sums":
    return array("f", bytes(4 * count))


def fade(sums: "Sums", keep: float, added: "Iterable[float]", at: int = 0) -> None:
    """Running sums, one day on: `keep` of the old, plus the new, from index `at` on."""
    for value in added:
        sums[at] = keep * sums[at] + value
        at += 1


def fill(sums: "Sums", values: "Iterable[float]", at: int = 0) -> None:
    for value in values:
        sums[at] = value
        at += 1


class Ridge:
    """One set of weights for each target, all over the same signals."""

    def __init__(self, start: "Sequence[Floats]", keep: float, penalty: float) -> None:
        self._start, self._keep, self._penalty = start, keep, penalty
        size = len(start[0])
        self._gram = zeros(size * (size + 1) // 2)  # the lower triangle, row by row
        self._moments = [zeros(size) for _ in start]

    def learn(self, signals: "Sequence[Floats]", misses: "Sequence[Floats]", share: float) -> None:
        """Learns a day: each signal's samples, and what the starting weights missed of each target.

        A day counts by its usable `share` and not by its size in watts, so one wild day cannot
        take over. That also bounds the sums, which keeps single precision enough.
        """
        squares = pack([dot(row, row) for row in signals])
        missed_w2 = sum([dot(miss, miss) for miss in misses]) / len(misses)
        weight = share / (sum(squares) / len(signals) + missed_w2 + QUIET_W2)
        for i, row in enumerate(signals):
            products = [weight * dot(row, other) for other in signals[:i]] + [weight * squares[i]]
            fade(self._gram, self._keep, products, i * (i + 1) // 2)
        for moments, miss in zip(self._moments, misses):
            fade(moments, self._keep, [weight * dot(row, miss) for row in signals])

    def weights(self) -> "list[Floats]":
        lower = self._cholesky()
        found: list[Floats] = []
        for start, moments in zip(self._start, self._moments):
            change: list[float] = []
            for row, moment in zip(lower, moments):
                change.append((moment - dot(row, change)) / row[-1])
            for i in range(len(lower) - 1, -1, -1):
                change[i] /= lower[i][i]
                for j in range(i):
                    change[j] -= lower[i][j] * change[i]
            found.append(pack([weight + moved for weight, moved in zip(start, change)]))
        return found

    def _cholesky(self) -> list[list[float]]:
        lower: list[list[float]] = []
        at = 0
        for _ in self._start[0]:
            row: list[float] = []
            for above in lower:
                row.append((self._gram[at] - dot(row, above)) / above[-1])
                at += 1
            row.append((self._gram[at] + self._penalty - dot(row, row)) ** 0.5)
            at += 1
            lower.append(row)
        return lower
