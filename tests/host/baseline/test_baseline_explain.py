"""`flexmeter baseline --explain`: its days, sums and plot are those of the result."""

import re

import numpy as np
import pytest

from flexmeter.settings import ADJUSTMENTS
from flexmeter_host.backtest.run import METHODS
from support.cli import flexmeter
from support.random_homes import random_home, write_homes

EVENTS = """earlier,2024-02-08T06:00Z,2024-02-08T07:00Z,decrease
evening,2024-02-13T17:00Z,2024-02-13T19:00Z,decrease
touching,2024-02-13T19:00Z,2024-02-13T20:00Z,increase
night,2024-02-16T23:00Z,2024-02-17T01:00Z,decrease
first,2024-01-08T12:00Z,2024-01-08T13:00Z,decrease
unmeasured,2024-03-01T12:00Z,2024-03-01T13:00Z,decrease
"""


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    load_w, outdoor_cc = random_home(2, 42, 2000, gaps=0)
    days_w = (np.abs(load_w) + 100).reshape(-1, 96)
    days_w[29, :10] = days_w[39, 93] = np.nan  # on 6 February, and in `night`
    days_w[36, 68:76] = 50
    homes = {"plain": days_w.ravel(), "<b>$a$ &</b>": days_w.ravel()}
    return write_homes(tmp_path_factory.mktemp("explain"), homes, outdoor_cc / 100, EVENTS)


def run(given, event, *flags):
    done = flexmeter("baseline", *given, "--home", "plain", "--event", event, *flags)
    assert done.returncode == 0, done.stderr
    return done.stdout


def words(given, event, *flags):
    return " ".join(run(given, event, "--explain", *flags).split())


def energies_kwh(text):
    return [float(number) for number in re.findall(r"([-+]?\d+\.\d{3}) kWh", text)]


@pytest.mark.parametrize(("index", "method"), list(enumerate(METHODS)))
@pytest.mark.parametrize("event", ["evening", "night"])
def test_the_steps_add_up_to_the_baseline_of_the_result(given, event, index, method):
    flags = "--method", method, "--adjust", ADJUSTMENTS[index % 4]
    figures = run(given, event, *flags).splitlines()[1].split(",")[3:8]
    text = words(given, event, *flags)
    assert energies_kwh(text)[:5] == [float(figure) for figure in figures]
    steps = text.partition("How the baseline adds up")[2].partition("Adjustment")[0]
    *parts_kwh, total_kwh = energies_kwh(steps)
    assert sum(parts_kwh) == pytest.approx(total_kwh) == float(figures[0])
    assert " taken" in text.partition("The days behind")[2]


def test_each_day_has_its_reason_and_those_taken_average_to_the_baseline(given):
    text = run(given, "evening", "--explain")
    days = {line[9:14]: line for line in text.splitlines() if re.match(r"\w{3} 2024-", line)}
    assert days["02-11"].endswith("left out: a rest day")
    assert days["02-08"].endswith("left out: it had an event")
    assert days["02-06"].endswith("left out: only 86 of 96 measured")
    ranked = sorted(
        (*energies_kwh(line), line.rpartition("  ")[2])
        for line in days.values()
        if re.search("taken|among", line)
    )
    low, high = "left out: too low among the 6", "left out: too high among the 6"
    assert [use for _, _, use in ranked] == [low, *["taken"] * 4, high]
    mean_kwh = np.mean([hours_kwh for _, hours_kwh, _ in ranked[1:5]])
    assert mean_kwh == pytest.approx(energies_kwh(text)[0], abs=0.001)


def test_the_weights_of_a_moving_average_make_a_whole(given):
    shares = re.findall(r"counts ([\d.]+)%", words(given, "evening", "--method", "ema"))
    assert shares[:2] == ["10.0", "9.0"] and sum(map(float, shares)) == pytest.approx(100, abs=0.5)


@pytest.mark.parametrize(
    ("event", "flags", "said"),
    [
        ("first", "", "too few past days can be used"),
        ("first", "--method thermal", "no measurements before this day"),
        ("unmeasured", "", "Nothing was measured"),
        ("unmeasured", "--method linear", "temperature is missing"),
        ("night", "", "1 of the event's 8 quarters of an hour went unmeasured"),
        ("night", "", "The days behind the baseline for Sat 2024-02-17"),
        ("touching", "--adjust additive", "16:15 to 16:45, before the event that this one follows"),
        ("evening", "--method thermal", "taken, except an event and the 4 h after it"),
    ],
)
def test_special_cases_are_put_in_words(given, event, flags, said):
    assert said in words(given, event, *flags.split())


def test_it_is_one_home_and_event(given):
    for flags, named in ((["--event", "evening"], "--home"), (["--home", "plain"], "--event")):
        done = flexmeter("baseline", *given, "--explain", *flags)
        assert done.returncode == 2 and f"give {named} one of" in done.stderr


def test_the_page_has_the_plot_and_keeps_names_as_text(given, tmp_path):
    flags = "--home", "<b>$a$ &</b>", "--event", "night", "--adjust", "isone"
    assert flexmeter("baseline", *given, *flags, "--plot", tmp_path / "why.html").returncode == 0
    page = (tmp_path / "why.html").read_text("utf-8")
    plot = page[page.index("<svg") : page.index("</svg>")]
    for label in ("Actual", "Baseline", "90% range", "Adjustment window", "&lt;b&gt;$a$ &amp;"):
        assert label in plot
    assert "<b>" not in page and "left out: a rest day" in page


def test_an_event_without_a_baseline_can_be_drawn(given, tmp_path):
    run(given, "first", "--plot", tmp_path / "why.png")
    assert (tmp_path / "why.png").read_bytes().startswith(b"\x89PNG")


def test_the_plot_of_a_request_to_use_more_shows_an_increase_and_the_preheating(given, tmp_path):
    run(given, "touching", "--plot", tmp_path / "why.html")
    page = (tmp_path / "why.html").read_text("utf-8")
    assert "Increase" in page[page.index("<svg") : page.index("</svg>")]
    assert "Reduction" not in page
    assert re.search(r"14:00 pre-heating \d+ \d+", words(given, "evening", "--preheat-slots", "12"))
