"""Time of `baseline` and of `fleet baseline` by `thermal`, over that of a backtest of their file.

The file has a year of made-up homes, and 50 events. The figure is the worse of the two ratios,
each the median of five rounds. `--homes 200` takes a larger file, on which `baseline` grows with
homes times events, and a backtest with homes alone.
"""

import argparse
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import pandas as pd
from bench_backtest import keep_bytecode, write_year

from support.cli import FLEXMETER

EVENTS = 50
THERMAL = ("--method", "thermal")
COMMANDS = {"backtest": (), "baseline": THERMAL, "fleet baseline": THERMAL}


def write_events(path):
    """Twice a week from October on, at one of three hours, and across both clock changes."""
    first = pd.Timestamp("2024-10-20T00:00Z")
    starts = [
        first + pd.Timedelta(days=3.5 * n // 1, hours=(5, 16, 17)[n % 3]) for n in range(EVENTS)
    ]
    events = pd.DataFrame({"start": starts, "direction": "decrease"})
    events.assign(end=events.start + pd.Timedelta(hours=2)).to_csv(path, index_label="id")
    return path


def run_s(command, files):
    began = time.perf_counter()
    arguments = [*FLEXMETER, *command.split(), *files, *COMMANDS[command]]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert command == "backtest" or done.stdout.count(",ok,") >= 0.9 * EVENTS, done.stderr
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=12)
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        keep_bytecode(folder)
        load, temperature = write_year(Path(folder), arguments.homes)
        events = write_events(Path(folder, "events.csv"))
        files = [load, "--temperature", temperature, "--events", events, "--tz", "Europe/Prague"]
        rounds = []
        for _ in range(1 + arguments.rounds):  # the first leaves the bytecode
            rounds.append({command: run_s(command, files) for command in COMMANDS})
            print(", ".join(f"{name} {took_s:.2f} s" for name, took_s in rounds[-1].items()))
    ratios = {
        command: statistics.median(each[command] / each["backtest"] for each in rounds[1:])
        for command in ("baseline", "fleet baseline")
    }
    print("ratios:", ", ".join(f"{name} {ratio:.2f}" for name, ratio in ratios.items()))
    print(f"baseline {max(ratios.values()):.2f}")


if __name__ == "__main__":
    main()
