"""Runs the fault campaign, and prints what it tried and what was lost."""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor

import pytest

from faults.campaign import SCENARIOS, run_scenario
from faults.processes import RUNTIMES


def outcome(name, runtime, seed, full):
    try:
        return run_scenario(name, runtime, seed, full)
    except (pytest.skip.Exception, pytest.fail.Exception) as absent:
        return [("NOT RUN", str(absent))]
    except Exception as error:
        return [("BROKEN", f"{type(error).__name__}: {error}")]


def main():
    parser = argparse.ArgumentParser(prog="make faults ARGS=", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="SCENARIO", help=", ".join(SCENARIOS))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runtime", choices=RUNTIMES, help="only this one")
    parser.add_argument("--quick", action="store_true", help="the cut that the tests run")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="scenarios at a time")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(SCENARIOS):
        parser.error(f"no scenario is named {min(unknown)}; use {', '.join(SCENARIOS)}")
    runtimes = [arguments.runtime] if arguments.runtime else RUNTIMES
    runs = [(name, runtime) for name in arguments.names or SCENARIOS for runtime in runtimes]
    print(f"seed {arguments.seed}", flush=True)
    failed = []
    with ProcessPoolExecutor(max(1, arguments.jobs)) as pool:
        jobs = [pool.submit(outcome, *run, arguments.seed, not arguments.quick) for run in runs]
        for (name, runtime), job in zip(runs, jobs, strict=True):
            lines = job.result()
            is_sound = not any(kind.isupper() for kind, _ in lines)
            if is_sound and not any(kind == "lost" for kind, _ in lines):
                lines.append(("lost", "nothing"))
            failed += [] if is_sound else [f"{name} on {runtime}"]
            print(f"\n{name} on {runtime}")
            print("\n".join(f"  {kind:<9}{text}" for kind, text in lines), flush=True)
    print(f"\n{len(runs) - len(failed)} of {len(runs)} runs kept the promise")
    if failed:
        sys.exit("not shown to hold: " + ", ".join(failed))


if __name__ == "__main__":
    main()
