"""Each report is stored once, and whatever cannot be taken is set aside with the reason."""

import copy
import json
import time

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from flexmeter.events import Event
from flexmeter.messages import encode, up_topic
from flexmeter_host.aggregator.ingest import KINDS, batch, set_aside
from flexmeter_host.aggregator.ingest.batch import Ingest
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.aggregator.results import delivery, outcomes, totals
from flexmeter_host.aggregator.results import health as fleet_health
from flexmeter_host.aggregator.sharing import audit
from flexmeter_host.errors import Failure
from support.fleet import MONDAY, deliver, event, health, receipt, report

E = event()
ACK = ("a", "ack", {"v": 1, "event": "e", "rev": 1, "stage": "final"})
one_database = settings(suppress_health_check=list(HealthCheck))


def reasons(db):
    return [each.reason for each in set_aside.find(db)]


def counted(db):
    return totals.of_event(db, "e").counts.counted


def test_every_repeat_is_acknowledged_and_none_is_counted(db):
    events.create(db, E)
    assert deliver(db, "report", report("a", E), report("a", E)) == [ACK, ACK]
    assert deliver(db, "report", dict(reversed(report("a", E).items()))) == [ACK]
    assert (len(outcomes.history(db, "e", "a")), reasons(db)) == (1, [])


def test_a_repeat_with_other_figures_leaves_the_first_standing(db):
    events.create(db, E)
    deliver(db, "report", report("a", E))
    assert deliver(db, "report", report("a", E, baseline_w=9000)) == [ACK]
    total = totals.of_event(db, "e")
    assert (total.energy.reduction_wh, total.counts.conflict) == (1600, 1)
    assert reasons(db) == ["conflict"]


def test_the_total_does_not_depend_on_order_repeats_or_batches(sqlite_db):
    db, numbers = sqlite_db, iter(range(10_000))

    @given(st.permutations(range(8)), st.sets(st.integers(1, 7)))
    def check(order, cuts):
        number = next(numbers)
        own = event(f"e{number}", hour=number + 1)
        events.create(db, own)
        early = [report(home, own, actual_w=0, stage="provisional") for home in "ab"]
        messages = [*early, report("a", own), report("b", own)] * 2
        edges = [0, *sorted(cuts), 8]
        for first, end in zip(edges, edges[1:], strict=False):
            deliver(db, "report", *(messages[index] for index in order[first:end]))
        total = totals.of_event(db, own.id)
        assert (total.counts.counted, total.energy.net_wh) == (2, 2900)

    settings(max_examples=25)(check)()


@pytest.mark.parametrize(
    ("changes", "reason", "acknowledged"),
    [
        ({"home": "b"}, "wrong_home", True),
        ({"v": 2}, "malformed", False),
        ({"rev": "1"}, "malformed", False),
        ({"actual_w": [400, 400, 400, 1e99]}, "malformed", True),
        ({"padding": "x" * 17_000}, "oversized", True),
        ({"reduction_wh": 9999}, "inconsistent", True),
        ({"baseline_wh": 9400, "reduction_wh": 9000}, "inconsistent", True),
        ({"actual_wh": 0, "reduction_wh": 2000}, "inconsistent", True),
        ({"actual_w": [400, 400, 800, None]}, "inconsistent", True),
        ({"rebound_wh": 0}, "inconsistent", True),
        ({"low_wh": None}, "inconsistent", True),
        ({"low_wh": 1700}, "inconsistent", True),
        ({"unadjusted_w": [1] * 4}, "inconsistent", True),
        ({"status": "not_enough_days"}, "inconsistent", True),
        ({"event": "other"}, "not_in_event", True),
        ({"rev": 2}, "wrong_event", True),
        ({"direction": "increase"}, "wrong_event", True),
    ],
)
def test_a_wrong_report_is_set_aside(sqlite_db, changes, reason, acknowledged):
    events.create(sqlite_db, E)
    payload = json.dumps({"v": 1} | report("a", E) | changes).encode()
    answers = Ingest(sqlite_db).handle([(up_topic("a", "report"), payload, False)])
    assert (reasons(sqlite_db), counted(sqlite_db)) == ([reason], 0)
    assert [topic for topic, _ in answers] == ["flexmeter/v1/a/down/ack"] * acknowledged


def test_an_unknown_home_keeps_its_report_until_it_is_added(db):
    events.create(db, E)
    for _ in range(2):
        assert deliver(db, "report", report("d", E)) == []
    (kept,) = set_aside.find(db)
    assert (kept.home, kept.reason, kept.repeats) == ("d", "unknown_home", 1)
    homes.register(db, ["d"])
    assert (len(deliver(db, "report", report("d", E))), counted(db)) == (1, 1)


def test_a_report_from_before_the_events_end_is_not_believed(sqlite_db):
    sqlite_db.clock = time.time
    start_s = sqlite_db.now_s() // 900 * 900 + 7200
    coming = Event("e", start_s, start_s + 3600, "decrease")
    events.create(sqlite_db, coming)
    deliver(sqlite_db, "report", report("a", coming))
    assert reasons(sqlite_db) == ["too_early"]


def test_one_broken_gateway_cannot_push_out_the_others(db):
    deliver(db, "report", {"home": "b"})
    deliver(db, "report", *({"home": "a", "n": n} for n in range(150)))
    assert [set_aside.find(db, home=home, limit=0).total for home in "ab"] == [100, 1]


def test_a_failed_commit_acknowledges_and_stores_nothing(db, monkeypatch):
    def full_disk(work, arrivals):
        store(work, arrivals)
        raise Failure("the disk is full")

    events.create(db, E)
    store = batch._HANDLERS["report"]
    monkeypatch.setitem(batch._HANDLERS, "report", full_disk)
    with pytest.raises(Failure):
        deliver(db, "report", report("a", E))
    assert counted(db) == 0


def test_postgresql_running_out_of_room_is_a_failure_and_not_the_reports_fault(postgres_db):
    events.create(postgres_db, E)
    with postgres_db.write() as connection:
        connection.exec_driver_sql(
            "CREATE FUNCTION no_room() RETURNS trigger AS 'BEGIN RAISE disk_full; END' "
            "LANGUAGE plpgsql; "
            "CREATE TRIGGER no_room BEFORE INSERT ON reports EXECUTE FUNCTION no_room()"
        )
    try:
        with pytest.raises(Failure, match="disk_full"):
            deliver(postgres_db, "report", report("a", E))
    finally:
        with postgres_db.write() as connection:
            connection.exec_driver_sql("DROP FUNCTION no_room CASCADE")
    assert reasons(postgres_db) == []


def test_a_message_that_breaks_a_handler_keeps_no_other_out(db, monkeypatch):
    def fussy(work, arrivals):
        store(work, arrivals)
        assert all(arrival.home != "b" for arrival in arrivals)

    events.create(db, E)
    store = batch._HANDLERS["report"]
    monkeypatch.setitem(batch._HANDLERS, "report", fussy)
    answers = deliver(db, "report", *(report(home, E) for home in "abc"))
    assert [home for home, _, _ in answers] == ["a", "c"]
    assert (reasons(db), counted(db)) == (["internal_error"], 2)


SETTINGS = {"timezone": "UTC0", "holidays": [], "channel": "heat_pump"}
SAMPLES = {
    "report": report("a", E),
    "receipt": receipt("a"),
    "progress": {"home": "a", "event": "e", "rev": 1, "baseline_w": [1], "actual_w": [1]},
    "rebound": {"home": "a", "event": "e", "rev": 1, "baseline_w": [], "actual_w": [1] * E.slots}
    | {"after_baseline_w": [1], "after_actual_w": [2]},
    "health": health("a", share_intervals=True, faults={"x": 1}, control={"state": "normal"}),
    "settings": {"home": "a", **SETTINGS, "baseline": {"method": "ema", "also": ["linear"]}},
    "intervals": {"home": "a", "start": MONDAY, "power_w": [1], "outdoor_cc": [None]},
    "ping": {"home": "a", "nonce": "n"},
}
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.just("\0"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=4,
)


@st.composite
def damaged(draw):
    """A good message with one value replaced, at any depth."""
    kind = draw(st.sampled_from(list(SAMPLES)))
    holder = message = copy.deepcopy(SAMPLES[kind])
    while True:
        key = draw(st.sampled_from(list(holder) if type(holder) is dict else range(len(holder))))
        if not (holder[key] and isinstance(holder[key], dict | list) and draw(st.booleans())):
            holder[key] = draw(JSON)
            return up_topic("a", kind), encode(message), draw(st.booleans())
        holder = holder[key]


TOPICS = st.builds(up_topic, st.just("a") | st.text(max_size=60), st.sampled_from(KINDS))
BYTES = st.binary() | st.sampled_from([b"[" * 9000, b'{"v":1,"x":' + b"[" * 9000, b'"\xff"'])


def test_no_message_breaks_the_aggregator(db):
    events.create(db, E)
    ingest = Ingest(db)

    @given(st.lists(damaged() | st.tuples(TOPICS, BYTES, st.booleans()), min_size=6, max_size=6))
    def check(messages):
        for topic, _ in ingest.handle(messages):
            assert topic.startswith("flexmeter/v1/a/down/")
        assert ingest.counts["errors"] == 0

    one_database(check)()
    assert ingest.counts["set_aside"] > 100
    assert all(
        each.detail.isprintable() and each.topic.isprintable() for each in set_aside.find(db)
    )
    assert totals.of_event(db, "e").counts.homes == delivery.of_event(db, "e").homes
    assert fleet_health.find(db).total == 3
    assert len(audit.run(db, "e")) <= 1
