"""A measured home on real firmware and on 32 bits gives the figures of `flexmeter baseline`."""

import csv
import gzip
import io
import math

import numpy as np
import pytest

from chip.home import coming_workday_s
from flexmeter.events import Event
from flexmeter.intervals import POWER_DEAD_BAND_W
from flexmeter.units import DAY_S, DAY_SLOTS, SLOT_S
from flexmeter_gateway.store.intervals import IntervalStore
from flexmeter_host import files
from flexmeter_host.sim import gateway_process
from support.cli import flexmeter
from support.portable import utc
from support.runtimes import micropython_for

pytestmark = [pytest.mark.chip, pytest.mark.timeout(1800)]
FIGURES = ("baseline", "reduction", "low", "high", "rebound")
MEASURED_TUESDAY_S = utc("2019-12-10")


def rows_of(*arguments):
    done = flexmeter(*arguments)
    assert done.returncode == 0, done.stderr
    return list(csv.DictReader(io.StringIO(done.stdout)))


def measured(path, column, first_s):
    with gzip.open(path, "rt") as file:
        rows = {utc(row[next(iter(row))]): row[column] for row in csv.DictReader(file)}
    return np.array(
        [float(rows.get(first_s + n * SLOT_S) or "nan") for n in range(181 * DAY_SLOTS)]
    )


def test_sfh9_is_blocked_restored_and_reported(home, shared):
    """Its 180 days are moved by whole weeks, to a date on which the certificates are good."""
    day_s, measured_from_s = coming_workday_s(), MEASURED_TUESDAY_S - 180 * DAY_S
    first_s = day_s - 180 * DAY_S
    load_w = measured(shared / "hamelin-heat-pumps.csv.gz", "SFH9", measured_from_s)
    outdoor_c = measured(shared / "hamelin-temperature.csv.gz", "temperature_c", measured_from_s)
    event = Event("morning", day_s + 5 * 3600, day_s + 7 * 3600, "decrease")

    def write_history(disk):
        store = IntervalStore(disk)
        for slot in range(180 * DAY_SLOTS):
            power = (None, 0) if math.isnan(load_w[slot]) else (round(load_w[slot]), SLOT_S)
            outdoor_cc = None if math.isnan(outdoor_c[slot]) else round(100 * outdoor_c[slot])
            store.put(first_s + slot * SLOT_S, power, (None, 0), outdoor_cc)

    home.site.blocked_share = 1  # the load stays as it was measured
    # The board's clock keeps whole seconds, so the poll that opens a slot may be a second early.
    home.site.load_w = lambda time_s: load_w[(time_s + 2 - first_s) // SLOT_S]
    home.site.outdoor_cc = lambda time_s: 100 * outdoor_c[(time_s + 2 - first_s) // SLOT_S]
    home.pico.power_on(day_s)
    home.provision(home.configure(poll_s=60, holidays=[]))
    home.start_with_history(write_history, day_s)
    home.start_aggregator()
    home.await_line("broker: connected", 120)
    home.announce(event)
    while not home.report(event, "final") and home.pico.time_s < event.end + 5 * 3600:
        home.pass_time(home.pico.time_s + SLOT_S, 60)
    report = home.await_report(event, "final")

    (blocked_s, blocked), (restored_s, restored) = home.site.requests
    assert (blocked, restored) == ("decrease", None) and not home.pico.resets
    assert abs(blocked_s - event.start) < 5 and abs(restored_s - event.end) < 5
    assert report["control"]["confirmed_s"] >= 7200 - 60 and not report["quality"]["flags"]
    files.write_load(files.Table(first_s, ["SFH9"], load_w[:, None]), home.folder / "load.csv")
    outdoor = files.Table(first_s, ["temperature_c"], outdoor_c[:, None])
    files.write_load(outdoor, home.folder / "outdoor.csv", decimals=2)
    span = f"{files.iso_stamp(event.start)},{files.iso_stamp(event.end)}"
    (home.folder / "events.csv").write_text(f"id,start,end,direction\nmorning,{span},decrease\n")
    given = [home.folder / "load.csv", "--events", home.folder / "events.csv", "--tz", "CET"]
    given += ["--temperature", home.folder / "outdoor.csv"]
    for method, figures in (("mid4of6", report), ("thermal", report["others"]["thermal"])):
        (row,) = rows_of("baseline", *given, "--method", method)
        assert row["status"] == figures["status"] == "ok"
        print(method, {name: (figures[f"{name}_wh"], row[f"{name}_kwh"]) for name in FIGURES})
        for name in FIGURES:
            wanted_wh = 1000 * float(row[f"{name}_kwh"])
            assert abs(figures[f"{name}_wh"] - wanted_wh) <= 2 * POWER_DEAD_BAND_W, (method, name)


@pytest.mark.parametrize("method", ["mid4of6", "thermal"])
def test_a_years_replay_gives_the_same_on_32_bits(method, shared, monkeypatch):
    monkeypatch.setattr(gateway_process, "launcher", lambda _: micropython_for("bundle"))
    given = [shared / "hamelin-heat-pumps.csv.gz", "--home", "SFH9", "--tz", "Europe/Berlin"]
    given += ["--events", shared / "hamelin-placebo-events.csv", "--method", method]
    given += ["--temperature", shared / "hamelin-temperature.csv.gz"]
    replayed = rows_of("replay", *given, "--runtime", "micropython")
    computed = rows_of("baseline", *given)
    assert [row["status"] for row in replayed] == [row["status"] for row in computed]
    pairs = [
        (a[f"{n}_kwh"], b[f"{n}_kwh"])
        for a, b in zip(replayed, computed, strict=True)
        for n in FIGURES
    ]
    assert all(bool(ours) == bool(theirs) for ours, theirs in pairs) and len(pairs) > 100
    worst_wh = max(round(1000 * abs(float(ours) - float(theirs))) for ours, theirs in pairs if ours)
    print(method, len(computed), "events, at worst", worst_wh, "Wh apart")
    # A pump gives its temperature in tenths of a degree, and that is logged with a dead band.
    assert worst_wh <= (2 * POWER_DEAD_BAND_W if method == "thermal" else 1)
