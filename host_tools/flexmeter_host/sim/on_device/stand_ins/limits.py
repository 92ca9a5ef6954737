"""A Pico's limits that MicroPython's Unix port lacks."""

import builtins

import micropython

MOST_CALLS = 36  # the plainest, of 216 bytes, that an RP2040's stack holds; 27 usual ones
_SMALL_INT = 1 << 30
_range = range


def _small_range(*limits: int) -> range:
    """On 32 bits, larger values are cut short without a word before 1.27, and overflow later."""
    if max(limits) >= _SMALL_INT or min(limits) < -_SMALL_INT:
        raise OverflowError("range() takes only small integers on a board")
    return _range(*limits)


def limit_ranges() -> None:
    builtins.range = _small_range  # type: ignore[assignment, misc]


def _stack_bytes(calls: int) -> int:
    return _stack_bytes(calls - 1) if calls else int(micropython.stack_use())


def check_stack(base_bytes: int = 0) -> None:
    """For the places that all deep work passes, such as feeding the watchdog."""
    if micropython.stack_use() - base_bytes > MOST_CALLS * _CALL_BYTES:
        raise RuntimeError("maximum recursion depth exceeded")


_CALL_BYTES = _stack_bytes(1) - _stack_bytes(0)
