"""Made-up values in the layouts of real portals, through `flexmeter inspect`."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

from support.cli import flexmeter

PORTALS = Path(__file__).with_name("portals")
CASES = json.loads((PORTALS / "cases.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_a_portals_export_reads_right(case):
    flags = ["--kind", case["kind"], "--tz", case["tz"], *case["flags"]]
    done = flexmeter("inspect", PORTALS / case["file"], *flags)
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(io.StringIO(done.stdout), index_col="start")
    values = table.iloc[:, 0]
    found = {
        "first_start": table.index[0],
        "intervals": values.count(),
        "homes": table.shape[1],
        "total_kwh": round(values.sum() / 4000, 3),
        "first_day_mean_c": round(values[:96].mean(), 2),
    } | dict.fromkeys(("first_w", "first_c", "first_price_per_kwh"), values.iloc[0])
    assert {key: found[key] for key in case["right"]} == case["right"]
    assert table.shape == (values.count(), 1)
