"""Candidates for the resonances, or integer relations, among frequencies.

For one frequency ρ, the candidates are the convergents p/q of its continued fraction. For several
frequencies they are integer vectors k, taken in increasing *order* Σ|k|. The functions
`combinations` and `subharmonic_relations` list the relations that `lattice.py` tries.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

# To limit the work, `combinations` stops at the first order that gives more vectors than this
# number times the rank squared. That is order 1,000 in rank 1, and order 9 in rank 6.
_COMBINATIONS = 2000
# A relation m·f = k·basis with m > 1 uses only this many of the simplest vectors k (up to order 64
# in rank 1), and m is at most _MAX_MULTIPLE. So the strongest line may be up to the 32nd harmonic.
_SIMPLE_COMBINATIONS = 130
_MAX_MULTIPLE = 32
# No fraction with a larger denominator than this is tried as the rational part of a frequency.
_MAX_DENOMINATOR = 1000


def convergents(x: Fraction, limit: float) -> Iterator[Fraction]:
    """Yield the convergents of the continued fraction of x, with denominators up to `limit`."""
    p, q = math.floor(x), 1
    p_before, q_before = 1, 0
    rest = x % 1
    while q <= limit:
        yield Fraction(p, q)
        if not rest:
            return
        quotient, rest = divmod(1 / rest, 1)
        p, q, p_before, q_before = quotient * p + p_before, quotient * q + q_before, p, q


def resonance(rho: Fraction, n: int) -> tuple[Fraction, float]:
    """Return the simplest p/q that n points of the rotation ρ cannot resolve, and n·|qρ − p|.

    The n points then lie on q separate arcs, and n·|qρ − p| < 1 is the share of the circle that
    the arcs cover. It is also the distance, in bins, between harmonics k and k + q of ρ.
    """
    shares = ((c, float(abs(rho - c)) * c.denominator * n) for c in convergents(rho, math.inf))
    return next((ratio, share) for ratio, share in shares if share < 1)


def integer_vectors(size: int, max_order: int) -> np.ndarray:
    """Return all integer vectors k of this size with Σ|k| ≤ `max_order`, as rows.

    They are in lexicographic order, so the zero vector is the middle row, and the rows after it
    are those whose first nonzero entry is positive.
    """
    vectors = np.zeros((1, 0), int)
    entries = np.arange(-max_order, max_order + 1)
    for _ in range(size):
        rows, added = np.nonzero(np.abs(vectors).sum(axis=1)[:, None] + abs(entries) <= max_order)
        vectors = np.column_stack([vectors[rows], entries[added]])
    return vectors


@functools.cache
def vector_count(size: int, max_order: int) -> int:
    """Return the number of `integer_vectors`."""
    return sum(2**i * math.comb(size, i) * math.comb(max_order, i) for i in range(size + 1))


@functools.cache
def combinations(rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the integer vectors k to try for `rank` basic frequencies, and their complexities.

    The vectors are rows, sorted by order and then lexicographically; this sequence decides ties
    between relations. The *complexity* of a vector is the number of vectors of equal or lower
    order, itself included.
    """
    highest = next(n for n in itertools.count() if vector_count(rank, n) > _COMBINATIONS * rank**2)
    vectors = integer_vectors(rank, highest)
    orders = np.abs(vectors).sum(axis=1)
    simplest = np.argsort(orders, kind="stable")
    # Store by columns, because NumPy works faster down a long column than along a short row.
    vectors = np.asfortranarray(vectors[simplest])
    return vectors, np.cumsum(np.bincount(orders))[orders[simplest]]


@functools.lru_cache(maxsize=16)
def subharmonic_relations(
    rank: int, max_denominator: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the relations m·f = k·basis (mod 1) with m > 1 to try for a line of frequency f.

    The four arrays hold m, the vector k, and the *cost* and the complexity of each relation. The
    cost is the inverse of its prior probability. The prior is that of the vector, 1/complexity²,
    times 1/m², and is divided equally among the m frequencies that satisfy the relation. The
    complexity of the relation is that of a vector whose order is m − 1 higher than that of k.
    """
    vectors, complexities = (part[:_SIMPLE_COMBINATIONS] for part in combinations(rank))
    m, i = np.mgrid[2 : _MAX_MULTIPLE + 1, : len(vectors)].reshape(2, -1)
    coprime = np.gcd(m, np.gcd.reduce(vectors[i], axis=1)) == 1
    m, i = m[coprime], i[coprime]
    # The line may also be f = k·basis + p/q with k of order at most 2. Then q·f = q·k·basis mod 1.
    orders = np.abs(vectors).sum(axis=1)
    low = np.sum(orders <= 2)
    highest = max(min(max_denominator, _MAX_DENOMINATOR), 1)
    q, j = np.mgrid[2 : highest + 1, :low].reshape(2, -1)
    multiples = np.append(m, q)
    costs = multiples**3.0 * complexities[np.append(i, j)] ** 2
    counts = [
        vector_count(rank, order) for order in np.append(orders[i] + m - 1, orders[j]).tolist()
    ]
    vectors = np.asfortranarray(np.vstack([vectors[i], q[:, None] * vectors[j]]))
    return multiples, vectors, costs, np.array(counts)
