"""The shipped bundle keeps to its budgets, in emulated time."""

import json

import pytest

from chip.budgets import Run
from flexmeter_gateway.config import check_config
from flexmeter_host.field.provisioning.memory import needed_bytes

pytestmark = [pytest.mark.chip, pytest.mark.timeout(1800)]


def test_reports_come_in_time_warm_and_after_a_cold_start(home):
    run = Run(home)
    for report in (run.event_after_a_night(), run.event_with_a_cold_start()):
        for figures in (report, report["others"]["thermal"]):
            assert figures["status"] == "ok"
            assert figures["low_wh"] < figures["reduction_wh"] < figures["high_wh"]
    assert not run.misses() and not home.pico.resets, home.pico.log()
    assert [request for _, request in home.site.requests] == ["decrease", None] * 2
    needed = needed_bytes(check_config(json.loads(run.config.read_text()), board=True))
    assert 0.85 < run.worst["live_bytes"] / needed < 0.93, "what `provision` asks of a board"
