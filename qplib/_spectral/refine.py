"""Stage 4: the frequency of one line, to all the digits that the data hold, with its error.

The frequency maximises the modulus of a windowed Fourier sum. A wider window leaks less
from other lines but is hurt more by noise and by close neighbours, so several are tried.
Each is also laid on parts of the series, and the scatter of those results gives the error.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from .._engine.arithmetic.precision import (
    DOUBLE_DOUBLE,
    FLOAT64,
    Precision,
    to_float64,
    to_fraction,
)
from .._engine.tape.phases import phases
from .._engine.tape.tape import RunningSums, Tape, compute
from .._engine.tracing.expression import Expr, exact, pi
from .._engine.tracing.formula import tracers
from .channels import Channels, unfolded, whitening
from .lines import FittedLines
from .sampling import carrier, distance_to_integer
from .significance import detection_threshold
from .weights import semicircle_window, semicircle_windows_float64

SAFETY = 10
"""The error is this many times the scatter. The parts overlap, and so share much of their error."""

_BETAS = np.array([1.5, 4, 7, 10, 13, 17, 21, 26, 31, 37])  # the last leaks only rounding
_PARTS = {1: (0,), 0.72: (0, 0.35, 0.65, 1), 0.86: (0, 0.5, 1)}  # length: positions
_LONG = 2**15  # points, beyond which every other window is tried
_NEWTON_STEPS = 5
_BEGINNINGS = (150, 220, 330, 500, 750, 1100, 1700, 2500)  # each about 1.5 times the last
_FIRST_TRY = 2**11  # points, in full precision
_NOISELESS = 1e-7  # bins: data that give no better in float64 have no digits beyond it
_NEARLY_ALL = 100  # roundings: an error within this many has reached its precision's floor


def _beam(channels: Channels, lines: FittedLines, line: int) -> np.ndarray:
    """The mix of the rows of `channels.series` that shows a line best, and the others least."""
    mixing = whitening(channels.series)
    strengths = mixing @ lines.fit.amplitudes[:, line]
    noise = (mixing @ lines.fit.residual).var(axis=1) * 4 / len(channels)  # as an amplitude²
    clarity = np.abs(strengths) ** 2 / (noise + 1e-300)
    # A direction that does not show the line would add only its noise.
    strengths[clarity < min(detection_threshold(1, len(channels)), clarity.max())] = 0
    return strengths.conj() @ mixing


def _others(lines: FittedLines, line: int, mix: np.ndarray) -> np.ndarray:
    """What the trend and the far lines add to the beam, this line's mirror image among them.

    Without them a narrow window will do, which noise hurts least. Near lines stay, since their
    fit may have taken up some of this one's wandering, and that would hide it from the error.
    """
    fit, sampling = lines.fit, lines.sampling
    frequencies = np.append(fit.frequencies, -fit.frequencies)
    amplitudes = mix @ np.hstack([fit.amplitudes, fit.amplitudes.conj()]) / 2
    far = (
        distance_to_integer(frequencies - fit.frequencies[line]) * sampling.span
        > _BETAS[-1] / np.pi
    )
    real, imaginary = sampling.synthesise(np.outer([1, -1j], amplitudes * far), frequencies)
    mean, slope = mix @ fit.trend
    return mean + slope * sampling.tau + real + 1j * imaginary


def _parts(n: int) -> Iterator[tuple[int, list[int]]]:
    """Each length that a window is laid on, the whole first, and where those parts begin."""
    for share, positions in _PARTS.items():
        length = round(share * n)
        yield length, [round(position * (n - length)) for position in positions]


def _float_survey(u: np.ndarray, betas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each window: Newton's step towards the peak, and how far the parts disagree on it.

    `u` is the series, already turned back by the guess.
    """
    sums = []
    for length, firsts in _parts(len(u)):
        powers = (np.arange(length) - (length - 1) / 2)[:, None] ** np.arange(3)
        windows = semicircle_windows_float64(length, betas)
        sums += [
            windows @ (u[first : first + length, None] * powers).view(float) for first in firsts
        ]
    a, b, c = np.array(sums).view(complex).T
    curvature = (c * a.conj()).real - np.abs(b) ** 2
    lost = np.full(a.shape, 1 / len(u))  # where there is no peak
    shifts = np.divide((b * a.conj()).imag, 2 * np.pi * curvature, out=lost, where=curvature > 0)
    return shifts[:, 0], np.abs(shifts - shifts[:, :1]).max(axis=1)


def _in_float64(z: np.ndarray, frequency: Fraction) -> tuple[Fraction, float]:
    """The peak of a complex series that is nearest to a guess, under the window that suits it."""
    n = len(z)
    betas = _BETAS[n / 2 > _BETAS][:: -2 if n > _LONG else -1][::-1]
    for _ in range(_NEWTON_STEPS):
        shifts, scatters = _float_survey(z * carrier(frequency, n), betas)
        # The narrowest window that is about as good is the one least hurt by noise.
        chosen = np.argmax(scatters <= max(2 * scatters.min(), FLOAT64.epsilon / n))
        shift, scatter = float(shifts[chosen]), float(scatters[chosen])
        frequency += Fraction(min(max(shift, -0.5 / n), 0.5 / n))
        left = abs(shift) * min(abs(shift) * n, 1)  # Newton's method squares the error, in bins
        if left < scatter / SAFETY**2:
            break
    return frequency, SAFETY * scatter + left


def _from_the_start(z: np.ndarray, frequency: Fraction, error: float) -> tuple[Fraction, float]:
    """Prefer the shortest beginning that gives all 16 digits: an orbit has wandered least there."""
    if error < _NEARLY_ALL * FLOAT64.epsilon:
        for n in (n for n in _BEGINNINGS if 1.3 * n < len(z)):
            early, doubt = _in_float64(z[:n], frequency)
            if doubt < 4 * FLOAT64.epsilon:
                return early, error + float(abs(early - frequency))
    return frequency, error


def _turned(
    table: np.ndarray, mix: np.ndarray, frequency: Fraction, precision: Precision
) -> np.ndarray:
    """The beam times exp(−2πi·frequency·j), as real and imaginary columns."""
    weights = [[exact(Fraction(x)) for x in part] for part in (mix.real, mix.imag)]

    def turn(phase: Expr, *row: Expr) -> tuple[Expr, Expr]:
        x, y = (sum(w * value for w, value in zip(part, row, strict=True)) for part in weights)
        cosine, sine = np.cos(2 * pi * phase), np.sin(2 * pi * phase)
        return x * cosine + y * sine, y * cosine - x * sine

    return compute(turn, precision, phases(frequency, np.arange(len(table)), precision), table)


def _wide_shift(u: np.ndarray, w: np.ndarray, precision: Precision) -> float:
    """Newton's step in full precision, which only the two lower sums need."""
    time = np.arange(len(u)) - (len(u) - 1) / 2
    x, y, t = tracers(3)
    tape = Tape(precision, sums=[[x, y, t * x, t * y]], loads=3)
    source = np.concatenate([u, precision.array(time)[:, None]], axis=1)[:, None]
    totals = RunningSums((1, 4), precision)
    tape.run(precision.zeros((1, 0)), len(u), source=source, weights=w[:, None], totals=totals)
    sums = totals.values()
    twist = to_float64(compute(lambda ar, ai, br, bi: bi * ar - br * ai, precision, sums))[0, 0]
    c = (to_float64(w) * time * time) @ to_float64(u)
    return float(twist / (c @ to_float64(sums)[0, :2]) / (2 * np.pi))


def _wide_survey(u: np.ndarray, beta: float, precision: Precision) -> tuple[float, float]:
    """Like `_float_survey`, for one window."""
    shifts = []
    for length, firsts in _parts(len(u)):
        w = semicircle_window(length, beta, precision)
        shifts += [_wide_shift(u[first : first + length], w, precision) for first in firsts]
    return shifts[0], max(abs(shift - shifts[0]) for shift in shifts)


def _drift(channels: Channels, n: int) -> float:
    """Rounding makes a computed orbit wander to its neighbours, like a random walk."""
    return channels.points._rounding * (4 + math.sqrt(n) / 2)


def _in_full(
    channels: Channels, mix: np.ndarray, start: tuple[Fraction, float], precision: Precision
) -> tuple[Fraction, float]:
    """Improve on `start`, using no more points than it takes to reach the precision's floor."""
    (frequency, error), top = start, -math.log(precision.epsilon) + 2
    n = min(len(channels), _FIRST_TRY)
    while True:
        table = (
            channels.wide[:n] if precision.compiled else unfolded(channels.points[:n], precision)
        )
        u = _turned(table, mix, frequency, precision)
        floor = max(precision.epsilon, _drift(channels, n))
        trials: list[tuple[float, float, float]] = []
        for width in range(round(top), 30 if precision.compiled else 70, -round(top / 11)):
            trials.append((*_wide_survey(u, width, precision), width))
            scatters = [scatter for _, scatter, _ in trials]
            if SAFETY * scatters[-1] < floor or scatters[-1] > 100 * min(scatters):
                break
            if n < len(channels) / 2:
                break  # more points will help more than a narrower window
        shift, scatter, beta = min(trials, key=lambda trial: trial[1])
        better = frequency + Fraction(shift)
        while abs(shift) * max(abs(shift) * n, 1e-15) > max(scatter, precision.epsilon) / 100:
            last, u = abs(shift), _turned(table, mix, better, precision)
            shift, scatter = _wide_survey(u, beta, precision)
            better += Fraction(shift)
            if abs(shift) > last / 2:
                break
        if SAFETY * scatter + floor < error:
            frequency, error = better, SAFETY * scatter + floor
        if n == len(channels) or error < 4 * floor:
            return frequency, error
        n = len(channels) if 3 * n > len(channels) else 2 * n


def refine(
    channels: Channels, lines: FittedLines, line: int, steady: bool
) -> tuple[Fraction, float]:
    """The frequency of a line, and its error. Only a `steady` series is the sum of its lines."""
    precision, n = channels.precision, len(channels)
    mix = _beam(channels, lines, line)
    beam = mix @ channels.series - (_others(lines, line, mix) if steady else 0)
    frequency, error = _in_float64(beam, Fraction(lines.fit.frequencies[line]))
    if precision.digits <= FLOAT64.digits:
        frequency, error = _from_the_start(beam, frequency, error)
    error += FLOAT64.epsilon / n + _drift(channels, n)
    if abs(frequency - Fraction(1, 2)) * n < 1:  # it runs into its mirror image
        error = max(error, 0.5 / n)
    if precision.digits > FLOAT64.digits and error * n < _NOISELESS:
        raw_mix = np.zeros(len(channels.moving), complex)
        raw_mix[channels.moving] = mix / channels.scales
        frequency, error = _in_full(channels, raw_mix, (frequency, error), DOUBLE_DOUBLE)
        if not precision.compiled and error < _NEARLY_ALL**2 * DOUBLE_DOUBLE.epsilon:
            frequency, error = _in_full(channels, raw_mix, (frequency, error), precision)
    return frequency, error


def in_precision(value: Fraction, error: float, precision: Precision) -> tuple[Fraction, float]:
    """Round a number of turns as the data were rounded, and widen its error to match."""
    rounded = to_fraction(precision.array([value - round(value)])[0]) % 1
    return rounded, min(error + 2 * precision.epsilon, 0.5)
