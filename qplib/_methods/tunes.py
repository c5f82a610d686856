"""Frequencies of recorded arrays, for many particles or monitors."""

import contextlib
import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._data.frames import is_frame
from .._data.points import Points, as_points
from .._data.record import read_record
from .._engine.arithmetic.precision import FLOAT64
from .._engine.messages import warn
from .._scans.cells import index_axes
from .._scans.driver import Arrays
from .._scans.executors import run_chunks
from .._scans.orbit_sums import ProgressCallback
from .._scans.strongest_line import LEAST_POINTS, strongest_lines
from .frequency_map import FrequencyMap

_CHUNK_POINTS = 2**19  # about 15 ms of work
_LARGEST = 1e150  # a larger value has no square in float64
_LONG_PAUSE = 4  # rounded data repeat by chance, but not this much longer than ever before
_FAINT_MIDDLE = 10  # times less power in the middle half of a record than in the whole


def _read_record(values: ArrayLike, name: str) -> np.ndarray:
    if is_frame(values) and values.ndim == 1:
        values = as_points(values)
    if isinstance(values, Points) and values.shape[-1] == 1:  # one coordinate of an orbit
        if values._times and np.isfinite(values).all():
            read_record(values, trajectory=False).without_gaps("qp.tunes")
        return np.asarray(values)[..., 0]
    try:
        array = np.asanyarray(values)
        if array.dtype.kind not in "iufO":
            raise TypeError(f"it holds {array.dtype.name}")
        if array.dtype == object or np.ma.isMaskedArray(array):
            array = np.ma.filled(array.astype(float), np.nan)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must be an array of real numbers, with rows of one length ({error}). Give a "
            "complex z as z.real and -z.imag, and fill the rest of a short record with NaN"
        ) from None
    if not array.size:
        raise ValueError(f"there is nothing to measure: {name} has the shape {array.shape}")
    return array


def _read_band(band: tuple[float, float] | None, folded: bool) -> tuple[float, float]:
    top = 0.5 if folded else 1.0
    ends = np.asarray((0, top) if band is None else band)
    if ends.shape != (2,) or ends.dtype.kind not in "iuf" or not 0 <= ends[0] < ends[1] <= top:
        hint = ". Without px, a tune q above 0.5 shows as 1 − q" if folded else ""
        raise ValueError(
            f"band must be (low, high), with 0 ≤ low < high ≤ {top:g}, not {band!r}{hint}"
        )
    return float(ends[0]), float(ends[1])


def _lost(x: np.ndarray, px: np.ndarray) -> np.ndarray:
    """Tracking codes end a lost particle's record with NaN, with zeros, or with its last value."""
    lost = np.zeros(len(x), bool)
    for record in (x, px):
        lost |= ~((record.max(axis=1) < _LARGEST) & (record.min(axis=1) > -_LARGEST))
    resting = ((x[:, -3:] == x[:, -1:]) & (px[:, -3:] == px[:, -1:])).all(axis=1)
    for row in np.flatnonzero(resting):
        moves = np.flatnonzero((np.diff(x[row]) != 0) | (np.diff(px[row]) != 0))
        pauses = np.diff(moves, prepend=-1, append=x.shape[1] - 1) - 1
        lost[row] |= len(moves) and pauses[-1] > _LONG_PAUSE * pauses[:-1].max()
    return lost


def _hidden(x: np.ndarray) -> np.ndarray:
    """Which records have nearly all their power near an end, where a window hides it."""
    quarter = x.shape[1] // 4
    return x.var(axis=1) > _FAINT_MIDDLE * x[:, quarter:-quarter].var(axis=1)


def _measure(
    band: tuple[float, float],
    folded: bool,
    chunk: tuple[np.ndarray, np.ndarray],
    report: ProgressCallback,
) -> Arrays:
    x, px = (record.astype(float, copy=False) for record in chunk)
    with np.errstate(all="ignore"):  # lost particles are marked, and need no warning
        values, errors, gaps = strongest_lines(x, px if folded else -px, band, noisy=True)
        escaped = _lost(x, px)
        sure = errors < 1 / x.shape[1]  # a wider error is warning enough
        hidden = _hidden(x) & sure & ~escaped
    if folded:
        values = np.minimum(values, 1 - values)
    values[escaped] = errors[escaped] = gaps[escaped] = np.nan
    gaps = np.maximum(gaps, FLOAT64.min_difference)[:, None]
    return {"values": values, "errors": errors, "gaps": gaps, "escaped": escaped, "hidden": hidden}


def tunes(
    x: ArrayLike, px: ArrayLike | None = None, band: tuple[float, float] | None = None
) -> FrequencyMap:
    """The strongest line of each record, in turns a step. Time is on the last axis.

    With `px` it turns as x − i·px does, from 0 to 1, and the units of the two do not matter.
    Without, it is folded into 0 to 1/2. `band=(low, high)` limits the search.

    The result is that of `frequency_map`, with one entry. A record has `escaped` if it holds NaN
    or infinity, or if it moves and then stops for good. A constant one has the value NaN.
    Where no line stands over the noise, the error is 0.5.
    """
    positions, folded = _read_record(x, "x"), px is None
    if not positions.ndim or positions.shape[-1] < LEAST_POINTS:
        raise ValueError(
            f"x has the shape {positions.shape}, but its last axis is the time, and needs at "
            f"least {LEAST_POINTS} turns. If time runs down the rows, give x.T"
        )
    *shape, n = positions.shape
    momenta = np.broadcast_to(0.0, positions.shape) if px is None else _read_record(px, "px")
    if momenta.shape != positions.shape:
        raise ValueError(
            f"x has the shape {positions.shape} and px has {momenta.shape}; "
            "give one px for each x, or leave px out. A band goes by name: band=(low, high)"
        )
    records, size = (positions.reshape(-1, n), momenta.reshape(-1, n)), max(_CHUNK_POINTS // n, 1)
    chunks = (
        (first, (records[0][first : first + size], records[1][first : first + size]))
        for first in range(0, math.prod(shape), size)
    )
    work = partial(_measure, _read_band(band, folded), folded)
    with contextlib.closing(run_chunks(work, chunks, None)) as finished:
        parts = [part for _, part in sorted(finished, key=lambda numbered: numbered[0])]
    results = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if results["hidden"].any():
        warn(
            f"{results['hidden'].sum()} of the records die away or start late, so a weaker but "
            "steadier line may be taken for their tune. Give only the live turns, as x[..., :200]"
        )
    return FrequencyMap.of(results, FLOAT64, ["x" if folded else "(x, −px)"], index_axes(shape))
