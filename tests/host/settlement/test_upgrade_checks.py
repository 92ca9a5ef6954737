"""A database of schema 0002 gets its unsettled reports checked, and keeps what it has paid."""

import pytest

from flexmeter_host.aggregator.backup import restore
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import dispatch, events
from flexmeter_host.aggregator.results import health, totals
from flexmeter_host.settlement import closed, holds, periods
from support import fleet
from support.fleet import MONDAY, deliver, receipt, report
from support.old_schema import as_schema_0002
from support.settling import DAY, past_event, terms


@pytest.mark.parametrize("way", ["sqlite", "postgres", "backup"])
def test_upgrade(sqlite_db, clock, tmp_path, request, way):
    monday, tuesday = past_event(sqlite_db), past_event(sqlite_db, "tue", 24 + 17)
    coming = past_event(sqlite_db, "coming", 5 * 24)
    dispatch.take_due(sqlite_db)
    deliver(sqlite_db, "receipt", receipt("a", "coming"))
    clock.now_s = MONDAY + 3 * DAY
    large = {"status": "closed", "baseline_w": [9000], "actual_w": [9000]}
    deliver(sqlite_db, "report", report("a", monday, 200_000))
    deliver(sqlite_db, "report", report("b", monday, rebound=large, rebound_wh=0))
    holds.decide(sqlite_db, "released", "e", who="as 0002 would have paid it")
    paid = periods.close(sqlite_db, terms())
    deliver(sqlite_db, "report", *(report(home, tuesday, 12_000) for home in "ab"))
    holds.decide(sqlite_db, "released", "tue", who="so that the total kept has it")
    totals.of_event(sqlite_db, "tue")
    deliver(sqlite_db, "health", fleet.health("c", control={"state": "decrease"}))
    deliver(sqlite_db, "health", {"home": "c", "online": False})

    place = old = tmp_path / "old.db"
    if way == "postgres":
        place = request.getfixturevalue("postgres").new_database()
        as_schema_0002(sqlite_db, place.replace("postgresql", "postgresql+psycopg"))
    else:
        as_schema_0002(sqlite_db, f"sqlite:///{old}")
    with Database(tmp_path / "new.db" if way == "backup" else place, clock) as db:
        if way == "backup":
            restore(old, db)
        assert [(line.event, line.home) for line in holds.find(db)] == [("tue", "a")]
        assert totals.of_event(db, "tue").energy.reduction_wh == 11_600
        assert health.of_home(db, "c")[0].problems[0] == "may_still_be_blocked"
        deliver(db, "report", report("c", monday))
        assert str(periods.close(db, terms(1)).corrections_amount) == "0.40"
        assert closed.get(db, paid.id) == paid
        clock.now_s = coming.start + 1000
        events.cancel(db, "coming")
        short = fleet.event("coming", 5 * 24, 0.5)
        deliver(db, "report", report("a", short, rev=2, received=clock.now_s))
        assert totals.of_event(db, "coming").counts.counted == 1
