"""The first step of `thermal`: the load to expect of a day, from past days and the weather."""

from flexmeter.baselines.thermal_ridge import Ridge, dot, fade, fill, pack, zeros
from flexmeter.baselines.thermal_weather import FRESH_SLOTS
from flexmeter.units import DAY_SLOTS, HOUR_SLOTS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from flexmeter.baselines.thermal_ridge import Floats, Sums
    from flexmeter.baselines.thermal_weather import Weather
    from flexmeter.home import Series

HOURS = 24
# The share of a sum that is kept from one day to the next.
PROFILE_KEEP = 0.95
LATELY_KEEP = 0.72
WEIGHTS_KEEP = 0.88
# In days' worth of evidence. A slot that is hardly ever seen leans on the mean of all slots, a
# group of few days leans on zero, and the weights lean on their starting values.
PROFILE_PRIOR = 0.1
GROUP_PRIOR = 1
WEEKDAY_PRIOR = 2
PENALTY = 0.3
# In the order of `UsualDay._find_signals`.
START_WEIGHTS = (0.25, 0.2, 0.2, -0.15, 0.3, 0.0, 0.5, 0.25)
EVEN_SHARE = 0.2  # of the mean load: a change to an hour with less is spread evenly over it
# Groups of days whose departures from the profile are kept. A day is in three of them.
LATELY, FIRST_TYPE, FIRST_WEEKDAY, GROUPS = 0, 1, 3, 10
ALL = -1  # has no sums of its own: they are those of both types
# An hour that is seldom seen lags behind the season, and the weights are not learnt from it. So it
# gets its mean miss added: in full up to the first share of days, and not from the second on.
SELDOM_SHARE, OFTEN_SHARE = 0.49, 0.64
SHARE_PRIOR = 2  # days on which every hour counts as seen
# How far a day's miss moves the mean miss of its own type of day, and that of the other type.
MISS_PULL, OTHER_MISS_PULL = 0.13, 0.05


def _hourly(values: "Iterable[float]") -> "Sums":
    means = zeros(HOURS)
    for slot, value in enumerate(values):
        means[slot // HOUR_SLOTS] += value / HOUR_SLOTS
    return means


def _profile(sums: "Floats", seen: "Floats") -> "tuple[float, Iterator[float]]":
    """The mean of all, and of each. Zero while nothing has been seen."""
    mean = sum(sums) / (sum(seen) or 1)
    prior = PROFILE_PRIOR * mean
    return mean, ((total + prior) / (days + PROFILE_PRIOR) for total, days in zip(sums, seen))


def departures_w(load_w: "Series", expected_w: "Floats") -> "Iterator[float]":
    """Load less expected load, and zero where there is no load to compare."""
    return (0 if load is None else load - usual for load, usual in zip(load_w, expected_w))


class UsualDay:
    """What the days so far say about a later one."""

    def __init__(self, adds_misses: bool = True) -> None:
        self._load_sums, self._load_seen = zeros(DAY_SLOTS), zeros(DAY_SLOTS)
        self.slot_w, self._hour_w = zeros(DAY_SLOTS), zeros(HOURS)  # the profile
        self._demand_sums, self._demand_seen = (zeros(HOURS), zeros(HOURS)), zeros(HOURS)
        self._group_sums, self._group_seen = zeros(GROUPS * HOURS), zeros(GROUPS * HOURS)
        self._misses_w, self._adds_misses = zeros(2 * HOURS), adds_misses  # by type of day
        self._ridge = Ridge((START_WEIGHTS,), WEIGHTS_KEEP, PENALTY)
        self._weights: Floats = START_WEIGHTS
        self._mean_w = 0.0
        self.size_w = 0.0  # the profile's mean without signs, since a home may export
        self.floor_w = 0  # zero, or the lowest load seen if that is lower
        self.started = False
        # Of the day that `expect` was last asked about.
        self._signals = [zeros(HOURS) for _ in START_WEIGHTS]
        self._day_groups = (0, 0)
        self.expected_w = zeros(DAY_SLOTS)

    def expect(self, weather: "Weather", rest: bool, weekday: int) -> None:
        """Sets `expected_w` for such a day, as far as the weather goes."""
        self._day_groups = (FIRST_TYPE + rest, FIRST_WEEKDAY + weekday)
        self._find_signals(weather)
        even_w = EVEN_SHARE * self.size_w + 1
        for hour, row, added_w in zip(
            range(len(weather.ages)), zip(*self._signals), self._added_w(rest)
        ):
            usual_w = self._hour_w[hour]
            hour_w = max(self.floor_w, usual_w + dot(row, self._weights) + added_w)
            # An hour keeps the profile's shape, so that a blocked half hour stays empty.
            stretch = (abs(hour_w) + even_w) / (abs(usual_w) + even_w)
            for slot in range(hour * HOUR_SLOTS, (hour + 1) * HOUR_SLOTS):
                self.expected_w[slot] = hour_w + (self.slot_w[slot] - usual_w) * stretch

    def learn(self, load_w: "Series", weather: "Weather") -> None:
        """Learns the whole day just expected. Load is `None` where missing or disturbed."""
        seen = _hourly(value is not None for value in load_w)
        if self.started:
            self._learn_departures(_hourly(departures_w(load_w, self.slot_w)), seen)
        self.started = self.started or any(seen)
        self.floor_w = min(self.floor_w, min(value or 0 for value in load_w))

        fade(self._load_sums, PROFILE_KEEP, (value or 0 for value in load_w))
        fade(self._load_seen, PROFILE_KEEP, (value is not None for value in load_w))
        self._mean_w, slot_w = _profile(self._load_sums, self._load_seen)
        fill(self.slot_w, slot_w)
        fill(self._hour_w, _hourly(self.slot_w))
        self.size_w = sum(map(abs, self._hour_w)) / HOURS

        counted = pack([part * (age <= FRESH_SLOTS) for part, age in zip(seen, weather.ages)])
        fade(self._demand_seen, PROFILE_KEEP, counted)
        for sums, demand_c in zip(self._demand_sums, weather.demands_c):
            fade(sums, PROFILE_KEEP, (part * value for part, value in zip(counted, demand_c)))

    def _learn_departures(self, departure_w: "Floats", seen: "Floats") -> None:
        for group in (LATELY,) + self._day_groups:
            keep = LATELY_KEEP if group == LATELY else 1
            fade(self._group_sums, keep, departure_w, group * HOURS)
            fade(self._group_seen, keep, seen, group * HOURS)
        for hour, part in enumerate(seen):
            if part < 1:
                for signal in self._signals:
                    signal[hour] *= part
        self._learn_misses(departure_w, seen)
        rows = zip(departure_w, zip(*self._signals))
        missed_w = pack([came_w - dot(row, START_WEIGHTS) for came_w, row in rows])
        self._ridge.learn(self._signals, [missed_w], sum(seen) / HOURS)
        self._weights = self._ridge.weights()[0]

    def _added_w(self, rest: bool) -> "Floats":
        """As far as an hour is seldom seen: half its own mean miss, and half that of all such."""
        rarities = _hourly(self._load_seen)
        most = max(rarities) + SHARE_PRIOR
        for hour, days in enumerate(rarities):
            rarity = (OFTEN_SHARE - (days + SHARE_PRIOR) / most) / (OFTEN_SHARE - SELDOM_SHARE)
            rarities[hour] = min(rarity, 1) if rarity > 0 and self._adds_misses else 0
        if not any(rarities):
            return rarities
        misses_w = self._misses_w[rest * HOURS : (rest + 1) * HOURS]
        shared_w = dot(rarities, misses_w) / sum(rarities)
        return pack([part * (own_w + shared_w) / 2 for part, own_w in zip(rarities, misses_w)])

    def _learn_misses(self, departure_w: "Floats", seen: "Floats") -> None:
        """The departures and signals are those of each hour's seen part."""
        misses_w, own = self._misses_w, (self._day_groups[0] - FIRST_TYPE) * HOURS
        for hour, row in enumerate(zip(*self._signals)):
            if part := seen[hour]:
                missed_w = departure_w[hour] - dot(row, self._weights)
                for at, pull in ((own + hour, MISS_PULL), (HOURS - own + hour, OTHER_MISS_PULL)):
                    misses_w[at] += pull * (missed_w - part * misses_w[at])

    def _find_signals(self, weather: "Weather") -> None:
        """Reasons for each hour to differ from the profile, in W."""
        air, even_air, walls, flat, lately, overall, day_type, weekday = self._signals
        for hour, share in enumerate(self._colder(weather, 0)):
            air[hour], even_air[hour] = share * self._hour_w[hour], share * self._mean_w
        fill(walls, (share * usual for share, usual in zip(self._colder(weather, 1), self._hour_w)))
        for hour in range(len(weather.ages)):
            flat[hour] = self._mean_w - self._hour_w[hour]
            lately[hour] = self._departure_w(LATELY, hour, GROUP_PRIOR)
            overall[hour] = all_w = self._departure_w(ALL, hour, GROUP_PRIOR)
            day_type[hour] = self._departure_w(self._day_groups[0], hour, GROUP_PRIOR) - all_w
            weekday[hour] = self._departure_w(self._day_groups[1], hour, WEEKDAY_PRIOR) - all_w

    def _colder(self, weather: "Weather", which: int) -> "Iterator[float]":
        """Demand above what each hour's profile was made in, as a share of the mean demand."""
        mean_c, usual_c = _profile(self._demand_sums[which], self._demand_seen)
        for demand_c, usual, age in zip(weather.demands_c[which], usual_c, weather.ages):
            yield (demand_c - usual) / mean_c if mean_c and age <= FRESH_SLOTS else 0

    def _departure_w(self, group: int, hour: int, prior_days: int) -> float:
        sums, seen = self._group_sums, self._group_seen
        if group == ALL:
            at = FIRST_TYPE * HOURS + hour
            return (sums[at] + sums[at + HOURS]) / (seen[at] + seen[at + HOURS] + prior_days)
        at = group * HOURS + hour
        return sums[at] / (seen[at] + prior_days)
