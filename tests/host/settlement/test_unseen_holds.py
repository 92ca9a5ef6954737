"""A gateway of 0.1.0 says `ok` of hours that events have hidden. The server holds those lines."""

import pytest

from flexmeter.events import Event
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events, schedules
from flexmeter_host.aggregator.results import outcomes, totals
from flexmeter_host.aggregator.schema import reports
from flexmeter_host.settlement import closed, holds, periods, rules
from support import dashboard
from support.fleet import MONDAY, deliver, event, report
from support.old_schema import as_schema_0002
from support.settling import DAY, amounts, past_event, terms

PAID, HELD = ("paid", "0.40"), ("unseen_hours", "0.00")
THERMAL = {"method": "thermal", "days": {"2022-03-21": list(range(1, 60))}}
OLD_DAYS = {"days": {"2022-03-28": [24, 25, 26, 27]}}


def run(db, on_days, ids="a", **changes):
    """An event at 17:00 on each of those days, which the homes report on. Returns the last."""
    db.clock.now_s = MONDAY + 60 * DAY
    for day in on_days:
        made = past_event(db, f"d{day}", 24 * day + 17, homes=list(ids))
        deliver(db, "report", *(report(home, made, **changes) for home in ids))
    return made


def pay(db, day):
    return amounts(periods.preview(db, terms(day), with_lines=True).lines)


def held(db):
    return [(line.event, line.home) for line in holds.find(db)]


def test_the_fifteenth_day_is_held_until_the_operator_releases_it(db):
    run(db, range(15), **THERMAL)
    assert (pay(db, 13), pay(db, 14)) == ({"a": PAID}, {"a": HELD})
    assert totals.of_event(db, "d14").counts.held == 1
    with dashboard.serving(db) as api:
        assert "hidden these hours" in api.get("/settlement/reasons").json()["unseen_hours"]
    assert holds.decide(db, "released", "d14", fault="unseen_hours", who="operator") == 1
    assert pay(db, 14) == {"a": PAID}


def test_each_home_is_judged_by_the_events_that_its_gateway_had(sqlite_db):
    db = sqlite_db
    run(db, [day for day in range(14) if day != 8], "abc", **THERMAL)
    eighth = past_event(db, "d8", 24 * 8 + 17, homes=["a", "b"])  # b never gets it
    deliver(db, "report", report("a", eighth, **THERMAL))
    run(db, [14], "abc", **THERMAL)
    assert held(db) == [("d14", "a")]


def test_rest_days_show_the_hours(sqlite_db):
    db = sqlite_db
    db.clock.now_s = MONDAY
    daily = {"days": "Mon-Sun", "start": "17:00", "end": "18:00", "direction": "decrease"}
    schedule = {"name": "w", "timezone": "UTC", "events": [daily], "rest_one_in": 3}
    with dashboard.serving(db) as api:
        assert api.post("/schedules", json=schedule).is_success
    for day in range(17):
        db.clock.now_s = MONDAY + day * DAY + 20 * 3600
        schedules.extend(db)
        for each in outcomes.find(db, from_s=MONDAY + day * DAY, until_s=db.now_s()):
            if each.role == "participant":
                made = event(each.event, 24 * day + 17)
                deliver(db, "report", report(each.home, made, **THERMAL))
    assert totals.of_event(db, made.id).counts.counted == 2 and held(db) == []


def test_a_free_day_that_thermal_did_not_measure_shows_nothing(sqlite_db):
    run(sqlite_db, range(7), **THERMAL)
    run(sqlite_db, [7], method="thermal", days={"2022-03-14": list(range(1, 8))})
    assert held(sqlite_db) == [("d7", "a")]


def test_a_method_of_whole_days_needs_a_free_day_of_the_events_type(sqlite_db):
    db = sqlite_db
    run(db, [day for day in range(21) if day % 7 < 5], "abc", **OLD_DAYS)
    monday = past_event(db, "d21", 24 * 21 + 17)
    on_holiday = {"days": {"2022-03-28": [1, 2]}}
    sent = {"a": OLD_DAYS, "b": THERMAL, "c": on_holiday}
    deliver(db, "report", *(report(home, monday, **own) for home, own in sent.items()))
    assert held(db) == [("d21", "a")]


@pytest.mark.parametrize(
    ("free", "ages", "is_held"),
    [
        ([1, 3, 8, 10, 15, 17], [4, 6, 11, 13], False),
        ([9], [26, 33, 40, 47], False),  # the free day was the highest, and so was dropped
        ([], [26, 33, 40, 47], True),
    ],
)
def test_an_unknown_zone_does_not_make_one_event_take_two_days(sqlite_db, free, ages, is_held):
    """Weekdays from 18:00 to 20:00 in New York, which spans midnight in UTC."""
    db = sqlite_db
    db.clock.now_s = MONDAY + 60 * DAY
    for day in (day for day in range(22) if day % 7 < 5 and day not in free):
        start_s = MONDAY + day * DAY + 23 * 3600
        made = Event(f"d{day}", start_s, start_s + 2 * 3600, "decrease")
        events.create(db, made, allow_past=True)
        deliver(db, "report", report("a", made, days={"2022-03-28": ages}))
    assert (("d21", "a") in held(db)) == is_held


def test_a_gateway_that_tells_its_settings_applies_the_rule_itself(sqlite_db):
    run(sqlite_db, range(15), **THERMAL, settings={"unseen_days": 0})
    assert held(sqlite_db) == []


def test_the_programmes_rule_sets_the_limit(sqlite_db):
    db = sqlite_db
    run(db, range(15), **THERMAL)
    rules.set_rule(db, settings={"unseen_days": 13})
    assert held(db) == [("d14", "a"), ("d13", "a")]
    rules.set_rating(db, ["a"], 20)
    assert len(held(db)) == 2
    rules.set_rule(db, settings={"unseen_days": 0})
    assert held(db) == []


@pytest.mark.parametrize("way", ["sqlite", pytest.param("postgres", marks=pytest.mark.long)])
def test_an_upgrade_holds_what_is_unsettled_and_leaves_what_was_paid(
    sqlite_db, clock, tmp_path, request, way
):
    run(sqlite_db, range(14), **THERMAL)
    last_paid = run(sqlite_db, [14], **THERMAL, stage="provisional")
    run(sqlite_db, [15], **THERMAL)
    with sqlite_db.write() as connection:  # as the release left them
        connection.execute(reports.update().values(faults=None))
    paid = periods.close(sqlite_db, terms(0, 14))
    place = tmp_path / "old.db"
    url = f"sqlite:///{place}"
    if way == "postgres":
        place = request.getfixturevalue("postgres").new_database()
        url = place.replace("postgresql", "postgresql+psycopg")
    as_schema_0002(sqlite_db, url)
    with Database(place, clock) as db:
        deliver(db, "report", report("a", last_paid, **THERMAL))
        assert held(db) == [("d15", "a")]
        assert str(periods.close(db, terms(15)).total) == "0.00"
        assert closed.get(db, paid.id) == paid and str(paid.total) == "6.00"
