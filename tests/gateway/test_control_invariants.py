"""The invariants of control's table hold through random events and faults."""

import json

from flexmeter_gateway.control import STATE_FILE, states
from flexmeter_gateway.store.records import read_records
from support.device_rig import T0, Home, Nibe
from support.failing_card import FailingCard
from support.fake_modbus import FakeDevice
from support.portable import Random

POLL_MIN = 2
LIMITS = {"max_block_s": 5400, "max_boost_s": 7200, "max_block_per_day_s": 10800}
GATEWAY_FAULTS = ("restart", "no clock", "clock steps", "no writes", "no reads", "flaky", "bug")
PUMP_FAULTS = ("dead", "deaf", "mute")


class Mute:
    """While `mute`, the device carries a write out and its answer is lost."""

    def __init__(self, device):
        self.mute, self._answer, device.answer = False, device.answer, self.answer

    def answer(self, pdu):
        answer = self._answer(pdu)
        return None if self.mute and pdu[0] == 6 else answer


def nibe():
    home = Home(Nibe(), poll_s=60 * POLL_MIN, **LIMITS)
    return home, lambda: {0: "decrease", 1: None, 3: "increase"}[home.fake.words[3, 6008]]


def acond():
    home = Home(FakeDevice({(3, 0): [215]}), "acond-pro", poll_s=60 * POLL_MIN, **LIMITS)
    return home, lambda: {195: "decrease", 215: None, 235: "increase"}[home.fake.words[3, 0]]


def run(make, seed, kinds, card):
    """Checks each poll of 30 hours. Gives the pump's true direction at each."""
    random, (home, direction) = Random(seed), make()
    line, until, track, well_polls = Mute(home.fake), {}, [], 0
    start = 0
    while start < 1560:
        end = start + 15 * (1 + random.below(12))
        home.event(start, end, "increase" if random.below(3) == 0 else "decrease")
        start = end + 15 * random.below(3)
    for minutes in range(0, 1800, POLL_MIN):
        if minutes < 1680 and random.below(12) == 0:
            until[kinds[random.below(len(kinds))]] = minutes + 1 + random.below(40)
        now = [kind for kind in until if minutes < until[kind]]
        home.trusted, home.disk.failing = "no clock" not in now, "no writes" in now
        home.fake.dead, home.fake.ignores_writes = "dead" in now, "deaf" in now
        line.mute = "mute" in now
        chance = 3 if "no reads" in now else "flaky" in now
        card.fails = lambda call, name, chance=chance: random.below(3) < chance
        if until.pop("restart", 0):
            home.start()
        if until.pop("clock steps", 0):
            home.control.step(
                home.now_s + 86400 * (random.below(41) - 20), home.uptime_ms, None, {}
            )
        if until.pop("bug", 0):
            try:
                home.control.step(home.now_s, home.uptime_ms, None, None)
            except (TypeError, AttributeError):
                pass
        if track and not direction():
            track[-1] = None  # it ended just after that poll
        home.run_to(minutes)
        card.fails = lambda call, name: False

        well_polls = 0 if any(kind in now for kind in PUMP_FAULTS) else well_polls + 1
        wanted = [
            e.direction for e in home.events if home.trusted and e.start <= home.now_s < e.end
        ]
        track.append(direction())
        if track[-1]:
            assert home.state != "normal", (seed, minutes)
            record = json.loads(list(read_records(home.disk, STATE_FILE))[-1])
            assert record["asked"] == track[-1], (seed, minutes)
            setpoint_is_unknown = make is acond and "record" in home.control.health().get(
                "error", ""
            )
            may_be_late = well_polls * POLL_MIN <= 16 and "dead" in kinds
            assert track[-1] in wanted or may_be_late or setpoint_is_unknown, (seed, minutes)
    assert (track[-1], home.state) == (None, "normal"), seed
    for event in home.events:
        first, last = ((time_s - T0) // 60 // POLL_MIN for time_s in (event.start, event.end))
        held_polls = track[first : last + 1].count(event.direction)
        assert home.outcome(event)[1] <= held_polls * POLL_MIN * 60, (seed, event)
    return track


def longest_s(track, direction):
    """With the pieces added up that have less than an hour between them."""
    longest = total = pause = 0
    for each in track:
        total, pause = (total + 1, 0) if each == direction else (total, pause + 1)
        total = 0 if pause * POLL_MIN >= 60 else total
        longest = max(longest, total)
    return longest * POLL_MIN * 60


def test_no_fault_leaves_a_pump_changed_or_changed_unseen():
    with FailingCard() as card:
        for seed in (0, 1, 2, 133):
            for make in (nibe, acond):
                assert "decrease" in run(make, seed, GATEWAY_FAULTS + PUMP_FAULTS, card)
    assert card.failures


def test_no_fault_of_the_gateway_stretches_a_limit():
    day = 1440 // POLL_MIN
    kinds = [kind for kind in GATEWAY_FAULTS if kind != "clock steps"]  # breaks go by the clock
    with FailingCard() as card:
        for seed in range(10, 16):
            track = run(nibe, seed, kinds, card)
            assert 0 < longest_s(track, "decrease") <= LIMITS["max_block_s"], seed
            assert longest_s(track, "increase") <= LIMITS["max_boost_s"], seed
            most = max(track[at : at + day].count("decrease") for at in range(len(track) - day))
            assert most * POLL_MIN * 60 <= LIMITS["max_block_per_day_s"], seed


def test_the_table_leads_to_a_request_only_from_normal_and_back_only_by_restoring():
    for state, row in states.TRANSITIONS.items():
        assert (states.ASKED in row) == (state == "normal")
        assert ("normal" in row.values()) == (state == states.RESTORING)
        if state in ("confirmed", states.UNCONFIRMED):
            assert row[states.ENDED] == states.RESTORING
