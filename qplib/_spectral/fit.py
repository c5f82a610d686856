"""Fit a straight line and some spectral lines to a series, by weighted least squares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .sampling import Sampling

CLOSEST = 0.25
"""Lines nearer than this many bins are one. They could cancel, and then mimic any slow change."""

RIDGE = 1e-8  # ten times the error of `Sampling.moments`
_LONGEST_STEP = 0.3  # bins; a peak is concave only within about half a bin
_MOST_STEPS = 8  # four take a good guess from one digit to 16
_DAMPINGS = (0, 1e-3, 3e-2, 1, 1e9)  # tried in turn; the last moves only the amplitudes


@dataclass(frozen=True)
class Fit:
    """channel = mean + slope·τ + Σ Re(amplitude·exp(2πi·frequency·time)) + residual.

    `trend` is (channel, mean or slope), and `amplitudes` is (channel, line). `crowding` is the
    factor by which the other lines raise the variance of each frequency, and `unsettled` is the
    last step that it took.
    """

    frequencies: np.ndarray
    amplitudes: np.ndarray
    trend: np.ndarray
    residual: np.ndarray
    crowding: np.ndarray
    unsettled: np.ndarray

    @cached_property
    def strengths(self) -> np.ndarray:
        return np.linalg.norm(self.amplitudes, axis=0)


def overlaps(sampling: Sampling, these: np.ndarray, those: np.ndarray) -> np.ndarray:
    """The weighted products of the columns cos and −sin of two lines, times 1, τ and τ².

    The frequencies broadcast, and the result is (power of τ, ..., this column, that column).
    """
    pairs = np.array([these - those, these + those])
    moments = sampling.moments(pairs.ravel()).reshape(3, *pairs.shape) / 2
    plus, minus = moments[:, 1] + moments[:, 0], moments[:, 1] - moments[:, 0]
    return np.stack([plus.real, minus.imag, plus.imag, -minus.real], -1).reshape(*plus.shape, 2, 2)


def normal_matrices(sampling: Sampling, frequencies: np.ndarray) -> np.ndarray:
    """The `overlaps` of all pairs of lines, as three matrices.

    Line 0 is the trend. Its frequency is 0, and τ takes the place of its sine in the first matrix,
    and in the rows of the second.
    """
    count = len(frequencies)
    i, j = np.triu_indices(count)
    blocks = overlaps(sampling, frequencies[i], frequencies[j]).swapaxes(0, 1)
    table = np.empty((3, count, 2, count, 2))
    table[:, i, :, j], table[:, j, :, i] = blocks, blocks.mT
    plain, mixed, timed = matrices = table.reshape(3, 2 * count, 2 * count)
    plain[1], plain[:, 1], plain[1, 1] = mixed[0], mixed[0], timed[0, 0]
    mixed[1] = timed[0]
    plain += RIDGE * plain[0, 0] * np.eye(len(plain))
    return matrices


def _improve(sampling: Sampling, series: np.ndarray, fit: Fit, damping: float) -> Fit:
    """One Levenberg–Marquardt step, with the amplitudes eliminated (variable projection)."""
    count, channels = len(fit.frequencies), len(series)
    frequencies = np.append(0, fit.frequencies)
    plain, mixed, timed = normal_matrices(sampling, frequencies)
    weighted = fit.residual * sampling.taper
    sums = sampling.sums(np.vstack([weighted, weighted * sampling.tau]), frequencies)
    pull, timed_pull = np.split(np.ascontiguousarray(sums).view(float), 2)
    pull[:, 1] = timed_pull[:, 0]
    mixed, timed, timed_pull = mixed[:, 2:], timed[2:, 2:], timed_pull[:, 2:]

    solved = np.linalg.solve(plain, np.hstack([pull.T, mixed]))
    change, absorbed = solved[:, :channels].T, solved[:, channels:]
    values = np.hstack([fit.trend, np.ascontiguousarray(fit.amplitudes).view(float)]) + change

    # Moving a line by one bin adds 2πi·τ times its amplitude. At 1/2, it has nowhere to go.
    turning = 2j * np.pi * values.view(complex)[:, 1:] * (fit.frequencies < 0.5)
    slopes = turning.view(float)
    stiffness = (timed - mixed.T @ absorbed) * (slopes.T @ slopes)
    stiffness = stiffness.reshape(count, 2, count, 2).sum(axis=(1, 3))
    force = (slopes * (timed_pull - change @ mixed)).reshape(channels, count, 2).sum(axis=(0, 2))
    alone = np.linalg.norm(turning, axis=0) * np.sqrt(sampling.taper @ sampling.lever**2 / 2)
    held = alone == 0
    alone[held] = 1
    stiffness = stiffness / np.outer(alone, alone) + np.diag(RIDGE + held)
    bins = np.linalg.solve(stiffness + damping * np.eye(count), force / alone) / alone
    bins = np.clip(bins, -_LONGEST_STEP, _LONGEST_STEP)
    values -= (slopes * np.repeat(bins, 2)) @ absorbed.T

    step, crowding = bins / sampling.span, np.maximum(np.abs(np.diag(np.linalg.inv(stiffness))), 1)
    amplitudes = values.view(complex)[:, 1:]
    amplitudes.imag[:, held] = 0  # the sine of half a turn a step is 0, so nothing decides it
    return _with(
        sampling, series, fit.frequencies + step, amplitudes, values[:, :2], crowding, np.abs(step)
    )


def _with(
    sampling: Sampling,
    series: np.ndarray,
    frequencies: np.ndarray,
    amplitudes: np.ndarray,
    trend: np.ndarray,
    crowding: np.ndarray,
    unsettled: np.ndarray,
) -> Fit:
    residual = series - trend[:, :1] - trend[:, 1:] * sampling.tau
    if len(frequencies):
        residual -= sampling.synthesise(amplitudes, frequencies)
    return Fit(frequencies, amplitudes, trend, residual, crowding, unsettled)


def _apart(sampling: Sampling, frequencies: np.ndarray) -> np.ndarray:
    """Merge frequencies that are too close to each other, to 0, or to their mirror about 1/2."""
    closest = CLOSEST / sampling.span
    rising = np.sort(np.where(1 - 2 * frequencies < closest, 0.5, frequencies))
    return rising[(rising >= closest) & (np.diff(rising, prepend=0) >= closest)]


def _start(sampling: Sampling, series: np.ndarray, frequencies: np.ndarray) -> Fit:
    amplitudes = np.zeros((len(series), len(frequencies)), complex)
    unknown = np.ones(len(frequencies))
    return Fit(frequencies, amplitudes, np.zeros((len(series), 2)), series, unknown, unknown)


def squares(sampling: Sampling, rows: np.ndarray) -> float:
    """The weighted sum of squares."""
    return float((rows**2 @ sampling.taper).sum())


def fit_lines(sampling: Sampling, series: np.ndarray, guesses: np.ndarray) -> Fit:
    """The best fit to the rows of `series` near these frequencies."""
    fit = _start(sampling, series, _apart(sampling, guesses))
    steps = 0
    while steps < _MOST_STEPS:
        before, misfit = fit, squares(sampling, fit.residual)
        for damping in _DAMPINGS:
            fit = _improve(sampling, series, before, damping)
            settled = squares(sampling, fit.residual - before.residual) * len(sampling) <= misfit
            if settled or squares(sampling, fit.residual) < misfit:
                break
        apart = _apart(sampling, fit.frequencies)
        if not np.array_equal(apart, np.sort(fit.frequencies)):
            fit = _start(sampling, series, apart)
        elif settled or squares(sampling, fit.residual) >= misfit:
            break  # the step was under one standard error, or at the level of rounding
        else:
            steps += 1
    return fit
