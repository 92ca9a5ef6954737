"""The JSON API: what it answers, what it changes, and how it refuses."""

from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.ingest.batch import Ingest
from flexmeter_host.errors import Failure
from support import dashboard, fleet
from support.portable import utc


def column(response, key):
    return [item[key] for item in response.json()["items"]]


def event(id, day, **changes):
    times = {"start": f"2022-04-{day:02}T17:00", "end": f"2022-04-{day:02}T18:00"}
    return {"id": id, "direction": "decrease", **times, **changes}


def test_health_is_worst_first_and_can_be_paged_searched_and_filtered(api):
    assert column(api.get("/fleet/health?limit=3"), "home") == ["d", "c", "b"]
    assert column(api.get("/fleet/health?problem=any&offset=1"), "home") == ["c", "b"]
    assert column(api.get("/fleet/health?search=ATCH"), "home") == ["watcher"]
    assert column(api.get("/fleet/health?group=north"), "home") == ["b", "a"]
    assert column(api.get("/fleet/health", params={"search": "%' OR 1=1"}), "home") == []
    assert api.get("/fleet/summary").json()["problems"]["offline"] == 1
    assert api.get("/homes/c").json()["gateway"]["devices"][dashboard.MARKUP]["errors"] == 7
    assert column(api.get("/fleet/set-aside"), "reason") == ["unknown_home"]


def test_a_total_counts_whole_reports_and_names_the_rest(api):
    total = api.get("/events/past/total").json()
    assert (total["energy"]["reduction_wh"], total["energy"]["net_wh"]) == (3200, 2900)
    kinds = ("counted", "missing", "incomplete", "late", "control")
    assert [total["counts"][kind] for kind in kinds] == [2, 1, 1, 1, 1]
    assert total["pool"]["factor"] == 1.125
    assert column(api.get("/events/past/homes?only=missing"), "reduction_wh") == [None]
    for period in ("days", "weeks"):
        [found] = api.get(f"/totals/{period}").json()
        assert (found["first_day"], found["decrease_wh"]) == ("2022-03-07", 3200)
    assert api.get("/totals/days?timezone=Asia/Tokyo").json()[0]["first_day"] == "2022-03-08"
    assert column(api.get("/totals/homes?group=north"), "reduction_wh") == [1600, 1600]


def test_delivery_is_known_as_far_as_homes_have_sent_it(api):
    found = api.get("/events/live/delivery").json()
    slots = [(slot["homes"], slot["delivered_w"]) for slot in found["slots"]]
    assert slots[:3] == [(2, 3000), (1, 1500), (0, None)]
    assert (found["received"], found["homes"]) == (3, 4)


def test_a_result_comes_with_its_reasons(api):
    found = api.get("/events/past/homes/a").json()
    why = found["explanation"]
    days = ["2022-02-25", "2022-03-01", "2022-03-02", "2022-03-04"]
    assert why["days_used"] == {"2022-03-07": days}
    assert "middle 4" in why["reasons"][0] and "multiplied by 1.250" in why["reasons"][1]
    assert [each["stands"] for each in found["reports"]] == [True]
    assert api.get("/events/past/homes/d").json()["explanation"] is None


def test_an_event_is_created_changed_and_cancelled(api):
    made = api.post("/events", json=event("own", 1, group="north", target_kw=2.5))
    assert made.status_code == 201
    assert (made.json()["start_s"], made.json()["target_w"]) == (utc("2022-04-01") + 54000, 2500)
    assert column(api.get("/events/own/homes"), "home") == ["a", "b"]
    longer = api.patch("/events/own", json={"end": "2022-04-01T17:00Z"}).json()
    assert (longer["end_s"] - longer["start_s"], longer["target_w"]) == (7200, 2500)
    assert api.patch("/events/own", json={"target_kw": None}).json()["target_w"] is None
    assert api.post("/events/own/homes/b/opt-out").status_code == 204
    assert column(api.get("/events/own/homes"), "role") == ["participant", "opted_out"]
    assert api.post("/events/own/cancel").json()["cancelled"]
    assert "own" not in column(api.get("/events?with_cancelled=false"), "id")


def test_a_schedule_is_added_and_removed(api):
    week = [{"days": "sat, sun", "start": "23:00", "end": "01:00", "direction": "increase"}]
    made = api.post("/schedules", json={"name": "nights", "events": week}).json()
    assert [each["id"] for each in made][:2] == ["nights-220312-2300", "nights-220313-2300"]
    assert api.get("/schedules").json()[0]["timezone"] == dashboard.TZ
    assert api.delete("/schedules/nights").json() == {"cancelled_events": 4}
    assert api.get("/schedules").json() == []


def test_a_home_joins_and_leaves(api):
    def home():
        found = api.get("/homes/new").json()["home"]
        return found["groups"], found["control"], found["retired"]

    only = {"homes": ["new"]}
    assert api.post("/homes", json=only | {"groups": ["x"]}).json() == {"new": 1}
    for route in ("/groups/y/add", "/groups/x/remove", "/control-group/add"):
        assert api.post(route, json=only).status_code == 204
    assert home() == (["y"], True, False)
    api.post("/control-group/remove", json=only)
    api.post("/homes/new/retire")
    assert home() == (["y"], False, True)


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({"grup": "north"}, 400, "grup"),
        ({"group": ""}, 400, "group"),
        ({"homes": []}, 400, "homes"),
        ({"group": "south"}, 404, "no group is named south"),
        ({"id": "a/#"}, 400, "letters, digits"),
        ({"id": "past"}, 409, "exists already"),
        ({"start": "2022-04-02T17:05"}, 400, "quarter of an hour"),
        ({"start": "tomorrow"}, 400, "is no time"),
        ({"start": "0001-01-01T00:00+14:00"}, 400, "1970"),
        ({"start": "2022-03-27T02:30"}, 400, "never occurs"),
        ({"start": "2022-10-30T02:30"}, 400, "occurs twice"),
        ({"start": "2022-03-01T17:00", "end": "2022-03-01T18:00"}, 409, "allow_past"),
        ({"start": "2022-03-09T18:00", "end": "2022-03-09T18:15"}, 409, "overlap"),
        ({"timezone": "../../etc/passwd"}, 400, "timezone: no time zone"),
        ({"target_kw": -1}, 400, "target"),
        ({"target_kw": True}, 400, "target_kw"),
    ],
)
def test_a_bad_event_is_refused_with_the_cause(api, changes, status, words):
    answer = api.post("/events", json=event("bad", 2) | changes)
    assert answer.status_code == status and words in answer.json()["error"]
    assert api.get("/events/bad").status_code == 404


@pytest.mark.parametrize(
    "body",
    [b"", b"{", b"[]", b"\xff\xfe\x00", b"[" * 100_000, b'{"homes":["\\ud800"]}', b'{"\\ud800":1}'],
    ids=range(7),
)
def test_a_malformed_body_is_refused(api, body):
    answer = api.post("/homes", content=body)
    assert answer.status_code == 400 and answer.json()["error"]


@pytest.mark.parametrize(
    "route",
    [
        *("/homes?limit=1001", "/homes?offset=-1", "/homes?serch=a", "/homes/%00"),
        *("/events?from_s=1e99", "/events/past/homes?only=x", "/fleet/health?problem=x"),
        *("/totals/days?timezone=%00", "/totals/days?timezone=Europe"),
    ],
)
def test_a_bad_query_is_refused(api, route):
    assert api.get(route).status_code == 400


def test_without_a_zone_local_times_are_not_guessed(db):
    with dashboard.serving(db, timezone=None) as api:
        assert "timezone" in api.post("/events", json=event("zone", 3)).json()["error"]
        made = api.post("/events", json=event("zone", 3, timezone="UTC")).json()
    assert made["start_s"] == utc("2022-04-03") + 17 * fleet.HOUR


def test_openapi_types_every_answer_and_no_page_loads_outside_scripts(api):
    described = api.get("/openapi.json").json()
    operations = [each for path in described["paths"].values() for each in path.values()]
    assert len({each["operationId"] for each in operations}) == len(operations) > 40
    untyped = {
        each["operationId"]
        for each in operations
        for status, answer in each["responses"].items()
        if status != "204"
        and not answer.get("content", {}).get("application/json", {}).get("schema")
    }
    assert untyped == {"export_period", "get_metrics"}
    assert not any("422" in each["responses"] for each in operations)
    assert {api.get(f"{api.origin}/{page}").status_code for page in ("docs", "redoc")} == {404}


def samples(api):
    families = text_string_to_metric_families(api.get(f"{api.origin}/metrics").text)
    return {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}


def test_metrics_name_no_home(api):
    for route in ("/homes/watcher", "/no/such/watcher"):
        api.get(route)
    found = samples(api)
    assert found["flexmeter_homes_with_problem", "stale_device"] == 1
    assert found["flexmeter_set_aside", "unknown_home"] == 1
    assert found["flexmeter_http_request_seconds_count", "get_home", "200"] >= 1
    assert "watcher" not in str(found)


def test_health_follows_the_broker_and_the_database(tmp_path, monkeypatch):
    def fail():
        raise Failure("postgresql://secret: gone")

    with Database(tmp_path / "x.db") as db:
        aggregator = SimpleNamespace(connected=True, counts=Ingest(db).counts)
        with dashboard.serving(db, aggregator=aggregator) as api:
            assert api.get(f"{api.origin}/healthz").status_code == 200
            aggregator.connected = False
            assert api.get(f"{api.origin}/healthz").status_code == 503
            monkeypatch.setattr(db, "read", fail)
            assert not any(api.get(f"{api.origin}/healthz").json().values())
            assert samples(api)["flexmeter_database_up",] == 0
            answer = api.get("/homes")
    assert answer.status_code == 503 and "secret" not in answer.text


def test_a_change_to_homes_tells_what_it_did(api):
    api.post("/homes", json={"homes": ["told"], "groups": ["g"]})
    added = api.post("/homes", json={"homes": ["told", "too"], "control": True}).json()
    assert (added["new"], added["to_control"]) == (1, ["told"])
    both, prefer = {"homes": ["told", "too"]}, {"Prefer": "return=representation"}
    left = api.post("/groups/g/remove", json=both, headers=prefer).json()
    assert (left["left"], left["unchanged"]) == (["told"], ["too"])


@pytest.mark.parametrize(
    ("route", "body", "error"),
    [
        ("/homes", {"homes": []}, "homes: give at least 1"),
        ("/homes", {}, "homes: is missing; add it"),
        ("/homes", {"homes": ["a"], "grup": 1}, "grup: is no known key; check its spelling"),
        (
            "/groups/g/add",
            {"homes": ["x"]},
            "no home is named x; check the id, or add the home first",
        ),
        ("/events/gone/cancel", {}, "no event is named gone; check the name"),
        ("/events", event("e", 5, direction="up"), "direction: must be 'decrease' or 'increase'"),
        ("/events", event("e", 5, target_kw="much"), "target_kw: must be a number"),
    ],
)
def test_a_refusal_is_in_plain_words_and_names_no_command(api, route, body, error):
    assert api.post(route, json=body).json() == {"error": error}
