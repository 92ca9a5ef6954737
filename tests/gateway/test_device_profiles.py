"""Every profile on raw register words, written from the makers' tables and not from the files."""

import json

from flexmeter_gateway.devices.config import check_devices
from flexmeter_gateway.devices.profile_config import load_profile, profile_names
from support.device_rig import RTU, TCP, Sleeps, one_device, open_one
from support.fake_modbus import FakeDevice

# As float32, 1234.5 is 449A 5000, 98765.4296875 is 47C0 E6B7, 12.5 is 4148 0000,
# -1.5 is BFC0 0000, 2.25 is 4010 0000, -7.25 is C0E8 0000 and 21.5 is 41AC 0000.
W, KWH, FED = (0x449A, 0x5000), (0x47C0, 0xE6B7), (0x4148, 0)
W_LOW, KWH_LOW, FED_LOW = (0x5000, 0x449A), (0xE6B7, 0x47C0), (0, 0x4148)
NAN = (0x7FC0, 0)
SDM = (1235, 98765430, 12500)
CG = (-1500, 12345600, 700)
CG_W, CG_IN, CG_OUT = (0xC568, 0xFFFF), (0xE240, 1), (7, 0)
ENERGY_64 = (0, 0, 0x00BC, 0x614E)  # 12,345,678
METER = ("power_w", "import_wh", "export_wh")
PUMP = ("power_w", "import_wh", "outdoor_cc", "indoor_cc", "running")
IDM = {4122: (0, 0x4010), 1000: (0, 0xC0E8), 1364: (0, 0x41AC), 1100: 1}
WPM = {3679: 12, 3510: (5, 345, 12, 2, 900, 1), 506: -75, 500: 215, 502: 220, 2500: 64}
NIBE = {2166: (1500, 0), 2305: (160, 0), 3823: CG_IN, 1: -75, 116: 215, 26: 220, 1100: 1}
LAMBDA = {103: 1500, 1012: 1400, 1020: CG_IN, 2: -75, 4: -70, 5004: 215, 1002: 7}
LUX = {10301: 15, 10310: (1, 0xE240), 10108: -75, 10106: 215, 10000: 2}
ACOND = {26: 1500, 36: (1, 0xE240), 9: -75, 1: 215, 3: 220, 6: 3, 44: 0}
IEM = {3059: (0xBFC0, 0), 3203: ENERGY_64, 3207: (0, 0, 0, 700), 45099: KWH}
SHELLY = {1013: W_LOW, 1162: KWH_LOW, 1164: (0, 0x4010)}
B23 = {0x5B14: (0xFFFD, 0xB610), 0x5000: ENERGY_64, 0x5004: (0, 0, 0, 70)}
NONE_3, NONE_5 = (None,) * 3, (None,) * 5

# Profile, options, read function, words by address, and the values they stand for.
# fmt: off
CASES = (
    ("eastron-sdm120", {}, 4, {0x0C: W, 0x48: KWH, 0x4A: FED}, SDM),
    ("eastron-sdm120", {}, 4, {0x0C: NAN, 0x48: (0x7F80, 0), 0x4A: (0xC148, 0)}, NONE_3),
    ("eastron-sdm630", {}, 4, {0x34: W, 0x48: KWH, 0x4A: FED}, SDM),
    ("eastron-sdm630", {"word_order": "low_first"}, 4,
     {0x34: W_LOW, 0x48: KWH_LOW, 0x4A: FED_LOW}, SDM),
    ("eastron-sdm72", {}, 4, {0x34: W, 0x48: KWH, 0x4A: FED}, SDM),
    ("carlo-gavazzi-em24", {}, 4, {0x28: CG_W, 0x3E: CG_IN, 0x5C: CG_OUT}, CG),
    ("carlo-gavazzi-em24", {"import_counter": "partial"}, 4,
     {0x28: (5, 0x7FFF), 0x42: CG_IN}, (None, 12345600, None)),
    ("carlo-gavazzi-em24-e1", {}, 4, {0x28: CG_W, 0x34: CG_IN, 0x4E: CG_OUT}, CG),
    ("carlo-gavazzi-em340", {}, 4, {0x28: CG_W, 0x34: CG_IN, 0x4E: CG_OUT}, CG),
    ("carlo-gavazzi-em340", {}, 4, {0x28: (0xFFFF, 0x7FFF), 0x34: (0xFFFF, 0x7FFF)}, NONE_3),
    ("abb-b23", {}, 3, B23, (-1500, 123456780, 700)),
    ("abb-b23", {"model": "steel"}, 3, B23, (-1500, 123456780, None)),
    ("abb-b23", {}, 3, {0x5B14: (0x7FFF, 0xFFFF), 0x5000: (0xFFFF,) * 8}, NONE_3),
    ("schneider-iem3000", {}, 3, IEM, (-1500, 12345678, 700)),
    ("schneider-iem3000", {"model": "no_export", "import_counter": "float_kwh"}, 3, IEM,
     (-1500, 98765430, None)),
    ("schneider-iem3000", {"import_counter": "float_wh"}, 3, IEM, (-1500, 98765, 700)),
    ("schneider-iem3000", {"addresses": "as_printed"}, 3,
     {address + 1: words for address, words in IEM.items()}, (-1500, 12345678, 700)),
    ("schneider-iem3000", {}, 3, {3059: (0xFFC0, 0)}, NONE_3),
    ("inepro-pro380", {}, 3, {0x5012: (0x4010, 0), 0x600C: KWH, 0x6018: FED},
     (2250, 98765430, 12500)),
    ("shelly-pro-3em", {}, 4, SHELLY, (1235, 98765, 2)),
    ("shelly-pro-3em", {"address": "1014"}, 4, {1014: W_LOW}, (1235, None, None)),
    ("shelly-pro-3em", {"channel": "b"}, 4, {2027: W_LOW, 2330: KWH_LOW, 2332: (0, 0x4010)},
     (1235, 98765, 2)),
    ("acond-pro", {}, 4, ACOND, (1500, 12345600, -750, 2150, 1)),
    ("acond-pro", {"circuit": "2", "running": "compressor"}, 4, ACOND,
     (1500, 12345600, -750, 2200, 0)),
    ("acond-pro", {}, 4, {9: -501, 1: 501, 6: 1}, (None, None, None, None, 0)),
    ("stiebel-eltron-wpm", {}, 4, WPM, (1200, 14252000, -750, 2150, 1)),
    ("stiebel-eltron-wpm", {"indoor": "fek", "energy_today": "included"}, 4, WPM,
     (1200, 14245000, -750, 2200, 1)),
    ("stiebel-eltron-wpm", {}, 4,
     {3679: 0x8000, 3510: (5, 0x8000, 12, 2, 900, 1), 506: 0x8000, 500: 0x8000, 2500: 0x8000},
     NONE_5),
    ("stiebel-eltron-lwz", {}, 4, {6: -75, 0: 215, 2000: 2}, (None, None, -750, 2150, 1)),
    ("nibe-s", {}, 4, NIBE, (1500, 12345600, -750, 2150, 1)),
    ("nibe-s", {"power": "averaged", "indoor": "sensor", "energy": "16bit"}, 4, NIBE,
     (1600, 5792000, -750, 2200, 1)),
    ("nibe-s", {}, 4, {2166: (0, 0x8000), 3823: (0xFFFF, 0xFFFF), 1: 0x8000, 116: 0x8000}, NONE_5),
    ("idm-navigator", {}, 4, IDM, (2250, None, -725, 2150, 1)),
    ("idm-navigator", {"read_function": "3"}, 3, IDM, (2250, None, -725, 2150, 1)),
    ("idm-navigator", {}, 4,
     {4122: (0, 0xBF80), 1000: (0, 0xBF80), 1364: (0, 0xBF80), 1100: 0xFFFF},
     (None, None, -100, None, None)),
    ("idm-navigator", {"outdoor_minus_one": "missing"}, 4, {1000: (0, 0xBF80)}, NONE_5),
    ("lambda-eureka", {}, 3, LAMBDA, (1500, 123456, -750, 2150, 1)),
    ("lambda-eureka", {"power": "inverter", "outdoor": "calculated"}, 3, LAMBDA,
     (1400, 123456, -700, 2150, 1)),
    ("lambda-eureka", {"word_order": "high_first"}, 3,
     {103: 0x8000, 1020: (1, 0xE240), 2: -3000, 5004: 0x8000, 1002: 3},
     (None, 123456, None, None, 0)),
    ("lg-therma-v", {}, 4, {35: 1500, 12: -75, 7: 215, (2, 3): 1}, (1500, None, -750, 2150, 1)),
    ("lg-therma-v", {}, 4, {12: 3000, 7: 3000, (2, 3): 0}, (None, None, None, None, 0)),
    ("daikin-homehub", {}, 4, {50: 150, 43: -755, 49: 2155, 30: 1}, (1500, None, -755, 2155, 1)),
    ("daikin-homehub", {}, 4, {50: 32765, 43: 32766, 49: 32767, 30: 32765}, NONE_5),
    ("luxtronik-shi", {}, 4, LUX, (1500, 12345600, -750, 2150, 1)),
    ("luxtronik-shi", {"word_order": "low_first"}, 4,
     {10301: 32767, 10310: CG_IN, 10108: 32767, 10106: 0, 10000: 4},
     (None, 12345600, None, None, 0)),
)
# fmt: on
# The most registers that a read may take, where the maker gives a limit.
LIMITS = {"carlo-gavazzi-em24": 11, "carlo-gavazzi-em340": 20, "eastron-sdm72": 60}


def test_every_profile_gives_the_known_values():
    assert {case[0] for case in CASES} == set(profile_names())
    for profile, options, function, words, values in CASES:
        expected = dict(zip(METER if len(values) == 3 else PUMP, values))
        expected = {name: value for name, value in expected.items() if value is not None}
        for bus, poll_s in ((TCP, 5), (RTU, 900)):
            fake = FakeDevice()
            for address, word in words.items():
                place = address if isinstance(address, tuple) else (function, address)
                fake.set(place[0], place[1], *(word if isinstance(word, tuple) else (word,)))
            with Sleeps():
                readings = open_one(profile, fake, options=options, bus=bus, poll_s=poll_s)[0].poll(
                    0
                )
            assert readings == expected, (profile, options, readings)
            assert max(count for _, _, count in fake.reads) <= LIMITS.get(profile, 80)
            if profile.startswith("eastron"):
                assert not any(address % 2 or count % 2 for _, address, count in fake.reads)


def test_every_choice_is_valid_changes_something_and_passes_again_inline():
    for name in profile_names():
        written = load_profile(name)
        usual = one_device(name)["devices"][0]["profile"]
        for option, offer in written.get("options", {}).items():
            assert offer["about"]
            for choice in offer["choices"]:
                config = one_device(name, options={option: choice})
                assert (config["devices"][0]["profile"] == usual) == (choice == offer["default"])
                copy = json.loads(json.dumps(config))
                check_devices(copy)
                assert copy == config


def test_every_profile_says_its_limits_and_how_sure_it_is():
    for name in profile_names():
        written = load_profile(name)
        assert written["title"] and written["max_registers"] and written["link"]["type"]
        assert all(register["confidence"] for register in written["registers"].values())
        assert "control" not in written or written["control"]["confidence"]
