"""The functions of `flexmeter_host` give their commands' tables, and speak of arguments."""

import io
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import flexmeter_host as fm
from support.cli import flexmeter
from support.paths import ROOT
from support.random_homes import random_home, write_homes

TZ = "Europe/Prague"
EVENTS = """007,2024-02-06T17:00Z,2024-02-06T19:00Z,decrease
first,2024-01-08T12:00Z,2024-01-08T13:00Z,increase
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    homes = {name: random_home(seed, 32, 2000, gaps=seed)[0] for seed, name in enumerate("abc")}
    write_homes(folder, homes, random_home(0, 32, 2000, gaps=0)[1] / 100, EVENTS)
    return folder


@pytest.fixture(scope="module")
def paths(folder):
    files = {"load": "load", "events": "events", "temperature": "outdoor"}
    return {argument: folder / f"{name}.csv" for argument, name in files.items()}


@pytest.fixture
def frames(paths):
    load, outdoor = (
        pd.read_csv(paths[name], index_col=0, parse_dates=True) for name in ("load", "temperature")
    )
    events = pd.read_csv(paths["events"], dtype={"id": str}, parse_dates=["start", "end"])
    return {"load": load, "events": events, "temperature": outdoor}


def printed(command, paths, *flags):
    files = paths["load"], "--events", paths["events"], "--temperature", paths["temperature"]
    done = flexmeter(*command.split(), *files, "--tz", TZ, *flags)
    assert done.returncode == 0, done.stderr
    return io.StringIO(done.stdout)


def test_the_manuals_examples_print_what_it_says(capsys):
    page, names = (ROOT / "docs/python.md").read_text(), {}
    examples = re.findall(r"```python\n(.*?)```\n\n```text\n(.*?)```", page, re.DOTALL)
    assert len(examples) == page.count("```python") > 0
    for program, said in examples:
        exec(program, names)
        assert capsys.readouterr().out == said
    assert all(f"`{name}" in page for name in fm.__all__)


def test_importing_it_loads_no_library():
    program = "import sys, flexmeter_host as fm; print(*sys.modules); assert 'read_load' in dir(fm)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numpy", "pandas", "typer", "pydantic", "sqlalchemy"}.intersection(loaded)


@pytest.mark.parametrize(
    ("function", "command"), [("baseline_table", "baseline"), ("fleet_table", "fleet baseline")]
)
def test_results_are_the_commands(function, command, paths, frames):
    flags = "--method", "thermal", "--adjust", "additive", "--cap-pct", "10", "--holidays", "NZ"
    wanted = pd.read_csv(printed(command, paths, *flags), dtype={"event": str})
    assert set(wanted.status) >= {"ok", "not_enough_days"}
    chosen = {"method": "thermal", "adjust": "additive", "cap_pct": np.int64(10), "holidays": "NZ"}
    mixed = frames | {"temperature": str(paths["temperature"])}
    for given in (paths, frames, mixed, paths | {"events": frames["events"]}):
        found = getattr(fm, function)(**given, tz=TZ, **chosen)
        assert_frame_equal(found, wanted, check_exact=True)


def test_scores_are_the_commands(paths, frames, tmp_path):
    printed("backtest", paths, "--hours", "17-19", "--output", tmp_path / "scores.csv")
    wanted = pd.read_csv(tmp_path / "scores.csv").fillna({"home": ""})
    assert_frame_equal(fm.backtest_table(**frames, tz=TZ, hours="17-19"), wanted, check_exact=True)
    said = []
    scores = fm.backtest_table(frames["load"], tz=TZ, placebo=frames["events"], note=said.append)
    assert scores.query("per == 'event'")["count"].max() <= 3
    assert any("no temperature: linear" in line for line in said)


def test_load_comes_back_in_its_zone_and_goes_in_again(paths, frames):
    load = fm.read_load(paths["load"], TZ)
    assert str(load.index.tz) == TZ and load.index.name == "start"
    assert np.array_equal(load, frames["load"], equal_nan=True)
    assert_frame_equal(fm.baseline_table(load, paths["events"]), fm.baseline_table(**paths, tz=TZ))


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda load: load.tz_convert(TZ).tz_localize(None), {}),
        (lambda load: load.iloc[::-1], {}),
        (lambda load: load.astype("Int64"), {}),
        (lambda load: load.reset_index(), {}),
        (lambda load: load.set_axis(load.index.as_unit("s")), {}),
        (lambda load: load / 1000, {"unit": "kW"}),
        (lambda load: (load / 4).add_suffix(" Wh"), {}),
        (lambda load: load.shift(freq="15min"), {"stamps": "end"}),
        (lambda load: load.shift(freq="15min").rename_axis("end"), {"unit": "W"}),
        (lambda load: load.assign(temperature_c=4.0), {}),
        (lambda load: load.assign(d=1.0), {"column": ["a", "b", "c"]}),
    ],
)
def test_a_frame_means_what_its_file_would(frames, change, options):
    given = change(frames["load"])
    before = given.copy()
    found = fm.read_load(given, TZ, **options)
    assert found.index.equals(frames["load"].index.tz_convert(TZ).as_unit(found.index.unit))
    assert np.allclose(found, frames["load"], equal_nan=True)
    assert_frame_equal(given, before)


def test_hours_are_put_on_the_grid_and_a_series_is_a_home():
    hours = pd.Series([100, 200, 300], pd.date_range("2024-01-08", periods=3, freq="h", tz=TZ))
    assert fm.read_load(hours).home.tolist() == [100] * 4 + [200] * 4 + [300] * 4


def test_homes_may_be_numbers(frames):
    load = frames["load"].set_axis([101, 102, 103], axis=1)
    own = pd.DataFrame({101: frames["temperature"].temperature_c})
    found = fm.baseline_table(
        load, frames["events"], TZ, own, "thermal", home=[101, 102], event="007"
    )
    assert found[["home", "status"]].values.tolist() == [["101", "ok"], ["102", "no_temperature"]]


def with_cell(frame, row, column, value):
    changed = frame.astype({column: object if isinstance(value, str) else float})
    changed.iloc[row, changed.columns.get_loc(column)] = value
    return changed


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"tz": None}, 'tz="Europe/Prague"'),
        ({"tz": "Mars/Olympus"}, "`tz`"),
        ({"method": "median"}, "`method`: must be one of"),
        ({"rest_x": 2}, "`rest_x`: set it together with `rest_y`"),
        ({"holidays": "XX"}, "`holidays`"),
        ({"stamps": "middle"}, "`stamps`: Input should be 'start' or 'end'"),
        ({"jobs": 0}, "`jobs`"),
        ({"event": "noon"}, "`event`: there is no event 'noon'"),
        ({"events": None}, "`events`"),
        ({"load": [1, 2]}, "`load`: give a DataFrame or a path, not list"),
        ({"load": lambda load: load.iloc[:0]}, "load: "),
        ({"load": lambda load: load.reset_index(drop=True)}, "load: "),
        (
            {"load": lambda load: with_cell(load, 4, "a", 9e6)},
            "load: row 2024-01-08 01:00:00+00:00",
        ),
        ({"load": lambda load: with_cell(load, 4, "a", np.inf)}, "`skip_bad=True`"),
        ({"events": lambda events: with_cell(events, 1, "direction", "off")}, "events: row 1: "),
        ({"temperature": lambda outdoor: outdoor + 273}, "`temperature_unit`"),
    ],
)
def test_errors_name_arguments_and_rows(frames, changes, said):
    changes = {k: v(frames[k]) if callable(v) else v for k, v in changes.items()}
    with pytest.raises(fm.InputError) as caught:
        fm.baseline_table(**frames | {"tz": TZ} | changes)
    assert said in str(caught.value) and not re.search(r"--|\.csv", str(caught.value))


def test_a_misspelt_argument_is_no_silent_default(frames):
    with pytest.raises(TypeError, match="did you mean 'lookback_days'"):
        fm.baseline_table(**frames, tz=TZ, lookback=30)
    with pytest.raises(TypeError, match="cap_pct"):
        fm.read_load(frames["load"], cap_pct=30)


def test_doubts_reach_the_analyst_without_flags(frames, capsys):
    fm.baseline_table(frames["load"], frames["events"], TZ, method="thermal")
    said = capsys.readouterr()
    assert said.out == "" and "needs `temperature`" in said.err and "--" not in said.err
    fm.baseline_table(frames["load"], frames["events"], TZ, note=None)
    assert capsys.readouterr().err == ""


def test_a_fleet_takes_a_control_group_and_a_period(frames):
    found = fm.fleet_table(
        **frames, tz=TZ, method="control-mean", control="a", since=pd.Timestamp("2024-01-10")
    )
    assert found.event.tolist() == ["007"]
    with pytest.raises(fm.InputError, match="name them with `control`"):
        fm.fleet_table(**frames, tz=TZ, method="control-mean")
