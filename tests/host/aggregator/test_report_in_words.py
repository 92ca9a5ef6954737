"""A report in words."""

from datetime import date

import pytest

from flexmeter.baselines import _METHODS
from flexmeter.messages import encode
from flexmeter.settings import PRESETS
from flexmeter_host.aggregator.ingest.validate import parse_report
from flexmeter_host.aggregator.results.explain import explain
from support import fleet


def explained(**changes):
    return explain(parse_report(encode(fleet.report("a", fleet.event()) | changes)))


def test_every_method_has_its_words_and_an_unknown_one_gets_none():
    for method in (*_METHODS, *PRESETS, "low5of10"):
        assert "not know" not in explained(method=method).reasons[0]
    assert "latest 5 usable days" in explained(method="pjm").reasons[0]
    assert "not know" in explained(method="neural").reasons[0]


@pytest.mark.parametrize(
    ("window", "words"),
    [
        ({"outcome": "none"}, "It is not adjusted"),
        ({"outcome": "additive", "offset_w": -200}, "lowered by 200 W"),
        ({"outcome": "within_threshold"}, "used 900 Wh, against a baseline of 1000 Wh. The two"),
        ({"outcome": "overlaps_event"}, "an earlier event"),
    ],
)
def test_the_window(window, words):
    assert words in explained(window={"actual_wh": 900, "baseline_wh": 1000} | window).reasons[1]


def test_warnings():
    found = explained(status="not_enough_days", baseline_w=[], quality={"flags": ["new_flag"]})
    assert len(found.reasons) == 1
    assert "too few past days" in found.warnings[0] and "new_flag" in found.warnings[1]


def test_a_bad_date_hides_nothing_else():
    days = {"soon": [1], "0001-01-01": [5], "2022-03-07": [3]}
    assert explained(days=days).days_used == {date(2022, 3, 7): [date(2022, 3, 4)]}
