"""The window exp(β(√(1 − x²) − 1)), which is as good as Kaiser's and cheaper to compute.

It passes what lies within β/π bins of a line, and damps all else by about exp(−β).
"""

import numpy as np

from ..._engine.tape import compute
from ..._numbers.precision import Precision


def window(n: int, beta: float, precision: Precision) -> np.ndarray:
    half = np.arange((n + 1) // 2, dtype=float)

    def shape(j: np.ndarray) -> np.ndarray:
        x = (2 * j + 1 - n) / n
        return np.exp(-beta * x * x / (1 + np.sqrt(1 - x * x)))

    rise = shape(half) if precision.digits <= 15 else compute(shape, precision, half)[:, 0]
    return np.concatenate([rise, rise[: n // 2][::-1]])
