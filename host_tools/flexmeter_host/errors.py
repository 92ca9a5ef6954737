"""The two errors that the command line prints as one message, without a traceback."""


class InputError(ValueError):
    """Bad input. The message names the file, the line or key, and the cure. Exit status 2."""


class Failure(RuntimeError):
    """A step failed on good input. The message says what to check next. Exit status 1."""
