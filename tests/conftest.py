"""Shared fixtures, and runs on MicroPython of every test in lib/ and gateway/."""

import functools
import json
import os
import subprocess

import pytest
from hypothesis import HealthCheck, settings

from support import peers
from support.paths import ROOT, SHARED
from support.runtimes import micropython_for

TESTS = ROOT / "tests"

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=60,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of measured data."""
    if not SHARED.is_dir():
        pytest.skip("the measured data is absent; set FLEXMETER_DATA to its folder")
    return SHARED


@pytest.fixture
def mosquitto(tmp_path):
    with peers.Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture(scope="session", autouse=True)
def _scratch(tmp_path_factory):
    os.environ["FLEXMETER_SCRATCH"] = str(tmp_path_factory.mktemp("scratch"))


def _is_portable(path):
    return path.is_relative_to(TESTS / "lib") or path.is_relative_to(TESTS / "gateway")


@pytest.fixture(autouse=True)
def _runtime():
    """Only there to be parametrised."""


def pytest_generate_tests(metafunc):
    if _is_portable(metafunc.definition.path):
        only = getattr(metafunc.module, "RUNTIMES", ("cpython", "micropython"))
        bundle = [pytest.param("bundle", marks=pytest.mark.chip)] * ("micropython" in only)
        metafunc.parametrize("_runtime", [*only, *bundle])


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test's second run, on PostgreSQL, is a long one."""
    for item in items:
        given = item.callspec.params.values() if hasattr(item, "callspec") else ()
        if any(isinstance(each, str) and each in ("postgres", "postgresql") for each in given):
            item.add_marker(pytest.mark.long)


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    runtime = pyfuncitem.funcargs.get("_runtime")
    if runtime not in ("micropython", "bundle"):
        return None
    results, output = _run_on_micropython(pyfuncitem.path, runtime)
    trace = results.get(pyfuncitem.originalname, f"the test did not run:\n{output}")
    if trace:
        pytest.fail(trace, pytrace=False)
    return True


@functools.cache
def _run_on_micropython(path, runtime):
    command, environment = micropython_for(runtime)
    script = TESTS / "support" / "run_on_micropython.py"
    done = subprocess.run(
        [*command, "-X", "heapsize=16m", script, path],
        env=environment,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=360,
    )
    lines = [line[7:] for line in done.stdout.splitlines() if line.startswith("RESULT ")]
    return dict(map(json.loads, lines)), (done.stdout + done.stderr)[-4000:]
