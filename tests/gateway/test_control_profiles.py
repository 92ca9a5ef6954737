"""Each pump gets its own maker's codes."""

from flexmeter_gateway.devices.profile_config import load_profile, profile_names
from support.device_rig import Home
from support.failing_card import FailingCard
from support.fake_modbus import FakeDevice

SG = {4000: 0, 4001: 0, 4002: 0}
SG_LESS, SG_MORE = [(4002, 1), (4000, 1)], [(4001, 1), (4000, 1)]
NIBE, NIBE_ON = {6008: 1, 3032: 0}, {6008: 1, 3032: 1}
LUX = {10000: 0, 10002: 0, 10005: 0, 10007: 0, 10040: 0, 10041: 300}
ACOND = {0: 215, 2: 200, 4: 450, 13: 5000}
# Profile, options, write function, holding registers at rest, and the writes of each direction.
CASES = (
    ("nibe-s", {}, 6, NIBE, [(6008, 0), (3032, 1)], [(6008, 3), (3032, 1)]),
    ("nibe-s", {"write_function": 16}, 16, NIBE_ON, [(6008, 0)], [(6008, 3)]),
    ("stiebel-eltron-wpm", {}, 6, SG, SG_LESS, SG_MORE),
    ("stiebel-eltron-lwz", {}, 6, SG, SG_LESS, SG_MORE),
    ("daikin-homehub", {}, 6, {55: 0}, [(55, 1)], [(55, 2)]),
    ("daikin-homehub", {"increase": "forced"}, 6, {55: 0}, [(55, 1)], [(55, 3)]),
    ("lg-therma-v", {}, 16, {9: 2}, [(9, 1)], [(9, 3)]),
    ("lg-therma-v", {"decrease": "less", "increase": "more"}, 16, {9: 2}, [(9, 7)], [(9, 6)]),
    ("idm-navigator", {"read_function": "3"}, 16, {74: 0, 75: 0}, None, [(74, 0, 0x4040)]),
    ("lambda-eureka", {}, 16, {102: 0}, None, [(102, 3000)]),
    ("lambda-eureka", {"surplus_sign": "negative"}, 16, {102: 0}, None, [(102, 62536)]),
    ("luxtronik-shi", {}, 6, LUX, [(10041, 12), (10040, 2)], [(10002, 20), (10000, 2)]),
    (
        "luxtronik-shi",
        {"decrease": "soft", "increase": "hot_water"},
        6,
        LUX,
        [(10041, 12), (10040, 1)],
        [(10007, 20), (10005, 2)],
    ),
    ("acond-pro", {}, 6, ACOND, [(0, 195)], [(0, 235)]),
    ("acond-pro", {"circuit": "2"}, 6, ACOND, [(2, 180)], [(2, 220)]),
    (
        "acond-pro",
        {"decrease": "cap_rpm", "increase": "water_46"},
        6,
        ACOND,
        [(13, 1800)],
        [(4, 460)],
    ),
)
# An enabling switch, and amounts that mean nothing once their mode is off.
MAY_STAY = (3032, 4000, 10002, 10007, 10041)


def home_with(profile, holding, options=None, **control):
    fake = FakeDevice({(3, address): [word] for address, word in holding.items()})
    return Home(fake, profile, options, **control)


def test_every_pump_gets_its_codes_and_is_left_as_it_was():
    controlled = {name for name in profile_names() if "control" in load_profile(name)}
    assert controlled == {case[0] for case in CASES}
    for profile, options, function, holding, less, more in CASES:
        for direction, writes in (("decrease", less), ("increase", more)):
            home = home_with(profile, holding, options, limit_w=1200)
            home.now_s += 3500
            event = home.event(0, 15, direction)
            home.run_to(0)
            expected = [(function, write[0], list(write[1:])) for write in writes or ()]
            assert home.fake.writes == expected, (profile, direction, home.fake.writes)
            home.run_to(15)
            for address, word in holding.items():
                assert address in MAY_STAY or home.fake.words[3, address] == word, profile
            assert home.state == "normal"
            assert writes or home.outcome(event) == (None, 0, "not_supported")


def test_sg_ready_inputs_never_pass_through_both_set():
    class Inputs(FakeDevice):
        def answer(self, pdu):
            answer = super().answer(pdu)
            seen.add((self.words[3, 4001], self.words[3, 4002]))
            return answer

    seen = set()
    home = Home(Inputs({(3, 4000): [1, 0, 0]}), "stiebel-eltron-wpm")
    for start, direction in ((0, "decrease"), (30, "increase"), (60, "decrease")):
        home.event(start, start + 30, direction)
    home.run_to(90)
    assert seen == {(0, 0), (0, 1), (1, 0)}


def test_a_request_that_lapses_after_30_s_is_refreshed_outside_the_budget():
    class Forgetful(FakeDevice):
        written_s = 0

        def answer(self, pdu):
            if pdu[0] == 6:
                self.written_s = home.now_s
            elif self.written_s and home.now_s - self.written_s >= 30:
                self.set(3, 4001, 0, 0)
            self.set(4, 5000, 3 if self.words[3, 4001] else 2)
            return super().answer(pdu)

    home = Home(Forgetful({(3, 4000): [1, 0, 0]}), "stiebel-eltron-lwz", poll_s=5)
    event = home.event(0, 60, "increase")
    home.run_to(60)
    assert home.outcome(event) == ("increase", 3600, None) and home.disk.saves <= 6
    assert 4000 not in [address for _, address, _ in home.fake.writes]


def test_a_setpoint_is_put_back_after_a_power_cut_and_is_not_lowered_twice():
    home = home_with("acond-pro", ACOND)
    home.event(0, 60)
    home.run_to(10)
    home.start()
    assert home.fake.words[3, 0] == 215
    home.run_to(30)
    assert home.fake.words[3, 0] == 195
    home.config["control"] = None
    home.start()
    assert home.fake.words[3, 0] == 215


def test_a_household_that_turns_the_dial_up_has_the_last_word():
    for turned, final in ((230, 230), (215, 215), (200, 215)):
        home = home_with("acond-pro", ACOND)
        event = home.event(0, 60)
        home.run_to(10)
        home.fake.set(3, 0, turned)
        home.run_to(12)
        assert home.fake.words[3, 0] == final
        home.run_to(60)
        assert home.fake.words[3, 0] == final and home.outcome(event)[2] == "overridden"


def test_nothing_is_asked_that_could_not_be_read_back_or_put_back():
    for profile, holding in (("acond-pro", {0: 0}), ("acond-pro", {}), ("daikin-homehub", {})):
        home = home_with(profile, holding)
        event = home.event(0, 60)
        home.run_to(30)
        assert home.fake.writes == [] and home.outcome(event) == (None, 0, "no_read_back")


def test_health_names_a_changed_setpoint_and_then_that_it_is_back():
    home = home_with("acond-pro", ACOND)
    home.event(0, 60)
    home.run_to(10)
    setpoints = [{"address": 0, "earlier": 215, "ours": 195}]
    health = {"enabled": True, "profile": "acond-pro"}
    assert home.control.health() == dict(health, state="decrease", saved=setpoints)
    for _ in range(2):
        home.start()
        assert home.control.health() == dict(health, state="normal", put_back=setpoints)


def test_a_setpoint_is_put_back_after_a_start_that_could_not_read_the_record():
    for calls in (("read",), ("read", "stat")):
        for control_is_on in (True, False):
            home = home_with("acond-pro", ACOND)
            home.event(0, 60)
            home.run_to(10)
            stored = home.disk.read("control")
            home.config["control"] = home.config["control"] if control_is_on else None
            with FailingCard(lambda call, name, calls=calls: call in calls):
                home.start()
                home.run_to(90)
            assert home.state == "restoring" and "cannot be read" in home.control.health()["error"]
            assert home.disk.read("control") == stored
            home.run_to(91)
            assert home.fake.words[3, 0] == 215 and "error" not in home.control.health()


def test_damage_to_the_record_loses_a_setpoint_only_with_every_copy_and_then_says_so():
    for is_wiped in (False, True):
        home = home_with("acond-pro", ACOND)
        home.event(0, 60)
        home.run_to(10)
        home.disk.write_at("control", 0, bytes(home.disk.size("control") if is_wiped else 20))
        home.start()
        assert home.fake.words[3, 0] == (195 if is_wiped else 215)
        assert ("check its setpoints" in home.control.health().get("error", "")) == is_wiped
