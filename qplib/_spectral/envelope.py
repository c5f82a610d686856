"""A signal that dies away, or comes as one burst: where it is, and how strong."""

from dataclasses import dataclass

import numpy as np

from .sampling import Sampling
from .significance import MINOR

_MOST_BLOCKS, _FEWEST_BLOCKS = 40, 8
_SHORTEST_BLOCK = 8
_QUIET = np.sqrt(MINOR)  # of the peak amplitude
_DEGREE = 6  # of the polynomial for the gain: it follows a ramp and a plateau to 5%


@dataclass(frozen=True)
class Envelope:
    """The `part` of the record in which the signal lives, its `gain` there, and a `note` on it."""

    part: slice
    gain: np.ndarray
    note: str


def _levels(
    series: np.ndarray, steps: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """The amplitude in blocks of whole periods, the number of each block, and their length.

    A block that is mostly gaps is left out.
    """
    span = steps[-1] + 1
    least = max(span / _MOST_BLOCKS, _SHORTEST_BLOCK)
    size = round(np.ceil(least / period) * period)
    edges = np.searchsorted(steps, size * np.arange(span // size + 1))
    counts = np.diff(edges)
    blocks = np.flatnonzero(counts > counts.max(initial=0) / 2)
    powers = [series[:, edges[block] : edges[block + 1]].var(axis=1).sum() for block in blocks]
    return np.sqrt(powers), blocks, size


def _is_one_hump(levels: np.ndarray) -> bool:
    """Whether the levels change by more than a minor share, and rise and fall at most once."""
    hump = np.minimum(np.maximum.accumulate(levels), np.maximum.accumulate(levels[::-1])[::-1])
    changes = levels.var() > MINOR / 2 * np.mean(levels**2)
    return bool(changes and np.mean((hump - levels) ** 2) < MINOR * levels.var())


def find_envelope(series: np.ndarray, steps: np.ndarray) -> Envelope | None:
    """The envelope of the rows of `series`, or None if they keep their strength, or beat."""
    n = steps[-1] + 1
    strongest = Sampling(steps).highest_peak(series)
    period = 1 / max(min(strongest, 1 - 2 * strongest), 1 / n)  # near 1/2, it beats with its mirror
    levels, blocks, size = _levels(series, steps, period)
    if len(levels) < _FEWEST_BLOCKS:
        return None
    triples = np.lib.stride_tricks.sliding_window_view(np.pad(levels, 1, "reflect"), 3)
    levels = np.median(triples, axis=1)  # a stray point spoils one block
    if not _is_one_hump(levels):
        return None

    live = blocks[levels > _QUIET * levels.max()]
    ends = live[0] * size, n if live[-1] == blocks[-1] else (live[-1] + 1) * size
    first, stop = np.searchsorted(steps, ends).tolist()
    within = steps[first:stop] - steps[first]
    inside, blocks, size = _levels(series[:, first:stop], within, period)
    middles = (blocks + 0.5) * size - 0.5
    degree = min(_DEGREE, len(inside) // 2)
    shape = np.polynomial.Chebyshev.fit(middles, inside, degree, domain=[0, within[-1] + 1])
    gain = np.maximum(shape(within) / inside.max(), _QUIET / 2)

    if first or levels[0] < levels[-1]:
        note = "the signal is a burst" if stop < len(steps) else "the signal grows"
        used = f"; only points {steps[first]} to {steps[stop - 1]} were used"
    else:
        note = f"the signal decays, to {levels[-1] / levels.max():.0%} of its amplitude"
        used = f"; only its first {steps[stop - 1] + 1} points were used"
    return Envelope(slice(first, stop), gain, note + used * (stop - first < len(steps)))
