"""The weights exp(-[t(1-t)]^-p), made piece by piece."""

import functools

import numpy as np

from .._engine.arithmetic.precision import Precision
from .._engine.tape.tape import Tape, compute, formula_tape
from .._engine.tracing.expression import Expr, RealLike, read_constant
from .._engine.tracing.formula import Formula

MAX_P = 8
WEIGHT_BLOCK = 2**15
"""How many weights are made at a time: few enough for the processor's cache."""


def read_exponent(p: RealLike) -> Formula:
    """The exponent p, exactly."""
    value = read_constant(p, "p")
    if not 0 <= float(value) <= MAX_P:
        raise ValueError(f"p must lie between 0 (the plain average) and {MAX_P}, not {p}")
    return Formula.of([value])


@functools.lru_cache(maxsize=32)
def _tape(n: int, p: Formula, precision: Precision) -> Tape:
    (power,) = p()

    def weight(j: Expr) -> Expr:
        # Scaled to be 1 in the middle, and written so that nothing cancels.
        excess = (n - 2 * j) ** 2 / (4 * j * (n - j))  # 1/(4t(1-t)) - 1
        return np.exp(-4 * excess if power == 1 else 4**power * (1 - (1 + excess) ** power))

    return formula_tape(weight if power else lambda j: 1, 1, precision)


@functools.lru_cache(maxsize=32)
def weights(n: int, p: Formula, precision: Precision, first: int, stop: int) -> np.ndarray:
    """w(j/n) for first ≤ j < stop, not normalised. The array is shared: do not change it."""
    values = _tape(n, p, precision).apply(np.arange(first, stop, dtype=float)[:, None])[:, 0]
    if first == 0 and p()[0]:
        values[0] = precision.zeros(1)[0]
    return values


def require_nonzero_weights(n: int, p: Formula) -> None:
    """For a large p and an odd small n, even the middle weights underflow."""
    power = float(p()[0])
    if power and (n < 2 or 4**power * ((n * n / (n * n - n % 2)) ** power - 1) > 300):
        raise ValueError(f"{n} points are too few for weights with p = {power:g}")


SUBWINDOW_ERROR_FACTOR = 12
"""An error is this many times the scatter of `subwindows`."""


MIN_POINTS_FOR_ERROR = 8
"""With fewer points, those windows do not differ."""


def subwindows(n: int) -> list[range]:
    """Four stretches of n points, of unlike lengths and places so that no beat escapes them all."""
    shares = (0, 0.75), (0.07, 0.87), (0.16, 0.91), (0.25, 1)
    return [range(round(first * n), round(stop * n)) for first, stop in shares]


def _exponent(j: np.ndarray, n: int) -> np.ndarray:
    """√(1 − x²) − 1 at point j of n, written so that nothing cancels."""
    x = (2 * j + 1 - n) / n
    return -x * x / (1 + np.sqrt(1 - x * x))


def semicircle_windows_float64(n: int, betas: np.ndarray) -> np.ndarray:
    """One window in each row, in float64."""
    return np.exp(np.outer(betas, _exponent(np.arange(n), n)))


def semicircle_window(n: int, beta: float, precision: Precision) -> np.ndarray:
    """A window as a wide array."""
    half = np.arange((n + 1) // 2, dtype=float)
    rise = compute(lambda j: np.exp(beta * _exponent(j, n)), precision, half)[:, 0]
    return np.concatenate([rise, rise[: n // 2][::-1]])
