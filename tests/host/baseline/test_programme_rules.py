"""Pre-heating, coarse readings and operators' rules, through the commands and the Python API."""

import io

import numpy as np
import pandas as pd
import pytest

import flexmeter_host
from support.cli import flexmeter

DAYS = 42
STARTS = pd.date_range("2024-01-01", periods=DAYS * 96, freq="15min", tz="UTC", name="start")
EVENT_DAYS = (29, 32, 36, 39)
EVENTS = pd.DataFrame(
    {
        "id": [f"e{day}" for day in EVENT_DAYS],
        "start": [STARTS[day * 96 + 68] for day in EVENT_DAYS],
        "end": [STARTS[day * 96 + 76] for day in EVENT_DAYS],
        "direction": "decrease",
    }
)
OUTDOOR = pd.Series(2 + 4 * np.sin(np.arange(len(STARTS)) / 300), STARTS, name="temperature_c")


def homes(preheat_w=0, rebound_slots=(), count=4, heating=None, step=1):
    """They shed 1 kW in each event. The first `heating` of them pre-heat for two hours."""
    noise = np.random.default_rng(1).normal(0, 60, (len(STARTS) // step, count))
    load_w = 2000 + noise.repeat(step, axis=0).round()
    for day in EVENT_DAYS:
        first = day * 96 + 68
        load_w[first - 8 : first, :heating] += preheat_w
        load_w[first : first + 8] -= 1000
        load_w[first + 8 : first + 8 + min(rebound_slots, default=0)] -= 400
        load_w[[first + 8 + slot for slot in rebound_slots]] += 1500
    return pd.DataFrame(load_w, STARTS, [f"h{index}" for index in range(count)])


@pytest.fixture
def run(tmp_path):
    def run(load, *arguments, command="baseline"):
        load.to_csv(tmp_path / "load.csv")
        EVENTS.to_csv(tmp_path / "events.csv", index=False)
        OUTDOOR.to_csv(tmp_path / "outdoor.csv")
        files = ["--events", tmp_path / "events.csv", "--temperature", tmp_path / "outdoor.csv"]
        done = flexmeter(*command.split(), tmp_path / "load.csv", *files, "--tz", "UTC", *arguments)
        assert done.returncode == 0, done.stderr
        is_table = command != "backtest"
        return pd.read_csv(io.StringIO(done.stdout)) if is_table else None, done.stderr

    return run


def test_preheating_is_warned_of_until_it_is_set_and_then_gets_the_last_column(run):
    table, said = run(homes(1500), "--method", "thermal")
    assert "homes plainly pre-heat" in said and "about 3.0 kWh" in said
    assert table.columns[-1] == "rebound_kwh" and table.reduction_kwh.mean() > 2.2
    table, said = run(homes(1500), "--method", "thermal", "--preheat-slots", 8)
    assert "pre-heat" not in said and table.columns[-1] == "preheat_kwh"
    assert np.allclose(table[["reduction_kwh", "preheat_kwh"]], [2, 3], atol=0.2)
    same = flexmeter_host.baseline_table(
        homes(1500), EVENTS, "UTC", OUTDOOR, "thermal", preheat_slots=8
    )
    assert np.allclose(same.iloc[:, 3:], table.iloc[:, 3:])


def test_one_home_of_many_is_named_and_a_cold_day_is_no_preheating(run):
    assert "the homes 'h0' plainly pre-heat" in run(homes(1500, count=12, heating=1))[1]
    cold = homes()
    for day in EVENT_DAYS:
        cold.iloc[day * 96 - 30 : day * 96 + 96] *= 1.6
    assert "pre-heat" not in run(cold)[1]


@pytest.mark.parametrize("method", ["thermal", "elastic-net", "control-matching"])
def test_a_fleets_baseline_leaves_preheating_out_and_measures_it(run, method):
    flags = ["--method", method, "--control", "h2", "--control", "h3", "--control", "h4"]
    calm, heated = (homes(preheat_w, count=5, heating=2) for preheat_w in (0, 1500))
    assert "plainly pre-heat" in run(heated, *flags, command="fleet baseline")[1]
    one, two = (
        run(load, *flags, "--preheat-slots", 8, command="fleet baseline")[0]
        for load in (calm, heated)
    )
    assert one.baseline_kwh.tolist() == two.baseline_kwh.tolist()
    assert np.allclose(two.preheat_kwh - one.preheat_kwh, 6, atol=0.002)


def test_a_backtest_neither_scores_nor_learns_from_preheating():
    midnight = EVENTS.assign(start=EVENTS.start - pd.Timedelta("17h"))
    midnight["end"] = midnight.start + pd.Timedelta("2h")
    calm, heated = homes(), homes()
    for day in EVENT_DAYS:
        heated.iloc[day * 96 - 8 : day * 96] += 3000
    options = {"method": ["thermal", "ema"], "hours": "22-24", "preheat_slots": 8}
    one, two = (
        flexmeter_host.backtest_table(load, midnight, "UTC", OUTDOOR, **options)
        for load in (calm, heated)
    )
    pd.testing.assert_frame_equal(one, two)


@pytest.mark.parametrize("method", ["mid4of6", "elastic-net"])
@pytest.mark.parametrize("step", [2, 4])
def test_a_rebound_may_start_in_the_second_reading_of_coarse_data(run, step, method):
    load = homes(rebound_slots=range(4, 8), count=1, step=step)
    command = "baseline" if method == "mid4of6" else "fleet baseline"
    for saved in (load.iloc[::step], load):  # as the meter gave it, and as quarter-hours
        table, said = run(saved, "--method", method, command=command)
        assert table.rebound_kwh.min() > 1.3 and "none found" not in said
    table, said = run(load, "--method", method, "--rebound-start-slots", 3, command=command)
    assert table.rebound_kwh.isna().all() and "none found in 4 of 4 rows" in said
    assert "unknown" not in said


def test_a_rebound_that_the_load_does_not_reach_is_told_from_one_that_was_not_found(run):
    table, said = run(homes(count=1).iloc[: EVENT_DAYS[-1] * 96 + 76])
    assert np.isnan(table.rebound_kwh.iloc[-1]) and "rebound: unknown in 1 of 4 rows" in said


@pytest.mark.parametrize("step, minutes, splits", [(4, 30, 1), (2, 15, 1), (2, 30, 0), (1, 15, 0)])
def test_an_event_inside_a_coarse_reading_is_warned_of(capsys, step, minutes, splits):
    events = EVENTS.assign(end=EVENTS.end + pd.Timedelta(minutes=minutes))
    flexmeter_host.baseline_table(homes(count=1, step=step).iloc[::step], events, "UTC")
    assert ("split_reading in 4 of 4 rows" in capsys.readouterr().err) == splits


@pytest.mark.parametrize("heading", ["homes", "Household", "meter_id", "home_name", "Zählpunkt"])
def test_an_events_homes_are_found_under_another_heading(heading):
    events = EVENTS.assign(**{heading: ["h0", "h1", "h1", ""]})
    table = flexmeter_host.baseline_table(homes(count=2), events, "UTC")
    assert table.groupby("home").event.agg(" ".join).tolist() == ["e29 e39", "e32 e36 e39"]


def test_a_column_that_names_no_home_leaves_events_to_all_and_a_doubt_is_said(capsys):
    load = homes(count=2).set_axis(["1", "2"], axis=1)
    events = EVENTS.assign(site="North", homes=2, priority=1)
    assert len(flexmeter_host.baseline_table(load, events, "UTC")) == 8
    assert "for all homes" not in capsys.readouterr().err
    assert len(flexmeter_host.baseline_table(load, EVENTS.assign(meter=[*"abcd"]), "UTC")) == 8
    assert "'meter' is left out, so each event is for all homes" in capsys.readouterr().err


def test_p376_says_that_it_still_pays_for_preheating(run):
    assert "still raises the baseline" in run(homes(), "--method=p376", "--preheat-slots=8")[1]


def test_delivery_refuses_two_targets_for_one_event(tmp_path):
    homes(count=2).to_csv(tmp_path / "load.csv")
    events = pd.concat(EVENTS.assign(home=f"h{at}", target_kw=1 + at) for at in range(2))
    events.to_csv(tmp_path / "events.csv", index=False)
    files = tmp_path / "load.csv", "--events", tmp_path / "events.csv"
    done = flexmeter("fleet", "delivery", *files, "--tz", "UTC")
    assert done.returncode == 2 and "another target_kw" in done.stderr


@pytest.mark.parametrize("command", ["baseline", pytest.param("replay", marks=pytest.mark.long)])
def test_the_files_own_step_counts_where_the_load_is_too_even_to_show_it(run, command):
    even = (homes(rebound_slots=range(4, 8), count=1) / 500).round() * 500
    even[even == 1500] = 2000
    even = even.groupby(even.index.floor("h")).transform("median").round(-3)
    assert run(even.iloc[::4], "--home", "h0", command=command)[0].rebound_kwh.min() >= 1
    assert not run(even)[0].rebound_kwh.any()


@pytest.mark.parametrize("method", ["pjm", "CAISO"])
def test_a_preset_says_that_it_is_only_day_counts(run, method):
    for command in ("baseline", "fleet baseline", "backtest"):
        said = run(homes(count=1), "--method", method, command=command)[1]
        assert said.count(f"{method.lower()} is only the day counts") == 1
        words = flexmeter(*command.split(), "--help").stdout.replace("│", " ").split()
        assert "only day counts" in " ".join(words)
    said = []
    flexmeter_host.baseline_table(homes(count=1), EVENTS, "UTC", method=method, note=said.append)
    assert any("only the day counts" in each for each in said)


def test_p376_says_what_it_ignores_and_what_it_lacks(run):
    table, said = run(homes(count=1), "--method", "p376", "--cap-pct", 20)
    assert np.allclose(table.reduction_kwh, 2, atol=0.2) and table.low_kwh.notna().all()
    assert "ignores --cap-pct" in said and "unless --holidays" in said


@pytest.mark.parametrize("rules", [{"method": "p376"}, {"method": "high2of6", "rank_by": "event"}])
def test_a_backtest_scores_an_events_own_rule_as_the_baseline_command_applies_it(rules):
    load, rules = homes(count=1), rules | {"adjust": "additive"}
    placebos = EVENTS.assign(end=EVENTS.start + pd.to_timedelta([1, 2, 3, 4], unit="h"))
    rows = flexmeter_host.baseline_table(load, placebos, "UTC", **rules)
    scores = flexmeter_host.backtest_table(load, tz="UTC", placebo=placebos, **rules)
    own = scores.query(f"method == '{rules['method']}' and adjust == 'additive' and per == 'event'")
    assert np.allclose(own.mae, rows.reduction_kwh.abs().mean(), atol=0.002) and len(own) == 3


@pytest.mark.long
@pytest.mark.parametrize("flags", [[], ["--rebound-start-slots", 0]])
def test_a_replay_of_hourly_readings_has_the_same_rebounds(run, flags):
    load = homes(rebound_slots=range(4), count=1, step=4).iloc[::4]
    ours, replayed = (
        run(load, "--home", "h0", *flags, command=command)[0] for command in ("baseline", "replay")
    )
    assert np.allclose(ours.rebound_kwh, replayed.rebound_kwh, atol=0.001)
