"""Weekly schedules, in local time."""

from datetime import date

import pytest

from flexmeter.units import DAY_S
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.programme import events, imports, schedules
from flexmeter_host.aggregator.results import outcomes
from flexmeter_host.calendars import zone_info
from flexmeter_host.errors import InputError
from flexmeter_host.files import iso_stamp
from flexmeter_host.sim.schedule import pilot_week
from support.fleet import MONDAY, event
from support.paths import ROOT
from support.portable import utc

PRAGUE = "Europe/Prague"


def add(db, days="daily", start="17:00", end="19:00", **options):
    entries = imports.parse_entries(days, start, end, "decrease", 2.5)
    return schedules.add(db, "s", entries, PRAGUE, **options)


def test_the_example_is_the_czech_pilots_week(db, clock):
    clock.now_s = MONDAY - 3600
    entries = imports.read_schedule(ROOT / "deploy" / "schedule.example.csv")
    made = schedules.add(db, "pilot", entries, PRAGUE, last_day=date(2022, 3, 13))
    week = pilot_week(date(2022, 3, 7), zone_info(PRAGUE))
    assert [(e.start_s, e.end_s, e.direction) for e in made] == [
        (e.start, e.end, e.direction) for e in week
    ]
    assert made[0].id == "pilot-220307-0100"


@pytest.mark.parametrize(
    ("sunday", "start", "end", "expected"),
    [
        ("2022-03-27", "17:00", "19:00", ["15:00", "17:00"]),
        ("2022-03-27", "01:00", "04:00", ["00:00", "02:00"]),
        ("2022-03-27", "02:30", "04:00", ["01:00", "02:00"]),
        ("2022-03-27", "02:00", "03:00", []),
        ("2022-10-30", "17:00", "19:00", ["16:00", "18:00"]),
        ("2022-10-30", "02:00", "02:30", ["00:00", "00:30"]),
        ("2022-10-30", "01:00", "04:00", ["23:00", "03:00"]),
        ("2022-10-30", "00:00", "24:00", ["22:00", "22:00"]),
        ("2022-10-30", "23:00", "01:00", ["22:00", "00:00"]),
    ],
)
def test_hours_follow_the_wall_clock_through_a_change(sqlite_db, sunday, start, end, expected):
    day = date.fromisoformat(sunday)
    made = add(sqlite_db, "sun", start, end, first_day=day, last_day=day)
    assert [iso_stamp(at_s)[11:16] for e in made for at_s in (e.start_s, e.end_s)] == expected


def test_events_are_created_once_as_they_come_near(db, clock):
    assert len(add(db)) == 15
    assert schedules.extend(db) == 0
    clock.now_s += 7 * DAY_S
    assert (schedules.extend(db), schedules.extend(db)) == (7, 0)
    last = events.find(db, newest_first=True).items[0]
    assert (last.start_s, last.target_w) == (utc("2022-03-28 15:00"), 2500)


def test_days_that_passed_with_no_server_are_not_made_up_for(sqlite_db, clock):
    add(sqlite_db)
    clock.now_s += 30 * DAY_S
    schedules.extend(sqlite_db)
    assert events.find(sqlite_db, from_s=MONDAY + 15 * DAY_S, until_s=clock.now_s).total == 0


def test_a_home_that_is_busy_is_left_out_of_a_later_event(db, clock):
    add(db)
    events.create(db, event("own", hour=15 * 24 + 17), homes=["a"])
    clock.now_s += DAY_S
    schedules.extend(db)
    assert [each.home for each in outcomes.find(db, event="s-220322-1700")] == ["b", "c"]


def test_removing_cancels_what_has_not_started_and_frees_the_name(db, clock):
    add(db)
    clock.now_s += DAY_S
    assert schedules.remove(db, "s") == 14
    assert [each.id for each in events.find(db, with_cancelled=False)] == ["s-220307-1700"]
    assert add(db)[0].id == "s-220308-1700.2"


def test_overlaps_refuse_the_whole_schedule(sqlite_db):
    events.create(sqlite_db, event(hour=24 + 17))
    with pytest.raises(Conflict, match="overlap event e"):
        add(sqlite_db)
    assert (schedules.find(sqlite_db), events.find(sqlite_db).total) == ([], 1)
    entries = imports.parse_entries("sun", "23:00", "01:00", "decrease")
    entries += imports.parse_entries("mon", "00:30", "02:00", "increase")
    with pytest.raises(InputError, match="sunday 23:00-01:00 overlaps monday 00:30-02:00"):
        schedules.add(sqlite_db, "s", entries, PRAGUE)


@pytest.mark.parametrize(
    ("text", "weekdays"),
    [("Mon – Wed", [0, 1, 2]), ("sat-mon", [5, 6, 0]), ("Friday, weekend", [4, 5, 6])],
)
def test_days_as_people_write_them(text, weekdays):
    entries = imports.parse_entries(text, "6.00", "7:00:00", "Decrease")
    assert entries == [schedules.Entry(day, 360, 420, "decrease") for day in weekdays]


@pytest.mark.parametrize(
    ("row", "text"),
    [
        ("someday,17:00,18:00,decrease", "no day"),
        ("mon,17:10,18:00,decrease", "quarter"),
        ("mon,17:00,17:00,decrease", "the end"),
        ("mon,25:00,18:00,decrease", "no time of day"),
        ("mon,17:00,18:00,down", "direction"),
    ],
)
def test_a_wrong_row_is_named(tmp_path, row, text):
    path = tmp_path / "week.csv"
    path.write_text(f"day,start,end,direction\ntue,06:00,07:00,decrease\n{row}\n")
    with pytest.raises(InputError, match=f"week.csv.*3.*{text}"):
        imports.read_schedule(path)
