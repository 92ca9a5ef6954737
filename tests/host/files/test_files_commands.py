"""`flexmeter intervals`, and the option groups that commands share."""

import csv
import io
from datetime import datetime

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from flexmeter.settings import FIELDS
from flexmeter_host.cli.commands.intervals import app
from flexmeter_host.cli.options import InputFlags, Load, MethodFlags, option_groups
from flexmeter_host.errors import InputError


def intervals(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_a_value_holds_for_twenty_minutes(read):
    log = "time,power_w\n2024-01-15T00:05Z,100\n2024-01-15T00:10Z,400\n2024-01-15T00:55Z,50\n"
    done = intervals(read.file(log))
    assert done.stdout.splitlines() == [
        "start,power_w,coverage",
        "2024-01-15T00:00:00Z,250.0,0.667",
        "2024-01-15T00:15:00Z,400.0,1.000",
        "2024-01-15T00:30:00Z,,0.000",
        "2024-01-15T00:45:00Z,,0.333",
    ]
    assert "log of changes in W" in done.stderr
    assert read.watts(done.stdout) == [250, 400, None, None]


def test_one_of_several_series_must_be_chosen(read):
    path = read.file("time,a [kW],b [kW]\n2024-01-15 01:00,1,2\n")
    with pytest.raises(InputError, match="--column"):
        intervals(path, "--tz", "UTC")
    done = intervals(path, "--tz", "Europe/Prague", "--column", "b")
    assert done.stdout.endswith("2024-01-15T00:00:00Z,2000.0,1.000\n")


@pytest.mark.parametrize(
    ("name", "time", "power"),
    [
        ("daikin-changes.csv", "time", "power_w"),
        ("exports/home-assistant-history.csv", "last_changed", "state"),
    ],
)
def test_measured_logs_agree_with_a_count_of_every_second(shared, name, time, power):
    records = [
        (int(datetime.fromisoformat(row[time]).timestamp()), float(row[power]))
        for row in csv.DictReader((shared / name).read_text().splitlines())
    ]
    first_s = records[0][0] // 900 * 900
    seconds_w = np.full((records[-1][0] // 900 + 1) * 900 - first_s, np.nan)
    for time_s, power_w in records:
        seconds_w[time_s - first_s :][:1200] = power_w
    rows = csv.DictReader(io.StringIO(intervals(shared / name).stdout))
    for row, slot_w in zip(rows, seconds_w.reshape(-1, 900), strict=True):
        coverage = np.mean(~np.isnan(slot_w))
        assert float(row["coverage"]) == pytest.approx(coverage, abs=0.00051)
        if coverage < 0.5:
            assert row["power_w"] == ""
        else:
            assert float(row["power_w"]) == pytest.approx(np.nanmean(slot_w), abs=0.051)


def test_every_setting_has_a_flag():
    assert set(FIELDS) <= set(vars(MethodFlags()))


def test_groups_of_options_become_flags(read):
    command, seen = typer.Typer(), {}

    @command.command()
    @option_groups
    def run(load: Load, inputs: InputFlags, method: MethodFlags) -> None:
        seen.update(load=inputs.read(load).load, settings=method.settings())

    path = str(read.file("time,a\n2024-01-15T00:15Z,2\n"))
    flags = [path, "--unit", "kW", "--stamps", "END", "--method", "ceps", "--cap-pct", "20"]
    CliRunner().invoke(command, flags, catch_exceptions=False)
    assert seen["load"].values.tolist() == [[2000]]
    assert (seen["settings"].adjust, seen["settings"].cap_pct) == ("multiplicative", 20)
    with pytest.raises(InputError, match="--rest-x: set it together with --rest-y"):
        CliRunner().invoke(command, [*flags, "--rest-x", "2"], catch_exceptions=False)
