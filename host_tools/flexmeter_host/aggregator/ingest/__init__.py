"""Checks and stores what homes send. Nothing is answered before it is committed."""

Incoming = tuple[str, bytes, bool]
"""Topic, payload, and whether the broker had retained it."""
Outgoing = tuple[str, bytes]

KINDS = ("health", "settings", "intervals", "receipt", "progress", "report", "ping")
RETAINED_KINDS = ("health", "settings")
