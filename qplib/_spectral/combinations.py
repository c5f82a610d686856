"""The integer relations that a lattice tries, simplest first."""

import functools
import itertools
import math

import numpy as np

_COMBINATIONS = 2000  # times the rank squared: up to order 1,000 in rank 1, and 7 in rank 6
_SIMPLE_COMBINATIONS = 130  # that a multiple of a line may be: up to order 64 in rank 1
_MOST_MULTIPLE = 32  # the strongest line may be up to this harmonic
_MOST_DENOMINATOR = 1000


@functools.cache
def combinations(rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Integer vectors by their order Σ|k|, and how many are at least as simple as each."""

    def count(order: int) -> int:
        return sum(2**i * math.comb(rank, i) * math.comb(order, i) for i in range(rank + 1))

    highest = next(order for order in itertools.count() if count(order) > _COMBINATIONS * rank**2)
    vectors, steps = np.zeros((1, 0), int), np.arange(-highest, highest + 1)
    for _ in range(rank):
        old, new = np.nonzero(np.abs(vectors).sum(axis=1)[:, None] + np.abs(steps) <= highest)
        vectors = np.column_stack([vectors[old], steps[new]])
    orders = np.abs(vectors).sum(axis=1)
    simplest = np.argsort(orders, kind="stable")
    # NumPy works faster down a long column than along a short row.
    vectors = np.asfortranarray(vectors[simplest])
    return vectors, np.cumsum(np.bincount(orders))[orders[simplest]]


@functools.lru_cache(maxsize=16)
def refinements(rank: int, most_denominator: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The relations m·line = k·basis for m > 1: each m, each k, and the inverse of its prior.

    The prior has a factor 1/m², which is spread over the m lines that satisfy the relation.
    """
    vectors, places = (part[:_SIMPLE_COMBINATIONS] for part in combinations(rank))
    m, i = np.mgrid[2 : _MOST_MULTIPLE + 1, : len(vectors)].reshape(2, -1)
    coprime = np.gcd(m, np.gcd.reduce(vectors[i], axis=1)) == 1
    m, i = m[coprime], i[coprime]
    # Or the line is a fraction p/q away from a combination of the second order at most.
    low = np.sum(np.abs(vectors).sum(axis=1) <= 2)
    highest = max(min(most_denominator, _MOST_DENOMINATOR), 1)
    q, j = np.mgrid[2 : highest + 1, :low].reshape(2, -1)
    multiples, costs = np.append(m, q), np.append(m, q) ** 3.0 * places[np.append(i, j)] ** 2
    return multiples, np.asfortranarray(np.vstack([vectors[i], q[:, None] * vectors[j]])), costs
