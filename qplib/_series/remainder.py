"""Stage 3: what the lines leave. It is rounding, harmonics, noise, or determined by the past.

Chaos and noise can have the same spectrum. They differ in that like pasts have like futures.
So each point is forecast twice: by a linear filter, which no forecast beats on Gaussian noise,
and by what followed its nearest neighbours in a delay embedding.
Source: Farmer and Sidorowich, Phys. Rev. Lett. 59, 845 (1987).
"""

from typing import Literal

import numpy as np

from .chance import most_wins
from .lattice import Lattice
from .lines import FAINTEST
from .table import Table

Remainder = Literal["rounding", "higher harmonics", "noise", "determined"]

_LAGS = 12  # of the linear filter: enough for six resonances
_DELAYS = (1, 3)  # a map's own state, and Takens's embedding of a curve
_MOST_CHANNELS = 8
_MOST_DIMENSIONS = 12  # above this, a few thousand points have no near neighbours
_FORECASTS = 200  # the neighbours must win 63% of this many
_MOST_POINTS = 2**15  # that the forecasts learn from
_STRETCHES = 8
_THINNING = 4  # even at a jump, four times the points halve the power that is missed
_REFITS = 6
_STRAY = 3.5  # median misses: Cauchy's weights with this scale keep 95% of the efficiency
_RIDGE = 1e-14  # a hundred roundings
_FORESEEN = 1e-3  # a residual that the filter forecasts this well is itself a sum of lines


def _by_phase(residual: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Each stretch of the residual, as the other stretches have it at the same phase and island.

    It is interpolated twice: from all their points, and from a few of them.
    """
    steps = np.arange(residual.shape[1])
    phase = steps % lattice.denominator + steps * lattice.basis[0] % 1
    order = np.argsort(phase)
    stretches = order * _STRETCHES // len(steps)
    dense, sparse = np.empty_like(residual), np.empty_like(residual)
    for stretch in range(_STRETCHES):
        wanted, others = order[stretches == stretch], order[stretches != stretch]
        for forecast, known in ((dense, others), (sparse, others[::_THINNING])):
            for row, values in zip(forecast, residual, strict=True):
                row[wanted] = np.interp(phase[wanted], phase[known], values[known])
    return dense, sparse


def _typical(rows: np.ndarray) -> np.ndarray:
    return np.abs(rows).mean(axis=1)


def _pasts(values: np.ndarray, rows: np.ndarray, count: int, stride: int) -> np.ndarray:
    """For each row, the `count` earlier values of every channel, `stride` steps apart."""
    earlier = rows[:, None] - stride * np.arange(1, count + 1)
    return values.T[earlier].reshape(len(rows), -1)


def _linear_misses(targets: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """How far the best linear forecast misses. It is refitted with less weight on stray points."""
    regressors = regressors / (np.linalg.norm(regressors, axis=0) + 1e-300)
    weights = np.ones((len(targets), 1))
    for _ in range(_REFITS):
        weighted = (regressors * weights).T
        normal = weighted @ regressors + _RIDGE * np.eye(len(weighted))
        misses = np.abs(targets - regressors @ np.linalg.solve(normal, weighted @ targets))
        sizes = np.linalg.norm(misses, axis=1, keepdims=True)
        weights = 1 / (1 + (sizes / (_STRAY * np.median(sizes) + 1e-300)) ** 2)
    return misses


def _neighbour_misses(
    values: np.ndarray, rows: np.ndarray, tried: np.ndarray, delays: int, stride: int
) -> np.ndarray:
    """How far a linear fit to the futures of its neighbours misses each of `rows[tried]`."""
    from scipy.spatial import KDTree

    pasts, futures = _pasts(values, rows, delays, stride), values.T[rows]
    unknowns = pasts.shape[1] + 1
    count = 2 * unknowns + _LAGS
    # Neighbours in time share this point's noise, and would give the answer away.
    shared = delays * stride + stride
    found = KDTree(pasts).query(pasts[tried], min(count + 2 * shared + 1, len(rows)))[1]
    too_near = np.abs(rows[found] - rows[tried, None]) <= shared
    near = np.take_along_axis(found, np.argsort(too_near, kind="stable")[:, :count], axis=1)
    offsets = pasts[near] - pasts[tried, None]
    offsets /= np.abs(offsets).max(axis=(1, 2), keepdims=True) + 1e-300
    design = np.concatenate([np.ones((*near.shape, 1)), offsets], axis=2)
    normal = design.mT @ design + np.diag([0] + [FAINTEST] * (unknowns - 1))
    forecasts = np.linalg.solve(normal, design.mT @ futures[near])[:, 0]
    return np.abs(forecasts - futures[tried])


def _is_determined(
    series: np.ndarray, residual: np.ndarray, known: np.ndarray, floors: np.ndarray, stride: int
) -> bool:
    """Whether neighbours forecast any channel `stride` steps ahead better than the lines do.

    The lines are helped by a linear filter on their residual, and by what else is `known`.
    The neighbours are sought in the series, and in the residual, where weak chaos shows better.
    """
    n, channels = series.shape[1], len(series)
    lags = max(min(_LAGS, n // (_LAGS * max(channels, stride))), *_DELAYS)
    rows = np.arange(lags * stride, n)
    rows = rows[:: -(-len(rows) // _MOST_POINTS)]
    tried = np.unique(np.linspace(0, len(rows) - 1, _FORECASTS).astype(int))
    model = _pasts(series - residual, rows + stride, max(_DELAYS) + 1, stride)
    model = np.column_stack([np.ones(len(rows)), model])
    regressors = np.column_stack(
        [model, model * rows[:, None], _pasts(residual, rows, lags, stride), known.T[rows]]
    )
    linear = _linear_misses(residual.T[rows], regressors)[tried]
    floors = np.maximum(floors, _FORESEEN * residual.std(axis=1))
    for delays in _DELAYS:
        for values in (series, residual) if delays * channels <= _MOST_DIMENSIONS else ():
            misses = _neighbour_misses(values, rows, tried, delays, stride)
            if (np.maximum(misses, floors) < linear).sum(axis=0).max() > most_wins(len(tried)):
                return True
    return False


def find_remainder(table: Table) -> Remainder:
    """What the lines of an evenly sampled series leave."""
    series, residual, lattice = table.channels.series, table.residual, table.lattice
    floors = np.maximum(table.channels.quanta / 2, FAINTEST)
    if table.lines.complete or (residual.std(axis=1) <= floors).all():
        return "rounding"

    known = np.empty((0, residual.shape[1]))
    if lattice.rank == 1:
        # Harmonics are a function of the phase: it gives most of them, and more as the points
        # get denser. Of noise or chaos it gives nothing, and both ratios are 1 or more.
        known, thinned = _by_phase(residual, lattice)
        whole, dense, sparse = (_typical(residual - part) + 1e-300 for part in (0, known, thinned))
        harmonic = np.sqrt(dense / whole * dense / sparse) < 1 / 2
        if harmonic.any() and (harmonic | (whole <= floors)).all():
            return "higher harmonics"
        floors = np.where(harmonic, np.abs(residual).max(axis=1), floors)  # those are settled

    if len(series) > _MOST_CHANNELS:
        axes = np.linalg.eigh(series @ series.T)[1][:, -_MOST_CHANNELS:].T
        series, residual, floors = axes @ series, axes @ residual, np.abs(axes) @ floors
        known = axes @ known if len(known) else known
    # In one step of a finely sampled flow, any filter is right. A quarter turn is a fair test.
    quarter_turn = round(1 / (4 * table.lines.sampling.highest_peak(series)))
    strides = sorted({1, max(min(quarter_turn, series.shape[1] // (4 * _LAGS)), 1)})
    determined = any(_is_determined(series, residual, known, floors, step) for step in strides)
    return "determined" if determined else "noise"
