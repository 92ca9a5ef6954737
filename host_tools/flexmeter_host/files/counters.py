"""Running energy counters: telling them from interval energy, and taking power from them."""

from typing import Literal

import numpy as np

from flexmeter_host.arrays import Flags, Floats, Ints
from flexmeter_host.files.grid import Spans

MAX_BRIDGE_S = 3600
"""Energy counted across a longer gap cannot be placed in time, so those intervals are missing."""

_NO_HOME_AVERAGES_W = 40_000
_STEP_BACK_WH = 100
_GLITCH_S = 86_400

Verdict = Literal["counter", "interval", "flat", "unsure"]


def judge(energy_wh: Floats, step_s: float, named_counter: bool) -> Verdict:
    """What the values alone say. A counter rarely falls; interval energy falls half of the time."""
    known_wh = energy_wh[~np.isnan(energy_wh)]
    changes = np.diff(known_wh)
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    if not len(known_wh):
        return "flat"
    too_much = np.median(known_wh) * 3600 / step_s > _NO_HOME_AVERAGES_W
    if (too_much or named_counter) and falls <= max(rises / 3, 1):
        return "counter"
    if not rises and not falls:
        return "flat"
    if rises >= 48 and not falls:
        return "counter"
    return "unsure" if rises >= 3 and falls <= rises / 5 else "interval"


def counter_power(times_s: Floats, counts_wh: Floats, max_w: float) -> tuple[Spans, Floats, Ints]:
    """Mean W between readings, and the indexes of the readings that were glitches or resets."""
    known = np.flatnonzero(~np.isnan(counts_wh))
    glitches = _glitches(times_s[known], counts_wh[known])
    kept = known[~glitches]
    if len(kept) < 2:
        return Spans(times_s[:1], times_s[:1] + 1), np.full(1, np.nan), known[glitches]
    spans = Spans(times_s[kept[:-1]], times_s[kept[1:]])
    # Rounding removes what subtracting two large decimals leaves in the last bits.
    power_w = np.diff(counts_wh[kept]).round(5) * 3600 / spans.lengths_s
    jumps = (power_w < 0) | (power_w > max_w)
    power_w[jumps | ((spans.lengths_s > MAX_BRIDGE_S + 60) & (power_w != 0))] = np.nan
    return spans, power_w, np.union1d(known[glitches], kept[1:][jumps])


def _glitches(times_s: Floats, counts_wh: Floats) -> Flags:
    """Readings after which the counter carries on from where it was before them."""
    wrong = np.zeros(len(counts_wh), bool)
    rises_wh = np.diff(counts_wh)
    if len(counts_wh) > 2 and counts_wh[0] == 0 and rises_wh[0] > 20 * rises_wh[1:].max() > 0:
        wrong[0] = True  # The log opens on the zero that follows a reboot.
    for fall in np.flatnonzero(rises_wh < 0) + 1:
        if wrong[fall]:
            continue
        high_wh, low_wh = counts_wh[fall - 1], counts_wh[fall]
        ahead = counts_wh[fall : np.searchsorted(times_s, times_s[fall] + _GLITCH_S)]
        back = fall + int(np.argmax(ahead >= high_wh))
        behind = counts_wh[max(fall - 9, 0) : fall][::-1]
        spike = int(np.argmax(behind <= low_wh))
        if high_wh - low_wh <= _STEP_BACK_WH and low_wh > high_wh / 2 and back > fall:
            wrong[fall:back] = True
        elif spike and low_wh > 0 and _is_spike(behind[: spike + 1], low_wh):
            wrong[fall - spike : fall] = True
        elif back > fall and counts_wh[back] - counts_wh[back - 1] >= 0.9 * (high_wh - low_wh):
            wrong[fall:back] = True  # It jumped back. After a real reset it would have climbed.
    return wrong


def _is_spike(behind_wh: Floats, after_wh: float) -> bool:
    """Whether the counter had jumped, not climbed, to the height that it now falls from."""
    return bool(behind_wh[-2] - behind_wh[-1] >= 0.9 * (behind_wh[0] - after_wh))
