"""Dates, zones, holidays and spans."""

from flexmeter.calendar import Calendar, Holidays
from flexmeter.checks import Invalid
from flexmeter.dates import civil, day_number, easter, iso_date
from flexmeter.events import Event, Spans
from flexmeter.zone import RuleZone
from support.homes import PRAGUE, day_of
from support.portable import Random, raises, utc


def test_dates_round_trip():
    assert civil(0) == (1970, 1, 1) and iso_date(19782) == "2024-02-29"
    assert all(day_number(*civil(day)) == day for day in range(0, 48000, 13))


def test_easter():
    found = [iso_date(easter(year)) for year in (2019, 2022, 2027, 2038, 2049)]
    assert found == ["2019-04-21", "2022-04-17", "2027-03-28", "2038-04-25", "2049-04-18"]


def test_days_of_23_and_25_hours():
    calendar = Calendar(RuleZone(PRAGUE))
    for date, start, hours in (
        ("2022-03-27", "2022-03-26 23:00", 23),
        ("2022-10-30", "2022-10-29 22:00", 25),
        ("2022-10-31", "2022-10-30 23:00", 24),
    ):
        day = day_of(date)
        assert calendar.day_start(day) == utc(start)
        assert calendar.day_start(day + 1) == utc(start) + hours * 3600
        assert calendar.has_clock_change(day) == (hours != 24)
    assert calendar.slot(utc("2022-10-30 00:00")) == calendar.slot(utc("2022-10-30 01:00")) == 8


def test_rest_days():
    calendar = Calendar(RuleZone("UTC0"), Holidays(["12-26", "easter-2", "2022-03-08"]))
    for date in ("2022-03-05", "2022-03-06", "2022-03-08", "2022-04-15", "2023-12-26"):
        assert calendar.is_rest_day(day_of(date)), date
    for date in ("2022-03-07", "2023-03-08", "2022-04-18"):
        assert not calendar.is_rest_day(day_of(date)), date


def test_any_rule_gives_a_zone_or_a_named_error():
    random, refused = Random(5), 0
    for _ in range(600):
        at = random.below(len(PRAGUE))
        rule = PRAGUE[:at] + "0159:,./-+M<x "[random.below(14)] + PRAGUE[at + random.below(3) :]
        try:
            assert abs(RuleZone(rule).offset_s(utc("2022-07-01"))) <= 17 * 3600
        except Invalid:
            refused += 1
    assert 0 < refused < 600


def test_events_keep_to_the_grid():
    for start, end, key in ((60, 900, "start"), (900, 900, "end"), (0, 87300, "end")):
        with raises(Invalid, key):
            Event("e", start, end, "decrease")


def test_spans_agree_with_a_set_of_slots():
    random = Random(6)
    for _ in range(60):
        spans, taken = Spans(), set()
        for _ in range(6):
            start, count = 1 + random.below(30), random.below(5)
            spans.add(start * 900, (start + count) * 900)
            taken.update(range(start, start + count))
        listed = list(spans.within(0, 99000))
        assert {s for a, b in listed for s in range(a // 900, b // 900)} == taken
        assert all(a[1] < b[0] for a, b in zip(listed, listed[1:]))
        for slot in range(40):
            later = [each * 900 for each in taken if each >= slot]
            assert spans.next_start(slot * 900) == (min(later) if later else None)
            first = slot
            while first - 1 in taken:
                first -= 1
            assert spans.run_start(slot * 900) == first * 900


def test_spans_may_lie_decades_apart_in_any_order():
    day_s, now_s = 86400, 1800000000
    far = [(now_s + days * day_s, now_s + days * day_s + 900) for days in (0, 9, -170, 9000, -9000)]
    for count in range(1, len(far) + 1):
        spans, other = Spans(far[:count]), Spans(sorted(far[:count]))
        assert list(spans.within(0, 2 * now_s)) == sorted(far[:count])
        assert spans.agrees_with(other, 2 * now_s) and not spans.overlaps(
            now_s + 900, now_s + day_s
        )
