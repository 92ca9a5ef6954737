"""The scenarios by name, and how one is run."""

import tempfile
from pathlib import Path

from faults import endurance, network
from faults.processes import answer_of, started
from faults.tally import Tally

# These drive a gateway from the host. The others run wholly on the runtime under test.
_ON_THE_HOST = {
    "endurance": endurance.run,
    "no_broker": network.no_broker,
    "unheard_events": network.unheard_events,
    "outages": network.outages,
}
# The longest first.
SCENARIOS = (
    "power_cuts",
    *_ON_THE_HOST,
    "full_disk",
    "corrupt_files",
    "failed_reads",
    "parsers",
    "clock_jumps",
    "slow_baseline",
)


def run_scenario(name, runtime, seed, full):
    """Its lines: `tried`, `lost`, `measured` or `BROKEN`, and a text."""
    with tempfile.TemporaryDirectory() as folder:
        if name in _ON_THE_HOST:
            tally = Tally(seed, full)
            _ON_THE_HOST[name](tally, runtime, Path(folder))
            return tally.lines
        with started(runtime, "run", [name, seed, "full" if full else "quick"], folder) as process:
            return [tuple(line) for line in answer_of(process)]
