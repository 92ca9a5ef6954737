"""A report alone, with no intervals, gives the explanation that `baseline --explain` gives."""

import json
import random
import re

import numpy as np
import pytest

from flexmeter.assess import assess
from flexmeter.baselines import make_method
from flexmeter.calendar import Calendar
from flexmeter.events import Event, Spans
from flexmeter.home import Home, ListHistory
from flexmeter.messages import encode, event_fields
from flexmeter.report import settlement_fields
from flexmeter.settings import Settings
from flexmeter.zone import RuleZone
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.aggregator.results import explain
from flexmeter_host.baseline.account import account_of
from flexmeter_host.baseline.explain import sections
from flexmeter_host.engine.assessor import Assessor
from flexmeter_host.engine.methods import compared_methods
from flexmeter_host.output.document import Document, flattened
from flexmeter_host.output.language import Language
from support import fleet
from support.street import DAY, FRIDAY, HOUR, usual_w

FIRST_S = FRIDAY - 50 * DAY
EVENING = Event("e", FRIDAY + 17 * HOUR, FRIDAY + 19 * HOUR, "decrease")
SATURDAY = Event("e", EVENING.start + DAY, EVENING.end + DAY, "decrease")
NIGHT = Event("e", FRIDAY + 23 * HOUR, FRIDAY + 25 * HOUR, "decrease")
EARLIER = (EVENING.start - 2 * DAY, EVENING.end - 2 * DAY)
CALENDAR = Calendar(RuleZone("UTC0"))
TIMES = range(FIRST_S, FRIDAY + 3 * DAY, 900)
OUTDOOR_CC = [1200 - usual_w(time_s) // 2 for time_s in TIMES]


def load_w(event, during_w=200, before=1):
    def at(time_s):
        if event.start <= time_s < event.end:
            return during_w
        if FRIDAY - 3 * DAY <= time_s < FRIDAY - 3 * DAY + 3 * HOUR:
            return None
        return round(usual_w(time_s) * (before if 0 < event.start - time_s <= 4 * HOUR else 1))

    return [at(time_s) for time_s in TIMES]


def report(event=EVENING, during_w=200, before=1, earlier=(EARLIER,), **given):
    """As it comes over the wire."""
    history = ListHistory(FIRST_S, load_w(event, during_w, before), OUTDOOR_CC)
    home = Home(history, CALENDAR, Spans([*earlier, (event.start, event.end)]))
    method = make_method(Settings(given))
    fields = settlement_fields(assess(home, method, event), method.settings)
    return json.loads(encode(fields | event_fields(event, 1)))


def told(fields, code="en"):
    return sections(account_of(fields), Language(code, iso_dates=True))


def text(found):
    return " ".join(Document("", flattened(found)).text().split())


def table(found, name):
    return next(each for each in found if each.name == name).blocks[name == "days"].rows


def kwh(cell):
    return float(cell.split()[0].replace(",", "."))


def of_the_release(fields):
    return {key: value for key, value in fields.items() if key not in ("basis", "settings")}


def test_each_candidate_has_its_energy_and_its_fate_and_those_taken_give_the_baseline():
    found = told(report())
    assert [[day[9:], *rest] for day, *rest in table(found, "days")] == [
        ["03-10", "43.200 kWh", "3.600 kWh", "taken"],
        ["03-09", "", "", "left out: it had an event"],
        ["03-08", "", "", "left out: too little was measured"],
        ["03-07", "45.600 kWh", "3.800 kWh", "taken"],
        ["03-06", "", "", "left out: a rest day"],
        ["03-05", "", "", "left out: a rest day"],
        ["03-04", "48.000 kWh", "4.000 kWh", "left out: too high among the 6"],
        ["03-03", "31.200 kWh", "2.600 kWh", "taken"],
        ["03-02", "40.800 kWh", "3.400 kWh", "taken"],
        ["03-01", "24.000 kWh", "2.000 kWh", "left out: too low among the 6"],
    ]
    assert table(found, "steps") == [
        ["The average of the days taken: (3.600 + 3.800 + 2.600 + 3.400) / 4", "3.350 kWh"],
        ["Baseline", "3.350 kWh"],
    ]


@pytest.mark.parametrize("event", [EVENING, NIGHT])
@pytest.mark.parametrize("method", dict.fromkeys([*compared_methods(), "p376"]))
def test_every_method_adds_up_in_both_languages_from_a_few_figures(method, event):
    fields = report(event, before=1.3, method=method, adjust="additive")
    assert len(json.dumps(fields["basis"], separators=",:")) < 600
    for code in ("en", "cs"):
        found = told(fields, code)
        *parts, total = (kwh(row[1]) for row in table(found, "steps"))
        assert sum(parts) == pytest.approx(total) == fields["baseline_wh"] / 1000
        assert any(row[1] for row in table(found, "days"))
    assert "do not explain" not in text(told(fields))
    assert not re.search(r"\b(the|taken|baseline|left out)\b", text(found))


@pytest.mark.parametrize(
    ("given", "said", "taken"),
    [
        ({}, "latest 4 usable days .* the middle 2 are", 2),
        ({"rest_x": 3, "rest_y": 5}, "latest 5 usable days .* the middle 3 are", 3),
        ({"method": "high5of10"}, "latest 3 usable days .* the highest 2 are", 2),
    ],
)
def test_a_weekend_has_its_own_counts(given, said, taken):
    found = told(report(SATURDAY, **given))
    assert re.search(said, text(found)) and "latest 6" not in text(found)
    assert [row[-1] for row in table(found, "days")].count("taken") == taken


def test_a_report_of_the_release_is_explained_as_far_as_it_can_be():
    said = text(told(of_the_release(report(SATURDAY))))
    assert "latest 4 usable days" in said and "tells only their dates" in said
    said = text(told(of_the_release(report(SATURDAY, rest_x=3, rest_y=5))))
    assert "The latest usable days are ranked" in said and "the middle 3 are" in said


@pytest.mark.parametrize("strip", [dict, of_the_release])
def test_a_capped_factor_adds_up(strip):
    said = text(told(strip(report(before=1.5, adjust="multiplicative", cap_pct=20))))
    assert (
        "used 1050 Wh, against a baseline of 838 Wh. That is 1.253 times as much, but changes are "
        "capped at 20%. So the baseline was multiplied by 1.200. For the event's hours, that takes "
        "it from 3.350 kWh to 4.020 kWh."
    ) in said
    assert "capped" not in text(told(report(before=1.1, adjust="multiplicative", cap_pct=20)))


def test_a_capped_offset_adds_up():
    fields = report(before=1.5, adjust="additive", cap_pct=20)
    assert (
        "Over that 0.5 h, the difference is 424 W on average. But changes are capped at 20% of the "
        "baseline of that time. So the baseline was raised by 335 W"
    ) in text(told(fields))
    assert "does not tell how long" in text(told(of_the_release(fields)))


def test_thermal_shows_its_three_steps_and_does_not_deny_the_last():
    found = told(report(before=1.5, method="thermal"))
    steps = table(found, "steps")
    assert "24 hours before" in steps[2][0] and kwh(steps[2][1]) > 0
    assert "not adjusted" not in text(found)
    assert table(found, "days")[1][-1] == "taken, except an event and the 4 h after it"


@pytest.mark.parametrize("preheat_slots", [0, 8])
def test_the_hosts_thermal_gives_a_gateways_basis(preheat_slots):
    settings = Settings({"method": "thermal", "preheat_slots": preheat_slots})
    called = [Event("earlier", *EARLIER, "decrease"), NIGHT]
    assessor = Assessor(FIRST_S, len(TIMES), CALENDAR, called, settings)
    series = (np.array(each, float) for each in (load_w(NIGHT), OUTDOOR_CC))
    home, method = assessor.prepare(next(series), next(series) / 100)
    ours = settlement_fields(assess(home, method, NIGHT), settings)["basis"]
    theirs = report(NIGHT, **settings.given)["basis"]
    assert ours.pop("steps_wh") == pytest.approx(theirs.pop("steps_wh"), abs=1)
    assert ours == theirs


def test_preheating_is_told_apart():
    said = text(told(report(before=1.5, preheat_slots=8)))
    assert "From 15:00 to 17:00 the home used 0.850 kWh more than its baseline" in said


def test_an_operators_further_rules_are_told():
    rules = {"rank_by": "event", "low_day_pct": 75, "skip_day_before": True}
    found = told(report(**rules))
    assert "ranked by the energy of the event's hours" in text(found)
    days = {row[0][9:]: row[2:] for row in table(found, "days")}
    assert days["03-10"] == ["", "left out: the day before an event"]
    assert days["03-01"] == ["2.000 kWh", "left out: unusually low use"]


def test_p376_tells_its_own_window_its_half_hours_and_its_fallback():
    said = text(told(report(before=1.5, method="p376")))
    assert "latest 10 usable days" in said and "From 13:00 to 16:00" in said and "/ 10" in said
    assert "middle 2 are averaged for each half-hour" in text(told(report(SATURDAY, method="p376")))
    early = Event("e", FIRST_S + DAY + HOUR, FIRST_S + DAY + 2 * HOUR, "decrease")
    said = text(told(report(early, method="p376")))
    assert "sets it equal to what was measured" in said
    assert "what the home would have used" not in said and "used just its baseline" not in said


@pytest.mark.parametrize("event", [EVENING, NIGHT])
def test_a_written_sum_gives_its_figure_to_the_last_digit(event):
    chance, settings = random.Random(1), Settings({"adjust": "multiplicative", "threshold_pct": 0})
    for _ in range(30):
        history = ListHistory(FIRST_S, chance.choices(range(3000, 9000), k=len(TIMES)), OUTDOOR_CC)
        home = Home(history, CALENDAR, Spans([(event.start, event.end)]))
        figures = assess(home, make_method(settings), event, with_range=False)
        fields = settlement_fields(figures, settings) | event_fields(event, 1)
        found = told(json.loads(encode(fields)))
        for words, energy in table(found, "steps"):
            if written := re.search(r"\((.*)\) / (\d)", words):
                mean = sum(map(float, written[1].split("+"))) / int(written[2])
                assert kwh(energy) == pytest.approx(mean, abs=0.000501)
        figures = re.search(r"multiplied by (\S+)\. .* from (\S+) kWh to (\S+) kWh", text(found))
        factor, before, after = map(float, figures.groups())
        assert before * factor == pytest.approx(after, abs=0.0015)
        assert "do not explain" not in text(found)


@pytest.mark.parametrize("code", ["en", "cs"])
def test_only_a_terminal_shows_a_status_as_its_code(code):
    account = account_of(report(lookback_days=7))
    assert "not_enough_days" not in text(sections(account, Language(code)))
    assert "(not_enough_days)" in text(sections(account, Language(code, iso_dates=True)))


def test_hours_that_events_have_hidden_show_in_the_days():
    daily = [(EVENING.start - n * DAY, EVENING.end - n * DAY) for n in range(1, 30)]
    for method, use in (("mid4of6", "it had an event"), ("thermal", "except an event")):
        fields = report(earlier=daily, method=method)
        assert "no comparable day" in text(told(fields))
        assert use in table(told(fields), "days")[0][-1]
        assert fields["basis"]["days"]["2022-03-11"]["wh"] == [], "no sum needs them"


def test_using_more_when_asked_to_is_an_increase():
    more = Event("e", EVENING.start, EVENING.end, "increase")
    found = told(report(more, during_w=3000))
    assert found[0].blocks[1].rows[2][:2] == ["Increase", "2.650 kWh"]
    assert "eduction" not in text(found) and "between -" not in text(found)


def test_too_few_days_says_what_became_of_each():
    found = told(report(lookback_days=7))
    assert "too few past days" in text(found)
    assert [row[-1] for row in table(found, "days")].count("usable") == 3


@pytest.mark.parametrize(
    "basis",
    [
        "text",
        {"window_start": 0, "days": {}},
        {"window_start": 0, "days": {"0001-01-01": {"rest": False, "marks": "tt", "wh": []}}},
        {"window_start": 0, "days": {"2022-03-11": {"rest": False, "marks": "tt", "wh": []}}},
    ],
)
def test_a_bad_basis_hides_nothing_else(basis):
    assert "tells only their dates" in text(told(report() | {"basis": basis}))


def test_days_that_do_not_give_the_baseline_are_not_passed_off_as_its_sum():
    fields = report()
    fields["basis"]["days"]["2022-03-11"]["wh"][1][1] -= 400
    assert table(told(fields), "steps")[1] == [
        "A difference that the days' figures do not explain",
        "+0.100 kWh",
    ]


def test_shared_intervals_fill_out_a_report_of_the_release(tmp_path):
    with Database(tmp_path / "fleet.db", fleet.Clock(FRIDAY + DAY)) as db:
        homes.register(db, ["a"])
        events.create_many(db, [Event("earlier", *EARLIER, "decrease"), EVENING], allow_past=True)
        fleet.deliver(db, "receipt", fleet.receipt("a", "earlier"))
        fleet.deliver(db, "report", fleet.report("a", EVENING) | of_the_release(report()))
        assert "only their dates" in text(explain.sections(db, "e", "a", Language()))
        rules = {"timezone": "UTC0", "holidays": [], "channel": "heat_pump", "baseline": {}}
        fleet.deliver(db, "health", fleet.health("a", share_intervals=True))
        fleet.deliver(db, "settings", {"home": "a", **rules})
        power_w = load_w(EVENING)
        days = [
            {"power_w": power_w[at : at + 96], "outdoor_cc": OUTDOOR_CC[at : at + 96]}
            | {"home": "a", "start": TIMES[at]}
            for at in range(30 * 96, 51 * 96, 96)
        ]
        fleet.deliver(db, "intervals", *days)
        rows = table(explain.sections(db, "e", "a", Language()), "days")
    assert rows[2][-1] == "left out: only 84 of 96 measured"
    assert rows[7] == ["Thu 3 Mar 2022", "31.200 kWh", "2.600 kWh", "5.5 °C", "taken"]


def test_a_day_that_was_not_shared_is_not_said_to_be_unmeasured(tmp_path):
    with Database(tmp_path / "fleet.db", fleet.Clock(FRIDAY + DAY)) as db:
        homes.register(db, ["a"])
        events.create(db, EVENING, allow_past=True)
        fleet.deliver(db, "report", fleet.report("a", EVENING) | report())
        unshared = table(explain.sections(db, "e", "a", Language()), "days")
        rules = {"timezone": "UTC0", "holidays": [], "channel": "heat_pump", "baseline": {}}
        fleet.deliver(db, "health", fleet.health("a", share_intervals=True))
        fleet.deliver(db, "settings", {"home": "a", **rules})
        assert table(explain.sections(db, "e", "a", Language()), "days") == unshared
