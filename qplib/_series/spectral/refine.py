"""The frequency of one line, to all the digits that the data hold, with its error.

The frequency maximises the modulus of a windowed Fourier sum. A wider window leaks less
from other lines but is hurt more by noise and by close neighbours, so several are tried.
Each is also laid on parts of the series, and the scatter of those results gives the error.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..._engine.formula import inputs
from ..._engine.tape import Tape, Totals, compute
from ..._engine.turns import phases
from ..._numbers.expression import exact, pi
from ..._numbers.precision import DOUBLE, SINGLE, Precision, floats, fraction
from .channels import Channels, unfolded
from .lines import STRETCH, spectrum, taper
from .windows import window

SAFETY = 10
_BETAS = (1.5, 4, 7, 10, 13, 17, 21, 26, 31, 37)
_PARTS = {0.72: (0, 0.35, 0.65, 1), 0.86: (0, 0.5, 1)}  # length: positions


@dataclass(frozen=True)
class Tone:
    """A line's frequency and error, and its complex amplitude in each raw channel."""

    frequency: Fraction
    error: float
    amplitudes: np.ndarray


def _carrier(frequency: Fraction, n: int) -> np.ndarray:
    """exp(−2πi·frequency·j) for j < n, right to float64 however large j is."""
    head = Fraction(round(frequency * 2**24), 2**24)
    steps = np.arange(n)
    return np.exp(-2j * np.pi * (steps * float(head) % 1 + steps * float(frequency - head)))


def _beam(channels: Channels, frequency: Fraction, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The mix of raw channels that shows the line best, and the line's amplitude in each."""
    weights = taper(n) ** 2
    probe = _carrier(frequency, n) * weights / weights.sum()
    rounded = channels.rounded[:n]
    strengths = probe @ rounded
    noise = [np.median(spectrum(column[:, None])[1]) for column in rounded.T]
    clarity = np.abs(strengths) ** 2 / (np.array(noise) + 1e-300)
    strengths[clarity < min(3, clarity.max())] = 0  # such a channel would add only its noise
    return channels.mixing @ strengths.conj(), probe @ (channels.raw[:n] - channels.mean)


def _single_shift(u: np.ndarray, w: np.ndarray) -> float:
    """One Newton step towards the peak, for a series already turned back by the guess."""
    time = np.arange(len(u)) - (len(u) - 1) / 2
    parts = np.stack([w, w * time, w * time * time]) @ u.view(float).reshape(-1, 2)
    a, b, c = parts[:, 0] + 1j * parts[:, 1]
    curvature = (c * a.conjugate()).real - abs(b) ** 2
    return (b * a.conjugate()).imag / curvature / (2 * np.pi) if curvature > 0 else 1 / len(u)


def _wide_shift(u: np.ndarray, w: np.ndarray, precision: Precision) -> float:
    """The same in full precision, which only the two lower sums need."""
    time = np.arange(len(u)) - (len(u) - 1) / 2
    x, y, t = inputs(3)
    tape = Tape(precision, sums=[x, y, t * x, t * y], loads=3)
    source = np.concatenate([u, precision.array(time)[:, None]], axis=1)[:, None]
    totals = Totals((1, 4), precision)
    tape.run(precision.zeros((1, 0)), len(u), source=source, weights=w, totals=totals)
    sums = totals.values()
    twist = floats(compute(lambda ar, ai, br, bi: bi * ar - br * ai, precision, sums))[0, 0]
    c = (floats(w) * time * time) @ floats(u)
    return float(twist / (c @ floats(sums)[0, :2]) / (2 * np.pi))


def _survey(u: np.ndarray, beta: float, precision: Precision) -> tuple[float, float]:
    """The step that the whole series asks for, and how far its parts disagree."""

    def shift(part: np.ndarray, w: np.ndarray) -> float:
        return _single_shift(part, w) if u.ndim == 1 else _wide_shift(part, w, precision)

    whole, scatter = shift(u, window(len(u), beta, precision)), 0.0
    for share, positions in _PARTS.items():
        length = round(share * len(u))
        w = window(length, beta, precision)
        for position in positions:
            first = round(position * (len(u) - length))
            scatter = max(scatter, abs(shift(u[first : first + length], w) - whole))
    return whole, scatter


def _in_float64(z: np.ndarray, frequency: Fraction, n: int) -> tuple[Fraction, float]:
    """Follow the peak from the first `n` points to all of `z`, then choose the window."""

    def turned(count: int) -> np.ndarray:
        weights = taper(count) ** 2
        return (z[:count] - weights @ z[:count] / weights.sum()) * _carrier(frequency, count)

    def step(shift: float, count: int) -> Fraction:
        return frequency + Fraction(float(np.clip(shift, -0.5 / count, 0.5 / count)))

    while n < len(z):
        n = min(3 * n, len(z))
        for _ in range(2):
            frequency = step(_single_shift(turned(n), window(n, 7, SINGLE)), n)
    for _ in range(5):
        u = turned(n)
        trials = []
        for beta in _BETAS[:: 2 if n > 4 * STRETCH else 1]:
            trials.append(_survey(u, beta, SINGLE))
            if trials[-1][1] < SINGLE.epsilon / n or beta > n / 2.5:
                break
        best = min(scatter for _, scatter in trials)
        # The narrowest window that is about as good is the one least hurt by noise.
        shift, scatter = next(trial for trial in trials if trial[1] <= 2 * best)
        frequency = step(shift, n)
        if abs(shift) * (abs(shift) * n) < 0.01 * scatter:
            break
    return frequency, SAFETY * scatter + abs(shift) * min(abs(shift) * n, 1)


def _from_the_start(z: np.ndarray, frequency: Fraction, error: float) -> tuple[Fraction, float]:
    """Prefer the shortest beginning that gives all 16 digits: an orbit has wandered least there."""
    for n in (150, 220, 330, 500, 750, 1100, 1700, 2500) if error < 1e-14 else ():
        if 1.3 * n < len(z):
            early, doubt = _in_float64(z[:n], frequency, n)
            if doubt < 4 * SINGLE.epsilon:
                return early, error + float(abs(early - frequency))
    return frequency, error


def _turned(table: np.ndarray, mix: np.ndarray, frequency: Fraction, precision: Precision) -> Any:
    """The beam times exp(−2πi·frequency·j), as real and imaginary columns."""
    weights = [[exact(Fraction(x)) for x in part] for part in (mix.real, mix.imag)]

    def turn(phase: Any, *row: Any) -> tuple[Any, Any]:
        x, y = (sum(w * value for w, value in zip(part, row, strict=True)) for part in weights)
        cosine, sine = np.cos(2 * pi * phase), np.sin(2 * pi * phase)
        return x * cosine + y * sine, y * cosine - x * sine

    return compute(turn, precision, phases(frequency, np.arange(len(table)), precision), table)


def _drift(channels: Channels, n: int) -> float:
    """Rounding makes a computed orbit wander to its neighbours, like a random walk."""
    return channels.points._rounding * (4 + math.sqrt(n) / 2)


def _in_full(
    channels: Channels, mix: np.ndarray, start: tuple[Fraction, float], precision: Precision
) -> tuple[Fraction, float]:
    """Improve on `start`, using no more points than it takes to reach the precision's floor."""
    (frequency, error), top = start, -math.log(precision.epsilon) + 2
    n = min(len(channels), STRETCH // 4)
    while True:
        table = (
            channels.wide[:n] if precision.compiled else unfolded(channels.points[:n], precision)
        )
        u = _turned(table, mix, frequency, precision)
        floor = max(precision.epsilon, _drift(channels, n))
        trials: list[tuple[float, float, float]] = []
        for width in range(round(top), 30 if precision.compiled else 70, -round(top / 11)):
            trials.append((*_survey(u, width, precision), width))
            scatters = [scatter for _, scatter, _ in trials]
            if SAFETY * scatters[-1] < floor or scatters[-1] > 100 * min(scatters):
                break
            if n < len(channels) / 2:
                break  # more points will help more than a narrower window
        shift, scatter, beta = min(trials, key=lambda trial: trial[1])
        better = frequency + Fraction(shift)
        while abs(shift) * max(abs(shift) * n, 1e-15) > max(scatter, precision.epsilon) / 100:
            last, u = abs(shift), _turned(table, mix, better, precision)
            shift, scatter = _survey(u, beta, precision)
            better += Fraction(shift)
            if abs(shift) > last / 2:
                break
        if SAFETY * scatter + floor < error:
            frequency, error = better, SAFETY * scatter + floor
        if n == len(channels) or error < 4 * floor:
            return frequency, error
        n = len(channels) if 3 * n > len(channels) else 2 * n


def refine(channels: Channels, guess: float, stretch: int, *, rough: bool = False) -> Tone:
    """Refine a line that was found in the first `stretch` points; if `rough`, only in float64."""
    frequency, precision = Fraction(guess), channels.precision
    mix, amplitudes = _beam(channels, frequency, stretch)
    beam = channels.raw @ mix
    frequency, error = _in_float64(beam, frequency, stretch)
    if precision.digits <= 15 and not rough:
        frequency, error = _from_the_start(beam, frequency, error)
    error += SINGLE.epsilon / len(channels) + _drift(channels, len(channels))
    if abs(frequency - Fraction(1, 2)) * len(channels) < 1:  # it runs into its mirror image
        error = max(error, 0.5 / len(channels))
    if precision.digits > 15 and not rough and error * len(channels) < 1e-7:
        frequency, error = _in_full(channels, mix, (frequency, error), DOUBLE)
        if not precision.compiled and error < 1e-28:
            frequency, error = _in_full(channels, mix, (frequency, error), precision)
    return Tone(frequency, error, amplitudes)


def in_precision(value: Fraction, error: float, precision: Precision) -> tuple[Fraction, float]:
    """Round a number of turns as the data were rounded, and widen its error to match."""
    rounded = fraction(precision.array([value - round(value)])[0]) % 1
    return rounded, min(error + 2 * precision.epsilon, 0.5)
