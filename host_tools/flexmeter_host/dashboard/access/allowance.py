"""Limits how often something may happen."""

import math
import threading
from collections import Counter
from collections.abc import Callable

_WINDOW_S = 60
_MAX_KEYS = 100_000


class Allowance:
    """So many times for each key in each minute of the clock."""

    def __init__(self, most: int, clock: Callable[[], float]) -> None:
        self._most, self._clock = most, clock
        self._minute, self._used = 0, Counter[str]()
        self._lock = threading.Lock()

    def wait_s(self, key: str) -> int:
        """Counts one time. Returns 0 if that was allowed, or else how long to wait."""
        minute, into_s = divmod(self._clock(), _WINDOW_S)
        with self._lock:
            if minute != self._minute or len(self._used) >= _MAX_KEYS:
                self._minute, self._used = int(minute), Counter()
            self._used[key] += 1
            return 0 if self._used[key] <= self._most else math.ceil(_WINDOW_S - into_s)
