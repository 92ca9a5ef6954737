"""What a 3.1 VTN's events become in the programme."""

import pytest

from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.aggregator.results import outcomes
from support import fleet
from support.grid import DISPATCH, event3, interval, period

NOW = "0001-01-01"
KW, EUR = {"units": "KW"}, {"units": "KWH", "currency": "EUR"}


def with_intervals(*intervals, **more):
    return event3(**more) | {"intervals": list(intervals)}


def with_signals(*payloads):
    both = [{"type": kind, "values": [value]} for kind, value in payloads]
    return with_intervals({"id": 0, "payloads": both}, signal=DISPATCH, units=KW)


MAPPED = {
    "one": (event3(), [(17, 18)]),
    "following": (event3(values=(1, 1, 0, 2)), [(17, 19), (20, 21, 2)]),
    "own duration": (
        with_intervals(interval(0, 0, intervalPeriod={"duration": "PT2H"}), interval(1, 1)),
        [(19, 20)],
    ),
    "own start": (
        with_intervals(
            interval(0, 1, intervalPeriod=period(NOW)),
            interval(1, 2, intervalPeriod=period(20)),
            interval(2, 1, intervalPeriod=period(f"{NOW}T00:00:00", "PT30M")),
        ),
        [(17, 18), (20, 21, 2), (21, 21.5)],
    ),
    "offset": (event3("2022-03-07T18:00:00.000+01:00"), [(17, 18)]),
    "cut": (event3(values=(1, 1, 2), duration="PT90M"), [(17, 18.5)]),
    "looped": (event3(values=(1, 0), duration="PT4H30M"), [(17, 18), (19, 20), (21, 21.5)]),
    "default duration": (event3(duration="PT0S"), [(17, 18)]),
    "unending, but cut": (event3(each="P9999Y", duration="PT2H"), [(17, 19)]),
    "short ones that add up": (event3(values=(1, 1, 1), each="PT5M"), [(17, 17.25)]),
    "prices": (
        event3(values=([0.9, 0.2, 0.6, 0.7],), each="PT2H", signal="PRICE", units=EUR),
        [(17, 17.5), (18, 19)],
    ),
    "cut prices": (
        event3(values=([0.2, 0.9, 0.9],), each="PT3H", signal="PRICE", units=EUR, duration="PT2H"),
        [(18, 19)],
    ),
    "target": (event3(values=(-1.5, 0), signal=DISPATCH, units=KW), [(17, 18, 1.5)]),
    "converted": (event3(values=(-1500,), signal=DISPATCH, units={"units": "W"}), [(17, 18, 1.5)]),
    "two signals": (with_signals(("SIMPLE", 1), (DISPATCH, -3), ("GHG", "x")), [(17, 18, 3)]),
    "nothing, for ever": (event3(values=(0,), each="P9999Y"), []),
    "no intervals": ({}, []),
}
REFUSED = {
    "off_quarter": [event3(17.1), event3(each="PT50M"), event3("2022-03-07T17:00:00.5Z")],
    "unending": [event3(each="P9999Y"), event3(NOW, each="P9999Y"), event3(duration="P9999Y")],
    "too_long": [event3(each="PT25H"), event3(each="P1W")],
    "too_late": [event3(-2)],
    "too_large": [event3(each="PT0.001S", duration="P1D"), event3("9999-01-01T00:00:00Z")],
    "unknown_signal": [
        event3(signal="ALERT_FIRE"),
        event3(values=(3,)),
        event3(values=(1.5,)),
        event3(values=("1",)),
        event3(values=(True,)),
        event3(values=([],)),
        event3(values=(5,), signal=DISPATCH, units=KW),
    ],
    "unknown_unit": [
        event3(values=(-1,), signal=DISPATCH),
        event3(values=(-1,), signal=DISPATCH, units={"units": "KWH"}),
        event3(signal="PRICE", units=EUR | {"currency": "CZK"}),
    ],
    "unknown_target": [event3(targets=["feeder-n", "feeder-s"])],
    "overlap": [
        with_intervals(interval(0, 1), interval(1, 0, intervalPeriod=period(17.5))),
        with_signals(("SIMPLE", 2), (DISPATCH, -3)),
    ],
    "out_of_reach": [event3(values=(value,), signal=DISPATCH, units=KW) for value in (-900, -1e99)],
    "invalid": [event3(each=None), event3(None), event3(each="-PT1H"), event3(each="P1M")],
}


@pytest.mark.parametrize("case", MAPPED)
def test_intervals_become_events(rig, vtn, case):
    event, booked = MAPPED[case]
    vtn.put("e", event)
    assert rig.run() == booked
    assert rig.received().state == ("taken" if booked else "idle")


@pytest.mark.parametrize("reason", REFUSED)
def test_what_cannot_be_mapped_is_refused_and_holds_up_no_other(rig, vtn, reason):
    for number, event in enumerate(REFUSED[reason]):
        vtn.put(f"bad{number}", event)
    vtn.put("e", event3(40))
    assert rig.run() == [(40, 41)]
    for number in range(len(REFUSED[reason])):
        received = rig.received(f"bad{number}")
        assert (received.state, received.reason) == ("refused", reason), received


def test_a_rule_gives_the_direction_and_the_program_the_unit(rig, vtn, db):
    described = event3(signal="PRICE", units=EUR)["payloadDescriptors"]
    vtn.programs["p1"]["payloadDescriptors"] = described
    vtn.put("e", event3(values=(-0.1,), signal="PRICE"))
    rig.run()
    assert events.get(db, "grid-e").direction == "increase"


def test_targets_choose_the_group(rig, vtn, db):
    vtn.put("n", event3(targets=["feeder-n", "somebody-else"]))
    vtn.put("s", event3(targets=["feeder-s"]))
    assert rig.run() == [(17, 18), (17, 18)]
    assert [each.home for each in outcomes.find(db, event="grid-s")] == ["d", "e", "f"]
    rig.restart(targets={"feeder-n": "north", "feeder-s": "nobody"})
    assert rig.run() == [(17, 18)]
    assert rig.received("s").reason == "no_homes"


def test_only_the_configured_program_is_followed(rig, vtn):
    vtn.put("e", event3())
    vtn.put("other", event3(20, programID="p2"))
    rig.restart(program="winter")
    assert rig.run() == [(17, 18)]
    rig.restart(program="wintr")
    assert "no program wintr" in rig.round()
    assert rig.booked() == [(17, 18)]


def test_a_late_reader_skips_what_has_passed(rig, vtn):
    vtn.put("e", event3(values=(2, 1, 1)))
    assert rig.run(at=18.1) == [(18.25, 20)]
    assert "only from 2022-03-07T18:15" in rig.received().detail
    assert rig.run(at=19.9) == rig.run(at=21) == [(18.25, 20)]
    assert rig.received().state == "taken"


def test_now_is_fixed_when_the_event_appears(rig, vtn):
    rig.run(at=16.1)
    vtn.put("e", event3(NOW))
    assert rig.run() == [(16.25, 17.25)]
    rig.restart()
    rig.run(at=16.6)
    vtn.put("e", event3(NOW, values=(2,)))
    assert rig.run() == rig.run(at=30) == [(16.25, 17.25, 2)]


def test_a_now_that_was_missed_in_an_outage_is_not_run_afterwards(rig, vtn):
    rig.run(at=1)
    vtn.put("e", event3(NOW))
    assert rig.run(at=9) == []
    assert rig.received().reason == "too_late"


def test_a_random_shift_is_bounded_inherited_and_kept(rig, vtn):
    for day in range(20):
        shifted = period(17 + 24 * day, "PT1H", randomizeStart="PT30M")
        later = interval(1, 2, intervalPeriod=period(20 + 24 * day))
        vtn.put(f"e{day}", with_intervals(interval(0, 1), later, intervalPeriod=shifted))
    booked = rig.run()
    shifts = [first[0] % 24 - 17 for first in booked[::2]]
    assert set(shifts) <= {-0.5, -0.25, 0, 0.25, 0.5} and min(shifts) < 0 < max(shifts)
    assert [second[0] % 24 - 20 for second in booked[1::2]] == shifts
    rig.restart()
    assert rig.run(at=1) == booked


def test_a_repeat_changes_nothing_and_a_change_keeps_the_event(rig, vtn, db):
    vtn.put("e", event3())
    rig.run()
    events.opt_out(db, "grid-e", "a")
    rig.restart()
    vtn.put("e", event3(eventName="renamed"))
    rig.run(at=1)
    assert [(each.id, each.rev) for each in events.find(db)] == [("grid-e", 1)]
    vtn.put("e", event3(19, values=(2,)))
    assert rig.run() == [(19, 20, 2)]
    assert [(each.id, each.rev) for each in events.find(db)] == [("grid-e", 2)]
    assert [each.home for each in outcomes.find(db, only="opted_out")] == ["a"]


def test_a_running_event_changes_from_the_next_slot_and_keeps_its_opt_outs(rig, vtn, db):
    vtn.put("e", event3())
    rig.run()
    events.opt_out(db, "grid-e", "a")
    vtn.put("e", event3(each="PT2H"))
    assert rig.run(at=17.3) == [(17, 19)]
    vtn.put("e", event3(values=(1, 2)))
    assert rig.run() == [(17, 18), (18, 19, 2)]
    assert outcomes.find(db, event="grid-e.2", home="a").items[0].role == "opted_out"
    assert outcomes.find(db, event="grid-e.2", only="participant").total == 5
    vtn.put("e", event3(20))
    assert rig.run() == [(17, 17.5), (20, 21)]


def test_two_events_can_swap_their_times(rig, vtn, db):
    for first, second in ((17, 19), (19, 17)):
        vtn.put("x", event3(first))
        vtn.put("y", event3(second))
        assert rig.run() == [(17, 18), (19, 20)]
    assert [each.id for each in events.find(db)] == ["grid-y", "grid-x"]


@pytest.mark.parametrize("at, left", [(1, []), (17.3, [(17, 17.5)])])
@pytest.mark.parametrize("how", ["deleted", "zeroed", "refused"])
def test_a_cancellation_or_a_refused_change_ends_it(rig, vtn, how, at, left):
    vtn.put("e", event3(values=(1, 0, 1)))
    rig.run()
    vtn.put("e", event3(NOW, each="PT0S") if how == "zeroed" else event3(17.1))
    if how == "deleted":
        del vtn.events["e"]
    assert rig.run(at) == rig.run() == left
    assert rig.received().state == ("refused" if how == "refused" else "cancelled")


def test_a_higher_priority_takes_its_time_and_gives_it_back(rig, vtn):
    vtn.put("e", event3(each="PT4H"))
    rig.run()
    vtn.put("urgent", event3(18, values=(2,), priority=0))
    cut = [(17, 18), (18, 19, 2), (19, 21)]
    assert rig.run() == cut
    assert "gives way to grid event urgent" in rig.received().detail
    del vtn.events["urgent"]
    assert rig.run() == [(17, 21)]
    vtn.put("urgent", event3(18, values=(2,), priority=0))
    for hour in (1, 17.1, 17.9, 18, 18.1, 18.9, 19, 19.1, 20.9, 22):
        assert rig.run(hour) == cut


def test_among_equals_the_first_stays_and_the_other_waits(rig, vtn):
    vtn.put("first", event3())
    rig.run()
    vtn.put("e", event3(17.5))
    assert rig.run(at=1) == [(17, 18)]
    vtn.put("first", event3(values=(2,)))
    assert rig.run(at=2) == [(17, 18, 2)]
    assert rig.received().reason == "overlap"
    del vtn.events["first"]
    assert rig.run() == [(17.5, 18.5)]


def test_the_programmes_own_event_is_never_displaced(rig, vtn, db):
    events.create(db, fleet.event("ours", 17.5), homes=["a"])
    vtn.put("e", event3(priority=0))
    for hour in (1, 17.9, 19):
        assert rig.run(hour) == [(17.5, 18.5)]
        assert rig.received().reason == "overlap" and "event ours" in rig.received().detail


@pytest.mark.parametrize("at, left", [(1, []), (17.3, [(17, 17.5)])])
def test_what_the_operator_cancels_stays_cancelled(rig, vtn, db, at, left):
    vtn.put("e", event3())
    rig.run()
    rig.run(at)
    events.cancel(db, "grid-e")
    assert rig.run() == left
    vtn.put("e", event3(each="PT2H"))
    assert rig.run() == rig.run(at=18.1) == left
    assert rig.received().reason == "called_off"


def test_an_operators_change_stays_and_cannot_jam_the_rest(rig, vtn, db):
    vtn.put("e", event3())
    rig.run()
    events.change(db, "grid-e", start_s=rig.time_s(20), end_s=rig.time_s(21))
    assert rig.run() == [(20, 21)]
    vtn.put("e", event3(values=(1, 0, 0, 1)))
    vtn.put("other", event3(30))
    assert rig.run() == [(30, 31)]
    assert rig.received().reason == "overlap"


def test_an_event_waits_for_homes(rig, vtn, db):
    rig.restart(targets={"feeder-w": "west"})
    vtn.put("e", event3(targets=["feeder-w"]))
    assert rig.run() == []
    homes.register(db, ["w"], groups=["west"])
    assert rig.run() == [(17, 18)]
