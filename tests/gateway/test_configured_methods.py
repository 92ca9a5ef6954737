"""Every method, preset and adjustment, from a gateway's configuration to its report."""

from flexmeter.settings import PRESETS
from flexmeter_gateway.config import check_config
from support.fakes import Rig, config_with
from support.portable import utc

FIRST_S, EVERY_S = utc("2022-03-07 01:00"), 3 * 3600
PLAIN = ("mid4of6", "high5of10", "low5of10", "ema", "smoothing", "linear", "quadratic", "lagged")
CASES = [({"method": "thermal"}, range(801, 1000))]  # it sees the 1400 W
CASES += [({"method": name}, [1200 if name == "ceps" else 800]) for name in PLAIN + tuple(PRESETS)]
CASES += [
    ({"adjust": "multiplicative", "cap_pct": 20}, [1000]),
    ({"adjust": "additive"}, [1200]),
    ({"adjust": "additive", "window_slots": 4, "buffer_slots": 0}, [1000]),
    ({"adjust": "isone"}, [900]),
]


def power(time_s):
    """1000 W as a rule, 1400 W in the usual adjustment window, and 200 W in each event's hour."""
    slot = (time_s - FIRST_S) % EVERY_S // 900
    return 200 if slot < 4 else 1400 if slot in (9, 10) else 1000


def test_each_setting_reaches_the_report():
    rig = Rig(power=power)
    rig.fill_history(15)
    for index, (baseline, reductions_wh) in enumerate(CASES):
        event, start_s = "e%d" % index, FIRST_S + index * EVERY_S
        rig.config = check_config(config_with(baseline=dict(baseline, also=[])))
        rig.cut_power()
        rig.send_event(start_s, 4, event)
        rig.run_until(start_s + 6600)
        report = [each for each in rig.link.of_kind("report") if each["event"] == event][0]
        assert report["reduction_wh"] in reductions_wh, (baseline, report["reduction_wh"])
