"""Kinds of bad input that a web API answers differently."""

from flexmeter_host.errors import InputError


class NotFound(InputError):
    """No home, group, event or schedule has that name."""


class Conflict(InputError):
    """The request is well formed, but what is stored or the time of day rules it out."""
