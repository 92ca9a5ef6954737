"""Both commands on measured homes, and on the files that people really have."""

import io

import numpy as np
import pandas as pd
import pytest

from flexmeter_host import files
from support.cli import flexmeter
from support.random_homes import MONDAY_S

EXPORTS = {
    "cez-portal-layout.csv": ["--tz", "Europe/Prague"],
    "fluvius.csv": ["--tz", "Europe/Brussels"],
    "home-assistant-history.csv": ["--tz", "Europe/Oslo"],
    "homewizard.csv": ["--tz", "Europe/Amsterdam"],
    "shelly.csv": ["--tz", "UTC"],
}


def test_the_yardstick_on_hamelin(shared, tmp_path):
    """All but `thermal` were first worked out by another program."""
    done = flexmeter(
        *("backtest", shared / "hamelin-heat-pumps.csv.gz", "--tz", "Europe/Berlin"),
        *("--temperature", shared / "hamelin-temperature.csv.gz", "--adjust", "none"),
        *("--placebo", shared / "hamelin-placebo-events.csv", "--output", tmp_path / "scores.csv"),
    )
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "scores.csv").set_index(["scope", "per", "method"]).sort_index()
    homes, fleet = table.loc["all", "event"], table.loc["fleet", "event"]
    assert set(homes["count"]) == {985}
    for method, error, bias_pct, fleet_pct in (
        ("mid4of6", 1.00, -2.7, 26),
        ("high5of10", 1.15, 17.7, 31),
        ("low5of10", 1.02, -19.7, 31),
        ("ema", 1.16, -2.0, 36),
        ("smoothing", 1.34, -15.6, 46),
        ("linear", 1.09, 6.7, 30),
    ):
        assert homes.error_ratio[method] == pytest.approx(error, abs=0.006)
        assert homes.mpe_pct[method] == pytest.approx(bias_pct, abs=0.06)
        assert fleet.nmae_pct[method] == pytest.approx(fleet_pct, abs=0.6)
    assert homes.error_ratio["thermal"] <= 0.7 and abs(homes.mpe_pct["thermal"]) <= 3
    assert fleet.nmae_pct["thermal"] <= 12


@pytest.mark.parametrize("name", EXPORTS)
def test_every_export(shared, tmp_path, name):
    given = shared / "exports" / name, *EXPORTS[name]
    load = files.read_load(given[0], files.ReadOptions(tz=given[2], note=lambda text: None))
    hours_w = load.values[: load.slots // 4 * 4, 0].reshape(-1, 4)
    hour = np.flatnonzero(np.isfinite(hours_w).all(axis=1))[-1]
    start, end = (files.iso_stamp(load.start_s + 3600 * at) for at in (hour, hour + 1))
    (tmp_path / "events.csv").write_text(f"id,start,end,direction\ne,{start},{end},decrease\n")
    more = "--events", tmp_path / "events.csv", "--method", "smoothing"

    (row,) = pd.read_csv(io.StringIO(flexmeter("baseline", *given, *more).stdout)).itertuples()
    assert row.actual_kwh == pytest.approx(hours_w[hour].mean() / 1000, abs=0.001)
    assert "The days behind" in flexmeter("baseline", *given, *more, "--explain").stdout
    done = flexmeter("backtest", *given, "--html", tmp_path / "report.html")
    if load.slots <= 96:
        assert (row.status, done.returncode) == ("not_enough_days", 2)
        assert "three weeks" in done.stderr
    else:
        assert (row.status, done.returncode) == ("ok", 0), done.stderr
        assert "smoothing" in done.stdout and "Not scored" in done.stdout


def test_the_czech_pilots_table_brings_its_own_events_and_temperature(tmp_path):
    slots = np.arange(35 * 96)
    asked = (slots // 96 == 30) & (slots % 96 // 4 == 17)
    ends = pd.to_datetime(MONDAY_S + 900 * (slots + 1), unit="s").strftime("%Y-%m-%dT%H:%M:%SZ")
    columns = {"out_temp": slots // 96 % 7, "req": asked * 1, "hp0_t": 1.5 - asked, "hp1_f": 2.5}
    pd.DataFrame({"DT": ends, **columns}).to_csv(tmp_path / "pilot.csv", index=False)
    given = tmp_path / "pilot.csv", "--tz", "Europe/Prague"
    rows = pd.read_csv(io.StringIO(flexmeter("baseline", *given, "--method", "linear").stdout))
    assert rows.reduction_kwh.abs().tolist() == [1, 0]
    done = flexmeter("backtest", *given)
    assert "68 placebo windows" in done.stdout and "Not scored" not in done.stdout
