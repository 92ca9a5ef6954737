"""The fleet's range on measured homes."""

import pytest

from bench.bench_coverage import coverage
from support import placebo

pytestmark = pytest.mark.long


@pytest.mark.parametrize("method", ["mid4of6", "thermal"])
def test_the_fleet_range_holds_nine_placebo_events_in_ten(shared, method):
    events, weeks, if_independent = coverage(placebo.read_trial(shared, "hamelin"), method)
    assert 0.9 <= events < 1
    assert weeks >= 0.9
    assert if_independent < 0.9
