"""What homes are clustered by. Each takes a home's workdays, joined end to end."""

from collections.abc import Callable

import numpy as np
from scipy.special import entr

from flexmeter.units import HOUR_SLOTS
from flexmeter_host.arrays import Floats
from flexmeter_host.studies.clusters.wavelets import modwpt

CUT_OFF_HOURS = 12
LEVEL = 4


def predictability(load_w: Floats) -> float:
    """1 less the part of the load that lies in cycles shorter than `CUT_OFF_HOURS`."""
    spectrum = np.fft.rfft(load_w)
    spectrum[: len(load_w) // (CUT_OFF_HOURS * HOUR_SLOTS) + 1] = 0
    return float(1 - np.abs(np.fft.irfft(spectrum, len(load_w))).sum() / np.abs(load_w).sum())


def wavelet_entropies(load_w: Floats) -> Floats:
    """For each band, Shannon's entropy of its energy over time: low where it comes in bursts.

    The entropy of an even spread is taken off, so that homes with fewer days compare with the rest.
    """
    energies = modwpt((load_w - load_w.min()) / np.ptp(load_w), LEVEL) ** 2
    energies += 1e-20  # an empty band counts as an even one, whatever its rounding errors
    spread = energies / energies.sum(axis=1, keepdims=True)
    return np.asarray(entr(spread).sum(axis=1) - np.log(len(load_w)))


FEATURES: dict[str, Callable[[Floats], Floats]] = {
    "dft": lambda load_w: np.array([predictability(load_w)]),
    "wavelet": wavelet_entropies,
}
