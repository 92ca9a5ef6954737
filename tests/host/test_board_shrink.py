"""Shrinking changes what a program costs a board, and nothing that it does."""

import json
import os
import subprocess
import sys

import pytest

from flexmeter_host.field.board.bundle import compile_program
from flexmeter_host.field.board.shrink import shrink
from support import peers
from support.paths import ROOT

# Names that clash once the modules are one, and locals, arguments and methods that hide them.
SOURCES = {
    "flexmeter/__init__.py": "",
    "flexmeter/a.py": """
LIMIT = -2
_TABLE = {"a long text in a table": 1}
def size(): return "a's size, at length"
def max(*_): return "a's own max"
def _helper(): return size(), max(1), LIMIT ** 2, _TABLE
def first(): return _helper(), __name__
""",
    "flexmeter/b.py": """
from flexmeter.a import LIMIT, first, size as other
_TABLE = ("b",)
def _helper(value): return value, _TABLE
def size(): return "b's size", max(1, 2), [other() for _ in range(-LIMIT)]
def hides(size, first=first): return size, first(), (lambda other: other)(3)
class Thing:
    def __init__(self): self._kept = _helper("kept, and at some length")
    def size(self, more=1): return size(), self._kept, more, __name__
    def each(self): yield from self._kept
""",
    "flexmeter_gateway/__init__.py": "",
    "flexmeter_gateway/loop.py": """
from flexmeter.b import Thing, hides
def run():
    from flexmeter.a import first
    return first(), hides(5), Thing().size(more=2), list(Thing().each())
""",
}
SCRIPT = """
import sys
from flexmeter_gateway.loop import run
print(run())
print(sorted(name for name in sys.modules if name[:10] == "flexmeter." or name[1:].isdigit()))
from flexmeter.a import LIMIT, size
print(LIMIT, size())
"""
HOSTS = {"flexmeter_gateway.loop": ()}


def write(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())


def output_of(folder, sources):
    write(folder, sources)
    command = [sys.executable, "-S", "-c", SCRIPT]
    return subprocess.check_output(command, cwd=folder, text=True).splitlines()


def test_merged_and_paged_code_gives_the_same_from_fewer_modules(tmp_path):
    paged = {"flexmeter.b": "Thing.__init__ Thing.size Thing.each hides", "flexmeter.a": "first"}
    before = output_of(tmp_path / "before", SOURCES)
    after = output_of(tmp_path / "after", shrink(SOURCES, HOSTS, paged))
    assert (after[0], after[2]) == (before[0], before[2])
    assert (before[1], after[1]) == ("['flexmeter.a', 'flexmeter.b']", "[]")


@pytest.mark.parametrize(
    ("added", "paged", "problem"),
    [
        ("", "gone", "gone cannot be paged"),
        ("def count():\n global n\n n = 1\ncount()", "", "cannot be merged"),
        ("_TIMES = 1\n_TIMES = 2", "", "assigned once"),
    ],
)
def test_what_it_cannot_keep_the_same_is_refused(added, paged, problem):
    sources = SOURCES | {"flexmeter/a.py": SOURCES["flexmeter/a.py"] + added}
    with pytest.raises(ValueError, match=problem):
        shrink(sources, HOSTS, {"flexmeter.a": paged})


def test_the_compiled_program_keeps_the_promises_of_its_source(tmp_path):
    write(tmp_path / "program", compile_program())
    stand_ins = ROOT / "host_tools/flexmeter_host/sim/on_device/stand_ins"
    path = f".frozen:{tmp_path / 'program'}:{ROOT / 'tests'}:{stand_ins}"
    environment = os.environ | {"MICROPYPATH": path, "FLEXMETER_SCRATCH": str(tmp_path)}
    for scenario in ("clock_jumps", "slow_baseline"):
        # As a module, or faults/network.py would hide the board's `network`.
        command = [*peers.micropython(), "-m", "faults.run", scenario, "1", "quick"]
        kinds = dict(json.loads(subprocess.check_output(command, env=environment)))
        assert "tried" in kinds and "BROKEN" not in kinds, kinds
