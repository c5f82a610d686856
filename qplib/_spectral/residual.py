"""Stage 3: classify the residual as rounding, noise, higher harmonics or chaos.

Chaos and noise can have the same spectrum. They differ in that, under chaos, similar pasts have
similar futures. So each of a sample of points is forecast in two ways:

- by the lines and a linear filter, which is the best possible forecast for Gaussian noise;
- by a local linear fit to the successors of its nearest neighbours in a delay embedding.

If the neighbours' forecasts are significantly better, by a sign test, the residual is
deterministic. It is chaos if nearby points also diverge. On a circle or a torus they stay close
for ever, and a deterministic residual consists of harmonics that were too many to fit.

Sources: Farmer and Sidorowich, Phys. Rev. Lett. 59, 845 (1987), for the forecasts, and
Rosenstein, Collins and De Luca, Physica D 65, 117 (1993), for the divergence.
"""

import math
from typing import Literal

import numpy as np

from .line_table import LineTable
from .peaks import MIN_AMPLITUDE
from .significance import MINOR_SHARE, sign_test_threshold

# The kind is "unresolved" if nearby points drift apart, but their residuals remain alike. It is
# "unknown" if gaps leave too few consecutive steps for the forecasts.
ResidualKind = Literal["rounding", "noise", "higher harmonics", "chaos", "unresolved", "unknown"]

StepPairs = tuple[np.ndarray, np.ndarray]

# The linear filter uses up to this many past values, which is enough to model six resonances.
_MAX_LAGS = 12
# The numbers of delays in the embeddings that are tried. One delay suffices if the channels are
# the full state of a map, and three embed a closed curve, by Takens's theorem.
_DELAY_COUNTS = (1, 3)
# More channels than this are replaced by this many of their principal components.
_MAX_CHANNELS = 8
# In an embedding with more dimensions than this, a few thousand points have no near neighbours.
_MAX_DIMENSIONS = 12
# The number of points that are forecast. The neighbours must do better on 63% of them.
_FORECASTS = 200
# A record with gaps must allow this many forecasts. The neighbours must then do better on 76%.
_MIN_FORECASTS = 50
# The forecasts are trained on at most this many points, to limit work.
_MAX_POINTS = 2**15
# A local fit uses twice as many neighbours as it has unknowns, plus this many. Noise in the
# neighbours then increases the error of its forecast by less than a fifth.
_EXTRA_NEIGHBOURS = 12
# The limit on the iterations of the reweighted least-squares fit of the linear filter.
_MAX_REFITS = 6
# The scale of the Cauchy weights in that fit, in median errors. At this scale the fit is 95%
# efficient for Gaussian noise.
_CAUCHY_SCALE = 3.5
# The ridges that regularise the normal equations of the filter (about 100 rounding errors) and
# the slopes of the local fits.
_FILTER_RIDGE = 1e-14
_LOCAL_RIDGE = 1e-9
# If the filter forecasts the residual to this relative error, the residual is itself a sum of
# lines. The neighbours get no credit for doing better than this.
_MIN_FORECAST_ERROR = 1e-3
# The same limit for a channel without lines, whose residual is the whole channel. A channel of
# rounding errors is often exactly 0, and to forecast that closely is no evidence of chaos.
_MIN_ERROR_WITHOUT_LINES = math.sqrt(MINOR_SHARE)
# Nearby points diverge if their distance grows by this factor. Regular motion keeps the factor
# near 1, and the chaotic series that were tried gave more than 3.
_DIVERGENCE_FACTOR = 2
# Chaos makes the residuals of such points unrelated, so they are closer than those of a random pair
# half of the time. The chaotic series that were tried gave shares of up to 0.72, and tori about 1.
_MAX_ALIKE_SHARE = 0.9


def classify_residual(table: LineTable) -> ResidualKind:
    """Return the kind of the residual, for a table whose points lie at integer steps.

    Channels without lines are left out at first, because their noise would make distant points
    look like neighbours. They are then added, to see whether they are chaotic.
    """
    informative = table.lines.informative
    kind = "rounding" if table.lines.complete else _classify_channels(table, informative)
    if kind == "chaos" or informative.all():
        return kind
    return "chaos" if _classify_channels(table, slice(None)) == "chaos" else kind


def _classify_channels(table: LineTable, rows: np.ndarray | slice) -> ResidualKind:
    """Return the kind of the residual in some of the channels."""
    series, residual = table.channels.series[rows], table.residual[rows]
    sampling, sizes = table.lines.sampling, residual.std(axis=1)
    rounding = np.maximum(table.channels.quantisation[rows] / 2, MIN_AMPLITUDE)
    if (sizes <= rounding).all():
        return "rounding"

    shares = np.where(table.lines.informative[rows], _MIN_FORECAST_ERROR, _MIN_ERROR_WITHOUT_LINES)
    floors = np.maximum(rounding, shares * sizes)
    if len(series) > _MAX_CHANNELS:
        axes = np.linalg.eigh(series @ series.T)[1][:, -_MAX_CHANNELS:].T
        series, residual, floors = axes @ series, axes @ residual, np.abs(axes) @ floors
    highest_peak = sampling.highest_peak(series)
    # Gaps are filled with zeros. Only the longer lags of the linear filter ever read those.
    present = np.bincount(table.channels.steps) > 0
    series, residual = sampling.zero_filled(series), sampling.zero_filled(residual)
    kind = _compare_forecasts(series, residual, present, floors, stride=1)
    # A linear filter forecasts one step of any finely sampled flow well, even a chaotic one. So
    # repeat the comparison with forecasts over a quarter of the dominant period.
    quarter_period = round(1 / (4 * highest_peak))
    stride = min(quarter_period, series.shape[1] // (4 * _MAX_LAGS))
    if kind not in ("chaos", "unresolved") and stride > 2:
        long_range = _compare_forecasts(series, residual, present, floors, stride)
        if long_range not in ("noise", "unknown"):
            return long_range
    # A map that is not invertible can be forecast only forwards, but the rows may run backwards.
    # If the limit on the number of lines was reached, the residual is mostly further lines.
    if kind == "noise" and not table.lines.at_limit:
        backwards = series[:, ::-1], residual[:, ::-1], present[::-1]
        if _compare_forecasts(*backwards, floors, 1, _DELAY_COUNTS[:1]) == "chaos":
            return "chaos"
    return kind


def _compare_forecasts(
    series: np.ndarray,
    residual: np.ndarray,
    present: np.ndarray,
    floors: np.ndarray,
    stride: int,
    delay_counts: tuple[int, ...] = _DELAY_COUNTS,
) -> ResidualKind:
    """Classify the residual by comparing linear and nearest-neighbour forecasts `stride` ahead.

    The neighbours forecast first the series, and then the residual. As soon as they beat the linear
    forecast significantly, the result is "chaos" if nearby points diverge, and otherwise "higher
    harmonics". If they never do, it is "noise". If gaps leave too few forecasts, it is "unknown".

    `series` and `residual` have the shape (channel, step), and `present` masks the steps that have
    data. The errors of the neighbours' forecasts are raised to at least each channel's floor.
    """
    channels, n = series.shape
    count = max(min(_MAX_LAGS, n // (_MAX_LAGS * max(channels, stride))), *_DELAY_COUNTS)
    lags = stride * np.arange(1, count + 1)
    steps, delays = _choose_delays(present, lags)
    if not present.all() and len(steps) < _MIN_FORECASTS:
        return "unknown"
    steps = steps[:: math.ceil(len(steps) / _MAX_POINTS)]
    tested = np.unique(np.linspace(0, len(steps) - 1, _FORECASTS).astype(int))
    linear_errors = _linear_forecast_errors(series - residual, residual, steps, lags, delays)
    embeddings = [delays[:k] for k in delay_counts if k * channels <= _MAX_DIMENSIONS]
    # Embed the residual too, since chaos that is much weaker than the lines shows only there.
    for values in (series, residual):
        deterministic = False
        for embedding in embeddings:
            pasts = _delay_vectors(values, steps, embedding)
            neighbours = _nearest_neighbours(pasts, steps, tested, embedding.max() + stride)
            errors = _local_forecast_errors(pasts, values.T[steps], tested, neighbours)
            wins = (np.maximum(errors, floors) < linear_errors[tested]).sum(axis=0)
            # Only channels that can be forecast show divergence. Noise differs between any points.
            if (forecast := wins > sign_test_threshold(len(tested))).any():
                deterministic = True
                pairs = steps[tested], steps[neighbours[:, 0]]
                later = _distant_pairs(present, *pairs)
                if any(_diverge(x[forecast], pairs, later) for x in (values, residual)):
                    return "unresolved" if _remain_alike(residual[forecast], *later) else "chaos"
        if deterministic:
            return "higher harmonics"
    return "noise"


def _choose_delays(present: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps whose delay vectors avoid all gaps, and the delays, chosen from `lags`.

    Each delay is the shortest unused lag that keeps at least half as many steps as the best one
    would. Without gaps, the delays are simply the shortest lags.
    """
    steps = lags[-1] + np.flatnonzero(present[lags[-1] :])
    delays: list[int] = []
    while len(delays) < max(_DELAY_COUNTS):
        kept = {lag: steps[present[steps - lag]] for lag in lags if lag not in delays}
        largest = max(map(len, kept.values()))
        delays.append(next(lag for lag in kept if 2 * len(kept[lag]) >= largest))
        steps = kept[delays[-1]]
    return steps, np.array(delays)


def _delay_vectors(values: np.ndarray, steps: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Return one row for each step, with the values of all channels at each delay before it."""
    return values.T[steps[:, None] - delays].reshape(len(steps), -1)


def _linear_forecast_errors(
    model: np.ndarray, residual: np.ndarray, steps: np.ndarray, lags: np.ndarray, delays: np.ndarray
) -> np.ndarray:
    """Return the absolute errors of the best linear forecast of the residual, as (step, channel).

    One set of regressors is the residual at the `lags`. Another is a constant, and the fitted
    `model` at the current step and at the `delays`; each of these also enters multiplied by time.
    They let the forecast correct the amplitudes and frequencies of the lines. The fit is made
    robust against outliers by iteratively reweighted least squares.
    """
    fitted = _delay_vectors(model, steps, np.append(0, delays))
    fitted = np.column_stack([np.ones(len(steps)), fitted])
    design = np.hstack([fitted, fitted * steps[:, None], _delay_vectors(residual, steps, lags)])
    design /= np.linalg.norm(design, axis=0) + 1e-300
    targets = residual.T[steps]
    weights = np.ones((len(steps), 1))
    median = np.inf
    for _ in range(_MAX_REFITS):
        weighted = (design * weights).T
        normal = weighted @ design + _FILTER_RIDGE * np.eye(len(weighted))
        errors = np.abs(targets - design @ np.linalg.solve(normal, weighted @ targets))
        norms = np.linalg.norm(errors, axis=1, keepdims=True)
        previous, median = median, float(np.median(norms))
        if median > previous * (1 - 1 / np.sqrt(_FORECASTS)):
            break  # the improvement is too small to affect the sign test
        weights = 1 / (1 + (norms / (_CAUCHY_SCALE * median + 1e-300)) ** 2)
    return errors


def _nearest_neighbours(
    pasts: np.ndarray, steps: np.ndarray, tested: np.ndarray, theiler_window: int
) -> np.ndarray:
    """Return the indices of the delay vectors nearest to each `tested` vector, nearest first.

    Vectors within `theiler_window` steps of the tested one are skipped. They share its noise, and
    may contain the very value that is to be forecast.
    """
    from scipy.spatial import KDTree

    count = 2 * (pasts.shape[1] + 1) + _EXTRA_NEIGHBOURS
    found = KDTree(pasts).query(pasts[tested], min(count + 2 * theiler_window + 1, len(steps)))[1]
    too_near = np.abs(steps[found] - steps[tested, None]) <= theiler_window
    return np.take_along_axis(found, np.argsort(too_near, kind="stable")[:, :count], axis=1)


def _local_forecast_errors(
    pasts: np.ndarray, futures: np.ndarray, tested: np.ndarray, neighbours: np.ndarray
) -> np.ndarray:
    """Return the absolute errors of forecasting each `tested` future from its neighbours' futures.

    Each forecast is a linear regression of the neighbours' futures on their delay vectors.
    """
    offsets = pasts[neighbours] - pasts[tested, None]
    offsets /= np.abs(offsets).max(axis=(1, 2), keepdims=True) + 1e-300
    design = np.concatenate([np.ones((*neighbours.shape, 1)), offsets], axis=2)
    normal = design.mT @ design + np.diag([0] + [_LOCAL_RIDGE] * pasts.shape[1])
    return np.abs(np.linalg.solve(normal, design.mT @ futures[neighbours])[:, 0] - futures[tested])


def _distant_pairs(present: np.ndarray, first: np.ndarray, second: np.ndarray) -> StepPairs:
    """Shift both steps of each pair equally, to a time that is as distant as the record allows."""
    lags = np.abs(first - second)
    room = len(present) - lags
    distant = (np.minimum(first, second) + room // 2) % room
    while (in_gap := ~(present[distant] & present[distant + lags])).any():
        distant = (distant + in_gap) % room  # at the latest, this stops at the original pair
    return distant, distant + lags


def _distances(values: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.norm(values[:, first] - values[:, second], axis=0))


def _diverge(values: np.ndarray, near: StepPairs, later: StepPairs) -> bool:
    """Return whether most pairs of nearby points are much farther apart at a distant time."""
    grown = _distances(values, *later) > _DIVERGENCE_FACTOR * _distances(values, *near)
    return bool(grown.mean() > 1 / 2)


def _remain_alike(values: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
    """Return whether nearly all pairs of points are closer than unrelated points are."""
    unrelated = np.random.default_rng(0).permutation(second)
    closer = _distances(values, first, second) < _distances(values, first, unrelated)
    return bool(closer.mean() > _MAX_ALIKE_SHARE)
