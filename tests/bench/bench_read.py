"""Time to read a year of load, over the time that pandas.read_csv takes for the same file.

Run it with a number of homes to see how time and memory grow: `make bench-read ARGS=2000`.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from flexmeter_host import files

SLOTS = 365 * 96
FIRST_S = 1704067200


def write_year(path, homes):
    random = np.random.default_rng(0)
    rows = [",".join(map(str, random.integers(0, 4000, homes))) for _ in range(997)]
    with path.open("w") as out:
        print("start", *(f"home{n}" for n in range(homes)), sep=",", file=out)
        for slot in range(SLOTS):
            print(files.iso_stamp(FIRST_S + 900 * slot), rows[slot % len(rows)], sep=",", file=out)


def cpu_s(read):
    before_s = time.process_time()
    read()
    return time.process_time() - before_s


def main(homes):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "load.csv"
        write_year(path, homes)
        quiet = files.ReadOptions(note=lambda _: None)
        ours_s = min(cpu_s(lambda: files.read_load(path, quiet)) for _ in range(3))
        peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
        pandas_s = min(cpu_s(lambda: pd.read_csv(path)) for _ in range(3))
    print(f"{homes} homes: {ours_s:.2f} s and {peak_mib} MiB at most; pandas {pandas_s:.2f} s")
    print(f"read {ours_s / pandas_s:.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
