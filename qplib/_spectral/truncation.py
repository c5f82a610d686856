"""The truncation error of a weighted average: its distance from the limit as N → ∞.

The error is estimated from averages over other windows of the same series, in two ways.

1. *Scatter.* An average over a shorter window has converged less, so its difference from the full
   average is usually larger than the error of the latter. This covers every oscillation that the
   series completes, and also chaos and noise.

2. *Drift.* An oscillation A·cos(ωt + φ) that is much slower than the series shifts all the windows
   almost equally, so their scatter misses it. But it puts their averages on a smooth curve. Let ε
   be the small phase ω·N, let D be the range of the averages, and let R be their largest distance
   from a parabola. The terms of the Taylor series fall by a factor of about ε per order, so R/D is
   of order ε², while D is at least of order A·ε². Therefore A is at most of order D²/R.

Neither can detect an oscillation whose drift is smaller than the scatter.
"""

import functools
from collections.abc import Sequence

import numpy as np

from .._engine.arithmetic.matrix_product import matrix_product
from .._engine.arithmetic.precision import DOUBLE_DOUBLE, FLOAT64, to_float64
from .._engine.tape.tape import compute
from .._engine.tracing.formula import Formula
from .weights import semicircle_window, weights

SUBWINDOW_ERROR_FACTOR = 16
"""The error of an average is at least this multiple of its largest difference from the averages
over the `subwindows`. For Gaussian noise, the true error exceeds that in about 1 series in 400."""

MIN_POINTS_FOR_ERROR = 8
"""With fewer points, the `subwindows` differ too little to give an estimate of the error."""

_SUBWINDOW_ENDS = (0, 0.75), (0.07, 0.87), (0.16, 0.91), (0.25, 1)
"""The ends of each subwindow, as fractions of the series. They are spaced irregularly, so that
a slow oscillation is unlikely to affect all four subwindows equally and so go unnoticed."""

_END_FRACTION = 0.125
"""The length of each of the `end_windows`, as a fraction of the series. Longer ones would leak
less, but every step within a window adds to the cost of a scan."""

# The ratio D/R is called the smoothness. The more the windows overlap, the smoother any series
# looks through them. These empirical levels are rarely exceeded by noise or chaos.
END_WINDOWS_SMOOTHNESS = 5
"""The level for the halves of an orbit, a longer window in the middle, and the `end_windows`."""
_SLIDING_SMOOTHNESS = 700
"""Divided by β, this is the level for the windows of `sliding_drift_error`, of width 1/√β."""
_SUBWINDOW_SMOOTHNESS = 200
"""The level for the `subwindows` and the whole series."""

_DRIFT_FACTOR = 60
"""The error is this multiple of D, times the relative excess of the smoothness over its level. That
is a few times what a pure sinusoid needs. The margin allows for the scatter, which adds to R."""

CLEAR_DRIFT_RATIO = 50
"""A drift is beyond doubt, and may cause a warning, if its error is this multiple of the error from
scatter. Noise reaches that in fewer than one series in a thousand."""

_MAX_END_RATIO = 16
"""D is taken to be at most this multiple of its value for the long windows alone. A quartic trend
gives about 10. A larger ratio comes from fast oscillations, which leak more into short windows."""

_SLIDING_BETAS = (10, 20, 36, 60)
"""The parameters β of the windows in `sliding_drift_error`. Each damps a sinusoid by about exp(−β),
provided that it makes at least β/π turns within the window."""

_SLIDING_FRACTION = 0.6
"""The length of those windows, as a fraction of the series. Longer ones would overlap so much that
noise would often look like a drift, and shorter ones would leak more."""

_MAX_SLIDING_POINTS = 2**17
"""A longer series is not examined with those windows, which would double the time that it takes.
The paper's weights then leak little themselves."""

_SLIDING_POSITIONS = (0, 0.13, 0.22, 0.41, 0.55, 0.62, 0.86, 1)
"""Their positions, from the first possible to the last. They too are spaced irregularly."""

_MIN_TURNS = 2
"""A series that makes fewer turns than this is a trend, as in the analysis of spectral lines."""

_QUADRATURE_POINTS = 2**14
"""The variance of the weight function is computed from this many points, enough for p = 8."""


def window(first: float, stop: float, n: int) -> range:
    """Return the part of a series of n points that lies between two fractions of its length.

    The window has an even length, so one of its points has the full weight w(1/2). With an odd
    length and a large p, all of its weights could underflow.
    """
    length = min(2 * max(round((stop - first) * n / 2), 1), n)
    start = n - length if stop == 1 else min(round(first * n), n - length)
    return range(start, start + length)


def subwindows(n: int) -> list[range]:
    """Return four overlapping parts of a series of n points, for estimating an average's error."""
    return [window(first, stop, n) for first, stop in _SUBWINDOW_ENDS]


def end_windows(n: int) -> tuple[range, range]:
    """Return a short window at each end of a series of n points, for detecting a drift."""
    return window(0, _END_FRACTION, n), window(1 - _END_FRACTION, 1, n)


@functools.lru_cache(maxsize=32)
def weight_variance(p: Formula) -> float:
    """Return the variance of t from 0 to 1, under the weights w(t) with the exponent p."""
    n = _QUADRATURE_POINTS
    w = weights(n, p, FLOAT64, 0, n)
    return float(np.sum(w * (np.arange(n) / n - 0.5) ** 2) / w.sum())


@functools.lru_cache(maxsize=32)
def _residual_matrix(windows: tuple[range, ...], variance: float) -> np.ndarray:
    """Return the matrix that removes from the windows' averages what a parabola can explain."""
    span = max(part.stop for part in windows)
    centres = np.array([(part.start + part.stop) / 2 / span - 0.5 for part in windows])
    lengths = np.array([len(part) / span for part in windows])
    # These are the averages of 1, t and t² over each window.
    trends = np.column_stack([np.ones(len(windows)), centres, centres**2 + variance * lengths**2])
    basis = np.linalg.qr(trends)[0]
    return np.eye(len(windows)) - basis @ basis.T


def drift_error(
    averages: Sequence[np.ndarray],
    windows: Sequence[range],
    variance: float,
    level: float | np.ndarray,
    rounding: np.ndarray,
) -> np.ndarray:
    """Return the error that a slow oscillation can cause, or 0 where there is no sign of one.

    `averages` has one float64 array for each of at least five `windows`. Subtract a common value
    from them in full precision first. `variance` is the `weight_variance` of the windows, `level`
    is the smoothness that chance can give them, and `rounding` is the rounding error of an average.
    """
    longest = max(map(len, windows))
    long = [x for x, part in zip(averages, windows, strict=True) if 3 * len(part) > longest]
    spread = np.minimum(np.ptp(averages, axis=0), _MAX_END_RATIO * np.ptp(long, axis=0))
    # The sums are written out, since a matrix product may round differently for other shapes.
    residuals = [
        np.abs(sum(factor * average for factor, average in zip(row, averages, strict=True)))
        for row in _residual_matrix(tuple(windows), variance)
    ]
    residual = np.max(residuals, axis=0) + rounding
    smoothness = np.divide(spread, residual, out=np.zeros_like(spread), where=residual > 0)
    return _DRIFT_FACTOR * spread * np.maximum(smoothness / level - 1, 0)


def subwindow_errors(
    differences: Sequence[np.ndarray], n: int, p: Formula, rounding: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the errors from scatter and from drift, of an average over n points.

    `differences` holds, for each of the `subwindows`, its average minus the full one.
    """
    averages, windows = [np.zeros_like(differences[0]), *differences], [range(n), *subwindows(n)]
    scatter = SUBWINDOW_ERROR_FACTOR * np.abs(differences).max(axis=0)
    drift = drift_error(averages, windows, weight_variance(p), _SUBWINDOW_SMOOTHNESS, rounding)
    return scatter, drift


def trend_error(table: np.ndarray) -> np.ndarray:
    """Return the error of each column that makes too few oscillations to show its average, or 0.

    The error is infinite if the whole column is a trend. If only its first, middle or last half is,
    the column may be resting between rare excursions, as just outside an Arnold tongue. Its range
    is then the error.
    """
    ranges, half = np.ptp(table, axis=0), len(table) // 2
    scaled = table / np.where(ranges > 0, ranges, 1)  # so that its squares cannot overflow
    rests = np.any([_is_trend(scaled[first:][:half]) for first in (0, half // 2, half)], axis=0)
    rests &= half > 2 * np.pi * _MIN_TURNS  # In a shorter half, even noise would count as a trend.
    return np.where(_is_trend(scaled), np.inf, np.where(rests, ranges, 0))


def _is_trend(table: np.ndarray) -> np.ndarray:
    """Return a mask of the columns that vary, but make fewer than `_MIN_TURNS` oscillations.

    A sinusoid of frequency ω has steps that are ω times as large as its own standard deviation. The
    same ratio gives the root mean square frequency of any series.
    """
    steps = np.sqrt(np.mean(np.diff(table, axis=0) ** 2, axis=0))
    return len(table) * steps < 2 * np.pi * _MIN_TURNS * (table - table[0]).std(axis=0)


def sliding_drift_error(table: np.ndarray) -> np.ndarray | None:
    """Return the `drift_error` of each column of a full-precision table, with other windows.

    In a short series, the paper's weights let fast oscillations leak into the averages, where they
    hide a small drift. These windows suppress them much better, but need the whole series at hand.
    The sums are made in double-double. Return None if the series is too short or too long.
    """
    n, length = len(table), round(_SLIDING_FRACTION * len(table))
    starts = {round(position * (n - length)) for position in _SLIDING_POSITIONS}
    if len(starts) < len(_SLIDING_POSITIONS) or n > _MAX_SLIDING_POINTS:
        return None
    windows = [range(start, start + length) for start in sorted(starts)]
    shapes = np.column_stack([semicircle_window(length, b, DOUBLE_DOUBLE) for b in _SLIDING_BETAS])
    columns = DOUBLE_DOUBLE.array(table).T
    sums = [matrix_product(columns[:, w.start : w.stop].copy(), shapes).ravel() for w in windows]
    differences = compute(lambda *row: [x - row[0] for x in row], DOUBLE_DOUBLE, *sums)
    # The axes are the position of the window, the column and β.
    averages = to_float64(differences).T.reshape(len(windows), len(columns), -1)
    averages = averages / to_float64(shapes).sum(axis=0)
    # The rounding errors of the data are part of the scatter. Only those of the sums are added.
    rounding = DOUBLE_DOUBLE.epsilon * np.abs(to_float64(columns)).mean(axis=1, keepdims=True)
    levels = _SLIDING_SMOOTHNESS / np.array(_SLIDING_BETAS)
    return drift_error(list(averages), windows, 0.0, levels, rounding).max(axis=1)
