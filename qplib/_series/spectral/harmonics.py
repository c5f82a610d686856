"""Find the rotation number of which all the lines of a series are harmonics."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from .lines import Line, chance_peak, off_integer, spectrum

MOST_HARMONICS = 64
_MOST_ROWS = 1200
EXACT = 1e-9
"""A misfit this small, relative to the curve, is none."""
_FLOOR = 1e-12  # of a fit in float64, relative to channels of unit variance


@dataclass(frozen=True)
class Circle:
    """A fit of the series by a closed curve with rotation number (strongest + whole) / order."""

    order: int
    whole: int
    rho: float
    rho_error: float  # if the whole misfit conspired to shift it
    amplitudes: np.ndarray  # of harmonics 1, 2, ..., as far as the data allow
    used: int
    sound: bool  # whether the data tell the harmonics that it uses apart
    residual: np.ndarray

    @cached_property
    def leftover(self) -> tuple[float, float, bool]:
        """The residual's top peak: frequency, amplitude, and whether white noise explains it."""
        grid, power = spectrum(self.residual)
        n, peak = len(self.residual), int(np.argmax(power))
        power *= n / max(n - 2 * self.used, 1)
        return grid[peak], math.sqrt(power[peak]), power[peak] < chance_peak(n) * np.median(power)


def convergents(x: Fraction, limit: float) -> Iterator[Fraction]:
    """The best rational approximations of x, with denominators up to `limit`."""
    (p, q), (p_before, q_before), rest = (math.floor(x), 1), (1, 0), x % 1
    while q <= limit:
        yield Fraction(p, q)
        if not rest:
            return
        whole, rest = divmod(1 / rest, 1)
        p, q, p_before, q_before = whole * p + p_before, whole * q + q_before, p, q


def resonance(rho: Fraction, n: int, closeness: float) -> Fraction | None:
    """The simplest p/q from which n points drift by less than `closeness` of the gap 1/q."""
    near = (c for c in convergents(rho, n) if abs(rho - c) * c.denominator * n < closeness)
    return next(near, None)


def _candidates(lines: list[Line]) -> list[tuple[int, int, float]]:
    """The few (order, whole) that best explain the lines as low harmonics, and the log odds."""
    pairs = np.array([(m, j) for m in range(1, MOST_HARMONICS // 2 + 1) for j in range(m)])
    order, k = pairs[:, :1], np.arange(1, MOST_HARMONICS + 1)
    harmonics = off_integer(k * (lines[0].frequency + pairs[:, 1:]) / order)
    gains = []
    for line in lines[1:]:
        tolerance = line.tolerance + k * lines[0].tolerance / order
        evidence = -np.log(4 * np.maximum(k, order) * tolerance)
        matched = np.abs(harmonics - line.frequency) < tolerance
        gains.append(np.where(matched, evidence, 0).max(axis=1, initial=0))
    gained, price = np.reshape(gains, (-1, len(pairs))), 2 * np.log(order[:, 0])
    score = gained.sum(axis=0) - price
    # On a torus one lucky match brings the sums with it, so the odds count one line only.
    odds = (gained - gained[:, :1]).max(axis=0, initial=0) - price
    best = [i for i in np.argsort(-score)[:8] if i and score[i] > max(score.max() - 8, -4)]
    return sorted((int(pairs[i, 0]), int(pairs[i, 1]), odds[i]) for i in best)


def _design(rho: float, time: np.ndarray, count: int) -> np.ndarray:
    """Columns 1, cos θ, sin θ, cos 2θ, ..."""
    waves = np.cumprod(np.repeat(np.exp(2j * np.pi * (rho * time % 1))[:, None], count, 1), axis=1)
    return np.hstack([np.ones((len(time), 1)), waves.view(float)])


def _choose(triangle: np.ndarray, count: int, rows: int) -> tuple[int, np.ndarray]:
    """From the QR factor of [design | series]: how many harmonics to use, and their sizes."""
    squares = triangle[:, 2 * count + 1 :] ** 2
    gains = squares[1 : 2 * count + 1].reshape(count, 2, -1).sum(axis=1)
    misfits = np.cumsum(squares[::-1], axis=0)[::-1][3 : 2 * count + 2 : 2] + rows * _FLOOR**2
    freedom = rows - 2 * np.arange(1, count + 1)[:, None]
    # A harmonic that is really there costs the price of its coefficients; another, next to nothing.
    prices = np.minimum(gains[None] * (freedom / misfits)[:, None], 2 * np.log(rows) + 2).sum(
        axis=2
    )
    unbiased = rows * np.log(misfits / freedom) - 2 * np.arange(1, count + 1)[:, None]
    costs = unbiased.sum(axis=1) + np.tril(prices + 1.5).sum(axis=1)
    return int(np.argmin(costs)) + 1, np.sqrt(2 * gains.sum(axis=1) / rows)


def _fit(x: np.ndarray, strongest: float, order: int, whole: int) -> Circle | None:
    n, rho = len(x), (strongest + whole) / order
    time = np.arange(n) - (n - 1) / 2
    rows = np.sort(np.random.default_rng(0).permutation(n)[:_MOST_ROWS])
    count = min(MOST_HARMONICS, max(int(len(rows) / 3.2), 1))
    if near := resonance(Fraction(rho), n, 0.05):  # the points lie on q short arcs
        count = min(count, 2 * near.denominator)
    if order > count:
        return None
    for attempt in range(10):
        design = _design(rho, time[rows], count)
        triangle: Any = np.linalg.qr(np.hstack([design, x[rows]]), mode="r")
        used, amplitudes = _choose(triangle, count, len(rows))
        used = max(used, order)
        size = 2 * used + 1
        # A slight ridge keeps harmonics that the data cannot tell apart from blowing up.
        ridge = np.hstack([1e-12 * np.eye(size), np.zeros((size, x.shape[1]))])
        kept = np.hstack([triangle[:size, :size], triangle[:size, 2 * count + 1 :]])
        square, right = np.hsplit(np.linalg.qr(np.vstack([kept, ridge]), mode="r")[:size], [size])
        solution = np.linalg.solve(square, right)
        design, k = design[:, :size], np.arange(1, size // 2 + 1)[:, None]
        residual = x[rows] - design @ solution
        slopes = design[:, 1::2] @ (k * solution[2::2]) - design[:, 2::2] @ (k * solution[1::2])
        slopes *= 2 * np.pi * time[rows, None]
        along = np.linalg.solve(square.T, design.T @ slopes)
        stiffness = max((slopes**2).sum() - (along**2).sum(), 1e-9 * (slopes**2).sum(), 1e-300)
        step = (slopes * residual).sum() / stiffness
        if attempt == 9 or step**2 * stiffness < (residual**2).mean() / 2 or abs(step) < 1e-16:
            break
        rho += np.clip(step, -0.2 / (n * order), 0.2 / (n * order))
    residual = x - _design(rho, time, size // 2) @ solution
    rho_error = 3 * math.sqrt((residual[rows] ** 2).sum() / stiffness) + 4e-16
    strengths = np.linalg.eigvalsh(square.T @ square)
    sound = bool(strengths[0] > 1e-6 * strengths[-1])
    if sound:
        amplitudes[: size // 2] = np.linalg.norm(solution[1:].reshape(size // 2, -1), axis=1)
    return Circle(order, whole, rho, rho_error, amplitudes, used, sound, residual)


def best_circle(x: np.ndarray, strongest: float, lines: list[Line]) -> Circle:
    """The most economical closed curve through the series.

    The strongest line need not be the first harmonic, so each likely order is fitted.
    """
    best = _fit(x, strongest, 1, 0)
    assert best
    if not lines:
        return best
    candidates = _candidates(lines)
    if len(x) < 700:  # lines may have run together, and then point to nothing
        candidates += [(order, whole, 0.0) for order in range(2, 9) for whole in range(order)]
    for order, whole, odds in candidates:
        _, before, was_white = best.leftover
        finished = before < EXACT or (was_white and 4 * best.used < len(best.amplitudes))
        rival = None if finished else _fit(x, strongest, order, whole)
        if rival is None:
            continue
        _, after, white = rival.leftover
        if not (rival.sound or white or after < EXACT):
            continue  # enough harmonics can mimic anything on a few short arcs
        # A fraction of the true ρ fits just as well, but then uses only every m-th harmonic.
        present = 1 + np.flatnonzero(rival.amplitudes > max(after * (1.3 if white else 3), EXACT))
        if np.gcd.reduce(np.append(present, order)) > 1:
            continue
        # Any two lines are harmonics of something, so high orders need strong evidence.
        simple = white and order <= 8 and rival.used <= 12
        plausible = odds > 12 or (simple and ((odds > 0.5 and 1 in present) or len(present) > 3))
        rich = after < EXACT or len(present) > max(4, rival.used / 3)
        if after < before * (0.8 if plausible and white else 0.3 if plausible else 0.01 * rich):
            best = rival
    return best


def resonance_error(circle: Circle, rho: Fraction, n: int, seen: float) -> float:
    """The bias from a harmonic so close to the strongest that no window can tell them apart.

    Such a bias hardly changes along the series, so the error `seen` in its parts is only
    the square of the drift times as large.
    """
    near = resonance(rho, n, 0.3)
    if near is None:
        return 0.0
    q = near.denominator
    sizes = circle.amplitudes[: max(q // 2, 1)] / circle.amplitudes.max()
    envelope = np.maximum(np.maximum.accumulate(sizes[::-1])[::-1], _FLOOR)
    k = max(min(int(0.7 * len(sizes)), 1 + int(np.sum(envelope > 10 * _FLOOR))), 1)
    octaves = max(math.log2(max(q - circle.order, 1) / k), 0)
    # Each octave of a power law falls as far as the last, and of an analytic curve twice as far.
    earlier, fall = -np.diff(np.log(envelope[[(k - 1) // 4, (k - 1) // 2, k - 1]]))
    growth = min(max(fall / max(earlier, 0.5), 1.01), 1.6)
    share = envelope[k - 1] * math.exp(-fall * growth * (growth**octaves - 1) / (growth - 1))
    gap = float(abs(rho - near)) * q if fall > 1.5 or k < 8 else 0.5 / n  # 2q, 3q, ... add up
    drift = float(abs(rho - near)) * q * n
    return min(2 * share * gap, 10 * seen / (drift**2 + 1e-300)) / circle.order
