"""Weighted Fourier sums along an orbit."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._engine.products import product
from .._engine.tape import compute, total
from .._engine.turns import phases
from .._numbers.expression import Real, constant, pi
from .._numbers.points import GivenSeries, read_points
from .._numbers.precision import DOUBLE, floats
from .._numbers.result import ComplexNumber, Number, complex_number
from .record import record_of
from .weights import read_p, require_weight, weights

_GROUP = 32  # harmonics at a time, so that their table stays in the cache


def waves(rho: Real, steps: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
    """exp(−2πi·k·n·ρ), as (n, k, real or imaginary)."""
    turns = phases(rho, np.outer(steps, harmonics).ravel(), DOUBLE)
    pairs = compute(lambda t: (np.cos(2 * pi * t), -np.sin(2 * pi * t)), DOUBLE, turns)
    return pairs.reshape(len(steps), len(harmonics), 2)


class FourierSums:
    """The weighted averages of column·exp(−2πi·k·n·ρ), for the columns of a table.

    With n = row·width + place, the sum over places is a matrix product, and each wave is
    computed afresh from its phase, so no rounding builds up along the orbit.
    """

    def __init__(self, table: np.ndarray, w: np.ndarray, rho: Real) -> None:
        n, self._rho = len(table), rho
        width = min(512, 2 * math.isqrt(n))
        weight = Number.of(total(w[:, None], DOUBLE)[0], 40)
        padded = DOUBLE.zeros((table.shape[1], -(-n // width) * width))
        padded[:, :n] = compute(lambda w, *row: [w / weight * x for x in row], DOUBLE, w, table).T
        self._blocks = padded.reshape(len(padded), -1, width)

    def __call__(self, harmonics: np.ndarray) -> np.ndarray:
        """A wide array of (harmonic, column, real or imaginary)."""
        columns, rows, width = self._blocks.shape
        sums = DOUBLE.zeros((len(harmonics), columns, 2))
        for first in range(0, len(harmonics), _GROUP):
            group = harmonics[first : first + _GROUP]
            inner = waves(self._rho, np.arange(width), group).reshape(width, -1)
            outer = waves(self._rho, width * np.arange(rows), group).reshape(-1, 2)
            for j, blocks in enumerate(self._blocks):
                parts = product(blocks, inner).reshape(-1, 2)
                terms = compute(
                    lambda a, b, c, d: (a * c - b * d, a * d + b * c), DOUBLE, parts, outer
                )
                sums[first : first + _GROUP, j] = total(terms.reshape(rows, -1, 2), DOUBLE)
        return sums


def fourier(
    values: GivenSeries, rho: Real, harmonics: ArrayLike, p: Real = 1
) -> list[ComplexNumber]:
    """The weighted averages of values[n]·exp(−2πi·k·n·rho), one `mpc` for each k in `harmonics`.

    These are the paper's Fourier coefficients of a series, for a known rotation number.
    The sums are made in double-double, and their `error` is that of rounding alone;
    `conjugacy` also finds rho, chooses the weights, and estimates truncation.
    """
    points, exponent = record_of(read_points(values)).every_step("a Fourier sum"), read_p(p)
    ks = np.asarray(harmonics)
    if points.shape[1] != 1 and points.names != ("real", "imag"):
        raise ValueError("expected a real or complex series; take one coordinate with points[:, j]")
    if ks.ndim != 1 or ks.dtype.kind not in "iu" or np.abs(ks).max(initial=0) > 2**53 / len(points):
        raise ValueError("harmonics must be a list of moderate whole numbers, such as range(100)")
    n = len(points)
    require_weight(n, exponent)
    w = weights.__wrapped__(n, exponent, DOUBLE, 0, n)
    sums = FourierSums(points._values, w, constant(rho, "rho"))(ks)
    if points.shape[1] == 2:
        sums = compute(lambda a, b, c, d: (a - d, b + c), DOUBLE, sums)
    sums = sums.reshape(-1, 2)
    rounding = 16 * DOUBLE.epsilon * np.abs(floats(points._values)).max()
    errors = rounding * (np.abs(floats(sums)).max(axis=1, initial=0) > 1e-20)
    errors = np.maximum(errors, rounding / math.sqrt(min(n, 512)))
    return [
        complex_number(*(Number.of(part, 30, error) for part in pair))
        for pair, error in zip(sums, errors, strict=True)
    ]
