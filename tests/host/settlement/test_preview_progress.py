"""A long preview says how far it has got, and the server goes on answering meanwhile."""

import threading

import pytest

from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.cli.commands import settle
from flexmeter_host.dashboard import previews
from flexmeter_host.settlement import ledger
from support import dashboard
from support.cli import flexmeter
from support.fleet import MONDAY, deliver, report
from support.paths import ROOT
from support.peers import wait_for
from support.settling import DAY, past_event, terms

TARIFF = {"kind": "rebate", "currency": "EUR", "rate_per_kwh": "0.25"}
TERMS = {"first_day": "2022-03-07", "last_day": "2022-03-07", "tariff": TARIFF}


@pytest.fixture
def three(sqlite_db, clock):
    made = [past_event(sqlite_db, f"e{hour}", hour) for hour in (1, 2, 3)]
    clock.now_s = MONDAY + 2 * DAY
    deliver(sqlite_db, "report", *(report("a", each) for each in made))
    return sqlite_db


def test_on_the_command_line(three, monkeypatch):
    monkeypatch.setattr(settle, "_FIRST_WORD_S", 0)
    monkeypatch.setattr(settle, "_WORDS_APART_S", 0)
    tariff = ROOT / "deploy" / "tariff-rebate.example.json"
    flags = "--tz", "UTC", "--tariff", tariff, "--database", three.name
    done = flexmeter("settle", "preview", "2022-03-07", *flags)
    assert "2 of 3 events" in done.stderr and "of 3" not in done.stdout


def test_through_the_api(three, monkeypatch):
    real, may_go_on = ledger.settle, threading.Event()

    def slow_at_the_last(db, job, balances):
        assert job.event != "e3" or may_go_on.wait(60)
        return real(db, job, balances)

    monkeypatch.setattr(ledger, "settle", slow_at_the_last)
    with dashboard.serving(three) as api:
        started = [api.post("/settlement/previews", json=TERMS) for _ in range(3)]
        assert [each.status_code for each in started] == [202, 202, 409]
        route = f"/settlement/previews/{started[0].json()['id']}"
        wait_for(lambda: api.get(route).json()["events_done"] == 2)
        assert (api.get(route).json()["events"], api.get(route).json()["preview"]) == (3, None)
        assert api.post("/homes", json={"homes": ["new"]}).status_code == 200
        may_go_on.set()
        preview = wait_for(lambda: api.get(route).json()["preview"])
        assert preview == api.post("/settlement/preview", json=TERMS).json()
        assert api.get("/settlement/previews/none").status_code == 404


def test_one_that_nobody_waits_for_is_given_up(three, monkeypatch):
    monkeypatch.setattr(previews, "_UNWATCHED_S", -1)
    job = previews.Previews().start(three, terms(), [])
    with pytest.raises(Conflict, match="given up"):
        job.result.result(60)
