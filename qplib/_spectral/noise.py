"""Estimate the noise level as a function of frequency, from the periodogram of the residual.

Real noise is coloured, so no single level serves all frequencies. Each line gets two estimates:
the *local* noise, which is the mean power in the few bins beside it, and the *background*, which
comes from a quantile of the power in a wider range. The periodogram of noise is exponentially
distributed, so its quantile q is −log(1 − q) times its mean.
"""

import numpy as np

from .fit import Fit
from .sampling import Sampling

# The local noise is measured within this many bins on each side of a line. The Hann window's main
# lobe, in which the fit removes the noise along with the line, covers half of that range.
LOCAL_BINS = 4

# The background is measured within this many bins on each side of a line. A wider range would
# not follow the slope of coloured noise.
BACKGROUND_BINS = 32

# The noise is measured under a nearly flat window, whose flanks cover this share of the record.
# The fit's Hann window almost ignores the ends of the record, so the flat window exposes lines
# that match the middle of the record but do not extrapolate to its ends.
_NOISE_WINDOW_FLANKS = 0.2

# The quantile from which `background_spectrum` is estimated. It is low, so lines hardly raise it.
_QUANTILE = 0.25


def background_spectrum(sampling: Sampling, power: np.ndarray) -> np.ndarray:
    """Return the smooth noise level under each row of a periodogram, at all of its frequencies."""
    block_bins = 2 * sampling.equivalent_width(BACKGROUND_BINS)
    bins = sampling.max_frequency * sampling.span
    if not sampling.integer_times:  # more bins than samples add no detail to the noise
        bins = min(bins, len(sampling))
    count = max(round(bins / block_bins), 1)
    width = power.shape[1] // count
    blocks = power[:, : count * width].reshape(len(power), count, width)
    rank = int(_QUANTILE * width)
    levels = np.partition(blocks, rank)[..., rank] / -np.log(1 - _QUANTILE)
    middles = (np.arange(count) + 0.5) * width
    indices = np.arange(power.shape[1])
    return np.array([np.interp(indices, middles, row) for row in levels])


def line_noise(sampling: Sampling, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return the local noise and the background at each line, each as (channel, line).

    A noise level is the squared amplitude that noise alone would give a fitted line.
    """
    window = sampling.weights * sampling.tukey_window(_NOISE_WINDOW_FLANKS)
    power = sampling.periodogram(fit.residual, window)
    power *= sampling.noise_bandwidth(sampling.fit_weights) / sampling.noise_bandwidth(window)
    last = len(sampling.grid) - 1
    nearest = sampling.nearest(fit.frequencies)

    def power_within(bins: int) -> np.ndarray:
        radius = round(sampling.equivalent_width(bins) * sampling.fft_size / sampling.span)
        radius = min(radius, last // 2)
        middles = np.clip(nearest, radius, last - radius)
        return power[:, middles[:, None] + np.arange(-radius, radius + 1)]

    local = power_within(LOCAL_BINS).mean(axis=2)
    around = power_within(BACKGROUND_BINS)
    half = around.shape[2] // 2
    background = np.partition(around, half)[..., half] / np.log(2)  # from the median
    # Correct for the degrees of freedom that the fit has used: three per line, two for the trend.
    unfitted = 1 - (3 * len(fit.frequencies) + 2) / len(sampling)
    rounding = np.finfo(float).eps ** 2
    return local / unfitted + rounding, background / unfitted + rounding
