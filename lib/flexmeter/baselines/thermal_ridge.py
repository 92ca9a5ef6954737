"""Weights that a home learns day by day: ridge regression towards common starting weights.

Objects here and in the other `thermal` modules never change; learning a day makes new ones. Sums
are kept in single-precision arrays, on every platform, since those take a tenth of a list's heap.
"""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    Floats = Sequence[float]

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


def pack(values: "Floats") -> "array[float]":
    return array("f", values)


def zeros(count: int) -> "array[float]":
    return pack([0.0] * count)


def faded(old: "Floats", keep: float, new: "Floats") -> "array[float]":
    """Running sums, one day on: `keep` of the old, plus the new."""
    return pack([keep * before + added for before, added in zip(old, new)])


class Ridge:
    """One set of weights for each target, all over the same signals."""

    def __init__(self, start: "Sequence[Floats]", keep: float, penalty: float) -> None:
        self._start, self._keep, self._penalty = start, keep, penalty
        size = len(start[0])
        self._gram = zeros(size * (size + 1) // 2)  # the lower triangle, row by row
        self._moments = [zeros(size) for _ in start]

    def after(self, signals: "list[Floats]", misses: "list[Floats]", share: float) -> "Ridge":
        """Learns a day: each signal's samples, and what the starting weights missed of each target.

        A day counts by its usable `share` and not by its size in watts, so one wild day cannot
        take over. That also bounds the sums, which keeps single precision enough.
        """
        gram = [dot(row, other) for i, row in enumerate(signals) for other in signals[: i + 1]]
        size_w2 = sum([gram[i * (i + 3) // 2] for i in range(len(signals))]) / len(signals)
        weight = share / (size_w2 + sum([dot(m, m) for m in misses]) / len(misses) + QUIET_W2)
        new = Ridge(self._start, self._keep, self._penalty)
        new._gram = faded(self._gram, self._keep, [weight * value for value in gram])
        new._moments = [
            faded(old, self._keep, [weight * dot(row, miss) for row in signals])
            for old, miss in zip(self._moments, misses)
        ]
        return new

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
            found.append(faded(start, 1, change))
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
