"""Emulated seconds from an event's end to its report on a Pico W, and the chip's other budgets."""

import tempfile
from pathlib import Path

from chip.budgets import BUDGETS, Run
from chip.home import ChipHome


def main():
    with tempfile.TemporaryDirectory() as folder, ChipHome(Path(folder)) as home:
        run = Run(home)
        run.offer()
        for part in (run.event_after_a_night, run.event_with_a_cold_start):
            report = part()
            if None in (report["low_wh"], report["others"]["thermal"]["low_wh"]):
                raise SystemExit(f"a report lacks a baseline or a range: {report}")
        if (update := run.update_during_an_event()).returncode or home.pico.resets:
            raise SystemExit(f"{update.stdout}{update.stderr}{home.pico.log()}")
    for name, budget in BUDGETS.items():
        missed = ", a miss" * (name in run.misses())
        print(f"{name:14}{run.worst[name]:8.1f} of {budget}{missed}")
    print(f"chip {run.worst['report_s']:.1f}")


if __name__ == "__main__":
    main()
