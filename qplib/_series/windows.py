"""The window exp(β(√(1 − x²) − 1)), which is as good as Kaiser's and cheaper to compute.

It passes what lies within β/π bins of a line, and damps all else by about exp(−β).
"""

import numpy as np

from .._engine.tape import compute
from .._numbers.precision import Precision


def _exponent(j: np.ndarray, n: int) -> np.ndarray:
    """√(1 − x²) − 1 at point j of n, written so that nothing cancels."""
    x = (2 * j + 1 - n) / n
    return -x * x / (1 + np.sqrt(1 - x * x))


def float_windows(n: int, betas: np.ndarray) -> np.ndarray:
    """One window in each row, in float64."""
    return np.exp(np.outer(betas, _exponent(np.arange(n), n)))


def window(n: int, beta: float, precision: Precision) -> np.ndarray:
    """A window as a wide array."""
    half = np.arange((n + 1) // 2, dtype=float)
    rise = compute(lambda j: np.exp(beta * _exponent(j, n)), precision, half)[:, 0]
    return np.concatenate([rise, rise[: n // 2][::-1]])
