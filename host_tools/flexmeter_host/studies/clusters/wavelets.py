"""The maximal overlap discrete wavelet packet transform (MODWPT) of a circular signal."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from flexmeter_host.arrays import Floats

# Daubechies' scaling filter with four vanishing moments.
_SCALING = np.array(
    [
        *(0.2303778133088965, 0.7148465705529157, 0.6308807679298589, -0.0279837694168599),
        *(-0.1870348117190931, 0.0308413818355608, 0.0328830116668852, -0.0105974017850690),
    ]
)
_WAVELET = _SCALING[::-1] * (-1) ** np.arange(len(_SCALING))


def modwpt(signal: Floats, level: int) -> Floats:
    """`[node, time]`: 2 ** `level` equally wide bands, from the lowest frequency up."""
    return np.fft.irfft(np.fft.rfft(signal) * _responses(len(signal), level), len(signal))


def details(coefficients: Floats) -> Floats:
    """`[node, time]`: each node's part of the signal. They add up to it."""
    nodes, length = coefficients.shape
    responses = _responses(length, nodes.bit_length() - 1)
    return np.fft.irfft(np.fft.rfft(coefficients) * responses.conj(), length)


@lru_cache(maxsize=8)
def _responses(length: int, level: int) -> NDArray[np.complex128]:
    """`[node, frequency]`: a circular filter is a product of spectra."""
    frequencies = np.fft.rfftfreq(length)
    nodes = np.ones((1, len(frequencies)), complex)
    for step in range(level):
        delays = np.exp(-2j * np.pi * np.outer(np.arange(len(_SCALING)) * 2**step, frequencies))
        low, high = np.array([_SCALING, _WAVELET]) @ delays / np.sqrt(2)
        # A high band comes out mirrored, so the children of odd nodes swap filters.
        filters = [low if node % 4 in (0, 3) else high for node in range(2 * len(nodes))]
        nodes = np.repeat(nodes, 2, axis=0) * filters
    return nodes
