"""The second step of `thermal`: what the last 24 hours' surprises say about the next ones."""

from flexmeter.baselines.thermal_ridge import Ridge, dot, pack, zeros
from flexmeter.baselines.thermal_usual import departures_w
from flexmeter.units import DAY_SLOTS, HOUR_SLOTS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from flexmeter.baselines.thermal_ridge import Floats
    from flexmeter.home import Series

# Stretches of slots, counted back from the start and on from it. The short ones catch the phase of
# a compressor's cycle, the long ones a change of level.
BEHIND = ((0, 1), (1, 2), (2, 4), (4, 6), (6, 8), (8, 12), (12, 24), (24, 96))
AHEAD = ((0, 4), (4, 8), (8, 16))
START_WEIGHTS = (
    (0.06, -0.01, 0.10, 0.04, 0.04, 0.06, 0.10, 0.26),
    (0.03, 0.02, 0.06, 0.03, 0.03, 0.05, 0.10, 0.28),
    (0.02, 0.01, 0.04, 0.03, 0.02, 0.04, 0.10, 0.30),
)
WEIGHTS_KEEP = 0.95
PENALTY = 1.3
STRETCH_PRIOR = 0.3  # of a stretch's length: one that was mostly unusable leans on zero
HALF_FADED_SLOTS = 48  # past the last stretch ahead
SMALL_W = 10
# The whole hours of a day from which all stretches ahead end within it.
PRACTICE_SLOTS = range(0, DAY_SLOTS - AHEAD[-1][1] + 1, HOUR_SLOTS)


def reach(expected_w: float, size_w: float) -> float:
    """How much of a surprise falls to a slot: 1 at the mean load, none where a pump is blocked."""
    slot_w = abs(expected_w) + SMALL_W
    return 2 * slot_w / (slot_w + size_w + SMALL_W)


class Surprises:
    """A day's load less its expected load, and the reach of its usable slots, as running totals."""

    def __init__(self, load_w: "Series", expected_w: "Floats", size_w: float) -> None:
        self.slots = len(load_w)
        self.share = (len(load_w) - load_w.count(None)) / DAY_SLOTS
        self.totals_w = _running(departures_w(load_w, expected_w))
        reaches = [0 if load is None else reach(w, size_w) for load, w in zip(load_w, expected_w)]
        self.reaches = _running(reaches)


def _running(values: "Floats") -> "array[float]":
    totals = [0.0]
    for value in values:
        totals.append(totals[-1] + value)
    return pack(totals)


class Recent:
    """Yesterday's surprises, and how this home's surprises have carried on so far."""

    def __init__(self) -> None:
        self._ridge = Ridge(START_WEIGHTS, WEIGHTS_KEEP, PENALTY)
        # Yesterday's running totals, less their last: they lead up to today's, which start at 0.
        self._totals_w = self._reaches = zeros(DAY_SLOTS)

    def corrections_w(self, today: Surprises, count: int) -> list[float]:
        """For `count` slots from where `today` ends, before each slot's reach."""
        row = [signal[0] for signal in self._signals(today, range(today.slots, today.slots + 1))]
        corrections_w: list[float] = []
        for (first, end), weights in zip(AHEAD, self._ridge.weights()):
            corrections_w += [dot(row, weights)] * (end - first)
        last_w = corrections_w[-1]
        for past_end in range(1, count - AHEAD[-1][1] + 1):
            corrections_w.append(last_w * HALF_FADED_SLOTS / (HALF_FADED_SLOTS + past_end))
        return corrections_w[:count]

    def after(self, today: Surprises) -> "Recent":
        """Learns a whole day, as if an event had begun at each of its hours."""
        signals = self._signals(today, PRACTICE_SLOTS)
        misses_w: list[Floats] = []
        usable: Floats = zeros(len(PRACTICE_SLOTS))
        for (first, end), weights in zip(AHEAD, START_WEIGHTS):
            came_w = _means(today.totals_w, first, end)
            reaches = _means(today.reaches, first, end)
            rows = zip(came_w, reaches, zip(*signals))
            misses_w.append(pack([w - part * dot(row, weights) for w, part, row in rows]))
            usable = [total + part / len(AHEAD) for total, part in zip(usable, reaches)]
        signals = [pack([part * value for part, value in zip(usable, row)]) for row in signals]
        new = Recent()
        new._ridge = self._ridge.after(signals, misses_w, today.share)
        new._totals_w, new._reaches = _leading_up(today.totals_w), _leading_up(today.reaches)
        return new

    def _signals(self, today: Surprises, starts: range) -> "list[Floats]":
        """The mean surprise of each stretch behind each start, per unit of reach."""
        totals_w = self._totals_w + today.totals_w
        reaches = self._reaches + today.reaches
        signals: list[Floats] = []
        for near, far in BEHIND:
            end, first, prior = DAY_SLOTS - near, DAY_SLOTS - far, STRETCH_PRIOR * (far - near)
            means_w = [
                (totals_w[at + end] - totals_w[at + first])
                / (reaches[at + end] - reaches[at + first] + prior)
                for at in starts
            ]
            signals.append(pack(means_w))
        return signals


def _means(totals: "Floats", first: int, end: int) -> "Floats":
    return pack([(totals[at + end] - totals[at + first]) / (end - first) for at in PRACTICE_SLOTS])


def _leading_up(totals: "Floats") -> "array[float]":
    last = totals[-1]
    return pack([total - last for total in totals[:-1]])
