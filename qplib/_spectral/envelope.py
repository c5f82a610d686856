"""Detect a signal that decays, grows or comes as one burst, and estimate its envelope.

The lines of the fit have constant amplitudes. So such a signal is first cut to the part of the
record in which it is present, and divided there by its *gain*: a smooth estimate of its amplitude,
relative to the maximum. The amplitude is measured in blocks of whole periods.
"""

from dataclasses import dataclass

import numpy as np

from .sampling import Sampling
from .significance import MINOR_SHARE

# The record is divided into at most about _MAX_BLOCKS blocks of at least _MIN_BLOCK_LENGTH steps.
# With fewer than _MIN_BLOCKS, no envelope is sought. All three are empirical choices.
_MAX_BLOCKS = 40
_MIN_BLOCKS = 8
_MIN_BLOCK_LENGTH = 8
# The signal counts as absent where its amplitude is below this share of the maximum.
_MIN_LEVEL = np.sqrt(MINOR_SHARE)
# The degree of the polynomial fitted to the gain. It follows a ramp with a plateau to within 5%.
_GAIN_DEGREE = 6
# A beat is present for at least this share of any record, or 0.75. The worst case is a record that
# falls linearly to a node, and ends when the amplitude has returned to _MIN_LEVEL.
_MIN_BEAT_SHARE = (1 - _MIN_LEVEL) / (1 + _MIN_LEVEL)


@dataclass(frozen=True)
class Envelope:
    """The `part` of the points in which the signal is present, its `gain` there, and a warning.

    `may_beat` says that the signal is absent too briefly to exclude a slow beat of two tones.
    """

    part: slice
    gain: np.ndarray
    warning: str
    may_beat: bool


def find_envelope(series: np.ndarray, steps: np.ndarray) -> Envelope | None:
    """Return the envelope of the rows of `series`, or None if they are steady or only beat."""
    span = steps[-1] + 1
    strongest = Sampling(steps).highest_peak(series)
    # Near 1/2, a frequency f beats with its mirror image at 1 − 2f. Use the longer of both periods.
    period = 1 / max(min(strongest, 1 - 2 * strongest), 1 / span)
    levels, blocks, length = _block_amplitudes(series, steps, period)
    if len(levels) < _MIN_BLOCKS:
        return None
    # An outlier spoils one block, which a running median of three removes.
    triples = np.lib.stride_tricks.sliding_window_view(np.pad(levels, 1, "reflect"), 3)
    levels = np.median(triples, axis=1)
    if not _is_unimodal(levels):
        return None

    present = blocks[levels > _MIN_LEVEL * levels.max()]
    end = span if present[-1] == blocks[-1] else (present[-1] + 1) * length
    first, stop = np.searchsorted(steps, (present[0] * length, end)).tolist()
    part_steps = steps[first:stop] - steps[first]
    part_levels, blocks, length = _block_amplitudes(series[:, first:stop], part_steps, period)
    middles = (blocks + 0.5) * length - 0.5
    degree = min(_GAIN_DEGREE, len(part_levels) // 2)
    domain = [0, part_steps[-1] + 1]
    polynomial = np.polynomial.Chebyshev.fit(middles, part_levels, degree, domain=domain)
    gain = np.maximum(polynomial(part_steps) / part_levels.max(), _MIN_LEVEL / 2)

    if first or levels[0] < levels[-1]:
        warning = "the signal is a burst" if stop < len(steps) else "the signal grows"
        used = f"; only points {steps[first]} to {steps[stop - 1]} were used"
    else:
        warning = f"the signal decays, to {levels[-1] / levels.max():.0%} of its amplitude"
        used = f"; only its first {steps[stop - 1] + 1} points were used"
    if stop - first < len(steps):
        warning += used
    if may_beat := bool(part_steps[-1] >= _MIN_BEAT_SHARE * span):
        warning += ". If this could be a slow beat of two tones, record a whole beat or more"
    return Envelope(slice(first, stop), gain, warning, may_beat)


def _block_amplitudes(
    series: np.ndarray, steps: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the root-mean-square amplitude in each block, the blocks' indices, and their length.

    A block is a multiple of `period` long. Blocks that are mostly gaps are left out.
    """
    span = steps[-1] + 1
    min_length = max(span / _MAX_BLOCKS, _MIN_BLOCK_LENGTH)
    length = round(np.ceil(min_length / period) * period)
    edges = np.searchsorted(steps, length * np.arange(span // length + 1))
    counts = np.diff(edges)
    blocks = np.flatnonzero(counts > counts.max(initial=0) / 2)
    powers = [series[:, edges[block] : edges[block + 1]].var(axis=1).sum() for block in blocks]
    return np.sqrt(powers), blocks, length


def _is_unimodal(levels: np.ndarray) -> bool:
    """Return whether the levels vary appreciably, and essentially rise and fall at most once."""
    varies = levels.var() > MINOR_SHARE / 2 * np.mean(levels**2)
    # This is the lowest sequence with a single maximum that is nowhere below the levels.
    cover = np.minimum(np.maximum.accumulate(levels), np.maximum.accumulate(levels[::-1])[::-1])
    return bool(varies and np.mean((cover - levels) ** 2) < MINOR_SHARE * levels.var())
