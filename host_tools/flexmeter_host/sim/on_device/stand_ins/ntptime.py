"""Stands in for the firmware's `ntptime`. It asks no server: it gives the host's time."""

import time as _time

host = ""
timeout = 1
ANSWERS: list[int | OSError] = []  # given first, in order


def time() -> int:
    answer = ANSWERS.pop(0) if ANSWERS else int(_time.time())
    if isinstance(answer, OSError):
        raise answer
    return answer
