"""Search for integer relations among the frequencies of many orbits at once.

A relation, or resonance, is a nonzero integer vector k for which k·frequencies is an integer. Its
order is Σ|k|. The search is exhaustive, one order at a time.
"""

import functools
import math

import numpy as np

from .._engine.arithmetic.precision import FLOAT64
from .._engine.checks import require_memory
from .._spectral.resonance import integer_vectors

_MAX_FALSE_ALARM = 0.01
"""The search stops before the probability that unrelated frequencies satisfy one of the relations
tried would exceed this value."""
_BLOCK = 2**18
"""This many pairs of an orbit and a relation are tested at a time, to limit the memory used."""


@functools.lru_cache(maxsize=256)
def _vectors_of_order(size: int, order: int) -> np.ndarray:
    """Return the integer vectors with Σ|k| = order > 0 whose first nonzero entry is positive."""
    if size == 1:
        return np.array([[order]], float)
    count = 2**size * math.comb(order + size - 1, size - 1)
    require_memory(8.0 * size * order * count, f"relations of order {order} in {size} frequencies")
    # All entries but the last are chosen freely. The order then fixes the last, up to its sign.
    heads = integer_vectors(size - 1, order)
    heads = heads[len(heads) // 2 :]
    last = order - np.abs(heads).sum(axis=1)
    either_sign = (last > 0) & (last < order)
    negative = np.column_stack([heads, -last])[either_sign]
    return np.vstack([np.column_stack([heads, last]), negative], dtype=float)


def lowest_orders(values: np.ndarray, errors: np.ndarray, most: int) -> np.ndarray:
    """Return, for each row of frequencies, the lowest order of a relation that they satisfy.

    `values` and `errors` have the shape (orbit, frequency), and a relation must hold within the
    errors. The result is 0 if there is no relation up to the order `most`. The search in a row
    also ends with 0 at the order at which its errors would let some relation hold by chance.
    """
    errors = errors + 2 * FLOAT64.epsilon * np.fmax(np.abs(values), 1)
    orders = np.zeros(len(values), int)
    false_alarm = np.zeros(len(values))
    rows = np.flatnonzero(np.isfinite(values + errors).all(axis=1))
    for order in range(1, most + 1):
        if not len(rows):
            break
        vectors = _vectors_of_order(values.shape[1], order)
        # A random k·values lies within |k|·errors of an integer with probability 2·|k|·errors.
        false_alarm[rows] += 2 * errors[rows] @ np.abs(vectors).sum(axis=0)
        rows = rows[false_alarm[rows] <= _MAX_FALSE_ALARM]
        size = max(_BLOCK // len(vectors), 1)
        for first in range(0, len(rows), size):
            block = rows[first : first + size]
            sums = values[block] @ vectors.T
            tolerances = errors[block] @ np.abs(vectors.T)
            orders[block[(np.abs(sums - np.rint(sums)) <= tolerances).any(axis=1)]] = order
        rows = rows[orders[rows] == 0]
    return orders
