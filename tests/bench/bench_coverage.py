"""How often the fleet's 90% range holds the truth on placebo events, where the truth is 0.

`make bench-coverage ARGS=$DATA` takes the folder of docs/accuracy.md. The figure is the share of
Hamelin's events under `mid4of6`.
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from flexmeter.units import DAY_S
from flexmeter_host.aggregator.results import spread
from flexmeter_host.aggregator.results.sums import Energy, combine
from support import placebo
from support.paths import SHARED

METHODS = ("mid4of6", "thermal", "high5of10", "low5of10", "ema", "smoothing", "linear")


def coverage(trial, method):
    """The shares of events, of weeks, and of events if homes erred independently."""
    figures = placebo.run(trial, jobs=1, method=method) * 1000
    events, alone, weeks = [], [], defaultdict(list)
    for event, rows in zip(trial.scored, figures.swapaxes(0, 1), strict=True):
        homes = [_energy(*row) for row in rows if not np.isnan(row[0])]
        total = combine(homes, spread.between_homes(method))
        if len(homes) > 1 and total.low_wh is not None:
            events.append(total)
            alone.append(combine(homes, 0))
            weeks[(event.start // DAY_S + 3) // 7].append(total)
    weekly = [combine(days, spread.BETWEEN_DAYS) for days in weeks.values()]
    return [
        np.mean([total.low_wh <= 0 <= total.high_wh for total in totals])
        for totals in (events, weekly, alone)
    ]


def _energy(*row):
    baseline_wh, actual_wh, *bounds_wh = (None if np.isnan(wh) else round(wh) for wh in row)
    return Energy(baseline_wh, actual_wh, baseline_wh - actual_wh, *bounds_wh)


def main(folder):
    if not folder.is_dir():
        print("the measured data is absent; name its folder with ARGS", file=sys.stderr)
        return
    shares = {}
    print("homes    method     events  weeks  if independent")
    for name, methods in (("hamelin", METHODS), ("swiss", METHODS[:2])):
        trial = placebo.read_trial(folder, name)
        for method in methods:
            shares[name, method] = coverage(trial, method)
            print(f"{name:8} {method:10}", *(f"{share:6.0%}" for share in shares[name, method]))
    print(f"coverage {shares['hamelin', 'mid4of6'][0]:.2f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else SHARED)
