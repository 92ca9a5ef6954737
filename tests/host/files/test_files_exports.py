"""Real exports, read with no flag but the time zone, against totals counted from their text."""

import csv

import numpy as np
import pandas as pd
import pytest

from flexmeter_host import files


def cells(path, separator=",", encoding="utf-8-sig"):
    return list(csv.reader(path.read_text(encoding).splitlines(), delimiter=separator))[1:]


def number(text):
    return float(text.replace(",", ".") or 0)


def check(read, path, first, slots, missing, kwh, **flags):
    table = files.read_load(path, read.options(**flags))
    assert (files.iso_stamp(table.start_s), table.values.shape) == (first, (slots, 1))
    assert np.isnan(table.values).sum() == missing
    assert np.nansum(table.values) / 4000 == pytest.approx(kwh, abs=1e-6)
    return table


def test_fluvius(read, shared):
    path = shared / "exports/fluvius.csv"
    rows = cells(path, ";")
    taken = [number(row[8]) for row in rows if row[7].startswith("Offtake")]
    fed = [number(row[8]) for row in rows if row[7].startswith("Injection")]
    first = "2023-10-21T22:00:00Z"
    check(read, path, first, 1000, 1, sum(taken), tz="Europe/Brussels", exports="ignore")
    # The file is cut before the last interval's injection.
    check(read, path, first, 1000, 2, sum(taken[:-1]) - sum(fed), tz="Europe/Brussels")


def test_homewizard(read, shared):
    path = shared / "exports/homewizard.csv"
    first, *_, last = np.array([row[1:] for row in cells(path)], float)
    kwh = (last - first) @ [1, 1, -1, -1]
    check(read, path, "2022-08-31T22:00:00Z", 698, 0, kwh, tz="Europe/Amsterdam")


def test_shelly(read, shared):
    path = shared / "exports/shelly.csv"
    kwh = sum(number(row[1]) - number(row[2]) for row in cells(path)) / 1000
    check(read, path, "2025-01-11T00:00:00Z", 666, 0, kwh)


def test_the_cez_layout_gives_back_the_day_it_was_made_from(read, shared):
    path = shared / "exports/cez-portal-layout.csv"
    kwh = sum(number(row[1]) for row in cells(path, ";", "cp1250")) / 4
    day = check(read, path, "2019-11-03T23:00:00Z", 96, 2, kwh)
    year = files.read_load(shared / "hamelin-heat-pumps.csv.gz", read.options())
    # Each file was rounded to whole watts on its own.
    assert np.nanmax(np.abs(year.window(day.start_s, 96).column("SFH9") - day.values[:, 0])) <= 1


@pytest.mark.parametrize("name", ["swiss-households", "swiss-heat-pumps"])
def test_our_own_layout_reads_as_pandas_reads_it(read, shared, name):
    frame = pd.read_csv(shared / f"{name}.csv.gz", index_col=0)
    table = files.read_load(shared / f"{name}.csv.gz", read.options(tz=None))
    assert table.names == list(frame)
    np.testing.assert_array_equal(table.values, frame)
