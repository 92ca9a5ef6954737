"""Checks and stores what homes send. Nothing is answered before it is committed."""

from flexmeter_host.aggregator.protocol import KINDS

__all__ = ["KINDS"]
