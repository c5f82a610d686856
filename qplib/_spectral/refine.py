"""Stage 4: compute the frequency of one line to the full precision of the data, with its error.

The channels are combined into one complex signal z, and the frequency f is found that maximises
the modulus of the Fourier sum Σ w(t)·z(t)·exp(−2πi·f·t) over the times t, with a window w. For a
Newton step, the signal is *demodulated*: u = z·exp(−2πi·f·t) for the current f. With the sums
a, b, c = Σ w·u·t^p for p = 0, 1, 2, the step is Im(b·ā) / (2π·(Re(c·ā) − |b|²)).

The window is w = exp(β·(√(1 − x²) − 1)), where x runs from −1 to 1 along the record. Its main lobe
extends about β/π bins to each side, and its side lobes are of the order of exp(−β). A large β
therefore suppresses leakage from distant lines, but suffers more from noise and close neighbours,
so several values are tried.

Each window is also applied to seven shorter segments of the record. The *scatter* is the largest
difference between a segment's frequency and that of the whole record, and gives the error.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from .._engine.arithmetic.precision import DOUBLE_DOUBLE, FLOAT64, Precision, to_float64
from .._engine.tape.phases import phases
from .._engine.tape.tape import RunningSums, Tape, compute
from .._engine.tracing.expression import Expr, exact, pi
from .._engine.tracing.formula import tracers
from .channels import Channels, embed_angles, whitening
from .lines import FittedLines
from .sampling import carrier, distance_to_integer
from .significance import detection_threshold
from .weights import semicircle_window, semicircle_windows_float64

# The error is this many times the scatter. The factor is large because the segments overlap, and
# so have much of their error in common.
SCATTER_FACTOR = 10

# A channel with this many times the noise of the best one doubles the error of an equal mixture.
_MAX_NOISE_RATIO = 4
# The whole record and its segments. Each key is a length, as a share of the record. Its values
# are positions, from 0 for the start of the record to 1 for the end.
_SEGMENTS = {1: (0,), 0.72: (0, 0.35, 0.65, 1), 0.86: (0, 0.5, 1)}
# The values of β that are tried in float64. With the last, leakage is at the level of rounding.
_BETAS = np.array([1.5, 4, 7, 10, 13, 17, 21, 26, 31, 37])
# For a record with more points than this, only every second β is tried, to save time.
_LONG_RECORD = 2**15
# The limit on Newton steps in float64.
_MAX_NEWTON_STEPS = 5
# The numbers of points that `_prefer_initial_part` tries. Each is about 1.5 times the one before.
_INITIAL_LENGTHS = (150, 220, 330, 500, 750, 1100, 1700, 2500)
# An error of at most this many rounding errors is near the limit of its precision.
_NEAR_ROUNDING = 100
# Extended precision is used only if float64 reaches an error below this many bins. Otherwise the
# data are too noisy to hold more digits.
_MAX_ERROR_TO_EXTEND = 1e-7
# Refinement in extended precision begins with this many points, and doubles them as needed.
_FIRST_EXTENDED_LENGTH = 2**11
# In extended precision, β is lowered in steps of 1/_BETA_STEPS of its first value. The two lower
# limits are each a little below the largest β that is used in the next lower precision.
_BETA_STEPS = 11
_MIN_BETA_DOUBLE_DOUBLE = 30
_MIN_BETA_MPFR = 70


def refine(
    channels: Channels, lines: FittedLines, line: int, steady: bool
) -> tuple[Fraction, float]:
    """Return the frequency of a line in a record without gaps, and its error.

    `steady` says that the series has no envelope. Only then is it the sum of its fitted lines,
    so that the other lines can be subtracted from it.
    """
    precision, n = channels.precision, len(channels)
    guess, trials = Fraction(lines.fit.frequencies[line]), []
    for mix in _channel_mixes(channels, lines, line):
        signal = mix @ channels.series - (_interference(lines, line, mix) if steady else 0)
        trials.append((*_maximise_float64(signal, guess), mix, signal))
    frequency, error, mix, signal = min(trials, key=lambda trial: trial[1])
    if precision.digits <= FLOAT64.digits:
        frequency, error = _prefer_initial_part(signal, frequency, error)
    error += FLOAT64.epsilon / n + rounding_drift(channels, n)
    if abs(frequency - Fraction(1, 2)) * n < 1:  # the peak overlaps its mirror image at 1 − f
        error = max(error, 0.5 / n)
    if precision.digits > FLOAT64.digits and error * n < _MAX_ERROR_TO_EXTEND:
        raw_mix = np.zeros(len(channels.varying), complex)  # for the channels before scaling
        raw_mix[channels.varying] = mix / channels.scales
        frequency, error = _maximise_extended(channels, raw_mix, frequency, error, DOUBLE_DOUBLE)
        if not precision.compiled and error < _NEAR_ROUNDING**2 * DOUBLE_DOUBLE.epsilon:
            frequency, error = _maximise_extended(channels, raw_mix, frequency, error, precision)
    return frequency, error


def _channel_mixes(channels: Channels, lines: FittedLines, line: int) -> Iterator[np.ndarray]:
    """Yield one or two sets of complex weights that combine `channels.series` into one signal.

    The weights are a matched filter for the whitened channels, which favours the chosen line over
    the other lines. The first filter uses all channels with lines. If some of those are much
    noisier than others, the second leaves them out.
    """
    ratios = np.abs(lines.fit.scaled_amplitudes[:, line]) * lines.significant[:, line]
    noise = lines.fit.noise[:, 0]
    quiet = lines.informative & (noise < _MAX_NOISE_RATIO * noise[np.argmax(ratios)])
    for used in np.unique([lines.informative, quiet], axis=0)[::-1]:
        whiten = whitening(channels.series[used]) @ np.eye(len(used))[used]
        amplitudes = whiten @ lines.fit.amplitudes[:, line]
        # White noise of variance σ² gives a fitted line the mean squared amplitude 4σ²/n.
        noise_powers = (whiten @ lines.fit.residual).var(axis=1) * 4 / len(channels)
        signal_to_noise = np.abs(amplitudes) ** 2 / (noise_powers + 1e-300)
        # Drop the components in which the line is not significant, which would add only noise.
        threshold = min(detection_threshold(1, len(channels)), signal_to_noise.max())
        amplitudes[signal_to_noise < threshold] = 0
        yield amplitudes.conj() @ whiten


def _interference(lines: FittedLines, line: int, mix: np.ndarray) -> np.ndarray:
    """Return the part of the mixed signal that comes from the trend and from distant lines.

    The distant lines include the mirror image of the chosen line, at −f. Subtracting them allows a
    small β, which suffers least from noise. Close lines are not subtracted: their fit may have
    absorbed fluctuations of the chosen line, which would then be missing from its error.
    """
    fit, sampling = lines.fit, lines.sampling
    frequencies = np.append(fit.frequencies, -fit.frequencies)
    amplitudes = mix @ np.hstack([fit.amplitudes, fit.amplitudes.conj()]) / 2
    bins_away = distance_to_integer(frequencies - fit.frequencies[line]) * sampling.span
    distant = bins_away > _BETAS[-1] / np.pi  # outside the widest main lobe
    real, imaginary = sampling.synthesise(np.outer([1, -1j], amplitudes * distant), frequencies)
    mean, slope = mix @ fit.trend
    return mean + slope * sampling.tau + real + 1j * imaginary


def _segments(n: int) -> Iterator[tuple[int, list[int]]]:
    """Yield each length of segment and the first indices of those segments, the whole first."""
    for share, positions in _SEGMENTS.items():
        length = round(share * n)
        yield length, [round(position * (n - length)) for position in positions]


def rounding_drift(channels: Channels, n: int) -> float:
    """Return the error in frequency that rounding causes in n steps of a computed orbit.

    Rounding moves the orbit among neighbouring orbits like a random walk, so the error grows as
    √n. The coefficients are empirical. For measured data the result is 0.
    """
    return channels.points._rounding * (4 + math.sqrt(n) / 2)


def _maximise_float64(signal: np.ndarray, frequency: Fraction) -> tuple[Fraction, float]:
    """Return the frequency and error of a complex signal's peak near a guess, for the best β."""
    n = len(signal)
    betas = _BETAS[n / 2 > _BETAS]
    if n > _LONG_RECORD:
        betas = betas[::-2][::-1]  # every second value, including the largest
    for _ in range(_MAX_NEWTON_STEPS):
        shifts, scatters = _newton_steps_float64(signal * carrier(frequency, n), betas)
        # Choose the smallest β whose scatter is near the best, since it suffers least from noise.
        chosen = np.argmax(scatters <= max(2 * scatters.min(), FLOAT64.epsilon / n))
        shift, scatter = float(shifts[chosen]), float(scatters[chosen])
        frequency += Fraction(min(max(shift, -0.5 / n), 0.5 / n))
        # A Newton step squares the error, when that is measured in bins.
        remaining = abs(shift) * min(abs(shift) * n, 1)
        if remaining < scatter / SCATTER_FACTOR**2:
            break
    return frequency, SCATTER_FACTOR * scatter + remaining


def _newton_steps_float64(u: np.ndarray, betas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Newton step in frequency and its scatter for each β, for a demodulated signal."""
    sums = []
    for length, firsts in _segments(len(u)):
        powers = (np.arange(length) - (length - 1) / 2)[:, None] ** np.arange(3)
        windows = semicircle_windows_float64(length, betas)
        sums += [
            windows @ (u[first : first + length, None] * powers).view(float) for first in firsts
        ]
    a, b, c = np.array(sums).view(complex).T
    curvature = (c * a.conj()).real - np.abs(b) ** 2
    shifts = np.full(a.shape, 1 / len(u))  # one bin, wherever the curvature shows no maximum
    np.divide((b * a.conj()).imag, 2 * np.pi * curvature, out=shifts, where=curvature > 0)
    return shifts[:, 0], np.abs(shifts - shifts[:, :1]).max(axis=1)


def _prefer_initial_part(
    signal: np.ndarray, frequency: Fraction, error: float
) -> tuple[Fraction, float]:
    """Return the estimate from the shortest initial part that gives all 16 digits, if there is one.

    Rounding has moved a computed orbit least at its beginning. If no part that is appreciably
    shorter than the record is good enough, the given frequency and error are returned.
    """
    if error < _NEAR_ROUNDING * FLOAT64.epsilon:
        for n in (n for n in _INITIAL_LENGTHS if 1.3 * n < len(signal)):
            early, early_error = _maximise_float64(signal[:n], frequency)
            if early_error < 4 * FLOAT64.epsilon:
                return early, error + float(abs(early - frequency))
    return frequency, error


def _maximise_extended(
    channels: Channels, mix: np.ndarray, frequency: Fraction, error: float, precision: Precision
) -> tuple[Fraction, float]:
    """Improve a frequency and its error in extended precision, with no more points than needed.

    The number of points grows until the error is near its floor, which is set by rounding.
    """
    max_beta = -math.log(precision.epsilon) + 2  # the side lobes are then below rounding
    is_mpfr = not precision.compiled
    min_beta = _MIN_BETA_MPFR if is_mpfr else _MIN_BETA_DOUBLE_DOUBLE
    n = min(len(channels), _FIRST_EXTENDED_LENGTH)
    while True:
        table = embed_angles(channels.points[:n], precision) if is_mpfr else channels.extended[:n]
        u = _demodulate(table, mix, frequency, precision)
        floor = max(precision.epsilon, rounding_drift(channels, n))

        # Lower β until the scatter reaches the floor, or is 100 times worse than its best value.
        trials: list[tuple[float, float, float]] = []
        for trial_beta in range(round(max_beta), min_beta, -round(max_beta / _BETA_STEPS)):
            trials.append((*_newton_step_extended(u, trial_beta, precision), trial_beta))
            scatters = [scatter for _, scatter, _ in trials]
            if SCATTER_FACTOR * scatters[-1] < floor or scatters[-1] > 100 * min(scatters):
                break
            if n < len(channels) / 2:
                break  # more points will help more than a smaller β
        shift, scatter, beta = min(trials, key=lambda trial: trial[1])

        # A step leaves an error from its quadratic term, and from its own rounding to float64.
        # Repeat until that error is 1% of the scatter, or until the steps stop shrinking.
        improved = frequency + Fraction(shift)
        while abs(shift) * max(abs(shift) * n, 1e-15) > max(scatter, precision.epsilon) / 100:
            previous = abs(shift)
            u = _demodulate(table, mix, improved, precision)
            shift, scatter = _newton_step_extended(u, beta, precision)
            improved += Fraction(shift)
            if abs(shift) > previous / 2:
                break

        if SCATTER_FACTOR * scatter + floor < error:
            frequency, error = improved, SCATTER_FACTOR * scatter + floor
        if n == len(channels) or error < 4 * floor:
            return frequency, error
        n = len(channels) if 3 * n > len(channels) else 2 * n


def _demodulate(
    table: np.ndarray, mix: np.ndarray, frequency: Fraction, precision: Precision
) -> np.ndarray:
    """Return (mix·row j of `table`)·exp(−2πi·frequency·j), as real and imaginary columns."""
    weights = [[exact(Fraction(x)) for x in part] for part in (mix.real, mix.imag)]

    def rotate(phase: Expr, *row: Expr) -> tuple[Expr, Expr]:
        x, y = (sum(w * value for w, value in zip(part, row, strict=True)) for part in weights)
        cosine, sine = np.cos(2 * pi * phase), np.sin(2 * pi * phase)
        return x * cosine + y * sine, y * cosine - x * sine

    return compute(rotate, precision, phases(frequency, np.arange(len(table)), precision), table)


def _newton_step_extended(u: np.ndarray, beta: float, precision: Precision) -> tuple[float, float]:
    """Return the Newton step in frequency and its scatter for one β, in extended precision."""
    shifts = []
    for length, firsts in _segments(len(u)):
        window = semicircle_window(length, beta, precision)
        shifts += [_segment_step(u[first : first + length], window, precision) for first in firsts]
    return shifts[0], max(abs(shift - shifts[0]) for shift in shifts)


def _segment_step(u: np.ndarray, window: np.ndarray, precision: Precision) -> float:
    """Return the Newton step for one segment of a demodulated signal.

    With the sums a, b, c = Σ window·u·t^p for p = 0, 1, 2, the step is Im(b·ā) / (2π·Re(c·ā)).
    This omits the term |b|² of the full denominator, which is negligible so near the peak. Only the
    numerator needs extended precision, because its terms nearly cancel.
    """
    time = np.arange(len(u)) - (len(u) - 1) / 2
    x, y, t = tracers(3)
    tape = Tape(precision, sums=[[x, y, t * x, t * y]], loads=3)
    source = np.concatenate([u, precision.array(time)[:, None]], axis=1)[:, None]
    totals = RunningSums((1, 4), precision)
    tape.run(precision.zeros((1, 0)), len(u), source=source, weights=window[:, None], totals=totals)
    sums = totals.values()  # the real and imaginary parts of a and b
    numerator = to_float64(compute(lambda ar, ai, br, bi: bi * ar - br * ai, precision, sums))[0, 0]
    c = (to_float64(window) * time * time) @ to_float64(u)
    return float(numerator / (c @ to_float64(sums)[0, :2]) / (2 * np.pi))
