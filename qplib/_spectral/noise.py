"""The noise near a frequency. Real noise is coloured, so no one level serves for all."""

import numpy as np

from .fit import Fit
from .sampling import Sampling

NEAR = 4
"""Bins on each side of a line: twice its main lobe, which a fit empties."""

AROUND = 32
"""Bins on each side that give the background. More would miss the slope of coloured noise."""

FLANKS = 0.2
"""Noise is read under a nearly flat window. It then includes the ends of the record, which the
fit all but ignores, so that lines which mimic the middle and forecast nothing are found out."""

_QUARTILE = 0.25


def background(sampling: Sampling, power: np.ndarray) -> np.ndarray:
    """The mean level of each row of a periodogram, from a low quantile that lines hardly move."""
    blocks = max(round(sampling.top * sampling.span / (2 * sampling.reach(AROUND))), 1)
    width = power.shape[1] // blocks
    parts = power[:, : blocks * width].reshape(len(power), blocks, width)
    rank = int(_QUARTILE * width)
    levels = np.partition(parts, rank)[..., rank] / -np.log(1 - _QUARTILE)  # powers are exponential
    places, middles = np.arange(power.shape[1]), (np.arange(blocks) + 0.5) * width
    return np.array([np.interp(places, middles, row) for row in levels])


def _noise_at(
    sampling: Sampling, residual: np.ndarray, frequencies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The squared amplitude that noise would give a fitted line, as (channel, line).

    It is told twice: from the mean power NEAR the line, and from the median AROUND it.
    """
    window = sampling.weights * sampling.bell(FLANKS)
    power = sampling.periodogram(residual, window)
    power *= sampling.bandwidth(sampling.taper) / sampling.bandwidth(window)
    last = len(sampling.grid) - 1

    def within(bins: int) -> np.ndarray:
        reach = min(round(sampling.reach(bins) * sampling.size / sampling.span), last // 2)
        middles = np.clip(np.rint(frequencies * sampling.size).astype(int), reach, last - reach)
        return power[:, middles[:, None] + np.arange(-reach, reach + 1)]

    around = within(AROUND)
    half = around.shape[2] // 2
    return within(NEAR).mean(axis=2), np.partition(around, half)[..., half] / np.log(2)


def line_noise(sampling: Sampling, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """`_noise_at` the lines, made good for the share of the noise that they have fitted."""
    unfitted = 1 - (3 * len(fit.frequencies) + 2) / len(sampling)
    near, around = _noise_at(sampling, fit.residual, fit.frequencies)
    rounding = np.finfo(float).eps ** 2
    return near / unfitted + rounding, around / unfitted + rounding
