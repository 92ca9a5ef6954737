"""Errors in words. MicroPython gives little more than a number."""

import sys


def in_words(error: BaseException) -> str:
    code = error.args[0] if isinstance(error, OSError) and error.args else None
    if isinstance(error, MemoryError):
        code = 12
    # Positive codes are errno's, and differ on an ESP32. Negative ones are from a name look-up.
    for codes, words in (
        ((-2, -3, -6, -202), "the name cannot be looked up; check it, and the name server"),
        ((5, 84), "the storage or the line has failed"),
        ((12, 105), "out of memory"),
        ((28,), "the storage is full"),
        ((32, 103, 104, 107, 128), "the connection was refused or closed"),
        ((110, 116), "no answer in time"),
        ((111,), "the connection was refused"),
        ((101, 113, 118), "the host cannot be reached"),
    ):
        if code in codes:
            return words
    if isinstance(code, int) and len(error.args) > 1:
        return str(error.args[1])
    text = str(error).strip()
    return text if isinstance(code, str) else "%s: %s" % (type(error).__name__, text)


def with_place(text: str, error: Exception) -> str:
    """Adds the line that raised an error, on a board. `flexmeter pull` puts it in our names."""
    if sys.implementation.name != "micropython" or isinstance(error, OSError):
        return text
    import io

    trace = io.StringIO()
    sys.print_exception(error, trace)  # type: ignore[attr-defined]
    places = [line.strip() for line in trace.getvalue().split("\n") if line.startswith("  File")]
    return "%s (%s)" % (text, "".join(places[-1:]))
