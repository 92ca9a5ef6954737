"""The first step of `thermal`: the load to expect of a day, from past days and the weather."""

from flexmeter.baselines.thermal_ridge import Ridge, dot, faded, pack, zeros
from flexmeter.baselines.thermal_weather import FRESH_SLOTS
from flexmeter.units import DAY_SLOTS, HOUR_SLOTS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.baselines.thermal_ridge import Floats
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
# In the order of `UsualDay.signals`.
START_WEIGHTS = (0.25, 0.2, 0.2, -0.15, 0.3, 0.0, 0.5, 0.25)
EVEN_SHARE = 0.2  # of the mean load: a change to an hour with less is spread evenly over it
# Groups of days whose departures from the profile are kept. A day is in four of them.
LATELY, ALL, FIRST_TYPE, FIRST_WEEKDAY, GROUPS = 0, 1, 2, 4, 11


def hourly(values: "Floats") -> list[float]:
    return [sum(values[at : at + HOUR_SLOTS]) / HOUR_SLOTS for at in range(0, len(values), 4)]


def _profile(sums: "Floats", seen: "Floats") -> tuple[float, list[float]]:
    """The mean of all, and of each. Zero while nothing has been seen."""
    mean = sum(sums) / (sum(seen) or 1)
    prior = PROFILE_PRIOR * mean
    return mean, [(total + prior) / (days + PROFILE_PRIOR) for total, days in zip(sums, seen)]


class UsualDay:
    """What the days so far say about a later one."""

    def __init__(self) -> None:
        nothing = zeros(HOURS)
        self._load_sums = self._load_seen = self._slot_w = zeros(DAY_SLOTS)
        self._demand_sums = [nothing, nothing]
        self._demand_seen = self._hour_w = nothing
        # Sums of departures, and days seen.
        self._groups: list[tuple[Floats, Floats]] = [(nothing, nothing)] * GROUPS
        self._ridge = Ridge([START_WEIGHTS], WEIGHTS_KEEP, PENALTY)
        self._weights: Floats = START_WEIGHTS
        self._mean_w = 0.0
        self.size_w = 0.0  # the profile's mean without signs, since a home may export
        self.floor_w = 0  # zero, or the lowest load seen if that is lower
        self.started = False

    def signals(self, weather: "Weather", rest: bool, weekday: int) -> "list[Floats]":
        """Reasons for each hour to differ from the profile, in W, as far as the weather goes."""
        colder, walls_colder = (self._colder(weather, which) for which in (0, 1))
        hour_w, mean_w = self._hour_w[: len(colder)], self._mean_w
        overall = self._departure(ALL, GROUP_PRIOR)
        return [
            pack([share * usual for share, usual in zip(colder, hour_w)]),
            pack([share * mean_w for share in colder]),
            pack([share * usual for share, usual in zip(walls_colder, hour_w)]),
            pack([mean_w - usual for usual in hour_w]),
            self._departure(LATELY, GROUP_PRIOR),
            overall,
            faded(overall, -1, self._departure(FIRST_TYPE + rest, GROUP_PRIOR)),
            faded(overall, -1, self._departure(FIRST_WEEKDAY + weekday, WEEKDAY_PRIOR)),
        ]

    def expected_w(self, signals: "list[Floats]") -> "Floats":
        """Slot by slot. An hour keeps the profile's shape, so a blocked half hour stays empty."""
        even_w = EVEN_SHARE * self.size_w + 1
        expected_w: list[float] = []
        for hour, row in enumerate(zip(*signals)):
            usual_w = self._hour_w[hour]
            hour_w = max(self.floor_w, usual_w + dot(row, self._weights))
            stretch = (abs(hour_w) + even_w) / (abs(usual_w) + even_w)
            for slot_w in self._slot_w[hour * HOUR_SLOTS : (hour + 1) * HOUR_SLOTS]:
                expected_w.append(hour_w + (slot_w - usual_w) * stretch)
        return pack(expected_w)

    def after(
        self,
        load_w: "Series",
        weather: "Weather",
        signals: "list[Floats]",
        rest: bool,
        weekday: int,
    ) -> "UsualDay":
        """Learns a whole day, whose load is `None` wherever it is missing or was disturbed."""
        new = UsualDay()
        seen = pack([value is not None for value in load_w])
        hour_seen = pack(hourly(seen))
        new._load_sums = faded(self._load_sums, PROFILE_KEEP, [value or 0 for value in load_w])
        new._load_seen = faded(self._load_seen, PROFILE_KEEP, seen)
        new._mean_w, slot_w = _profile(new._load_sums, new._load_seen)
        new._slot_w = pack(slot_w)
        del slot_w  # boxed floats, which a board's heap wants back
        new._hour_w = pack(hourly(new._slot_w))
        new.size_w = sum(map(abs, new._hour_w)) / HOURS
        new.floor_w = min([self.floor_w] + [value for value in load_w if value])
        new.started = self.started or any(seen)

        counted = [part if age <= FRESH_SLOTS else 0 for part, age in zip(hour_seen, weather.ages)]
        new._demand_seen = faded(self._demand_seen, PROFILE_KEEP, counted)
        new._demand_sums = [
            faded(sums, PROFILE_KEEP, [part * value for part, value in zip(counted, demand_c)])
            for sums, demand_c in zip(self._demand_sums, weather.demands_c)
        ]
        if self.started:
            departure_w = hourly(departures_w(load_w, self._slot_w))
            new._groups = self._groups_after(departure_w, hour_seen, rest, weekday)
            new._ridge = self._ridge_after(departure_w, hour_seen, signals)
            new._weights = new._ridge.weights()[0]
        return new

    def _groups_after(
        self, departure_w: "Floats", seen: "Floats", rest: bool, weekday: int
    ) -> "list[tuple[Floats, Floats]]":
        groups = list(self._groups)
        for group in (LATELY, ALL, FIRST_TYPE + rest, FIRST_WEEKDAY + weekday):
            keep = LATELY_KEEP if group == LATELY else 1
            sums, days = groups[group]
            groups[group] = faded(sums, keep, departure_w), faded(days, keep, seen)
        return groups

    def _ridge_after(self, departure_w: "Floats", seen: "Floats", signals: "list[Floats]") -> Ridge:
        if min(seen) < 1:
            signals = [pack([part * value for part, value in zip(seen, row)]) for row in signals]
        missed_w = [w - dot(row, START_WEIGHTS) for w, row in zip(departure_w, zip(*signals))]
        return self._ridge.after(signals, [missed_w], sum(seen) / HOURS)

    def _colder(self, weather: "Weather", which: int) -> "Floats":
        """Demand above what each hour's profile was made in, as a share of the mean demand."""
        mean_c, usual_c = _profile(self._demand_sums[which], self._demand_seen)
        return pack(
            [
                (demand_c - usual) / mean_c if mean_c and age <= FRESH_SLOTS else 0
                for demand_c, usual, age in zip(weather.demands_c[which], usual_c, weather.ages)
            ]
        )

    def _departure(self, group: int, prior_days: int) -> "Floats":
        return pack([total / (days + prior_days) for total, days in zip(*self._groups[group])])


def departures_w(load_w: "Series", expected_w: "Floats") -> "Floats":
    """Load less expected load, and zero where there is no load to compare."""
    return pack([0 if load is None else load - usual for load, usual in zip(load_w, expected_w)])
