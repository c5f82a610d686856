"""The frequency of the strongest spectral line, with its error, for many series at once.

An FFT finds the highest peak, and Newton's method then maximises the amplitude of the windowed
Fourier sum, as in Laskar's frequency analysis (Icarus 88, 266, 1990). This is done under three
windows, on the whole series and on each half. The distance between the halves' frequencies and
the whole series' frequency gives the error.

The windows are powers of the Hann window. The smoothest window is best for clean data, because it
lets other lines leak least. The widest window is best for noisy data, because it uses the most
points. Each series takes the window that gives it the smallest error.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._engine.arithmetic.precision import FLOAT64
from .._spectral.significance import SIGMAS, detection_threshold
from . import peak_kernels

MIN_SERIES_LENGTH = 32
"""In a shorter series, a line and its mirror image fill the whole spectrum, so that the level of
the noise cannot be measured."""
HALVES_ERROR_FACTOR = 100
"""The error of a frequency is this many times the larger of the two distances between a half's
frequency and the whole series' frequency. The factor is large because near a resonance the
frequency oscillates slowly, and the halves see only a small part of that oscillation. It covers
oscillations with periods of up to about 150 times the length of the series."""

_NOISE_ERROR_FACTOR = 10
"""This replaces `HALVES_ERROR_FACTOR` for as much of the distance between a half's frequency and
the whole series' frequency as noise can explain. Noise moves the former √8 times as much as the
latter. So under each window, the true error exceeds ten times the larger of the two halves'
distances in only about one series in 1,200."""
_HALF_STANDARD_ERROR = 2
"""Under the window Hann², the standard error of a half's frequency is about this many FFT bins,
divided by the square root of the ratio of the peak's power to the noise floor."""
_MAX_ERROR = 0.5
"""The error, in turns per step, of a frequency that is completely unknown."""
_HANN_POWERS = (2, 1, 4)
"""The powers of the Hann window. Power 1 is the widest window, 4 is the smoothest, and 2 is called
the middle window. The middle window comes first because it is also used for the FFT."""
_CONVERGENCE_RATIO = 0.3
"""The frequency converges as the window gets smoother if its change from the middle to the
smoothest window is below this fraction of its change from the widest to the middle window. Noise
makes the two changes about equal, whereas leakage from other lines makes the first much smaller."""
_ROUNDING_ERROR = 8 * FLOAT64.epsilon
"""An allowance for the rounding of the phases, and of the frequency of a float64 orbit itself."""
_BINS_PER_NOISE_SAMPLE = 6
"""In estimating the noise level, about this many FFT bins are worth one independent sample. The
window, the mirror image and the use of a geometric mean each roughly halve the information."""
_BATCH_POINTS = 2**15
"""Series are processed in batches of about this many points, which fit in the processor's cache."""


class FrequencyArrays(NamedTuple):
    """The frequency of each series, and the measures of its accuracy."""

    values: np.ndarray
    errors: np.ndarray
    differences: np.ndarray  # the distance between the frequencies of the two halves
    shifts: np.ndarray  # each half's frequency minus the value, with the shape (series, half)
    noise: np.ndarray | float = 0.0  # how far noise in the data can have moved the value


def strongest_lines(
    x: np.ndarray, y: np.ndarray, band: tuple[float, float] = (0, 1), *, noisy: bool
) -> FrequencyArrays:
    """Find the strongest line of x + iy within `band`, for each row of x and y.

    x and y are first scaled to the same variance. Frequencies are in turns per step, from 0 to 1,
    counterclockwise. If a line and its mirror image are equally strong, the lower frequency is
    returned. A constant series gives NaN. If the line is not significant, or lies outside the band,
    the error is 0.5.

    With `noisy`, the part of the halves' disagreement that noise can explain gets a smaller error
    factor. That is right for measured data, but not for a computed orbit, whose broad spectrum
    would be chaos and not noise.
    """
    n = x.shape[1]
    coarse, fine = _find_peaks(x, y, band)
    # These two arrays have the shape (series, window, part), where part 0 is the whole series.
    frequencies, amplitudes = fine[..., 0], fine[..., 1]
    # For Gaussian noise, the mean power is exp(γ) times the geometric mean of the powers.
    peak_over_mean, peak_over_floor = np.exp(coarse[:, 1:] - np.euler_gamma).T

    # Estimate the error under each window. If Newton's method has not converged, the halves may
    # agree by accident, so the length of its last step is added to their distance.
    last_steps = fine[..., 2].max(axis=2)
    distances = np.abs(frequencies[..., 1:] - frequencies[..., :1]).max(axis=2) + last_steps
    scatter = _HALF_STANDARD_ERROR / n / np.sqrt(peak_over_floor[:, None]) if noisy else 0.0
    from_noise = np.minimum(distances, SIGMAS * scatter)
    errors = _NOISE_ERROR_FACTOR * from_noise + HALVES_ERROR_FACTOR * (distances - from_noise)
    mirror_errors = _mirror_errors(frequencies, amplitudes, n)
    errors = np.fmin(errors + mirror_errors, _MAX_ERROR)

    # Choose the window with the smallest error. However, the whole series may resolve lines that
    # the halves cannot. Its frequency then converges as the window gets smoother, and the
    # smoothest window's value is taken.
    rows, best = np.arange(len(x)), errors.argmin(axis=1)
    best_whole, first_half, second_half = frequencies[rows, best].T
    middle, widest, smoothest = frequencies[..., 0].T
    converging = np.abs(smoothest - middle) < _CONVERGENCE_RATIO * np.abs(middle - widest)
    frequency = np.where(converging, smoothest, best_whole)
    errors = errors[rows, best] + np.abs(frequency - best_whole) + _ROUNDING_ERROR
    differences = np.abs(first_half - second_half)
    differences = np.maximum(differences, (last_steps + mirror_errors)[rows, best])

    significant = peak_over_mean > detection_threshold(n, n / _BINS_PER_NOISE_SAMPLE)
    accepted = significant & (band[0] - errors <= frequency) & (frequency <= band[1] + errors)
    values = frequency % 1
    errors = np.where(accepted, np.fmin(errors, _MAX_ERROR), _MAX_ERROR)
    differences = np.where(accepted, np.fmin(differences, _MAX_ERROR), _MAX_ERROR)
    errors[np.isnan(values)] = differences[np.isnan(values)] = np.nan
    shifts = np.column_stack([first_half, second_half]) - frequency[:, None]
    return FrequencyArrays(values, errors, differences, shifts, SIGMAS * np.ravel(scatter))


def _find_peaks(
    x: np.ndarray, y: np.ndarray, band: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the arrays that the kernels `highest_peaks` and `refine_peaks` fill, for x + iy."""
    count, n = x.shape
    fft_size = fft.next_fast_len(n)
    batch = max(_BATCH_POINTS // n, 1)
    full, half = _hann_windows(n), _hann_windows(n // 2)
    work = peak_kernels.scratch(fft_size)
    bins = math.floor(band[0] * fft_size), math.ceil(band[1] * fft_size)
    coarse, fine = np.empty((count, 3)), np.empty((count, len(full), 3, 3))
    for first in range(0, count, batch):
        rows = slice(first, first + batch)
        series = np.empty((len(x[rows]), 2, n))
        series[:, 0], series[:, 1] = x[rows], y[rows]
        windowed = np.zeros((len(series), fft_size), complex)
        peak_kernels.standardise(series, full[0], windowed)
        peak_kernels.highest_peaks(fft.fft(windowed, overwrite_x=True), *bins, work, coarse[rows])
        peak_kernels.refine_peaks(series, coarse[rows, 0].copy(), full, half, work, fine[rows])
    return coarse, fine


@functools.lru_cache(maxsize=4)
def _hann_windows(n: int) -> np.ndarray:
    """Return the three windows of length n as rows, each normalised to the sum 1."""
    hann = np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2
    windows = np.stack([hann**power for power in _HANN_POWERS])
    return windows / windows.sum(axis=1, keepdims=True)


def _mirror_errors(frequencies: np.ndarray, amplitudes: np.ndarray, n: int) -> np.ndarray:
    """Return the extra error of a line near 0 or 1/2, with the shape (series, window).

    Within the window's main lobe of 0 or 1/2, a line merges with its mirror image. By symmetry the
    halves then agree on the peak between the two, so their frequencies reveal no error. But the
    two lines beat, which changes the amplitude between the halves and the whole series. The
    relative change is at least the square of the line's offset in units of the lobe's half-width.
    """
    half_widths = (np.array(_HANN_POWERS) + 1) / n
    merged = np.abs(frequencies[..., 0] - np.round(2 * frequencies[..., 0]) / 2) < half_widths
    offsets = np.sqrt(np.abs(amplitudes[..., 1:] / amplitudes[..., :1] - 1).max(axis=2))
    return np.where(merged, half_widths * np.minimum(offsets, 1), 0)
