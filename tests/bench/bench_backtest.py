"""Time of `flexmeter backtest` on 200 homes over a year, over pandas' time to read the load file.

The command runs as a user starts it, with every method and adjustment. `--growth` also runs it on
ten times as many homes, and compares time and the peak memory of all its processes.

The figure is the median of five rounds, each beside a `pandas.read_csv` of the same file.
"""

import argparse
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from support.cli import FLEXMETER

HOMES, SLOTS = 200, 365 * 96


def write_year(folder, homes):
    """Heat pumps that cycle with the weather, on top of a household's load, with a few gaps."""
    random = np.random.default_rng(1)
    stamps = pd.date_range("2024-07-01", periods=SLOTS, freq="15min").strftime("%Y-%m-%dT%H:%M:%SZ")
    days = np.arange(SLOTS) / 96
    outdoor_c = 9 + 10 * np.cos(days / 365 * 2 * np.pi) - 4 * np.cos(days * 2 * np.pi)
    outdoor_c += np.interp(days, np.arange(0, 369, 3), random.normal(0, 3, 123))
    columns = {}
    for home in range(homes):
        running = random.random(SLOTS) < np.clip((17 - outdoor_c) / 25, 0.05, 1)
        load_w = running * random.uniform(1200, 3500) + random.gamma(2, 120, SLOTS)
        for first in random.integers(0, SLOTS, 10):
            load_w[first : first + random.integers(1, 12)] = np.nan
        columns[f"home{home}"] = pd.array(load_w.round(), "Int32")
    load, temperature = folder / f"load{homes}.csv", folder / "temperature.csv"
    pd.DataFrame(columns, stamps).to_csv(load, index_label="start")
    pd.DataFrame({"temperature_c": outdoor_c.round(1)}, stamps).to_csv(
        temperature, index_label="start"
    )
    return load, temperature


def keep_bytecode(folder):
    """An installed package has its bytecode; a first run leaves it here, whatever the setup."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PYTHONPYCACHEPREFIX"] = f"{folder}/bytecode"


def read_s(load):
    began = time.perf_counter()
    pd.read_csv(load)
    return time.perf_counter() - began


def backtest(load, temperature):
    """Seconds, processor seconds and peak MiB, with the command's workers included."""
    command = [*FLEXMETER, "backtest", load, "--temperature", temperature, "--tz", "Europe/Prague"]
    began, peak, cpu_s = time.perf_counter(), 0, {}
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        while True:
            try:
                table, notes = run.communicate(timeout=0.2)
                break
            except subprocess.TimeoutExpired:
                peak = max(peak, sample(run, cpu_s))
    assert run.returncode == 0 and "Not scored" not in table and "thermal" in table, notes + table
    return time.perf_counter() - began, sum(cpu_s.values()), peak / 2**20


def sample(run, cpu_s):
    try:
        family = [run, *run.children(recursive=True)]
        cpu_s.update({each.pid: sum(each.cpu_times()[:2]) for each in family})
        return sum(each.memory_info().rss for each in family)
    except psutil.NoSuchProcess:
        return 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--growth", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        keep_bytecode(folder)
        backtest(*write_year(Path(folder), 30))
        files = write_year(Path(folder), HOMES)
        ratios, runs = [], []
        for _ in range(arguments.rounds):  # in turn, so that other load weighs on both alike
            before_s = read_s(files[0])
            runs.append(backtest(*files))
            pandas_s = min(before_s, read_s(files[0]))
            ratios.append(runs[-1][0] / pandas_s)
            print(f"pandas {pandas_s:.2f} s, backtest {describe(runs[-1])}", flush=True)
        if arguments.growth:
            small, large = np.median(runs, axis=0), backtest(*write_year(Path(folder), 10 * HOMES))
            print(f"{10 * HOMES} homes: {describe(large)}")
            print(
                "growth: time {:.1f}, processor time {:.1f}, memory {:.1f}".format(*large / small)
            )
    print(f"backtest {statistics.median(ratios):.1f}")


def describe(run):
    return "{:.1f} s, {:.1f} processor s, {:.0f} MiB".format(*run)


if __name__ == "__main__":
    main()
