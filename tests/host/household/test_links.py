"""A private link, what it opens and what it does not, and its calendar."""

import csv
import logging
import re
from dataclasses import replace
from datetime import UTC, datetime
from urllib.parse import urlsplit

import pytest
import vobject
import zxingcpp
from PIL import Image

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import dispatch, events, homes
from flexmeter_host.dashboard import household
from flexmeter_host.dashboard.access.allowance import Allowance
from flexmeter_host.dashboard.access.logins import Logins
from flexmeter_host.settlement import periods
from support import dashboard, fleet, settling
from support.cli import flexmeter

PAST, COMING = fleet.event("for-the-smiths", 17), fleet.event("not-the-joneses", 65)
THEIRS = fleet.event("theirs", 70)


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    with Database(tmp_path_factory.mktemp("links") / "fleet.db", fleet.Clock()) as db:
        homes.register(db, ["mine", "neighbour"], groups=["secret-street"])
        events.create_many(db, [PAST, COMING], group="secret-street", target_kw=77.777)
        events.create(db, THEIRS, homes=["neighbour"])
        db.clock.now_s = dashboard.NOW
        theirs = fleet.report("neighbour", PAST, baseline_w=3333, actual_w=1111)
        fleet.deliver(db, "report", fleet.report("mine", PAST), theirs)
        tariff = replace(settling.SHARED, name="secret-tariff")
        periods.close(db, settling.terms(tariff=tariff))
        yield db


@pytest.fixture(scope="module")
def api(db, tmp_path_factory):
    """With the operator's token. Its `viewer` is a read-only one."""
    path = tmp_path_factory.mktemp("logins") / "logins.json"
    tokens = Logins(path).new_token("operator", False), Logins(path).new_token("viewer", True)
    with dashboard.serving(db, logins=path) as client:
        client.headers["Authorization"], client.viewer = (f"Bearer {token}" for token in tokens)
        yield client


class Phone:
    def __init__(self, api, home):
        self.url = api.post(f"/homes/{home}/link", json={"replace": True}).json()["url"]
        self.api, self.key = api, urlsplit(self.url).fragment

    def ask(self, path, method="GET", **query):
        headers = {"Authorization": f"Household {self.key}"}
        url = f"{self.api.origin}/my/api{path}"
        return self.api.request(method, url, headers=headers, params=query)

    def overview(self):
        return self.ask("/overview").json()


def fetch(api, path, **headers):
    return api.get(api.origin + path, headers={"Authorization": "", **headers})


def test_a_link_is_made_once_replaced_only_when_asked_and_dead_once_revoked(api):
    first = Phone(api, "mine")
    calendar = first.overview()["calendar"]
    assert len(first.key) == 32 and first.key not in api.get("/homes/mine/link").text
    assert api.post("/homes/mine/link").status_code == 409
    assert fetch(api, calendar).status_code == 200
    second = Phone(api, "mine")
    assert [first.ask("/overview").status_code, fetch(api, calendar).status_code] == [410, 404]
    coming = second.overview()["coming"][0]["path"]
    assert api.delete("/homes/mine/link").status_code == 204
    assert second.ask(f"{coming}/opt-out", "POST").status_code == 410
    assert api.get("/homes/mine/link").json()["made_s"] is None
    assert api.delete("/homes/mine/link").status_code == 404


def test_each_key_opens_only_its_own_door(api):
    phone, other = Phone(api, "mine"), Phone(api, "neighbour")
    for scheme in ("Household", "Bearer"):
        assert fetch(api, "/api/v1/homes", Authorization=f"{scheme} {phone.key}").status_code == 401
    for method in ("POST", "DELETE"):
        refused = api.request(method, "/homes/mine/link", headers={"Authorization": api.viewer})
        assert refused.status_code == 403
    for card in other.overview()["coming"]:
        assert phone.ask(f"{card['path']}/opt-out", "POST").status_code == 404
    assert phone.ask("/events/theirs").json() == phone.ask("/events/no-such-name").json()
    phone.key = re.search("key=(\\w+)", phone.overview()["calendar"])[1]
    assert phone.ask("/overview").status_code == 410


def test_nothing_tells_of_another_home_or_of_the_fleets_money(api, db):
    phone = Phone(api, "mine")
    found = phone.overview()
    paths = [card["path"] for part in ("coming", "results", "statements") for card in found[part]]
    assert len(paths) == 3
    answers = [
        phone.ask(path, lang=code) for path in ["/overview", *paths] for code in ("en", "cs")
    ]
    answers += [phone.ask(f"{paths[1]}/opt-out", "POST"), phone.ask("/statements/2022-01-01")]
    assert [answer.status_code for answer in answers] == [200] * 8 + [409, 404]
    seen = " ".join(answer.text for answer in [*answers, fetch(api, found["calendar"])])
    own, theirs = api.get("/settlement/periods/2022-03-07/statements").json()["items"]
    fleets = api.get("/settlement/periods/2022-03-07").json()["total"]
    assert f"{own['total']} EUR" in seen
    secrets = "smith", "jones", "theirs", "neighbour", "secret", "77.777", "2.222", "flexmeter set"
    for secret in (*secrets, f"{theirs['total']} EUR", f"{fleets} EUR"):
        assert secret not in seen


def test_no_key_reaches_the_log_the_metrics_the_database_or_a_cache(api, db, caplog):
    caplog.set_level(logging.INFO, "flexmeter_host")
    phone = Phone(api, "mine")
    calendar = phone.overview()["calendar"]
    answers = [fetch(api, "/my"), fetch(api, calendar), phone.ask("/overview")]
    assert {answer.headers["cache-control"] for answer in answers} == {"no-store"}
    api.post(api.origin + calendar)
    with db.read() as connection:
        stored = str(connection.exec_driver_sql("SELECT * FROM links").all())
    kept = caplog.text + api.get(f"{api.origin}/metrics").text + stored
    assert "/homes/mine/link" in caplog.text
    assert phone.key not in kept and re.search("key=(\\w+)", calendar)[1] not in kept


def test_the_page_opens_from_a_message_and_takes_no_orders_from_other_sites(api):
    foreign = {"Sec-Fetch-Site": "cross-site", "Accept-Language": "de-DE,cs;q=0.8,en;q=0.5"}
    assert '<html lang="cs">' in fetch(api, "/my", **foreign).text
    assert '<html lang="en">' in fetch(api, "/my?lang=<b>").text
    assert fetch(api, "/my/api/overview", **foreign).status_code == 403


def test_wrong_keys_and_busy_links_are_slowed_and_lock_nobody_else_out(db, monkeypatch):
    clock = fleet.Clock(0)
    monkeypatch.setattr(household, "Allowance", lambda most, _: Allowance(min(most, 30), clock))
    with dashboard.serving(db) as api:
        phone = Phone(api, "mine")
        wrong = [fetch(api, "/my/calendar.ics?key=wrong").status_code for _ in range(21)]
        assert wrong == [404] * 20 + [429]
        answers = [phone.ask("/overview") for _ in range(10)]
        assert [answer.status_code for answer in answers] == [200] * 9 + [429]
        assert answers[-1].headers["retry-after"] == "60"
        clock.now_s = 60
        assert phone.ask("/overview").status_code == 200


def test_the_calendar_follows_a_change_an_opt_out_and_a_cancellation(api, db):
    homes.register(db, ["diary"])
    event = fleet.event("moved", 90)
    events.create(db, event, homes=["diary"])
    phone, seen = Phone(api, "diary"), []
    path = phone.overview()["calendar"].replace("lang=en", "lang=cs")

    def look():
        entry = vobject.readOne(fetch(api, path).text, validate=True).vevent
        seen.append((entry.uid.value, int(entry.sequence.value)))
        return entry.dtstart.value, entry.status.value, entry.summary.value

    start, later = (datetime.fromtimestamp(time_s, UTC) for time_s in (event.start, event.end))
    assert look() == (start, "CONFIRMED", "Snížit spotřebu elektřiny")
    events.change(db, "moved", start_s=event.end, end_s=event.end + 3600)
    dispatch.take_due(db)
    fleet.deliver(db, "receipt", fleet.receipt("diary", "moved", rev=2))
    assert look()[0] == later
    phone.ask(f"{phone.overview()['coming'][0]['path']}/opt-out", "POST")
    assert look()[2] == "Událost spotřeby: vynecháváte (nepotvrzeno)"
    fleet.deliver(db, "receipt", fleet.receipt("diary", "moved", rev=2, opt_out=True))
    assert look()[2] == "Událost spotřeby: vynecháváte"
    events.cancel(db, "moved")
    assert look()[:2] == (later, "CANCELLED")
    uids, sequences = zip(*seen, strict=True)
    assert len(set(uids)) == 1 and list(sequences) == sorted(set(sequences))


def test_a_rest_day_is_told_and_cannot_be_sat_out(tmp_path):
    with Database(tmp_path / "fleet.db", fleet.Clock()) as db, dashboard.serving(db) as api:
        homes.register(db, ["a"])
        daily = {"days": "daily", "start": "17:00", "end": "18:00", "direction": "decrease"}
        made = api.post("/schedules", json={"name": "daily", "events": [daily], "rest_one_in": 3})
        assert made.status_code == 201, made.text
        phone = Phone(api, "a")
        cards = phone.overview()["coming"]
        rests = [card for card in cards if "day off" in card["notes"][-1]["text"]]
        assert rests and all(bool(card["sit_out"]) != (card in rests) for card in cards)
        assert "nothing to sit out" in phone.ask(f"{rests[0]['path']}/opt-out", "POST").text
        assert fetch(api, phone.overview()["calendar"]).text.count("CANCELLED") == len(rests)


def test_the_command_makes_prints_and_revokes(api, db, tmp_path):
    homes.register(db, ["x", "y"])
    given = "--database", db.name, "--url", "https://flex.example.org"
    done = flexmeter("links", "make", "x", "--qr", tmp_path / "x.png", *given)
    (made,) = csv.DictReader(done.stdout.splitlines())
    assert [code.text for code in zxingcpp.read_barcodes(Image.open(tmp_path / "x.png"))] == [
        made["url"]
    ]
    assert made["url"].startswith("https://flex.example.org/my#") and not done.stderr
    assert (tmp_path / "x.png").stat().st_mode & 0o077 == 0

    letters = "--letters", tmp_path / "all.html", "--language", "cs", "--database", db.name
    refused = flexmeter("links", "make", "y", "x", *letters)
    assert refused.returncode == 2 and "--replace" in refused.stderr
    assert api.get("/homes/y/link").json()["made_s"] is None
    done = flexmeter("links", "make", "y", "x", "--replace", *letters)
    assert "not on a phone" in done.stderr
    assert (tmp_path / "all.html").read_text("utf-8").count("Namiřte") == 2
    assert flexmeter("links", "revoke", "x", *given[:2]).stdout == "1 link revoked\n"
    listed = flexmeter("links", "list", *given[:2]).stdout
    assert "\ny," in listed and "\nx," not in listed
