"""What `thermal` adds to hours that it seldom sees, at the start of each day. `[day, hour]`."""

import numpy as np

from flexmeter.baselines.thermal_usual import (
    MISS_PULL,
    OFTEN_SHARE,
    OTHER_MISS_PULL,
    SELDOM_SHARE,
    SHARE_PRIOR,
)
from flexmeter_host.arrays import Flags, Floats


def rarity(days_seen: Floats) -> Floats:
    """From 0 for an hour that is seen often to 1 for one that is seen seldom."""
    share = (days_seen + SHARE_PRIOR) / (days_seen.max(axis=1, keepdims=True) + SHARE_PRIOR)
    return np.asarray(np.clip((OFTEN_SHARE - share) / (OFTEN_SHARE - SELDOM_SHARE), 0, 1))


def mean_misses_w(missed_w: Floats, seen: Floats, rest: Flags) -> Floats:
    """For workdays and for rest days. `missed_w` is of the `seen` part of each hour."""
    pulls = np.where([~rest, rest], MISS_PULL, OTHER_MISS_PULL)
    # Each running mean as one cumulative sum; over 114 days the factors stay above 1e-8.
    kept = np.cumprod(1 - pulls * seen, axis=1)
    means_w = np.zeros_like(kept)
    means_w[:, 1:] = (kept * np.cumsum(pulls * missed_w / kept, axis=1))[:, :-1]
    return means_w


def added_w(rarities: Floats, misses_w: Floats) -> Floats:
    """Half of each hour's own mean miss, and half that of all hours that are seldom seen."""
    total = rarities.sum(axis=1, keepdims=True)
    shared_w = (rarities * misses_w).sum(axis=2, keepdims=True) / np.where(total, total, 1)
    return np.asarray(rarities * (misses_w + shared_w) / 2)
