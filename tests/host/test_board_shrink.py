"""Shrinking changes what a program costs a board, and nothing that it does."""

import json
import os
import re
import subprocess
import sys

import pytest

from flexmeter_host.field.board.shrink import shrink
from support import peers
from support.boards import bundle_file, program
from support.cli import flexmeter
from support.paths import ROOT, STAND_INS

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


# Each is a module `a`, a module `b`, and what the loop prints. Each is a valid program.
KEPT = {
    "a private attribute set from another module": (
        "class A:\n def __init__(self): self._x = 1\n def x(self): return self._x",
        "def tag(a):\n a._y = 2\n return a",
        "b.tag(a.A()).x()",
    ),
    "a private attribute set through a function's `self`": (
        "class A:\n def __init__(self): self._x = 1\n def x(self): return self._x",
        "def tag(self):\n self._y = 2\n return self",
        "b.tag(a.A()).x()",
    ),
    "a private name read through its module": ("def _f(): return 1", "", "a._f()"),
    "a constant read by its text": ("_N = 4\ndef f(): return _N", "", "getattr(a, '_N')"),
    "a private keyword": ("def f(**more): return more", "def g(_k=1): return _k", "a.f(_k=b.g())"),
    "a keyword like a short name": ("def f(x, **more): return x, more", "", "a.f(1, a0=2)"),
    "a name like a short one": (
        "class A:\n def f(self):\n  self._x = 1\n  return self",
        "",
        "getattr(a.A().f(), '_0', 2)",
    ),
    "a private class's name": (
        "class _E(Exception): pass\ndef f(): return _E()",
        "",
        "repr(a.f())",
    ),
    "an argument that is changed from within": (
        "def f(n):\n def g():\n  nonlocal n\n  n += 1\n g()\n return n",
        "",
        "a.f(1)",
    ),
    "an argument named like a field": (
        "def f(n):\n class C:\n  n = 5\n return C.n + n",
        "",
        "a.f(1)",
    ),
    "an argument named like an error": (
        "def f(e):\n try: 1 / 0\n except Exception as e: return repr(e)",
        "",
        "a.f(1)",
    ),
    "a name that is only passed on": ("def f(): return 1", "from flexmeter.a import f", "b.f()"),
    "a constant that is only passed on": ("N = 3", "from flexmeter.a import N", "b.N"),
    "a marker that is told by identity": (
        "NONE = 'there is none'\ndef f(x): return x is NONE\ndef g(): return f(NONE)",
        "",
        "a.g()",
    ),
    "a table that a paged function fills": (
        "_SEEN = []\ndef paged():\n _SEEN.append(1)\n return len(_SEEN)",
        "",
        "a.paged(), a.paged()",
    ),
    "a helper that keeps a list": (
        "def _h(seen=[]):\n seen.append(1)\n return len(seen)\ndef paged(): return _h()",
        "",
        "a.paged(), a.paged()",
    ),
    "an assertion's message": (
        "def f():\n try: assert 0, 'why'\n except AssertionError as e: return e.args",
        "",
        "a.f()",
    ),
    "a loop with nothing in it": ("def f():\n for _ in 'ab': ...\n return 1", "", "a.f()"),
}
REFUSED = {
    "an argument named like a constant": ("N = 3\ndef f(N): return N", "", "a.f(1)", "once"),
    "a local named like an imported constant": (
        "N = 3",
        "from flexmeter.a import N\ndef f():\n N = 1\n return N",
        "b.f()",
        "once",
    ),
    "a constant assigned through its module": (
        "N = 3\ndef f(): return N",
        "from flexmeter import a\ndef g():\n a.N = 4",
        "b.g(), a.f()",
        "from outside",
    ),
    "an import replaced through its module": (
        "import os\ndef f(): return os",
        "from flexmeter import a\ndef g():\n a.os = 4",
        "b.g(), a.f()",
        "from outside",
    ),
    "a function replaced by its text": (
        "def f(): return 1\ndef g(): return f()",
        "",
        "setattr(a, 'f', int), a.g()",
        "from outside",
    ),
    "arguments from a table": ("def f(size): return size", "", "a.f(**{'size': 1})", "one by one"),
    "a name that is built": (
        "class A:\n def _on_x(self): return 1\n def f(self, k): return getattr(self, '_on_' + k)()",
        "",
        "a.A().f('x')",
        "built",
    ),
    "getattr by another name": ("def f(): return getattr", "", "a.f()(1, 'real')", "built"),
    "the variables as a table": ("def f(x): return '%(x)s' % locals()", "", "a.f(1)", "built"),
    "the attributes as a table": ("class A: pass", "", "a.A().__dict__", "__dict__"),
    "a function's name": ("def _f(): pass\ndef g(): return _f.__name__", "", "a.g()", "__name__"),
    "a base under another name": (
        "class A: pass",
        "from flexmeter.a import A as Base\nclass B(Base): pass",
        "bool(b.B())",
        "its own name",
    ),
    "work on import": (
        "SEEN = []",
        "from flexmeter.a import SEEN\nSEEN.append(1)",
        "a.SEEN",
        "import",
    ),
    "a decorator": ("def d(f): return f\n@d\ndef f(): return 1", "", "a.f()", "@d"),
    "two classes of one name": ("class C: pass", "class C: pass", "bool(a.C), bool(b.C)", "merged"),
    "an import that is wrapped": (
        "def f(): return 1",
        "from flexmeter.a import f\nf = [f]",
        "b.f[0]()",
        "once",
    ),
    "a paged function that keeps a list": (
        "def paged(seen=[]): return seen",
        "",
        "a.paged()",
        "paged",
    ),
}


def small_program(a, b, shown):
    """Its sources, and how it is rewritten: both modules are merged, and `paged` is paged."""
    loop = f"def run():\n from flexmeter import a, b\n print({shown})"
    sources = {"flexmeter/__init__.py": "", "flexmeter/a.py": a, "flexmeter/b.py": b}
    sources |= {"flexmeter_gateway/__init__.py": "", "flexmeter_gateway/loop.py": loop}
    paged = {"flexmeter.a": "paged"} if "def paged" in a else {}
    return sources, {"flexmeter_gateway.loop": ("flexmeter.a", "flexmeter.b")}, paged


def printed_by(folder, sources):
    write(folder, sources)
    command = [sys.executable, "-S", "-c", "from flexmeter_gateway.loop import run; run()"]
    return subprocess.check_output(command, cwd=folder, text=True)


@pytest.mark.parametrize("name", KEPT)
def test_a_small_program_does_the_same_afterwards(name, tmp_path):
    sources, hosts, paged = small_program(*KEPT[name])
    after = printed_by(tmp_path / "after", shrink(sources, hosts, paged))
    assert after == printed_by(tmp_path / "before", sources)


@pytest.mark.parametrize("name", REFUSED)
def test_a_small_program_that_it_could_change_is_refused(name, tmp_path):
    *parts, problem = REFUSED[name]
    sources, hosts, paged = small_program(*parts)
    assert printed_by(tmp_path, sources)
    with pytest.raises(ValueError, match=problem):
        shrink(sources, hosts, paged)


def test_a_listed_table_leaves_the_heap_with_its_page_and_can_still_be_imported(tmp_path):
    a = (
        "TABLE = {'public': 1}\n_OWN = {'private': 2}\n"
        "def paged(): return inner(), _OWN\ndef inner(): return TABLE\ndef apart(): return paged()"
    )
    sources, hosts, _ = small_program(a, "", "a.apart(), a.TABLE")
    shrunk = shrink(sources, hosts, {"flexmeter.a": "paged inner TABLE _OWN | apart"})
    assert printed_by(tmp_path / "after", shrunk) == printed_by(tmp_path / "before", sources)
    assert not re.search("public|private", shrunk["flexmeter_gateway/loop.py"])
    assert "private" in shrunk["_0.py"] and "private" not in shrunk["_1.py"]


def test_a_page_can_call_a_private_function_on_another_page(tmp_path):
    a = "def outer(): return _inner() + 1\ndef _inner(): return 1"
    sources, hosts, _ = small_program(a, "", "a.outer()")
    shrunk = shrink(sources, hosts, {"flexmeter.a": "outer | _inner"})
    assert printed_by(tmp_path / "after", shrunk) == printed_by(tmp_path / "before", sources)


def test_a_table_that_another_merged_module_reads_cannot_be_paged():
    b = "from flexmeter.a import TABLE\ndef f(): return TABLE"
    sources, hosts, _ = small_program("TABLE = {}\ndef paged(): return TABLE", b, "b.f()")
    with pytest.raises(ValueError, match="TABLE cannot be paged"):
        shrink(sources, hosts, {"flexmeter.a": "paged TABLE"})


def test_a_function_borrows_a_name_that_none_of_its_callers_uses(tmp_path):
    a = "def double(x): return 2 * x.real\ndef paged(imag): return double(imag.imag + 1)"
    b = "from flexmeter.a import double\ndef f(real): return double(real.numerator)"
    sources, hosts, paged = small_program(a, b, "a.paged(3), b.f(4)")
    shrunk = shrink(sources, hosts, paged)
    assert printed_by(tmp_path / "after", shrunk) == printed_by(tmp_path / "before", sources)
    assert "double" not in shrunk["flexmeter_gateway/loop.py"] + shrunk["_0.py"]
    assert "as double" in shrunk["flexmeter/a.py"]


def test_a_traceback_of_the_compiled_program_is_put_in_our_names_and_lines(tmp_path):
    write(tmp_path / "program", program())
    script = (
        "from flexmeter.zone import RuleZone; RuleZone('CET-1CEST,M3.5.0,M10.5.0').offset_s('')"
    )
    environment = os.environ | {"MICROPYPATH": f"{tmp_path / 'program'}:{STAND_INS}"}
    command = [*peers.micropython(), "-c", script]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    (tmp_path / "log.txt").write_text(done.stdout + done.stderr)
    assert "/b/flexmeter_gateway/loop.mpy" in done.stdout + done.stderr
    said = flexmeter("bundle", "--show", bundle_file(tmp_path), "--traceback", tmp_path / "log.txt")
    line = re.search(r'File "flexmeter/zone.py", line (\d+), in RuleZone.offset_s', said.stdout)[1]
    assert "<= time_s <" in (ROOT / "lib/flexmeter/zone.py").read_text().split("\n")[int(line) - 1]


@pytest.mark.long
def test_the_compiled_program_keeps_the_promises_of_its_source(tmp_path):
    write(tmp_path / "program", program())
    path = f".frozen:{tmp_path / 'program'}:{ROOT / 'tests'}:{STAND_INS}"
    environment = os.environ | {"MICROPYPATH": path, "FLEXMETER_SCRATCH": str(tmp_path)}
    for scenario in ("clock_jumps", "slow_baseline"):
        # As a module, or faults/network.py would hide the board's `network`.
        command = [*peers.micropython(), "-m", "faults.run", scenario, "1", "quick"]
        kinds = dict(json.loads(subprocess.check_output(command, env=environment)))
        assert "tried" in kinds and "BROKEN" not in kinds, kinds


@pytest.mark.parametrize(
    "more",
    [
        "",
        " def swap(self): self._inner = lambda: 2\n",
        "class B(A):\n def _inner(self): return 3\n",
    ],
)
def test_paged_methods_call_each_other_as_before(more, tmp_path):
    a = "class A:\n def _inner(self): return 1\n def swap(self): pass\n"
    a += " def outer(self):\n  self.swap()\n  return self._inner()\n" + more
    sources, hosts, _ = small_program(a, "", f"a.{'B' if 'B' in more else 'A'}().outer()")
    shrunk = shrink(sources, hosts, {"flexmeter.a": "A._inner A.outer"})
    assert printed_by(tmp_path / "after", shrunk) == printed_by(tmp_path / "before", sources)
    assert ("return c0(self)" in shrunk["_0.py"]) == (not more)


def test_a_librarys_page_sees_what_we_have_put_in_place_of_its_import(tmp_path):
    loop = """
from library import client
from flexmeter.a import first
def run():
    client.socket = "ours"
    return first(), client.Client().open()
"""
    sources = SOURCES | {
        "library/__init__.py": "",
        "library/client.py": "import os as socket\nclass Client:\n def open(self): return socket",
        "flexmeter_gateway/loop.py": loop,
    }
    paged = {"library.client": "Client.open", "flexmeter.a": "first"}
    after = output_of(tmp_path / "after", shrink(sources, HOSTS, paged))
    assert after[0] == output_of(tmp_path / "before", sources)[0] and "ours" in after[0]
