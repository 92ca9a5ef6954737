"""Reads event files."""

from pathlib import Path

import pandas as pd

from flexmeter.events import Event
from flexmeter_host.files.options import ReadOptions


def read_events(path: Path, options: ReadOptions | None = None) -> list[Event]:
    frame = pd.read_csv(path, parse_dates=["start", "end"], dtype={"id": str})
    return [
        Event(row.id, int(row.start.timestamp()), int(row.end.timestamp()), row.direction)
        for row in frame.sort_values("start").itertuples()
    ]
