"""The strongest line of many series at once, with its error.

An FFT finds the peak, and Newton's method climbs it, as in Laskar's frequency analysis
(Icarus 88, 266, 1990). That is done under three windows, on the whole series and on both
halves. Clean data do best under the smoothest window and noisy data under the widest, so each
series takes the one under which its halves agree best with the whole.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._engine.arithmetic.precision import FLOAT64
from .._spectral.significance import SIGMAS, detection_threshold
from . import peak_kernels

LEAST_POINTS = 32
"""In fewer, a line and its mirror image fill the spectrum, and leave no noise to compare with."""
SAFETY = 100
"""An error is this many times the farther half's distance from the whole. Near a resonance the
frequency swings slowly, and the halves see only the slope; this covers periods of about 150 n."""
NO_LINE = 0.5
"""The error of a frequency that could be anything."""

# What noise explains needs less: a half errs √8 times as much as the whole, so both come ten
# times nearer to it than the truth is only once in 1,200, for each window.
_SAFETY_IN_NOISE = 10
_HALF_SCATTER = 2  # bins: a half's standard error under the middle window, times √(peak/noise)
_HANN_POWERS = (2, 1, 4)  # middle, widest and smoothest; the first also serves the FFT
_CONVERGING = 0.3  # noise moves a peak by about as much from each window to the next; leaks do not
_ROUNDING = 8 * FLOAT64.epsilon  # of the phases, and of a float64 orbit's own frequency
_BINS_A_SAMPLE = 6  # taper, mirror image and geometric mean each about halve what a bin tells
_BATCH_POINTS = 2**15  # a batch then stays in the processor's cache


class Lines(NamedTuple):
    """For each series: the frequency, its error, and the difference of the two halves."""

    values: np.ndarray
    errors: np.ndarray
    gaps: np.ndarray


@functools.lru_cache(maxsize=4)
def _windows(n: int) -> np.ndarray:
    hann = np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2
    windows = np.stack([hann**power for power in _HANN_POWERS])
    return windows / windows.sum(axis=1, keepdims=True)


def _search(x: np.ndarray, y: np.ndarray, band: tuple[float, float]) -> tuple[np.ndarray, ...]:
    """What `highest_peaks` and `refine_peaks` find."""
    count, n = x.shape
    size, batch = fft.next_fast_len(n), max(_BATCH_POINTS // n, 1)
    whole, half, work = _windows(n), _windows(n // 2), peak_kernels.scratch(size)
    bins = math.floor(band[0] * size), math.ceil(band[1] * size)
    coarse, fine = np.empty((count, 3)), np.empty((count, len(whole), 3, 3))
    for first in range(0, count, batch):
        rows = slice(first, first + batch)
        series = np.empty((len(x[rows]), 2, n))
        series[:, 0], series[:, 1] = x[rows], y[rows]
        tapered = np.zeros((len(series), size), complex)
        peak_kernels.standardise(series, whole[0], tapered)
        peak_kernels.highest_peaks(fft.fft(tapered, overwrite_x=True), *bins, work, coarse[rows])
        peak_kernels.refine_peaks(series, coarse[rows, 0].copy(), whole, half, work, fine[rows])
    return coarse, fine


def strongest_lines(
    x: np.ndarray, y: np.ndarray, band: tuple[float, float] = (0, 1), *, noisy: bool
) -> Lines:
    """That of x + iy in each row, counterclockwise, once x and y are scaled to the same size.

    Of a line and an equal mirror image, the lower counts. A constant series gives NaN.
    Unless the series may be `noisy`, no part of the halves' difference is put down to noise.
    """
    n = x.shape[1]
    coarse, fine = _search(x, y, band)
    frequencies, heights = fine[..., 0], fine[..., 1]
    unsettled = fine[..., 2].max(axis=2)  # climbs that were cut short agree on nothing
    # The mean of noise's powers is exp(γ) times their geometric mean.
    over_noise, over_floor = np.exp(coarse[:, 1:] - np.euler_gamma).T
    distances = np.abs(frequencies[..., 1:] - frequencies[..., :1]).max(axis=2) + unsettled
    scatter = _HALF_SCATTER / n / np.sqrt(over_floor[:, None]) if noisy else 0.0
    from_noise = np.minimum(distances, SIGMAS * scatter)
    errors = _SAFETY_IN_NOISE * from_noise + SAFETY * (distances - from_noise)

    # Near 0 and 1/2 a line merges with its mirror image, and by symmetry the halves agree on
    # the peak between them. But their beat shows, by at least its square, in the heights.
    lobes = (np.array(_HANN_POWERS) + 1) / n
    merged = np.abs(frequencies[..., 0] - np.round(2 * frequencies[..., 0]) / 2) < lobes
    beat = np.sqrt(np.abs(heights[..., 1:] / heights[..., :1] - 1).max(axis=2))
    blur = np.where(merged, lobes * np.minimum(beat, 1), 0)
    errors += blur

    errors = np.fmin(errors, NO_LINE)
    rows, best = np.arange(len(x)), errors.argmin(axis=1)
    chosen, first, second = frequencies[rows, best].T
    # The whole tells lines apart that the halves cannot, and then the smoothest window wins.
    middle, widest, smoothest = frequencies[..., 0].T
    converging = np.abs(smoothest - middle) < _CONVERGING * np.abs(middle - widest)
    whole = np.where(converging, smoothest, chosen)
    values, errors = whole % 1, errors[rows, best] + np.abs(whole - chosen) + _ROUNDING
    stands_out = over_noise > detection_threshold(n, n / _BINS_A_SAMPLE)
    inside = (band[0] - errors <= whole) & (whole <= band[1] + errors)
    errors = np.where(stands_out & inside, np.fmin(errors, NO_LINE), NO_LINE)
    gaps = np.fmin(np.maximum(np.abs(first - second), (unsettled + blur)[rows, best]), NO_LINE)
    gaps[~(stands_out & inside)] = NO_LINE
    errors[np.isnan(values)] = gaps[np.isnan(values)] = np.nan
    return Lines(values, errors, gaps)
