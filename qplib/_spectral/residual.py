"""Stage 3: what the lines leave. It is rounding, noise, more lines, or chaos.

Chaos and noise can have the same spectrum. They differ in that like pasts have like futures.
So points are forecast twice: by the lines and a linear filter, which nothing beats on Gaussian
noise, and by what followed their nearest neighbours in a delay embedding. If the neighbours win,
the past determines what is left. That is chaos if neighbours also part in the end. On a circle
or a torus they keep their distance for ever, and what is left is lines too many to fit.

Sources: Farmer and Sidorowich, Phys. Rev. Lett. 59, 845 (1987), for the forecasts, and
Rosenstein, Collins and De Luca, Physica D 65, 117 (1993), for the parting.
"""

from typing import Literal

import numpy as np

from .line_table import LineTable
from .peaks import FAINTEST
from .significance import most_wins

Remainder = Literal["rounding", "noise", "higher harmonics", "chaos", "unknown"]

_LAGS = 12  # of the linear filter: enough for six resonances
_DELAYS = (1, 3)  # a map's own state, and Takens's embedding of a curve
_MOST_CHANNELS = 8
_MOST_DIMENSIONS = 12  # above this, a few thousand points have no near neighbours
_FORECASTS = 200  # the neighbours must win 63% of this many
_FEWEST_FORECASTS = 50  # of which they must win 76%
_MOST_POINTS = 2**15  # that the forecasts learn from
_SPARE_NEIGHBOURS = 12  # over twice the unknowns, so that noise costs the local fit under a fifth
_REFITS = 6
_STRAY = 3.5  # median misses: Cauchy's weights at this scale are 95% efficient on Gaussian noise
_RIDGE = 1e-14  # a hundred roundings
_FORESEEN = 1e-3  # a residual that the filter forecasts this well is itself a sum of lines
_PARTED = 2  # times their distance. Regular motion keeps it at 1; chaos was seen to give over 3


def _pasts(values: np.ndarray, rows: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """For each row, the values of every channel so many steps earlier."""
    return values.T[rows[:, None] - delays].reshape(len(rows), -1)


def _recorded_pasts(present: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The steps whose pasts are on record, and the delays of those pasts, chosen from `lags`.

    These are the shortest, unless a pattern of gaps leaves few steps with them.
    """
    rows, delays = lags[-1] + np.flatnonzero(present[lags[-1] :]), list[int]()
    while len(delays) < max(_DELAYS):
        kept = {lag: rows[present[rows - lag]] for lag in lags if lag not in delays}
        most = max(map(len, kept.values()))
        delays.append(next(lag for lag in kept if 2 * len(kept[lag]) >= most))
        rows = kept[delays[-1]]
    return rows, np.array(delays)


def _linear_misses(
    series: np.ndarray, residual: np.ndarray, rows: np.ndarray, lags: np.ndarray, delays: np.ndarray
) -> np.ndarray:
    """How far the best linear forecast misses each row, as (row, channel).

    It knows the past of the residual, and may correct the lines' amplitudes and frequencies.
    It is refitted with less weight on the rows that it misses most, which may be stray points.
    """
    model = _pasts(series - residual, rows, np.append(0, delays))
    model = np.column_stack([np.ones(len(rows)), model])
    known = np.hstack([model, model * rows[:, None], _pasts(residual, rows, lags)])
    known /= np.linalg.norm(known, axis=0) + 1e-300
    targets, weights = residual.T[rows], np.ones((len(rows), 1))
    typical = np.inf
    for _ in range(_REFITS):
        weighted = (known * weights).T
        normal = weighted @ known + _RIDGE * np.eye(len(weighted))
        misses = np.abs(targets - known @ np.linalg.solve(normal, weighted @ targets))
        sizes = np.linalg.norm(misses, axis=1, keepdims=True)
        before, typical = typical, float(np.median(sizes))
        if typical > before * (1 - 1 / np.sqrt(_FORECASTS)):
            break  # the contest could not feel so small a gain
        weights = 1 / (1 + (sizes / (_STRAY * typical + 1e-300)) ** 2)
    return misses


def _neighbours(pasts: np.ndarray, rows: np.ndarray, tried: np.ndarray, apart: int) -> np.ndarray:
    """The places of the pasts that are nearest to each one `tried`, nearest first.

    Rows within `apart` steps are passed over: they share its noise, and give the answer away.
    """
    from scipy.spatial import KDTree

    count = 2 * (pasts.shape[1] + 1) + _SPARE_NEIGHBOURS
    found = KDTree(pasts).query(pasts[tried], min(count + 2 * apart + 1, len(rows)))[1]
    too_near = np.abs(rows[found] - rows[tried, None]) <= apart
    return np.take_along_axis(found, np.argsort(too_near, kind="stable")[:, :count], axis=1)


def _local_misses(
    pasts: np.ndarray, futures: np.ndarray, tried: np.ndarray, near: np.ndarray
) -> np.ndarray:
    """How far a linear fit to the futures of its neighbours misses each future `tried`."""
    offsets = pasts[near] - pasts[tried, None]
    offsets /= np.abs(offsets).max(axis=(1, 2), keepdims=True) + 1e-300
    design = np.concatenate([np.ones((*near.shape, 1)), offsets], axis=2)
    normal = design.mT @ design + np.diag([0] + [FAINTEST] * pasts.shape[1])
    return np.abs(np.linalg.solve(normal, design.mT @ futures[near])[:, 0] - futures[tried])


def _part(values: np.ndarray, present: np.ndarray, these: np.ndarray, those: np.ndarray) -> bool:
    """Whether pairs of near points are far apart at a distant time of the record."""
    lags = np.abs(these - those)
    room = values.shape[1] - lags
    distant = (np.minimum(these, those) + room // 2) % room
    while (lost := ~(present[distant] & present[distant + lags])).any():
        distant = (distant + lost) % room  # at the latest, this ends at the pair itself
    now = np.linalg.norm(values[:, these] - values[:, those], axis=0)
    then = np.linalg.norm(values[:, distant] - values[:, distant + lags], axis=0)
    return bool(np.mean(then > _PARTED * now) > 1 / 2)


def _contest(
    series: np.ndarray, residual: np.ndarray, present: np.ndarray, floors: np.ndarray, stride: int
) -> Remainder:
    """Forecast `stride` steps ahead. A miss counts as no smaller than its channel's floor."""
    channels, n = series.shape
    count = max(min(_LAGS, n // (_LAGS * max(channels, stride))), *_DELAYS)
    lags = stride * np.arange(1, count + 1)
    rows, delays = _recorded_pasts(present, lags)
    if not present.all() and len(rows) < _FEWEST_FORECASTS:
        return "unknown"
    rows = rows[:: -(-len(rows) // _MOST_POINTS)]
    tried = np.unique(np.linspace(0, len(rows) - 1, _FORECASTS).astype(int))
    linear = _linear_misses(series, residual, rows, lags, delays)[tried]
    embeddings = [delays[:k] for k in _DELAYS if k * channels <= _MOST_DIMENSIONS]
    for values in (series, residual):  # chaos too weak to move the series shows in the residual
        partings = []
        for embedding in embeddings:
            pasts = _pasts(values, rows, embedding)
            near = _neighbours(pasts, rows, tried, embedding.max() + stride)
            misses = np.maximum(_local_misses(pasts, values.T[rows], tried, near), floors)
            if (misses < linear).sum(axis=0).max() > most_wins(len(tried)):
                pairs = rows[tried], rows[near[:, 0]]
                partings += [_part(values, present, *pairs), _part(residual, present, *pairs)]
            if any(partings):
                return "chaos"
        if partings:
            return "higher harmonics"
    return "noise"


def find_remainder(table: LineTable) -> Remainder:
    """What the lines of a series leave. Its points lie on steps."""
    series, residual = table.channels.series, table.residual
    sizes, rounding = residual.std(axis=1), np.maximum(table.channels.quanta / 2, FAINTEST)
    if table.lines.complete or (sizes <= rounding).all():
        return "rounding"

    floors = np.maximum(rounding, _FORESEEN * sizes)
    if len(series) > _MOST_CHANNELS:  # their principal components stand for them
        axes = np.linalg.eigh(series @ series.T)[1][:, -_MOST_CHANNELS:].T
        series, residual, floors = axes @ series, axes @ residual, np.abs(axes) @ floors
    highest_peak = table.lines.sampling.highest_peak(series)
    # In a gap the residual is taken as 0. Only the linear filter's longer lags look there.
    present = np.bincount(table.channels.steps) > 0
    series, residual = (table.lines.sampling.on_every_step(rows) for rows in (series, residual))
    remainder = _contest(series, residual, present, floors, stride=1)
    # In one step of a finely sampled flow, any filter is right. A quarter turn is a fair test.
    quarter_turn = round(1 / (4 * highest_peak))
    stride = min(quarter_turn, series.shape[1] // (4 * _LAGS))
    if remainder != "chaos" and stride > 2:
        later = _contest(series, residual, present, floors, stride)
        remainder = remainder if later in ("noise", "unknown") else later
    return remainder
