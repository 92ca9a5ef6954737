"""Which past days a baseline may use, and why not the others."""

from flexmeter.units import DAY_S, DAY_SLOTS, div_round

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from flexmeter.home import Home, Series
    from flexmeter.settings import Settings
    from flexmeter.steps import Steps

OTHER_DAY_TYPE = "other_day_type"
HAD_EVENT = "had_event"
HAD_PREHEAT = "had_preheat"
DAY_BEFORE_EVENT = "day_before_event"
CLOCK_CHANGE = "clock_change"
MISSING_DATA = "missing_data"


def exclusion(home: "Home", day: int, rest: bool, settings: "Settings") -> str | None:
    """Why `day` cannot stand for a rest day (or workday), or `None` if it can."""
    calendar = home.calendar
    if calendar.is_rest_day(day) != rest:
        return OTHER_DAY_TYPE
    start_s, end_s = calendar.day_start(day), calendar.day_start(day + 1)
    if home.events.overlaps(start_s, end_s):
        return HAD_EVENT
    if home.events.disturbs(start_s, end_s, settings.preheat_slots):
        return HAD_PREHEAT
    if settings.skip_day_before and home.events.overlaps(end_s, calendar.day_start(day + 2)):
        return DAY_BEFORE_EVENT
    if end_s - start_s != DAY_S:
        return CLOCK_CHANGE
    if _summary(home, day) % 128 < settings.min_day_slots:
        return MISSING_DATA
    return None


def eligible_days(home: "Home", day: int, before: int, settings: "Settings") -> "Iterator[int]":
    """The days that may stand for `day`, latest first, all earlier than day `before`."""
    rest = home.calendar.is_rest_day(day)
    for past in _candidates(day, before, settings):
        if exclusion(home, past, rest, settings) is None:
            yield past


def finding_days(
    home: "Home", day: int, before: int, settings: "Settings", most: int | None = None
) -> "Steps[list[int]]":
    """`eligible_days` in steps, or the latest `most` of them."""
    rest = home.calendar.is_rest_day(day)
    found = []
    for past in _candidates(day, before, settings):
        if exclusion(home, past, rest, settings) is None:
            found.append(past)
            if len(found) == most:
                break
        yield
    return found


def _candidates(day: int, before: int, settings: "Settings") -> range:
    """A trial's day has no event, so the day before it has to be skipped here."""
    return range(
        min(day - settings.skip_day_before, before) - 1, day - settings.lookback_days - 1, -1
    )


def day_power_w(home: "Home", day: int) -> list[int]:
    """The 96 slots of an eligible day, with its gaps filled."""
    kept: dict[int, list[int]] = home.cache.get("kept_days", {})
    if day not in kept:
        kept[day] = fill_gaps(home.history.power_w(home.calendar.day_start(day), DAY_SLOTS))
    return kept[day]


def keep_days(home: "Home") -> None:
    """Lets `day_power_w` remember its days, which a board has no room for."""
    home.cache["kept_days"] = {}


def day_sum_w(home: "Home", day: int) -> int:
    """The sum of `day_power_w`, by which days are ranked."""
    return _summary(home, day) // 128


def fill_gaps(values: "Series") -> list[int]:
    """Linear across gaps, and the nearest value at the ends. Empty if nothing is known."""
    if None not in values:
        return values[:]  # type: ignore[return-value]
    filled: list[int] = []
    for index, value in enumerate(values):
        if value is None:
            continue
        if index > len(filled):
            steps = index - len(filled) + 1
            left = filled[-1] if filled else value
            filled += [left + div_round((value - left) * k, steps) for k in range(1, steps)]
        filled.append(value)
    return filled + filled[-1:] * (len(values) - len(filled))


def _summary(home: "Home", day: int) -> int:
    """The day's sum times 128, plus its count of measured slots: one int spares a board's heap."""
    summaries: dict[int, int] = home.cache.setdefault("days", {})
    if day not in summaries:
        values = home.history.power_w(home.calendar.day_start(day), DAY_SLOTS)
        summaries[day] = sum(fill_gaps(values)) * 128 + DAY_SLOTS - values.count(None)
    return summaries[day]
