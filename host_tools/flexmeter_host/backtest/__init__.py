"""Baselines for many windows at once, and their scores on days without events."""

from flexmeter_host.backtest.scores import Scores, score
from flexmeter_host.engine.grid import Grid
from flexmeter_host.engine.twin import Twin, baselines_w

__all__ = ["Grid", "Scores", "Twin", "baselines_w", "score"]
