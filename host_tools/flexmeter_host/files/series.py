"""Reads load and temperature files in the product's own layout."""

from pathlib import Path

import pandas as pd

from flexmeter_host.files.options import ReadOptions
from flexmeter_host.files.table import Table


def read_load(path: Path, options: ReadOptions | None = None) -> Table:
    frame = pd.read_csv(path, index_col="start", parse_dates=True).asfreq("15min")
    return Table(int(frame.index[0].timestamp()), list(frame.columns), frame.to_numpy(float))


def read_temperature(path: Path, options: ReadOptions | None = None) -> Table:
    return read_load(path, options)
