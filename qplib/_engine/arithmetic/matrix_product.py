"""The product of two double-double matrices, by a compiled kernel."""

import numpy as np

from . import operations
from .jit import kernel
from .precision import DOUBLE_DOUBLE_DTYPE, for_kernel


@kernel
def _multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """Add the product of `left` and `right` to `out`.

    `right` and `out` are float64 arrays with the axes (row, high or low part, column). Keeping the
    parts in separate rows lets the innermost loop compile to SIMD code.
    """
    for i in range(left.shape[0]):
        high, low = out[i, 0], out[i, 1]
        for j in range(left.shape[1]):
            factor, row_high, row_low = left[i, j], right[j, 0], right[j, 1]
            for k in range(len(high)):
                term, before = complex(row_high[k], row_low[k]), complex(high[k], low[k])
                after = operations.multiply_add(term, factor, before)
                high[k], low[k] = after.real, after.imag


def matrix_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return left @ right, for two-dimensional arrays of double-double records."""
    parts = np.zeros((len(left), 2, right.shape[1]))
    _multiply(for_kernel(left), np.stack([right["hi"], right["lo"]], axis=1), parts)
    return np.ascontiguousarray(parts.swapaxes(1, 2)).view(DOUBLE_DOUBLE_DTYPE)[..., 0]
