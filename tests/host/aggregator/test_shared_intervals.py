"""Asking for intervals, filling gaps from peers, and audits of a real gateway's reports."""

import json
import random

import pytest

from flexmeter.units import DAY_S
from flexmeter_host.aggregator.errors import NotFound
from flexmeter_host.aggregator.ingest import set_aside
from flexmeter_host.aggregator.programme import dispatch, events, homes
from flexmeter_host.aggregator.results import delivery, outcomes, totals
from flexmeter_host.aggregator.sharing import audit, peers
from support.fakes import HOME, Rig
from support.fleet import HOUR, MONDAY, decoded, deliver, event, health, receipt, report

E = event(hour=2)


def load_w(time_s):
    return 100 if E.start <= time_s < E.end else random.Random(time_s // 900).randrange(3000)


class Wired:
    """A real gateway's loop whose link leads straight to the aggregator."""

    def __init__(self, db, tamper=lambda kind, message: message, **baseline):
        self.db, self.tamper = db, tamper
        self.rig = Rig(power=load_w, share_intervals=True, baseline=baseline)
        self.rig.link.acks = False
        self.rig.fill_history(21, load_w)
        homes.register(db, [HOME])
        events.create(db, E, homes=[HOME])

    def run_until(self, until_s):
        link = self.rig.link
        while self.rig.clock.time_s <= until_s:
            self.rig.gateway.step()
            self.db.clock.now_s = self.rig.clock.time_s
            answers, sent, link.sent = decoded(dispatch.take_due(self.db)), link.sent, []
            for kind, message in sent:
                if message := self.tamper(kind, message):
                    answers += deliver(self.db, kind, message)
            for _, kind, message in answers:
                link.deliver(kind, message)


@pytest.mark.parametrize(
    "baseline",
    [
        {"also": ["ema", "linear"]},
        {"method": "ceps", "also": ["thermal"]},
        {"method": "thermal", "adjust": "additive", "also": ["mid4of6"]},
        {"also": ["thermal", "p376"], "preheat_slots": 6},
    ],
    ids=["mid4of6", "ceps", "thermal", "preheat"],
)
def test_an_honest_gateways_report_is_recomputed_to_the_same_figures(sqlite_db, baseline):
    db = sqlite_db
    wired = Wired(db, **baseline)
    wired.run_until(E.start + 2000)
    assert [slot.actual_w for slot in delivery.of_event(db, "e").slots] == [100, 100, None, None]
    wired.run_until(E.end + 5 * HOUR)
    assert set_aside.find(db).items == []
    assert wired.rig.gateway.outbox.is_empty
    total = totals.of_event(db, "e")
    assert (total.counts.counted, total.energy.actual_wh, total.pool.homes) == (1, 100, 1)
    assert audit.run_next(db) == audit.Audit("e", HOME, "match", [])
    assert audit.run_next(db) is None


def inflated(kind, message):
    if kind == "report":
        message = json.loads(json.dumps(message))
        message["baseline_w"][0] += 400
        for key in ("baseline_wh", "reduction_wh", "low_wh", "high_wh"):
            message[key] += 100
    return message


def test_an_inflated_baseline_is_flagged(db):
    Wired(db, inflated, also=[]).run_until(E.end + 5 * HOUR)
    found = audit.run_next(db)
    assert found.outcome == "differs"
    assert any(line.startswith("reduction_wh: reported") for line in found.details)
    assert audit.stored(db, "e", HOME) == found
    assert [each.home for each in outcomes.find(db, only="audit_differs")] == [HOME]


def test_an_audit_waits_for_lost_intervals_which_are_asked_for_again(sqlite_db):
    db = sqlite_db
    wired = Wired(db, lambda kind, message: kind != "intervals" and message, also=[])
    wired.run_until(E.end + 5 * HOUR)
    assert audit.run_next(db).outcome == "missing_intervals"
    wired.tamper = lambda kind, message: message
    wired.run_until(E.end + 11 * HOUR + 900)
    assert audit.run_next(db).outcome == "match"


def share(db, home, power_w, start_s=E.start - 900, channel="heat_pump"):
    settings = {"timezone": "UTC0", "holidays": [], "channel": channel, "baseline": {}}
    deliver(db, "settings", {"home": home, **settings})
    series = {"start": start_s, "power_w": power_w, "outdoor_cc": [None] * len(power_w)}
    deliver(db, "intervals", {"home": home, **series})


def test_only_days_with_unsent_slots_are_asked_for(db, clock):
    clock.now_s = MONDAY + 600
    share(db, "a", [None] * 96, MONDAY - DAY_S)
    share(db, "a", [5] * 95, MONDAY - 2 * DAY_S)
    asked = deliver(db, "health", health("a", share_intervals=True), health("b"))
    assert {(home, kind) for home, kind, _ in asked} == {("a", "want")}
    assert [(MONDAY - want["start"]) // DAY_S for _, _, want in asked] == list(range(2, 18))


def test_a_stored_interval_cannot_be_rewritten(db, clock):
    clock.now_s = E.end
    share(db, "a", [100, None])
    share(db, "a", [900, 200])
    assert [each.power_w for each in peers.of_home(db, "a", E.start - 900, E.start + 900)] == [
        100,
        200,
    ]


def test_gaps_are_filled_from_peers_in_the_same_state_and_never_counted(db, clock):
    homes.register(db, ["idle", "house"])
    events.create(db, E, homes=["a", "b", "c", "house"])
    deliver(db, "receipt", *map(receipt, ["a", "b", "c", "house"]))
    clock.now_s = E.end
    share(db, "a", [None, None, 50, None])
    share(db, "b", [1000, 100, 100, None])
    share(db, "c", [2000, 200, 200, None])
    share(db, "idle", [3000] * 4)
    share(db, "house", [9000] * 4, channel="house")
    deliver(db, "report", report("a", E, actual_w=[None, 50, None, None]))
    period = E.start - 900, E.start + 2700
    filled = [(i.power_w, i.filled_from) for i in peers.of_home(db, "a", *period, fill=True)]
    assert filled == [(2000, 3), (150, 2), (50, 0), (None, 0)]
    assert [each.power_w for each in peers.of_home(db, "a", *period)] == [None, None, 50, None]
    total = totals.of_event(db, "e")
    assert (total.counts.incomplete, total.energy.reduction_wh) == (1, None)


def test_a_private_home_has_no_intervals_and_no_audit(sqlite_db, clock):
    events.create(sqlite_db, E)
    clock.now_s = E.end
    deliver(sqlite_db, "report", report("a", E))
    assert audit.run(sqlite_db, "e") == []
    with pytest.raises(NotFound, match="share_intervals"):
        peers.of_home(sqlite_db, "a", MONDAY, E.end)


def test_an_event_that_is_entered_after_a_report_does_not_make_its_audit_differ(sqlite_db):
    wired = Wired(sqlite_db, also=[], preheat_slots=48, rebound_start_slots=16)
    wired.run_until(E.end + 5 * HOUR)
    assert outcomes.find(sqlite_db).items[0].rebound_found
    events.create(sqlite_db, event("late", hour=9), homes=[HOME])
    wired.run_until(E.end + 5 * HOUR + 900)
    assert [each.outcome for each in audit.run(sqlite_db, "e")] == ["match"]


def test_a_report_of_p376_with_too_few_days_is_stored_as_no_delivery(sqlite_db):
    wired = Wired(sqlite_db, method="p376", also=[])
    for back in range(1, 22):
        wired.rig.send_event(E.start - back * DAY_S, 1, f"past{back}")
    wired.run_until(E.end + HOUR)
    found = outcomes.find(sqlite_db, event="e").items[0]
    assert (found.status, found.baseline_wh, found.reduction_wh) == ("not_enough_days", 100, 0)
