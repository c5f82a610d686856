"""The Fourier series of periodic functions that are known along an orbit."""

import math
from fractions import Fraction

import numpy as np

from .._data.number import Number
from .._engine.arithmetic.matrix_product import matrix_product
from .._engine.arithmetic.precision import DOUBLE_DOUBLE, to_float64
from .._engine.tape.phases import phases
from .._engine.tape.tape import column_sums, compute
from .._engine.tracing.expression import RealLike, pi
from .resonance import convergents
from .weights import semicircle_window

_BETAS = (76, 62, 50, 38, 29, 21, 15, 10, 6, 3)
_MOST = 4096
_CHECKS = 300


class FourierSeries:
    """The series under one window. `reach` is the last harmonic that it can resolve."""

    def __init__(
        self, table: np.ndarray, rho: Fraction, beta: int, reach: int, floor: float
    ) -> None:
        self.rho, self.reach, n = rho, reach, len(table)
        self.sums = FourierSums(table, semicircle_window(n, beta, DOUBLE_DOUBLE), rho)
        self.terms = self.sums(np.arange(min(reach, 63) + 1))
        scales = np.ptp(to_float64(table), axis=0) + 1e-300
        last = min(reach, _MOST)

        def relative(terms: np.ndarray) -> np.ndarray:
            return (np.hypot(*to_float64(terms).T).T / scales).max(axis=1)

        # The upper quartile is blind both to a symmetry's zeros and to a resonance's spike.
        far = np.arange(max(last - 15, last * 3 // 4, 1), last + 1)
        noise = max(np.quantile(relative(self.sums(far)), 0.75), floor)
        while len(self.terms) <= last and np.quantile(relative(self.terms[-32:]), 0.75) > 2 * noise:
            self.extend(min(last, len(self.terms) + 63))
        sizes = relative(self.terms[1:])
        above = np.flatnonzero(sizes > (2 * noise if len(sizes) > 8 else 0))
        self.finished = bool(noise == floor or max(above, default=0) < last / 2)
        self.level = max(noise, 0 if self.finished else sizes[len(sizes) * 3 // 4 :].max()) * scales
        self.count = int(max(above, default=0)) + 1
        self.strong = 1 + np.argsort(-sizes)[:4]
        rows = np.unique(np.linspace(0, n - 1, _CHECKS).astype(int))
        gaps = compute(lambda a, b: a - b, DOUBLE_DOUBLE, self(rows).ravel(), table[rows].ravel())
        self.misfit = np.abs(to_float64(gaps)).reshape(len(rows), -1).max(axis=0)
        self.quality = (self.misfit / scales).max()

    def extend(self, last: int) -> None:
        more = self.sums(np.arange(len(self.terms), last + 1))
        self.terms = np.concatenate([self.terms, more])

    def __call__(self, steps: np.ndarray, rho: Fraction | None = None) -> np.ndarray:
        """The functions at θ = step·ρ, as a wide table."""
        terms = self.terms[: self.count + 1].swapaxes(1, 2).copy()
        for part in ("hi", "lo"):
            terms[part][1:] *= 2  # the negative harmonics are the conjugates
        basis = waves(self.rho if rho is None else rho, steps, np.arange(len(terms)))
        return matrix_product(basis.reshape(len(steps), -1), terms.reshape(2 * len(terms), -1))


def fit_fourier_series(table: np.ndarray, rho: Fraction, epsilon: float) -> FourierSeries:
    """The fit that reproduces the data best, from the widest window that the data allow down.

    Harmonics k and k + q are told apart only if q·ρ mod 1 lies outside the window's main lobe.
    """
    n, best = len(table), None
    for beta in (beta for beta in _BETAS if beta < 6 - math.log(epsilon)):
        close = (
            c for c in convergents(rho, n) if abs(rho - c) * c.denominator * n * math.pi < beta
        )
        reach = (next((c.denominator for c in close), n) - 1) // 2
        if reach < 1:
            continue
        fit = FourierSeries(table, rho, beta, reach, epsilon)
        if best and fit.quality > 30 * best.quality:
            break
        best = fit if not best or fit.quality < best.quality else best
        if fit.finished and fit.reach > 8:
            break
    if best is None:
        raise ValueError("the points cover too little of the curve to fit it; use a longer orbit")
    return best


_GROUP = 32  # harmonics at a time, so that their table stays in the cache


def waves(rho: RealLike, steps: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
    """exp(−2πi·k·n·ρ), as (n, k, real or imaginary)."""
    turns = phases(rho, np.outer(steps, harmonics).ravel(), DOUBLE_DOUBLE)
    pairs = compute(lambda t: (np.cos(2 * pi * t), -np.sin(2 * pi * t)), DOUBLE_DOUBLE, turns)
    return pairs.reshape(len(steps), len(harmonics), 2)


class FourierSums:
    """The weighted averages of column·exp(−2πi·k·n·ρ), for the columns of a table.

    With n = row·width + place, the sum over places is a matrix product, and each wave is
    computed afresh from its phase, so no rounding builds up along the orbit.
    """

    def __init__(self, table: np.ndarray, w: np.ndarray, rho: RealLike) -> None:
        n, self._rho = len(table), rho
        width = min(512, 2 * math.isqrt(n))
        weight = Number.of(column_sums(w[:, None], DOUBLE_DOUBLE)[0], 40)
        padded = DOUBLE_DOUBLE.zeros((table.shape[1], -(-n // width) * width))
        padded[:, :n] = compute(
            lambda w, *row: [w / weight * x for x in row], DOUBLE_DOUBLE, w, table
        ).T
        self._blocks = padded.reshape(len(padded), -1, width)

    def __call__(self, harmonics: np.ndarray) -> np.ndarray:
        """A wide array of (harmonic, column, real or imaginary)."""
        columns, rows, width = self._blocks.shape
        sums = DOUBLE_DOUBLE.zeros((len(harmonics), columns, 2))
        for first in range(0, len(harmonics), _GROUP):
            group = harmonics[first : first + _GROUP]
            inner = waves(self._rho, np.arange(width), group).reshape(width, -1)
            outer = waves(self._rho, width * np.arange(rows), group).reshape(-1, 2)
            for j, blocks in enumerate(self._blocks):
                parts = matrix_product(blocks, inner).reshape(-1, 2)
                terms = compute(
                    lambda a, b, c, d: (a * c - b * d, a * d + b * c), DOUBLE_DOUBLE, parts, outer
                )
                sums[first : first + _GROUP, j] = column_sums(
                    terms.reshape(rows, -1, 2), DOUBLE_DOUBLE
                )
        return sums
