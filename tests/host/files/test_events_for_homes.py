"""An events file can give each event to some homes only."""

import numpy as np
import pandas as pd
import pytest

import flexmeter_host as fm
from flexmeter_host import files
from flexmeter_host.errors import InputError
from flexmeter_host.studies.fleet import read_fleet
from support.cli import flexmeter

STARTS = pd.date_range("2024-01-01", periods=40 * 96, freq="15min", tz="UTC")
HEADER = "id,start,end,direction,home\n"


def row(day, home, id=None):
    date = STARTS[day * 96].date()
    return f"{id or f'd{day}'},{date}T17:00Z,{date}T19:00Z,decrease,{home}\n"


@pytest.fixture
def given(tmp_path):
    """Both homes obey each of their events. `a` rests on every fifth day, and `b` never."""
    days = {"a": [day for day in range(10, 40) if day % 5], "b": range(10, 40)}
    load = pd.DataFrame({"a": 1000.0, "b": 1000.0}, STARTS.rename("start"))
    for home, own in days.items():
        in_event = np.isin(np.arange(len(load)) // 96, own) & STARTS.hour.isin([17, 18])
        load.loc[in_event, home] = 0
    load.assign(outdoor_temperature=5).to_csv(tmp_path / "load.csv")
    text = "".join(row(day, home.upper()) for home, own in days.items() for day in own)
    (tmp_path / "events.csv").write_text(HEADER + text)
    return load, tmp_path / "load.csv", tmp_path / "events.csv"


def test_a_home_has_results_for_its_own_events_and_learns_from_its_other_days(given):
    load, load_path, events = given
    outdoor = pd.DataFrame({"temperature": 5.0}, STARTS)
    for source, more in ((load_path, {}), (load, {"temperature": outdoor})):
        table = fm.baseline_table(source, events, tz="UTC", method="thermal", **more)
        a, b = (table[table.home == home].set_index("event") for home in "ab")
        assert (len(a), len(b), "d35" in a.index) == (24, 30, False)
        assert set(a.status) == {"ok"}
        assert a.reduction_kwh.to_numpy() == pytest.approx(2, abs=0.01)
        assert list(b.status) == ["ok"] * 14 + ["hours_not_seen"] * 16


def test_the_command_says_why_and_explains_only_a_homes_own_events(given):
    _, load, events = given
    command = "baseline", load, "--events", events, "--tz", "UTC", "--method", "thermal"
    assert "16 of 54 rows are hours_not_seen" in flexmeter(*command).stderr
    explained = flexmeter(*command, "--explain", "--home=b", "--event=d35").stdout
    assert "no comparable day" in " ".join(explained.split())
    done = flexmeter(*command, "--explain", "--home=a", "--event=d35")
    assert done.returncode == 2 and "did not get 'd35'" in done.stderr


def test_studies_and_inspect_keep_the_homes(given):
    _, load, events = given
    assert read_fleet(load, "UTC", events).asked.sum(axis=0).tolist() == [24, 30]
    shown = flexmeter("inspect", events, "--kind", "events").stdout.splitlines()
    assert (shown[0] + "\n", len(shown)) == (HEADER, 55)


def test_events_may_overlap_only_where_they_share_no_home(tmp_path):
    path = tmp_path / "events.csv"
    path.write_text(HEADER + row(1, "a", "x") + row(1, "b", "y") + row(2, ""))
    assert [event.id for event in files.read_events(path)] == ["x", "y", "d2"]
    for clash in ("a", ""):
        path.write_text(HEADER + row(1, "a", "x") + row(1, "b", "y") + row(1, clash, "z"))
        with pytest.raises(InputError, match="'z' overlaps 'x'"):
            files.read_events(path)


def test_homes_that_the_load_lacks_are_named(given):
    _, load, events = given
    events.write_text(HEADER + row(20, "c") + row(21, "d"))
    with pytest.raises(InputError, match="none of .*'c'.* is a home of the load"):
        files.read_inputs(load, events)
    notes = []
    events.write_text(HEADER + row(20, "c") + row(21, "a"))
    inputs = files.read_inputs(load, events, options=files.ReadOptions(note=notes.append))
    assert [len(inputs.events_of(home)) for home in "ab"] == [1, 0]
    assert "no 'c'" in " ".join(notes) and "no event for 'b'" in " ".join(notes)
