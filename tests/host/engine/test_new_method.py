"""A new method is its file in lib/ and its row in lib's table. The host needs no change."""

import csv
import sys

import numpy as np
import pytest

from flexmeter import baselines
from flexmeter.messages import encode
from flexmeter_host.aggregator.ingest.validate import parse_report
from flexmeter_host.aggregator.results import explain, spread
from support import fleet
from support.cli import flexmeter
from support.random_homes import write_homes

TOYS = '''
from flexmeter.baselines.base import NOT_ENOUGH_DAYS, Baseline, Method
from flexmeter.baselines.xofy import XofY


class Yesterday(Method):
    """The same hours of the day before."""

    def predict(self, home, start_s, count):
        baseline, past_w = Baseline(), home.history.power_w(start_s - 86400, count)
        if None in past_w:
            baseline.reason = NOT_ENOUGH_DAYS
        else:
            baseline.power_w = past_w
        return baseline


class Doubled(XofY):
    def __init__(self, settings):
        super().__init__(settings, "high", 1, 1)

    def predict(self, home, start_s, count):
        baseline = super().predict(home, start_s, count)
        baseline.power_w = [2 * power_w for power_w in baseline.power_w]
        return baseline
'''
EVENT = "e,2024-02-06T17:00Z,2024-02-06T19:00Z,decrease\n"  # on day 29


@pytest.fixture(autouse=True)
def _toys(tmp_path, monkeypatch):
    (tmp_path / "toys.py").write_text(TOYS)
    monkeypatch.setattr(baselines, "__path__", [*baselines.__path__, str(tmp_path)])
    monkeypatch.setitem(baselines._METHODS, "yesterday", ("toys", "Yesterday"))
    monkeypatch.setitem(baselines._METHODS, "doubled", ("toys", "Doubled"))
    yield
    sys.modules.pop("flexmeter.baselines.toys", None)


@pytest.fixture
def rising(tmp_path):
    """100 W more each day, so that `yesterday` is always 0.2 kWh short in two hours."""
    load_w = np.repeat(np.arange(31) * 100.0, 96)
    return write_homes(tmp_path, {"a": load_w}, np.full(load_w.size, 3.0), EVENT)


def output(*arguments):
    done = flexmeter(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("command", ["baseline", "fleet baseline"])
@pytest.mark.parametrize(("method", "wanted"), [("yesterday", "5.600"), ("doubled", "11.200")])
def test_it_gets_baselines_with_ranges(rising, command, method, wanted):
    (row,) = csv.DictReader(output(*command.split(), *rising, "--method", method).splitlines())
    assert (row["status"], row["baseline_kwh"]) == ("ok", wanted) and row["low_kwh"]


def test_a_backtest_scores_it_by_its_own_code_unasked(rising, tmp_path):
    output("backtest", *rising, "--adjust", "none", "--output", tmp_path / "scores.csv")
    with (tmp_path / "scores.csv").open() as file:
        rows = [
            row for row in csv.DictReader(file) if (row["scope"], row["per"]) == ("all", "event")
        ]
    bias_kwh = {row["method"]: float(row["bias"]) for row in rows}
    assert bias_kwh["yesterday"] == -0.2 != bias_kwh["thermal"]
    assert bias_kwh["doubled"] > 1, "a subclass must not get its parent's twin"


def test_it_is_explained_in_its_own_words(rising):
    text = output("baseline", *rising, "--method", "yesterday", "--explain")
    assert "The same hours of the day before." in text and "usual day" not in text
    text = output("baseline", *rising, "--method", "doubled", "--explain")
    assert "The method is doubled." in text and "ranked" not in text

    report = parse_report(encode(fleet.report("a", fleet.event(), method="yesterday")))
    assert explain.explain(report).reasons[0] == "The same hours of the day before."
    assert spread.between_homes("yesterday") == spread.BETWEEN_HOMES
