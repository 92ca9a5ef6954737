"""The second step of `thermal`: what the last 24 hours' surprises say about the next ones."""

from flexmeter.baselines.thermal_ridge import Ridge, dot, pack, zeros
from flexmeter.baselines.thermal_usual import UsualDay, departures_w
from flexmeter.units import DAY_SLOTS, HOUR_SLOTS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.baselines.thermal_ridge import Floats, Sums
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


class Recent:
    """Two days of surprises, and how this home's surprises have carried on so far."""

    def __init__(self) -> None:
        self._ridge = Ridge(START_WEIGHTS, WEIGHTS_KEEP, PENALTY)
        # Running totals of load less expected load, and of the reach of usable slots, before each
        # slot of yesterday and today. They are zero at midnight, which is index 96.
        self._totals_w, self._reaches = zeros(2 * DAY_SLOTS + 1), zeros(2 * DAY_SLOTS + 1)

    def compare(self, load_w: "Series", usual: UsualDay) -> None:
        """Takes in today's load so far, against what `usual` expected."""
        total_w = reaches = 0.0
        for slot, surprise_w in enumerate(departures_w(load_w, usual.expected_w)):
            if load_w[slot] is not None:
                total_w += surprise_w
                reaches += reach(usual.expected_w[slot], usual.size_w)
            self._totals_w[DAY_SLOTS + 1 + slot] = total_w
            self._reaches[DAY_SLOTS + 1 + slot] = reaches

    def corrections_w(self, slot: int, count: int) -> list[float]:
        """For `count` slots from today's `slot`, before each one's reach."""
        row = [signal[0] for signal in self._signals(range(slot, slot + 1))]
        corrections_w: list[float] = []
        for (first, end), weights in zip(AHEAD, self._ridge.weights()):
            corrections_w += [dot(row, weights)] * (end - first)
        last_w = corrections_w[-1]
        for past_end in range(1, count - AHEAD[-1][1] + 1):
            corrections_w.append(last_w * HALF_FADED_SLOTS / (HALF_FADED_SLOTS + past_end))
        return corrections_w[:count]

    def learn(self, share: float) -> None:
        """Learns the whole day just compared, as if an event had begun at each of its hours."""
        signals = self._signals(PRACTICE_SLOTS)
        misses_w = []
        for (first, end), weights in zip(AHEAD, START_WEIGHTS):
            came_w, reaches = _means(self._totals_w, first, end), _means(self._reaches, first, end)
            rows = zip(came_w, reaches, zip(*signals))
            misses_w.append(pack([w - part * dot(row, weights) for w, part, row in rows]))
        for index, parts in enumerate(zip(*[_means(self._reaches, *ahead) for ahead in AHEAD])):
            usable = sum(parts) / len(AHEAD)
            for signal in signals:
                signal[index] *= usable
        self._ridge.learn(signals, misses_w, share)
        for totals in (self._totals_w, self._reaches):
            last = totals[-1]
            for slot in range(DAY_SLOTS):
                totals[slot] = totals[DAY_SLOTS + slot] - last

    def _signals(self, starts: range) -> "list[Sums]":
        """The mean surprise of each stretch behind each start, per unit of reach."""
        totals_w, reaches = self._totals_w, self._reaches
        signals = []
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
    """Over a stretch ahead of each practice hour."""
    first, end = DAY_SLOTS + first, DAY_SLOTS + end
    return pack([(totals[at + end] - totals[at + first]) / (end - first) for at in PRACTICE_SLOTS])
