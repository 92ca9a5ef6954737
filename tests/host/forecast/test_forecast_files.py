"""`flexmeter forecast` and `forecast_table`, on made homes and on measured ones."""

import io

import numpy as np
import pandas as pd
import pytest

from flexmeter_host import InputError, backtest_table, baseline_table, forecast_table
from support.cli import flexmeter
from support.paths import SHARED

ZONE = "Europe/Prague"
MADE = pd.Timestamp("2026-03-27 12:00", tz=ZONE)  # two days before the clock changes
TIMES = pd.date_range(MADE - pd.Timedelta(days=50), periods=60 * 96, freq="15min")


def weather(cold_from=None):
    swings = 4 * np.sin(np.arange(len(TIMES)) / 150)
    outdoor_c = pd.Series(3 + swings, TIMES, name="temperature_c")
    return outdoor_c - 10 * (cold_from is not None and cold_from <= TIMES)


def homes(count=8):
    """200 W a degree under 18, and twice that from 17:00 to 19:00."""
    usual_w = 200 * (18 - weather()) * (1 + TIMES.hour.isin([17, 18]))
    noise = np.random.default_rng(1).uniform(0.5, 1.5, (len(TIMES) // 4, count)).repeat(4, axis=0)
    return pd.DataFrame(usual_w.to_numpy()[:, None] * noise, TIMES, [f"h{n}" for n in range(count)])


def events(*days, hours=2, direction="decrease"):
    starts = [(MADE + pd.DateOffset(days=day)).replace(hour=17) for day in days]
    rows = [
        (f"d{d}", s, s + pd.Timedelta(hours=hours), direction)
        for d, s in zip(days, starts, strict=True)
    ]
    return pd.DataFrame(rows, columns=["id", "start", "end", "direction"])


def forecast(load, schedule, outdoor_c=None, **options):
    outdoor_c = weather() if outdoor_c is None else outdoor_c
    table = forecast_table(
        load[TIMES < MADE], schedule, ZONE, outdoor_c, **{"note": None} | options
    )
    return table.set_index(["event", "home"])


def energy_kwh(load, schedule, row=0):
    return load[(schedule.start[row] <= TIMES) & (schedule.end[row] > TIMES)].sum().sum() / 4000


def test_the_command_gives_the_apis_table_and_the_fleet_is_firmer_than_its_homes(tmp_path):
    load, schedule = homes(), events(1, 2, 6, 7)
    load[TIMES < MADE].rename_axis("start").to_csv(tmp_path / "load.csv")
    weather().rename_axis("start").to_csv(tmp_path / "outdoor.csv")
    schedule.to_csv(tmp_path / "events.csv", index=False)
    files = ("--events", tmp_path / "events.csv", "--temperature", tmp_path / "outdoor.csv")
    done = flexmeter("forecast", tmp_path / "load.csv", *files, "--tz", ZONE)
    assert done.stdout.startswith("home,event,status,baseline_kwh,firm_kwh,")
    assert "--shed-pct" in done.stderr and "will do worse" in done.stderr
    table = forecast(load, schedule)
    printed = pd.read_csv(io.StringIO(done.stdout), index_col=["event", "home"])
    assert np.allclose(printed.firm_kwh, table.firm_kwh, equal_nan=True)
    assert set(table.status["d7"]) == {"too_far_ahead"} and table.shed_kwh.isna().all()
    for row, event in enumerate(["d1", "d2", "d6"]):  # the second is on the day of the change
        fleet, own = table.loc[event, "fleet"], table.loc[event].drop("fleet")
        assert fleet.baseline_kwh == pytest.approx(own.baseline_kwh.sum(), abs=0.01)
        assert fleet.baseline_kwh == pytest.approx(energy_kwh(load, schedule, row), rel=0.2)
        assert own.firm_kwh.sum() < fleet.firm_kwh < fleet.baseline_kwh and fleet.homes == 8


def test_a_cold_forecast_raises_it_and_a_short_one_gives_no_figure():
    load, schedule = homes(), events(1)
    usual, cold = (
        forecast(load, schedule, w).baseline_kwh["d1", "fleet"] for w in (None, weather(MADE))
    )
    assert 1.3 < cold / usual < 1.8
    short = forecast(load, schedule, weather()[MADE + pd.Timedelta(hours=12) > TIMES])
    assert set(short.status) == {"no_temperature"} and short.baseline_kwh.isna().all()


def test_silent_and_new_homes_are_named_and_left_out_of_the_sum():
    load = homes()
    load.loc[MADE - pd.Timedelta(days=8) < TIMES, "h0"] = np.nan
    load.loc[MADE - pd.Timedelta(days=3) > TIMES, "h1"] = np.nan
    table = forecast(load, events(1)).loc["d1"]
    assert list(table.status[:3]) == ["no_recent_load", "not_enough_days", "ok"]
    assert table.homes["fleet"] == 6


def test_it_sheds_what_each_home_has_shed_within_its_limit_and_expects_the_rebound():
    load, past = homes(), events(*range(-30, 0, 3))
    for start, end in zip(past.start, past.end, strict=True):
        during, after = (
            (start <= TIMES) & (end > TIMES),
            (end <= TIMES) & (end + (end - start) > TIMES),
        )
        shed_w = load[during].to_numpy() * ([0] * 2 + [0.8] * 6)
        load[during] -= shed_w
        load[after] += shed_w * 0.75
    table = forecast(load, pd.concat([past, events(1)])).loc["d1"]
    shares, fleet = table.shed_kwh / table.baseline_kwh, table.loc["fleet"]
    assert shares[:2].max() < 0.25 and shares[2:8].min() > 0.65
    assert shares["fleet"] == pytest.approx(0.6, abs=0.06)
    assert 0.6 * fleet.shed_kwh < fleet.firm_shed_kwh < 0.9 * fleet.shed_kwh
    assert fleet.firm_shed_kw == pytest.approx(fleet.firm_shed_kwh / 2, abs=0.001)
    earlier = baseline_table(load, past, ZONE, weather(), "thermal", note=None)
    came_back = earlier.rebound_kwh.sum() / earlier.reduction_kwh.sum()
    assert came_back > 0.7 and fleet.rebound_kwh / fleet.shed_kwh == pytest.approx(came_back, 0.01)
    limited = forecast(load, pd.concat([past, events(1)]), block_minutes=60).loc["d1", "fleet"]
    assert limited.shed_kwh / fleet.shed_kwh == pytest.approx(0.5, abs=0.05)


def test_events_that_touch_share_the_longest_block():
    first = events(1, hours=1)
    hours = (pd.Timedelta(hours=count) for count in range(3))
    chain = pd.concat(
        first.assign(id=str(h), start=first.start + h, end=first.end + h) for h in hours
    )
    fleet = forecast(homes(2), chain, shed_pct=50).xs("fleet", level="home")
    assert (fleet.shed_kwh / fleet.baseline_kwh).round(2).tolist() == [0.5, 0.5, 0]


def test_homes_that_did_nothing_promise_nothing_and_an_assumption_yields_to_events():
    load = homes()
    assumed = forecast(load, events(1), shed_pct=50).loc["d1", "fleet"]
    assert assumed.shed_kwh == pytest.approx(assumed.baseline_kwh / 2, abs=0.01)
    shown = forecast(load, events(*range(-30, 0, 3), 1), shed_pct=50).loc["d1", "fleet"]
    assert shown.shed_kwh < 0.05 * shown.baseline_kwh and shown.firm_shed_kwh == 0
    more = forecast(load, events(1, direction="increase"), shed_pct=50).loc["d1", "fleet"]
    assert more.baseline_kwh == assumed.baseline_kwh and np.isnan(more.shed_kwh)


def test_hours_that_events_have_hidden_get_no_forecast():
    assert set(forecast(homes(2), events(*range(-20, 2))).status["d1"]) == {"hours_not_seen"}


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"events": events(-3)}, "no event starts after the load's end at 2026-03-27T11:00:00Z"),
        ({"temperature": None}, "give `temperature`"),
        ({"method": "mid4of6"}, "only thermal"),
        ({"shed_pct": 120}, "shed_pct"),
        ({"load": homes(1)[TIMES < MADE].set_axis(["fleet"], axis=1)}, "rename"),
    ],
)
def test_what_cannot_be_forecast_is_refused(change, problem):
    given = {"load": homes(1)[TIMES < MADE], "events": events(1), "temperature": weather()}
    with pytest.raises(InputError, match=problem):
        forecast_table(tz=ZONE, note=None, **given | change)


def test_the_backtest_scores_the_very_forecast_that_the_day_before_gives():
    load, schedule = homes(), events(1)
    options = {"method": "thermal", "adjust": "none", "placebo": schedule, "note": None}
    scored = backtest_table(load, None, ZONE, weather(), forecast=True, **options).iloc[-1]
    fleet, actual_kwh = forecast(load, schedule).loc["d1", "fleet"], energy_kwh(load, schedule)
    assert (scored.scope, scored["count"]) == ("forecast", 1)
    assert scored.bias == pytest.approx(fleet.baseline_kwh - actual_kwh, abs=0.002)
    assert scored.firm_pct == pytest.approx(100 * fleet.firm_kwh / actual_kwh, abs=0.02)


@pytest.mark.skipif(not SHARED.exists(), reason="the measured data is absent")
def test_hamelins_fleet_is_within_15_percent_and_firm_nine_times_in_ten():
    load, outdoor = (SHARED / f"hamelin-{name}.csv.gz" for name in ("heat-pumps", "temperature"))
    options = {"method": "thermal", "adjust": "none", "forecast": True, "note": None}
    scored = backtest_table(load, None, "Europe/Berlin", outdoor, **options).iloc[-1]
    assert scored.nmae_pct <= 15 and 87 <= scored.firm_met_pct <= 95 and scored.firm_pct > 73
