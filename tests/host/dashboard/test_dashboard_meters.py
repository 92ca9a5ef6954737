"""Meter files through the API."""

import base64
import gzip
import time

import pytest

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events
from support import dashboard, fleet
from support.made_fleet import event, made_fleet, write
from support.meters import at_day


def upload(path, **options):
    return {"name": path.name, "base64": base64.b64encode(path.read_bytes()).decode(), **options}


@pytest.fixture
def served(tmp_path):
    with Database(tmp_path / "f.db", fleet.Clock(at_day(30))) as db, dashboard.serving(db) as api:
        yield db, api


def test_a_file_is_loaded_and_an_event_entered_later_gets_its_reports(served, tmp_path):
    db, api = served
    load, _, _, _, outdoor, *_ = write(made_fleet(days=24, homes=120), tmp_path)
    assert load.stat().st_size > 2**20
    body = {"load": upload(load), "temperature": upload(outdoor), "groups": ["north"]}
    loaded = api.post("/meters/loads", json=body).json()["loaded"]
    assert (loaded["new_homes"], loaded["new_temperatures"]) == (120, 24 * 96)
    assert "upload" not in " ".join(loaded["notes"]) and "Europe/Prague" in loaded["notes"][-1]
    assert api.get("/meters", params={"search": "h119"}).json()["items"][0]["until_s"] == at_day(24)
    assert api.get("/fleet/summary").json()["healthy"] == 120

    events.create(db, event(22), homes=["h0", "h1"], allow_past=True)
    for _ in range(600):
        if not api.get("/meters/waiting").json()["reports"]:
            break
        time.sleep(0.1)
    found = api.get("/events/d22h17/homes").json()["items"]
    assert [(each["source"], each["status"]) for each in found] == [("meter", "ok")] * 2

    removal = {"homes": ["h0"], "from_s": at_day(22), "until_s": at_day(23)}
    assert api.post("/meters/removals", json=removal).json() == {
        "readings": 96,
        "reports_waiting": 0,
    }
    assert api.get("/events/d22h17/homes").json()["items"][0]["status"] == "incomplete"
    assert [each["file"] for each in api.get("/meters/loads").json()["items"]][1] == "load.csv"


def test_a_refusal_names_the_file_and_the_key_that_cures_it(served, tmp_path):
    _, api = served
    path = tmp_path / "portal.csv.gz"
    path.write_bytes(gzip.compress(b"time,usage\n2024-01-08 00:00,0.25\n2024-01-08 00:15,0.5\n"))
    body = {"load": upload(path, stamps="start")}
    for cure, given in (
        ("unit", {"load": body["load"] | {"unit": "kWh"}}),
        ("home", {"home": "h"}),
    ):
        refused = api.post("/meters/loads", json=body)
        assert refused.status_code == 400 and api.get("/homes").json()["total"] == 0
        assert "portal.csv.gz" in refused.json()["error"] and f"`{cure}`" in refused.json()["error"]
        body |= given
    assert api.post("/meters/loads", json=body).json()["loaded"]["new"] == 2
    assert api.post("/meters/loads", json={}).status_code == 400


def test_only_a_meter_file_may_be_large_and_not_without_limit(served):
    _, api = served
    for route, size, limit in (("/meters/loads", 2**25, "32 MiB"), ("/homes", 2**20, "1 MiB")):
        refused = api.post(route, content=b" " * (size + 1))
        assert refused.status_code == 413 and limit in refused.json()["error"]
