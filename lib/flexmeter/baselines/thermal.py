"""`thermal`: a home's usual day, moved by the weather and corrected by its last 24 hours.

The model learns one day at a time, from every slot that no event or rebound touched.
docs/thermal.md describes the method.
"""

from flexmeter.baselines.base import NO_TEMPERATURE, NOT_ENOUGH_DAYS, Baseline, Method
from flexmeter.baselines.thermal_recent import Recent, reach
from flexmeter.baselines.thermal_usual import UsualDay
from flexmeter.baselines.thermal_weather import STALE_SLOTS, Weather
from flexmeter.dates import weekday
from flexmeter.ranges import ROOMY
from flexmeter.units import DAY_S, DAY_SLOTS, HOUR_SLOTS, SLOT_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.home import Home, Series
    from flexmeter.settings import Settings
    from flexmeter.steps import Steps

DAYS_NEEDED = 7  # each with a usable slot
SLOTS_NEEDED = 2 * DAY_SLOTS
PERIOD_DAYS = 56


def first_history_day(day: int, settings: "Settings") -> int:
    """The start of the period before `day`'s own: 56 to 111 days back.

    Days of one period share their history, so that one pass over it serves them all.
    """
    period = max(1, min(PERIOD_DAYS, settings.lookback_days // 2))
    return (day // period - 1) * period


class _Model:
    """All that is known at the start of `day`."""

    def __init__(self, first_day: int, settings: "Settings") -> None:
        self.first_day = self.day = first_day
        self.usual = UsualDay(adds_misses=settings.unseen_days > 0)
        self.weather, self.recent = Weather(), Recent()
        self.usable = bytearray()  # the count of slots learnt from each day so far

    def expect(self, home: "Home", day: int, weather: Weather) -> None:
        self.usual.expect(weather, home.calendar.is_rest_day(day), weekday(day))

    def learn_day(self, home: "Home", settings: "Settings") -> None:
        end_s = home.calendar.day_start(self.day + 1)
        weather = _weather(home, self.weather, self.day, end_s)
        started = self.usual.started
        if started:
            self.expect(home, self.day, weather)
        load_w = _usable_load_w(home, self.day, end_s, settings)
        usable = DAY_SLOTS - load_w.count(None)
        if started:
            self.recent.compare(load_w, self.usual)
            self.recent.learn(usable / DAY_SLOTS)
        if started or usable:
            self.usual.learn(load_w, weather)
        self.weather, self.day = weather, self.day + 1
        self.usable.append(usable)


class Thermal(Method):
    def __init__(self, settings: "Settings", first_day: int | None = None) -> None:
        super().__init__(settings)
        self.first_day = first_day
        self._rehearsal: Thermal = self

    def rehearsal(self, day: int) -> "Thermal":
        """Keeps to `day`'s own history, so that a board gets all the trials from one pass."""
        first_day = first_history_day(day, self.settings)
        if self._rehearsal.first_day != first_day:
            self._rehearsal = Thermal(self.settings, first_day)
        return self._rehearsal

    def staging(self, home: "Home", start_s: int, count: int) -> "Steps[list[float]]":
        """For an event that has a baseline: the sums of its profile and of its expected load."""
        lead, sums_w = self.lead_slots(), [0.0, 0.0]
        yield self.steps(home, start_s - lead * SLOT_S, lead + count, sums_w)
        return sums_w

    def steps(
        self, home: "Home", start_s: int, count: int, sums_w: list[float] | None = None
    ) -> "Steps[Baseline]":
        calendar, baseline = home.calendar, Baseline()
        day, end_s = calendar.day(start_s), start_s + count * SLOT_S
        model: _Model = yield self._learning(home, day)
        used = [model.first_day + index for index, slots in enumerate(model.usable) if slots]
        if len(used) < DAYS_NEEDED or sum(model.usable) < SLOTS_NEEDED:
            baseline.reason = NOT_ENOUGH_DAYS
            return baseline

        usual, weather = model.usual, model.weather
        corrections_w: list[float] = []
        while start_s < end_s:
            until_s = min(end_s, calendar.day_start(day + 1))
            weather = _weather(home, weather, day, until_s)
            model.expect(home, day, weather)
            if day == model.day:
                load_w = _usable_load_w(home, day, start_s, self.settings)
                model.recent.compare(load_w, usual)
                corrections_w = model.recent.corrections_w(calendar.slot(start_s), count)
            for slot in calendar.slots(start_s, until_s):
                if weather.ages[slot // HOUR_SLOTS] > STALE_SLOTS:
                    baseline.reason = NO_TEMPERATURE
                    return baseline
                slot_w = usual.expected_w[slot]
                if sums_w and len(baseline.power_w) >= self.lead_slots():
                    sums_w[0] += usual.slot_w[slot]
                    sums_w[1] += slot_w
                slot_w += corrections_w[len(baseline.power_w)] * reach(slot_w, usual.size_w)
                baseline.power_w.append(max(float(usual.floor_w), slot_w))
                baseline.days[day] = used
            day, start_s = day + 1, until_s
        return baseline

    def _learning(self, home: "Home", day: int) -> "Steps[_Model]":
        """Goes on from the latest model that was kept: a board keeps one, others a period's."""
        first_day, settings = self.first_day, self.settings
        if first_day is None:
            first_day = first_history_day(day, settings)
        if day <= first_day:
            return _Model(day, settings)
        key = (first_day, settings.rebound_max_slots, settings.preheat_slots, settings.unseen_days)
        kept: dict[tuple[int, ...], list[_Model]] = home.cache.setdefault("thermal", {})
        if key not in kept and len(kept) > ROOMY:
            del kept[min(kept)]
        models = kept.pop(key, [])  # so that a read that fails leaves no half-learnt day behind
        if not models or models[0].day > day:
            models.clear()
            models.append(_Model(first_day, settings))
        while models[-1].day < day:
            if ROOMY:
                from copy import deepcopy

                models.append(deepcopy(models[-1]))
            models[-1].learn_day(home, settings)
            yield
        kept[key] = models
        return models[day - models[0].day]


def _weather(home: "Home", before: Weather, day: int, until_s: int) -> Weather:
    start_s = home.calendar.day_start(day)
    outdoor_cc = home.history.outdoor_cc(start_s, (until_s - start_s) // SLOT_S)
    return Weather(before, _by_wall_clock(home, day, start_s, outdoor_cc))


def _usable_load_w(home: "Home", day: int, until_s: int, settings: "Settings") -> "Series":
    """The day's load before `until_s`, less its events, their pre-heating and their rebounds."""
    start_s = home.calendar.day_start(day)
    count = (until_s - start_s) // SLOT_S
    load_w = home.history.power_w(start_s, count) if count else []
    rebound_s = settings.rebound_max_slots * SLOT_S
    preheat_s = settings.preheat_slots * SLOT_S
    for from_s, to_s in home.events.within(start_s - rebound_s, until_s + preheat_s):
        load_w = load_w[:]  # the history may have handed out its own list
        end = min(count, (to_s + rebound_s - start_s) // SLOT_S)
        for index in range(max(0, (from_s - preheat_s - start_s) // SLOT_S), end):
            load_w[index] = None
    return _by_wall_clock(home, day, start_s, load_w)


def _by_wall_clock(home: "Home", day: int, start_s: int, values: "Series") -> "Series":
    """At a clock change, skipped slots are missing and repeated ones keep their first value."""
    if home.calendar.day_start(day + 1) - start_s == DAY_S:
        return values
    slots: Series = [None] * DAY_SLOTS
    for index in range(len(values) - 1, -1, -1):
        slots[home.calendar.slot(start_s + index * SLOT_S)] = values[index]
    return slots
