"""Fit a linear trend and a set of spectral lines to a series, by weighted least squares.

The model of each channel is

    mean + slope·τ + Σ Re(amplitude·exp(2πi·frequency·time)),

where τ is the time as a share of the record. The channels share the frequencies. The model is
linear in everything else: each line has the two columns cos(2π·frequency·time) and
−sin(2π·frequency·time) in the design matrix A, whose coefficients are the real and imaginary parts
of its amplitude. W is the diagonal matrix of the samples' `fit_weights`. The linear unknowns are
eliminated (variable projection), and the frequencies are improved by Levenberg–Marquardt steps.

In each step, every channel is weighted by the inverse variance of its own noise, so that a noisy
channel cannot spoil a clean one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .sampling import Sampling

# Lines closer than this many bins are merged. Otherwise they could nearly cancel each other, and
# their sum could then mimic any slow modulation.
MIN_SEPARATION = 0.25

# The relative ridge that keeps the normal equations positive definite. It is ten times the error
# of `Sampling.moments`, from which they are built.
RIDGE = 1e-8

# One step moves a frequency by at most this many bins, because a peak of the periodogram is
# concave only within about half a bin of its maximum.
_MAX_STEP = 0.3
# The limit on the steps of one fit. Four steps take a good guess from one digit to 16.
_MAX_ITERATIONS = 8
# The Levenberg–Marquardt damping factors, tried in turn until a step lowers the sum of squares.
# The last is so large that only the amplitudes change.
_DAMPINGS = (0, 1e-3, 3e-2, 1, 1e9)
# The noise of a channel is taken to be at least this, so that the rounding errors of the fit
# itself, which are about a thousand times smaller, carry no weight.
_MIN_NOISE = 1e-12
# The same for the first step, whose amplitudes have errors of the size of RIDGE.
_MIN_INITIAL_NOISE = 100 * RIDGE
# The noise that weights a channel is measured on this many samples, which give it to about 3%.
_NOISE_SAMPLES = 1024


@dataclass(frozen=True)
class Fit:
    """The fitted model of a series.

    Attributes
    ----------
    frequencies
        The frequency of each line, in turns per step.
    amplitudes
        The complex amplitudes, with the shape (channel, line).
    trend
        The mean and the slope in τ of each channel, with the shape (channel, 2).
    residual
        The series minus the model, with the shape (channel, sample).
    noise
        The standard deviation of each channel's noise, with the shape (channel, 1).
    variance_inflation
        For each frequency, the factor by which the other lines increase its variance.
    last_step
        For each frequency, the size of its last change, which estimates the error of convergence.
    """

    frequencies: np.ndarray
    amplitudes: np.ndarray
    trend: np.ndarray
    residual: np.ndarray
    noise: np.ndarray
    variance_inflation: np.ndarray
    last_step: np.ndarray

    @cached_property
    def scaled_amplitudes(self) -> np.ndarray:
        """The amplitudes, in units of each channel's noise."""
        return self.amplitudes / self.noise

    @cached_property
    def scaled_residual(self) -> np.ndarray:
        """The residual, in units of each channel's noise."""
        return self.residual / self.noise

    @cached_property
    def signal_to_noise(self) -> np.ndarray:
        """For each line, the root sum of squares of its `scaled_amplitudes`."""
        return np.linalg.norm(self.scaled_amplitudes, axis=0)


def gram_blocks(sampling: Sampling, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the weighted inner products of the columns of lines at two arrays of frequencies.

    The products are taken with the extra factors 1, τ and τ². The arrays broadcast, and the result
    has the shape (power of τ, ..., column of the first line, column of the second line).
    """
    pairs = np.array([first - second, first + second])
    moments = sampling.moments(pairs.ravel()).reshape(3, *pairs.shape) / 2
    plus, minus = moments[:, 1] + moments[:, 0], moments[:, 1] - moments[:, 0]
    return np.stack([plus.real, minus.imag, plus.imag, -minus.real], -1).reshape(*plus.shape, 2, 2)


def normal_matrices(sampling: Sampling, frequencies: np.ndarray) -> np.ndarray:
    """Return the Gram matrices AᵀWA, AᵀWτA and AᵀWτ²A for lines at these frequencies.

    The first frequency must be 0, and represents the trend. Its sine would vanish, so τ replaces
    that column of A throughout the first matrix, and in the rows of the second.
    """
    count = len(frequencies)
    i, j = np.triu_indices(count)
    blocks = gram_blocks(sampling, frequencies[i], frequencies[j]).swapaxes(0, 1)
    table = np.empty((3, count, 2, count, 2))
    table[:, i, :, j], table[:, j, :, i] = blocks, blocks.mT
    matrices = table.reshape(3, 2 * count, 2 * count)
    gram, gram_tau, gram_tau2 = matrices
    gram[1] = gram[:, 1] = gram_tau[0]
    gram[1, 1] = gram_tau2[0, 0]
    gram_tau[1] = gram_tau2[0]
    gram += RIDGE * gram[0, 0] * np.eye(len(gram))
    return matrices


def right_hand_sides(
    sampling: Sampling, weighted: np.ndarray, frequencies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return AᵀWr and AᵀWτr, with one row per channel, to go with `normal_matrices`.

    `weighted` holds the rows of Wr for a residual r, followed by the rows of Wτr.
    """
    sums = sampling.fourier_sums(weighted, frequencies)
    rhs, rhs_tau = np.split(np.ascontiguousarray(sums).view(float), 2)
    rhs[:, 1] = rhs_tau[:, 0]  # the trend's column τ
    return rhs, rhs_tau


def _channel_noise(sampling: Sampling, residual: np.ndarray) -> np.ndarray:
    """Return the noise by which each channel is weighted, with the shape (channel, 1).

    It is the level of white noise that has the same median power as the residual, but at least the
    root mean square of the smallest residual. The median ignores lines that are not yet fitted.
    If those counted as noise, the fit would give up one channel in order to perfect another.
    """
    first = max(len(sampling) - _NOISE_SAMPLES, 0) // 2
    middle = slice(first, first + _NOISE_SAMPLES)
    weights = sampling.weights[middle]
    window = np.hanning(len(weights)) * np.sqrt(weights)
    power = np.abs(np.fft.rfft(residual[:, middle] * window)) ** 2 / (window @ window)
    white = np.median(power, axis=1, keepdims=True) / np.log(2)
    return np.sqrt(np.maximum(white, sampling.mean_squares(residual).min()) + _MIN_NOISE**2)


def _improve(sampling: Sampling, series: np.ndarray, fit: Fit, damping: float) -> Fit:
    """Return the fit after one Levenberg–Marquardt step with this damping."""
    count, channels = len(fit.frequencies), len(series)
    frequencies = np.append(0, fit.frequencies)
    gram, gram_tau, gram_tau2 = normal_matrices(sampling, frequencies)
    weighted = fit.residual * sampling.fit_weights
    weighted = np.vstack([weighted, weighted * sampling.tau])
    rhs, rhs_tau = right_hand_sides(sampling, weighted, frequencies)
    # The trend has no frequency to vary, so drop its columns from the derivatives.
    gram_tau, gram_tau2, rhs_tau = gram_tau[:, 2:], gram_tau2[2:, 2:], rhs_tau[:, 2:]

    # Solve for the linear coefficients at fixed frequencies. `coupling` is the regression of the
    # columns τA on A: it tells how the coefficients must change when a frequency moves.
    solved = np.linalg.solve(gram, np.hstack([rhs.T, gram_tau]))
    change, coupling = solved[:, :channels].T, solved[:, channels:]
    coefficients = np.hstack([fit.trend, np.ascontiguousarray(fit.amplitudes).view(float)]) + change

    # The derivative of a line with respect to its frequency, in bins, is 2πi·τ times the line.
    # A line at the Nyquist frequency 1/2 is held fixed.
    derivatives = 2j * np.pi * coefficients.view(complex)[:, 1:] * (fit.frequencies < 0.5)
    slopes = derivatives.view(float)
    # The Gauss–Newton Hessian and the negative gradient of half the sum of squares.
    weighted_slopes = slopes / fit.noise**2
    hessian = (gram_tau2 - gram_tau.T @ coupling) * (weighted_slopes.T @ slopes)
    hessian = hessian.reshape(count, 2, count, 2).sum(axis=(1, 3))
    descent = weighted_slopes * (rhs_tau - change @ gram_tau)
    descent = descent.reshape(channels, count, 2).sum(axis=(0, 2))

    # Scale the Hessian so that an isolated line has 1 on the diagonal. The diagonal of the
    # inverse is then the variance inflation.
    time_spread = np.sqrt(sampling.fit_weights @ sampling.centred_tau**2 / 2)
    scales = np.linalg.norm(derivatives / fit.noise, axis=0) * time_spread
    fixed = scales == 0
    scales[fixed] = 1
    hessian = hessian / np.outer(scales, scales) + np.diag(RIDGE + fixed)
    inflation = np.maximum(np.abs(np.diag(np.linalg.inv(hessian))), 1)
    bins = np.linalg.solve(hessian + damping * np.eye(count), descent / scales) / scales
    bins = np.clip(bins, -_MAX_STEP, _MAX_STEP)
    coefficients -= (slopes * np.repeat(bins, 2)) @ coupling.T

    step = bins / sampling.span
    frequencies = fit.frequencies + step
    trend, amplitudes = coefficients[:, :2], coefficients.view(complex)[:, 1:]
    amplitudes.imag[:, fixed] = 0  # the sine column vanishes at frequency 1/2
    residual = series - trend[:, :1] - trend[:, 1:] * sampling.tau
    if count:
        residual -= sampling.synthesise(amplitudes, frequencies)
    noise = _channel_noise(sampling, residual) if channels > 1 else fit.noise
    return Fit(frequencies, amplitudes, trend, residual, noise, inflation, np.abs(step))


def _separated(sampling: Sampling, frequencies: np.ndarray) -> np.ndarray:
    """Return the frequencies sorted, without any that lie too close to a lower one or to 0.

    A frequency f that is too close to its mirror image 1 − f is set to 1/2.
    """
    closest = MIN_SEPARATION / sampling.span
    ascending = np.sort(np.where(1 - 2 * frequencies < closest, 0.5, frequencies))
    return ascending[(ascending >= closest) & (np.diff(ascending, prepend=0) >= closest)]


def _initial_fit(series: np.ndarray, frequencies: np.ndarray, previous: Fit | None) -> Fit:
    """Return the model with these frequencies in which the trend and all amplitudes are zero."""
    amplitudes = np.zeros((len(series), len(frequencies)), complex)
    noise = previous.noise.clip(min=_MIN_INITIAL_NOISE) if previous else np.ones((len(series), 1))
    ones = np.ones(len(frequencies))
    return Fit(frequencies, amplitudes, np.zeros((len(series), 2)), series, noise, ones, ones)


def fit_lines(
    sampling: Sampling, series: np.ndarray, guesses: np.ndarray, previous: Fit | None = None
) -> Fit:
    """Return the least-squares fit to the rows of `series`, from guesses of the frequencies.

    The first step weights the channels by the noise of a `previous` fit, or else equally.
    Lines that come too close are merged, so the fit may have fewer lines than there are guesses.
    """
    fit = _initial_fit(series, _separated(sampling, guesses), previous)
    iterations = 0
    while iterations < _MAX_ITERATIONS:
        before = fit
        squares = sampling.sum_of_squares(before.scaled_residual)
        for damping in _DAMPINGS:
            fit = _improve(sampling, series, before, damping)
            change = sampling.sum_of_squares((fit.residual - before.residual) / before.noise)
            converged = change * len(sampling) <= squares
            improved = sampling.sum_of_squares(fit.residual / before.noise) < squares
            if converged or improved:
                break
        separated = _separated(sampling, fit.frequencies)
        if not np.array_equal(separated, np.sort(fit.frequencies)):
            fit = _initial_fit(series, separated, fit)
        elif converged or not improved:
            break  # the step was under one standard error, or at the level of rounding
        else:
            iterations += 1
    return fit
