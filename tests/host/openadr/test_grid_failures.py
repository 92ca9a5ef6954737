"""A 3.1 VTN that pages, fails and misbehaves, and servers that come and go."""

import logging
from contextlib import closing

import pytest

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events
from flexmeter_host.errors import Failure
from flexmeter_host.openadr import booking, inbox, status, transport
from flexmeter_host.openadr.sole_ven import SoleVen
from flexmeter_host.openadr.v3 import api
from support.grid import event3
from support.peers import wait_for
from support.vtn3 import SECRET, violations

BOTH = pytest.mark.parametrize("db", ["sqlite", "postgres"], indirect=True)


def test_the_schema_check_can_fail():
    schema = {"$ref": "#/components/schemas/eventRequest"}
    assert violations(event3(programID="p"), schema) == []
    assert violations(event3(), schema) and violations(event3("today", programID="p"), schema)


@pytest.mark.parametrize("page_size", [50, 7])
def test_every_page_is_read(rig, vtn, page_size):
    vtn.page_size = page_size
    for number in range(53):
        vtn.put(f"e{number}", event3(17 + 2 * number))
    assert len(rig.run()) == 53


def test_an_event_that_paging_skips_is_not_taken_for_deleted(rig, vtn):
    vtn.page_size = 2
    for number in range(4):
        vtn.put(f"e{number}", event3(17 + 2 * number))
    rig.run()

    def delete_between_pages(_, path, query):
        if path == "/events" and query["skip"] == "2":
            vtn.events.pop("e0", None)

    vtn.before = delete_between_pages
    assert (21, 22) in rig.run()
    assert rig.run() == [(19, 20), (21, 22), (23, 24)]


@pytest.mark.parametrize(
    "answer",
    [
        (500, {}),
        (404, {}),
        (403, {}),
        (200, b"<html>"),
        (200, b"[" * 100_000),
        (200, {"events": []}),
        (200, []),
        (200, [None, {"id": "../x"}]),
        (302, b"", ("Location", "/v3/elsewhere")),
        (200, b"[" + b" " * transport.MAX_BYTES + b"]"),
    ],
    ids=lambda answer: f"{answer[0]} {str(answer[1])[:12]}",
)
def test_a_bad_listing_cancels_nothing(rig, vtn, db, answer):
    vtn.put("e", event3())
    rig.run()
    vtn.before = lambda _, path, query: path.startswith("/events") and answer
    assert "VTN" in (error := rig.round()) or "MiB" in error
    vtn.before = lambda *_: None
    assert rig.run() == [(17, 18)]
    assert [each.rev for each in events.find(db)] == [1]


def test_a_cancellation_on_a_page_before_a_failure_is_followed(rig, vtn):
    vtn.page_size = 1
    vtn.put("e", event3())
    vtn.put("later", event3(20))
    rig.run()
    vtn.put("e", event3("0001-01-01", each="PT0S"))
    vtn.before = lambda _, path, query: path == "/events" and query["skip"] == "1" and (500, {})
    assert "HTTP 500" in rig.round()
    assert rig.booked() == [(20, 21)]


def test_an_endless_listing_is_cut_off(rig, vtn, monkeypatch):
    monkeypatch.setattr(api, "MAX_EVENTS", 3)
    monkeypatch.setattr(inbox, "MAX_EVENTS", 2)
    vtn.page_size = 1
    for number in range(5):
        vtn.put(f"e{number}", event3(17 + number))
    assert "over 3 events" in rig.round()
    assert vtn.requests[-1][2]["active"] == "true" and len(rig.booked()) == 2


def test_an_unreadable_event_is_refused_alone(rig, vtn):
    odd = [{"intervals": 5}, {"priority": 10**30}, event3("17:00"), event3("2022-03-07T17:00:00")]
    listing = [{"id": f"odd{n}", **each} for n, each in enumerate(odd)]
    listing.append({"id": "e", "eventName": "a\0\x1b[2J", **event3()})
    vtn.before = lambda _, path, query: path == "/events" and (200, listing[int(query["skip"]) :])
    assert rig.run() == [(17, 18)]
    assert status.of_link(rig.db).refused == {"invalid": 4}
    assert rig.received().name == "a??[2J"


def test_a_token_is_kept_until_it_expires(rig, vtn, monkeypatch):
    vtn.expires_in = 1000
    rig.run()
    rig.run()
    assert vtn.count("POST", "/auth/token") == 1
    vtn.tokens.clear()
    vtn.put("e", event3())
    assert rig.run() == [(17, 18)]
    later = api.time.monotonic() + 950
    monkeypatch.setattr(api.time, "monotonic", lambda: later)
    rig.run()
    assert vtn.count("POST", "/auth/token") == 3


def test_no_secret_is_shown(rig, vtn, caplog):
    caplog.set_level(logging.DEBUG)
    vtn.before = lambda _, path, query: path == "/events" and (400, {"title": f"{SECRET} token-1"})
    assert rig.round().endswith("HTTP 400: *** ***")
    rig.restart(client_secret="mistyped")
    assert "client_id" in (error := rig.round())
    for secret in (SECRET, "mistyped", "token-1"):
        assert secret not in error + caplog.text + repr(rig.ven._settings)


def test_the_secret_goes_to_no_unsafe_place(rig, vtn):
    url = vtn.url.replace("//", "//user@") + "/auth/token"
    vtn.before = lambda _, path, query: path == "/auth/server" and (200, {"tokenURL": url})
    assert "token_url" in rig.round()
    assert vtn.count("POST", "/") == 0


def test_an_outage_is_waited_out(rig, vtn):
    rig.restart(poll_s=10)
    vtn.put("e", event3())
    vtn.put("gone", event3(20))
    rig.run()
    vtn.stop()
    pauses = [rig.pause_s for _ in range(5) if "does not answer" in rig.round()]
    assert pauses == [10, 20, 40, 60, 60] and len(rig.booked()) == 2
    del vtn.events["gone"]
    vtn.put("new", event3(22))
    vtn.start()
    assert rig.run() == [(17, 18), (22, 23)] and rig.pause_s == 10
    vtn.before = lambda *_: (429, {}, ("Retry-After", "300"))
    assert "busy" in rig.round() and rig.pause_s == 300


@BOTH
def test_a_failure_while_booking_leaves_nothing_half_done(rig, vtn, db, monkeypatch):
    create = booking.create

    def fail_after(*arguments):
        create(*arguments)
        raise Failure("the disk is full")

    vtn.put("e", event3(values=(1, 2)))
    with monkeypatch.context() as patch:
        patch.setattr(booking, "create", fail_after)
        assert rig.round() == "the disk is full" and rig.booked() == []
    vtn.stop()
    rig.restart()
    rig.round()
    vtn.start()
    assert rig.booked() == rig.run() == [(17, 18), (18, 19, 2)]
    rig.run(at=19)
    rig.report("abcdef")
    rig.run(at=21)
    assert len(vtn.reports) == 1 and rig.received().report == "partial"


@BOTH
def test_one_server_is_the_ven(db):
    location = db.name if db.is_sqlite else db.engine.url.render_as_string(hide_password=False)
    with Database(location) as other, closing(SoleVen(other)) as second:
        with closing(SoleVen(db)) as first:
            assert first.is_ours() and not second.is_ours() and first.is_ours()
        wait_for(second.is_ours)
