"""A quick cut of every scenario of `make faults`."""

import pytest

from faults.campaign import SCENARIOS, run_scenario
from faults.processes import RUNTIMES


@pytest.mark.parametrize("runtime", [*RUNTIMES[:2], pytest.param("bundle", marks=pytest.mark.chip)])
@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.long
def test_the_promise_holds(name, runtime):
    lines = run_scenario(name, runtime, seed=1, full=False)
    assert [text for kind, text in lines if kind == "BROKEN"] == []
    assert any(kind == "tried" for kind, _ in lines)
