"""Tunes: the frequencies of recorded oscillations, for many particles or monitors at once.

In a circular accelerator, a particle's position x and momentum px are recorded once per turn. Its
tune is the fractional part of the number of oscillations per turn. The tune is measured as the
frequency ν that maximises the amplitude of the windowed Fourier sum

    Σ w(t)·(x(t) − i·px(t))·exp(−2πiνt),

where t counts the turns, w is a window, and x and px have been scaled to the same variance.
`_scans.strongest_line` finds this maximum and its error. This module also recognises the records of
lost particles and of decaying beams.
"""

from __future__ import annotations

import contextlib
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._data.frames import is_frame
from .._data.points import Points, as_points, masked_to_nan
from .._data.record import read_record
from .._engine.arithmetic.precision import FLOAT64
from .._engine.messages import warn
from .._scans.cells import index_axes
from .._scans.driver import ResultArrays, concatenate_results
from .._scans.executors import run_chunks
from .._scans.orbit_sums import ProgressCallback
from .._scans.strongest_line import MIN_SERIES_LENGTH, strongest_lines
from .frequency_map import FrequencyMap, frequency_result

_CHUNK_POINTS = 2**19
"""The number of points that a thread processes at a time, which takes about 15 ms."""
_MAX_MAGNITUDE = 1e150
"""A larger value marks a lost particle, because its square comes close to overflowing float64."""
_FINAL_PAUSE_FACTOR = 4
"""A particle is lost if its record ends in a constant stretch that is over this many times longer
than any earlier one. Rounded data have short constant stretches by chance. The factor is an
empirical choice."""
_FAINT_MIDDLE_FACTOR = 10
"""The middle half of a record counts as faint if the whole record has over this many times its
variance. A tune that looks precise then gets a warning. The factor is an empirical choice."""


def tunes(
    x: ArrayLike, px: ArrayLike | None = None, band: tuple[float, float] | None = None
) -> FrequencyMap:
    """Measure the frequency of the strongest spectral line in each of many recorded series.

    This is the measurement that `qp.frequency_map` makes for a plane, applied to recorded data such
    as the turn-by-turn readings of an accelerator's beam position monitors.

    Parameters
    ----------
    x : array_like, of shape (..., n)
        Real series, called records, with time on the last axis. They need at least 32 equally
        spaced samples, called turns.
    px : array_like, optional
        The conjugate momenta, with the same shape as `x` and in any units. With `px`, the tune is
        the frequency of x − i·px, from 0 to 1; this is the plane ("px", "x") of `frequency_map`.
        Without `px`, a tune q cannot be told from 1 − q, and is folded into the range 0 to 1/2.
    band : (float, float), optional
        The range (low, high) of frequencies to search, in cycles per turn. By default the whole
        range is searched.

    Returns
    -------
    FrequencyMap
        Its `values` and `errors` have the shape (..., 1), in cycles per turn. It also has `zeros`,
        `escaped`, `names`, `axes`, `resonance()`, `plot()` and `to_pandas()`.

        A record has `escaped` if it contains NaN, infinity or a masked value, or if it changes at
        first and then stays constant, which is how tracking codes leave a lost particle. The value
        is NaN for such a record, for a constant record, and for a band with no peak. If no line
        rises significantly above the noise, the error is 0.5.

    Warns
    -----
    UserWarning
        If a record is much weaker in its middle than near an end. The windows emphasise the middle,
        so for an oscillation that dies away, give only the turns with a strong signal.

    See Also
    --------
    frequency_map : The frequencies of orbits that qplib computes from a map.
    spectrum : All the lines of one series, which may have gaps or uneven times.

    Notes
    -----
    After x and px are scaled to the same variance, the tune is the frequency ν that maximises

        |Σ w(t)·(x(t) − i·px(t))·exp(−2πiνt)|,  for t = 0, ..., n − 1,

    where w is a power of the Hann window. An FFT finds the peak, and Newton's method refines it.
    The error is 100 times the larger of the distances between a half's tune and the whole record's
    tune, except that the part of the distance which noise explains counts only 10 times.

    References
    ----------
    J. Laskar, Icarus 88, 266 (1990).

    Examples
    --------
    Three particles, of which the last is lost after 600 turns:

    >>> import numpy as np
    >>> import qplib as qp
    >>> phase = 2 * np.pi * np.array([[0.31], [0.72], [0.28]]) * np.arange(1000)
    >>> x, px = np.cos(phase), -0.01 * np.sin(phase)
    >>> x[2, 600:] = np.nan
    >>> found = qp.tunes(x, px)
    >>> print(np.round(found.values[:, 0], 10), found.escaped)
    [0.31 0.72  nan] [False False  True]

    Without `px`, the tune 0.72 is folded to 1 − 0.72:

    >>> print(np.round(qp.tunes(x).values[:, 0], 10))
    [0.31 0.28  nan]
    """
    positions, momenta = _read_positions_and_momenta(x, px)
    folded = px is None
    band = _read_band(band, folded)
    *shape, n = positions.shape
    positions, momenta = positions.reshape(-1, n), momenta.reshape(-1, n)

    # Apply `_measure_tunes` to chunks of the records, on all cores.
    size = max(_CHUNK_POINTS // n, 1)
    firsts = range(0, len(positions), size)
    chunks = ((i, (positions[i : i + size], momenta[i : i + size])) for i in firsts)
    work = partial(_measure_tunes, band, folded)
    with contextlib.closing(run_chunks(work, chunks, executor=None)) as finished:
        parts = dict(finished)
    results = concatenate_results([parts[i] for i in firsts])

    if results["faint"].any():
        warn(
            f"{results['faint'].sum()} of the records die away or start late, so a weaker but "
            "steadier line may be mistaken for their tune. Give only the turns with a strong "
            "signal, as in x[..., :200]"
        )
    names = ["x" if folded else "(x, −px)"]
    return frequency_result(results, n, FLOAT64, names, index_axes(shape))


def _measure_tunes(
    band: tuple[float, float],
    folded: bool,
    chunk: tuple[np.ndarray, np.ndarray],
    report: ProgressCallback,
) -> ResultArrays:
    """Return the results for a chunk (x, px), whose arrays have the shape (record, turn).

    If `folded`, px is zero, and the frequencies ν and 1 − ν cannot be told apart.
    """
    x, px = (records.astype(float, copy=False) for records in chunk)
    with np.errstate(all="ignore"):  # a record that overflows is marked as escaped
        found = strongest_lines(x, px if folded else -px, band, noisy=True)
        values, errors, differences, shifts, noise = found
        escaped = _is_lost(x, px)
        # An error of an FFT bin or more already shows that the tune is unreliable.
        faint = _has_faint_middle(x) & (errors < 1 / x.shape[1]) & ~escaped
    if folded:
        shifts[values > 0.5] *= -1
        values = np.minimum(values, 1 - values)
    values[escaped] = errors[escaped] = differences[escaped] = np.nan
    differences = np.maximum(differences, FLOAT64.min_difference)
    columns = dict(values=values, errors=errors, gaps=differences, shifts=shifts, noise=noise)
    entries = {name: np.expand_dims(column, 1) for name, column in columns.items()}
    return entries | {"escaped": escaped, "faint": faint}


def _is_lost(x: np.ndarray, px: np.ndarray) -> np.ndarray:
    """Return a mask of the records whose particle was lost.

    Tracking codes fill the rest of a lost particle's record with NaN, with zeros, or with the last
    value. So a record is lost if it has a value that is NaN or huge, or if it changes at first and
    ends in an unusually long constant stretch of at least three turns.
    """
    lost = np.zeros(len(x), bool)
    for records in (x, px):
        lost |= ~((records.max(axis=1) < _MAX_MAGNITUDE) & (records.min(axis=1) > -_MAX_MAGNITUDE))
    ends_constant = ((x[:, -3:] == x[:, -1:]) & (px[:, -3:] == px[:, -1:])).all(axis=1)
    for row in np.flatnonzero(ends_constant):
        changes = np.flatnonzero((np.diff(x[row]) != 0) | (np.diff(px[row]) != 0))
        pauses = np.diff(changes, prepend=-1, append=x.shape[1] - 1) - 1
        if len(changes) and pauses[-1] > _FINAL_PAUSE_FACTOR * pauses[:-1].max():
            lost[row] = True
    return lost


def _has_faint_middle(x: np.ndarray) -> np.ndarray:
    """Return a mask of the records whose power is mostly near an end, where a window is small."""
    quarter = x.shape[1] // 4
    return x.var(axis=1) > _FAINT_MIDDLE_FACTOR * x[:, quarter:-quarter].var(axis=1)


def _read_positions_and_momenta(
    x: ArrayLike, px: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray]:
    """Check the arguments `x` and `px`, and return two arrays of one shape. A missing px is 0."""
    positions = _read_real_array(x, "x")
    if not positions.ndim or positions.shape[-1] < MIN_SERIES_LENGTH:
        raise ValueError(
            f"x has the shape {positions.shape}, but its last axis is the time, and needs at "
            f"least {MIN_SERIES_LENGTH} turns. If time runs down the rows, give x.T"
        )
    momenta = np.broadcast_to(0.0, positions.shape) if px is None else _read_real_array(px, "px")
    if momenta.shape != positions.shape:
        raise ValueError(
            f"x has the shape {positions.shape} and px has {momenta.shape}; give one px for each "
            "x, or leave px out. Pass a band as a keyword: band=(low, high)"
        )
    return positions, momenta


def _read_real_array(values: ArrayLike, name: str) -> np.ndarray:
    """Return the argument `name` as an array of real numbers, with NaN for masked values."""
    if is_frame(values) and values.ndim == 1:
        values = as_points(values)
    if isinstance(values, Points) and values.shape[-1] == 1:  # one coordinate of an orbit
        if values._times and np.isfinite(values).all():
            read_record(values, trajectory=False).without_gaps("qp.tunes")  # refuses gaps in time
        return np.asarray(values)[..., 0]
    try:
        array = np.asarray(masked_to_nan(values))
        if array.dtype.kind not in "iufO":
            raise TypeError(f"it holds {array.dtype.name}")
        if array.dtype == object:
            array = array.astype(float)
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
        hint = ". Without px, a tune q above 0.5 appears as 1 − q" if folded else ""
        raise ValueError(
            f"band must be (low, high), with 0 ≤ low < high ≤ {top:g}, not {band!r}{hint}"
        )
    return float(ends[0]), float(ends[1])
