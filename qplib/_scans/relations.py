"""Integer relations among the frequencies of many orbits at once."""

import functools
import math

import numpy as np

from .._engine.arithmetic.precision import FLOAT64
from .._engine.checks import require_memory

_CHANCE = 0.01  # how often unrelated frequencies may be called resonant, at worst
_BLOCK = 2**18  # pairs of an orbit and a relation that are tried at a time


@functools.lru_cache(maxsize=256)
def _vectors(size: int, order: int) -> np.ndarray:
    """The integer vectors with Σ|k| = order; of k and −k, that which begins positive."""
    if size == 1 or order == 0:
        return np.array([[order] + [0] * (size - 1)], float)
    count = 2**size * math.comb(order + size - 1, size - 1)
    require_memory(8.0 * size * order * count, f"relations of order {order} in {size} frequencies")
    parts = []
    for first in range(order + 1):
        rest = _vectors(size - 1, order - first)
        rest = np.vstack([rest, -rest]) if 0 < first < order else rest
        parts.append(np.column_stack([np.full(len(rest), first), rest]))
    return np.vstack(parts)


def lowest_orders(values: np.ndarray, errors: np.ndarray, most: int) -> np.ndarray:
    """For each row, the least Σ|k| for which k·values is a whole number within the errors, or 0.

    A row is given up once its errors are so wide that some relation would hold by chance.
    """
    errors = errors + 2 * FLOAT64.epsilon * np.fmax(np.abs(values), 1)
    orders, chance = np.zeros(len(values), int), np.zeros(len(values))
    rows = np.flatnonzero(np.isfinite(values + errors).all(axis=1))
    for order in range(1, most + 1):
        if not len(rows):
            break
        vectors = _vectors(values.shape[1], order)
        chance[rows] += 2 * errors[rows] @ np.abs(vectors).sum(axis=0)
        rows = rows[chance[rows] <= _CHANCE]
        size = max(_BLOCK // len(vectors), 1)
        for first in range(0, len(rows), size):
            block = rows[first : first + size]
            sums, allowed = values[block] @ vectors.T, errors[block] @ np.abs(vectors.T)
            orders[block[(np.abs(sums - np.rint(sums)) <= allowed).any(axis=1)]] = order
        rows = rows[orders[rows] == 0]
    return orders
