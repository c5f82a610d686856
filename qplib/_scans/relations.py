"""Search for integer relations among the frequencies of many orbits at once.

A relation, or resonance, is a nonzero integer vector k for which k·frequencies is an integer. Its
order is Σ|k|. The search is exhaustive, one order at a time.

Close to a resonance, its phase k·angles can move so slowly that a finite run looks locked. Just
outside an Arnold tongue, for example, an orbit lingers by the ghost of a cycle, and slips a turn
only now and then. `slow_resonances` finds the orbits whose runs cannot exclude that.
"""

import functools
import itertools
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

_STEPS_PER_RELATION = 64
"""`slow_resonances` tries one relation for this many steps of an orbit, so that it takes a few per
cent of the time of a scan. It tries at least `_MIN_RELATIONS`, and at most `_MAX_RELATIONS`."""
_MIN_RELATIONS, _MAX_RELATIONS = 12, 512
_EXACT_DETUNING = 1e-13
"""A detuning below this can be due to rounding in float64, even in a long orbit."""
_MIN_SLIP_DETUNING = 1e-3
"""For a time t after a slip, the detuning is at least 1/(c·t²), where c is the curvature of the map
near the ghost cycle, which is 3 for the critical circle map. So a detuning that has fallen below
this number divided by N² shows that the orbit is settling on a true cycle."""
_MAX_SETTLED_RATIO = 10
"""A detuning that is this many times larger than its change between the halves is not dying
away."""
_MIN_SLIP_RATIO = 0.03
"""A detuning below this fraction of both halves' detunings is the leakage of a fast libration. The
smooth tails of slips would give at least ten times as much."""
_SLOW_TERM_FACTOR = 4
"""A resonant term whose phase makes τ ≪ 1 turns during the run changes between the halves and the
whole by at least τ² of its amplitude. This factor is the margin on that amplitude."""
_MAX_SLIPS = 2
"""A run that shows no whole slip has missed fewer than this many per length of the run."""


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


def slow_resonances(
    values: np.ndarray,
    shifts: np.ndarray,
    differences: np.ndarray,
    noise: np.ndarray,
    n: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the error that a slow resonance can cause, and a mask of the orbits that may slip.

    `values` holds the frequencies from n steps, with the shape (orbit, frequency), and so does the
    error. `shifts` has one more axis, and is what each half adds to them. `differences` is the
    distance between the halves, and `noise` is how far noise can have moved each value.

    The *detuning* of a relation is the distance of k·values from an integer. If it is below 1/n,
    the run has not seen the resonant phase go round. The orbit is then known to be locked only if
    its detuning changes sign, as in a libration, or is dying away, as on the way to a cycle.
    """
    errors, may_slip = np.zeros(values.shape), np.zeros(len(values), bool)
    for entry, (rows, k) in enumerate(_nearest_relations(values, n)):
        sums = (values[rows] * k).sum(axis=1)
        detuning = sums - np.rint(sums)
        # These are the halves' detunings, counted as positive on the side of the whole run's.
        halves = (shifts[rows] * k[..., None]).sum(axis=1) * np.sign(detuning)[:, None]
        detuning = np.abs(detuning)
        slower_half = detuning + halves.min(axis=1)
        changes = np.maximum(np.abs(shifts[rows]).max(axis=2), differences[rows])
        is_steady = detuning > _MAX_SETTLED_RATIO * (changes * np.abs(k)).sum(axis=1)
        creeps = np.minimum(slower_half, detuning) > _MIN_SLIP_DETUNING / n**2
        creeps &= detuning > _MIN_SLIP_RATIO * slower_half
        floor = ((_EXACT_DETUNING + noise[rows]) * np.abs(k)).sum(axis=1)
        slow = (is_steady | creeps) & (detuning > floor)

        rows, detuning, order = rows[slow], detuning[slow], np.abs(k[slow, entry])
        amplitude = _SLOW_TERM_FACTOR * changes[slow, entry] / (n * detuning) ** 2
        errors[rows, entry] = np.minimum(amplitude, _MAX_SLIPS / (n * order))
        may_slip[rows] |= errors[rows, entry] * order >= detuning
    return errors, may_slip


def _nearest_relations(values: np.ndarray, n: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each frequency, find the simplest relation that involves it and has a detuning below 1/n.

    Return, for each frequency, the rows of `values` that have such a relation, and their vectors k.
    """
    count = min(max(n // _STEPS_PER_RELATION, _MIN_RELATIONS), _MAX_RELATIONS)
    by_order = (_vectors_of_order(values.shape[1], order) for order in itertools.count(1))
    vectors = np.array(list(itertools.islice(itertools.chain.from_iterable(by_order), count)))
    simplest = np.full(values.shape, -1)
    size = _BLOCK // count
    for first in range(0, len(values), size):
        sums = values[first : first + size] @ vectors.T
        rows, columns = np.nonzero(np.abs(sums - np.rint(sums)) < 1 / n)
        for entry, involved in enumerate((vectors[columns] != 0).T):
            found, positions = np.unique(rows[involved], return_index=True)
            simplest[first + found, entry] = columns[involved][positions]
    return [(np.flatnonzero(x >= 0), vectors[x[x >= 0]]) for x in simplest.T]
