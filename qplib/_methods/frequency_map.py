"""Frequency maps: the frequencies of many orbits, over initial conditions and parameters.

A frequency is measured for an angle or for a plane, in turns per step.

- For an angle x, let aⱼ be the advance of its lift in step j, that is, the change in x before any
  reduction modulo the period. The frequency is the weighted Birkhoff average of the advance:

      ν = Σ w(j/N)·aⱼ / (period · Σ w(j/N)),  for j = 0, ..., N − 1.

  Here N is the number of steps, and w(t) = exp(−[t(1 − t)]⁻ᵖ) is the paper's weight function.

- For a plane (x, y), the frequency is that of the strongest spectral line of x + iy, which
  `_scans.strongest_line` finds as in Laskar's frequency analysis.

Each frequency is also computed on the two halves of the orbit. Their difference gives the zeros,
as in the chaos test, and their distance from the whole orbit's frequency gives the error. The error
grows if an angle's advance drifts (`_spectral/truncation.py`), or if the orbit is so close to a
resonance that the run cannot show whether it is locked (`_scans/relations.py`).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from .._data.number import NumberArray
from .._data.points import PointsLike
from .._engine.arithmetic.precision import Precision, to_float64
from .._engine.checks import read_integer, require_memory
from .._engine.tracing.expression import Expr, RealLike
from .._scans.cells import Axis, Params, read_cells
from .._scans.diagnostics import warn_of_short_orbits
from .._scans.driver import Folder, ResultArrays, Scan, ScanJob
from .._scans.executors import Executor
from .._scans.orbit_sums import OrbitGroup, ProgressCallback, elementwise
from .._scans.relations import lowest_orders, slow_resonances
from .._scans.scan_result import ScanResult, columns_with_errors, read_entry
from .._scans.strongest_line import (
    HALVES_ERROR_FACTOR,
    MIN_SERIES_LENGTH,
    FrequencyArrays,
    strongest_lines,
)
from .._spectral.truncation import END_WINDOWS_SMOOTHNESS, drift_error, end_windows, weight_variance
from .._spectral.weights import read_exponent, require_nonzero_weights
from .._systems.propagator import StepOutputs, TracedStep
from .._systems.system import ACCURACY_LOSS_ROUNDINGS, System, check_system

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AngleOrPlane = tuple[int, ...]
"""One entry of `of`, as indices of coordinates: one index for an angle, and two for a plane."""

_MAX_RECORD_BYTES = 2**25
"""The memory for the recorded coordinates of a group of orbits, unless one orbit needs more."""
_BYTES_PER_RECORDED_VALUE = 64
"""The memory that the search for a line needs per recorded value, including the copies of the
value, the windows and the FFT."""


def frequency_map(
    system: System,
    starts: PointsLike,
    n: int,
    of: Sequence[str | Sequence[str]] | None = None,
    digits: int = 15,
    *,
    params: Params = None,
    transient: int = 0,
    p: RealLike = 1,
    executor: Executor | None = None,
    store: Folder = None,
    progress: bool = True,
) -> FrequencyMap:
    """Compute the frequencies of many orbits, in turns per step.

    Each frequency belongs to an angle, or to a plane of two coordinates. It is also measured on
    the two halves of the orbit, whose agreement shows whether the orbit is regular.

    Parameters
    ----------
    system : Map, return map or stroboscopic map
        The map to iterate. For a `Flow`, use `qp.return_map` or `qp.stroboscopic_map` first.
    starts : array_like or Points, of shape (..., d)
        One initial condition or an array of them, such as a `qp.grid`. The last axis holds the d
        coordinates, and may be omitted if d is 1.
    n : int
        The number of steps of each orbit, both halves together. It must be at least 32.
    of : list of names and pairs of names, optional
        What to measure, by the names of the coordinates. The default is every angle.

        - A name, such as "x", must be an angle. Its frequency is its rotation number: the
          weighted mean advance of its lift, in periods. This is not reduced modulo 1, and is 0
          for an angle that only librates. It has up to `digits` digits.
        - A pair, such as ("x", "y"), is a plane. Its frequency is that of the strongest spectral
          line of x + iy, after x and y are scaled to the same variance. This is counterclockwise,
          lies between 0 and 1, has at most float64 precision, and is NaN for a point at rest. If x
          or y is an angle, its uniform rotation is subtracted first.
    digits : int, default 15
        The precision of the arithmetic: float64 up to 15 digits, double-double up to 30, and the
        much slower MPFR above 30.
    params : dict, optional
        Values that replace the system's parameters, by name. A value may be an array. The arrays
        are broadcast against each other and against `starts` without its last axis, which gives
        the shape of the scan. Each entry of the scan is called a cell.
    transient : int, default 0
        The number of steps to discard before the measurement begins.
    p : real number from 0 to 8, default 1
        The exponent of the weights w(t) = exp(−[t(1 − t)]⁻ᵖ). With `p=0` all weights are equal.
        The weights apply to angles. Planes use powers of the Hann window.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the work. By default it runs on local threads. Other processes must have the
        same version of qplib. The results are bit-identical however the work is divided.
    store : str or path, optional
        A folder in which each finished chunk of the scan is saved. Repeating the call resumes from
        the saved chunks. A folder that was written by a different call is refused.
    progress : bool, default True
        Whether a run that lasts more than a few seconds shows a progress bar.

    Returns
    -------
    FrequencyMap
        Its `values` and `errors` have the shape of the scan, and a last axis for the entries of
        `of`. It also has `zeros`, `escaped`, `names`, `axes`, `resonance()`, `plot()` and
        `to_pandas()`.

    Raises
    ------
    ValueError
        If there is nothing to measure, or if an angle has no lift with a rotation number: for
        example if the rule doubles it, rebuilds it with `arctan2`, or reduces it by a `%` that
        differs from its period.

    Warns
    -----
    UserWarning
        If the rule does not repeat when an angle grows by its period. Also if a quarter of the
        orbits or more are too short to show whether they are locked to a nearby resonance.

    See Also
    --------
    tunes : The same measurement for recorded arrays.
    rotation_number, frequencies : A fuller analysis of a single orbit.
    chaos_test : Tell regular from chaotic orbits by the average of any observable.

    Notes
    -----
    If aⱼ is the advance of an angle's lift in step j, the angle's frequency is

        ν = Σ w(j/N)·aⱼ / (period · Σ w(j/N)),  for j = 0, ..., N − 1.

    The lift is the rule as written, without any `%` or `floor` that only removes whole turns. An
    angle that drives another, as y does in x → x + y, is followed from its initial value and is
    never reduced. So the Standard Map's x makes one more turn per step from y = 2π − 1 than from
    y = −1.

    The strongest line of a plane need not be a basic frequency. In a plane that hardly moves, it
    may be a harmonic of the motion in another plane.

    An error is 100 times the larger of the distances between a half's frequency and the whole
    orbit's frequency, plus an allowance for rounding. It is larger if an angle's advance drifts
    smoothly. Within 1/(qN) of a resonance p/q it grows up to 2/(qN), unless the run shows that the
    orbit is locked: just outside a tongue, an orbit can wait much longer than N steps between
    slips. The error is an estimate and not a proven bound.

    Many zeros do not rule out chaos. In phase-locked chaos, an angle keeps an exact mean frequency
    while the orbit is chaotic, so its advance is a coboundary plus a constant, and converges
    quickly. Use `chaos_test` without an f, or `lyapunov`, to decide. Other chaotic orbits have no
    frequency, and their errors have no meaning.

    References
    ----------
    S. Das, C. B. Dock, Y. Saiki, M. Salgado-Flores, E. Sander, J. Wu and J. A. Yorke,
    "Measuring quasiperiodicity", EPL 114, 40005 (2016).

    J. Laskar, Physica D 67, 257 (1993).

    Examples
    --------
    The circle map is locked to the rotation number 1/2 at ω = 0.5, but is not locked at ω = 0.3:

    >>> import numpy as np
    >>> import qplib as qp
    >>> def rule(x, omega):
    ...     return x + omega + 0.5 * np.sin(2 * np.pi * x) / (2 * np.pi)
    >>> circle = qp.Map(rule, {"omega": 0}, periods=1)
    >>> found = qp.frequency_map(circle, 0.1, 5000, params={"omega": [0.3, 0.5]}, transient=1000)
    >>> print(np.round(found.values[:, 0], 8))
    [0.29273982 0.5       ]
    >>> print(found.resonance())
    [0 2]

    The frequency of rotation about the centre of an island of the Standard Map:

    >>> found = qp.frequency_map(qp.standard_map(1), (np.pi, 1.5), 5000, of=[("x", "y")])
    >>> print(found.names, f"{found.values[0]:.6f}")
    ('(x, y)',) 0.879447
    """
    precision = check_system(system, digits)
    entries = _read_entries(system, of)
    angles = sorted({i for entry in entries for i in entry if system.periods[i] is not None})
    recorded = [i for entry in entries if len(entry) == 2 for i in entry]
    n, exponent = read_integer(n, "n", MIN_SERIES_LENGTH), read_exponent(p)
    transient = read_integer(transient, "transient", 0)
    require_nonzero_weights(n // 2 | 1, exponent)  # for the halves; an odd length is the worst case
    require_memory(_BYTES_PER_RECORDED_VALUE * n * len(recorded), f"recording planes for {n} steps")
    cells = read_cells(system, starts, params, precision)

    def observe(step: TracedStep) -> StepOutputs:
        """Sum each angle's advance under three windows, and record each plane's coordinates."""
        advances = [step.advance[i] for i in angles]
        records = [step.advance[i] if i in angles else step.point[i] for i in recorded]
        return StepOutputs([advances] * 3, records)

    varied = list(cells.varied)
    propagator = cells.system._lifted(angles, varied)._propagator(observe, precision, varied)
    periods = precision.working.array([system.periods[i] for i in angles])
    job = FrequencyMapJob(propagator, n, exponent, transient, entries, angles, periods)
    results = Scan(cells, job, 2 * len(entries), executor, store, progress).run(job)

    names = [_entry_name(system, entry) for entry in entries]
    return frequency_result(results, n, precision, names, cells.axes())


@dataclass(frozen=True, repr=False)
class FrequencyMap(ScanResult):
    """The result of `qp.frequency_map` or `qp.tunes`.

    Each array has the shape of the scan. `values` and `errors` have one more axis, with an entry
    for each angle or plane that was measured.

    Attributes
    ----------
    values : array of numbers
        The frequencies, in turns per step.
        Indexing down to one number gives an `mpf` with all its digits and an `error`.
        Arithmetic, `np.asarray`, NumPy's functions, `.T` and `.mean()` all give float64.
    errors : ndarray of float
        The estimated error of each frequency. It is 0.5 for a plane whose strongest spectral line
        does not rise significantly above the noise.
    zeros : ndarray of float
        −log10 of the largest difference between the frequencies of the two halves of the orbit.
        Few zeros mean chaos, or an orbit that is too short. Many zeros do not rule out phase-locked
        chaos.
    escaped : ndarray of bool
        Whether the orbit became NaN or infinite, or ended 1e12 times as far from the origin as it
        began (or as 1, if that is larger). For `qp.tunes`, whether the particle was lost. The
        values, errors and zeros are then NaN.
    names : tuple of str
        The name of each entry on the last axis of `values`, such as "x" or "(x, y)".
    axes : tuple of Axis
        For each axis of the scan, the `name` and the `values` of the parameter or coordinate that
        changes along that axis. If there is no such quantity, the values are the indices.

    Methods
    -------
    resonance
        Return the order of the lowest resonance among each cell's frequencies.
    plot
        Plot a frequency, the zeros or the order of resonance over the axes of the scan.
    to_pandas
        Return the results as a pandas table, with one row for each cell.
    """

    values: NumberArray
    errors: np.ndarray
    zeros: np.ndarray
    escaped: np.ndarray
    names: tuple[str, ...]
    axes: tuple[Axis, ...]
    _may_slip: np.ndarray | bool = field(default=False, compare=False)

    def resonance(self, most: int = 50) -> np.ndarray:
        """Return the order of the lowest resonance among each cell's frequencies.

        A resonance is a nonzero integer vector k for which k·values is an integer, within the
        errors. Its order is Σ|kᵢ|. A single frequency that is locked to p/q has the order q. A
        frequency of 0 is a resonance of order 1, so leave an angle that never goes round out of
        the argument `of` of `qp.frequency_map`.

        Parameters
        ----------
        most : int, default 50
            The highest order to try.

        Returns
        -------
        ndarray of int
            The lowest order, with the shape of the scan. It is 0 if there is no resonance up to
            the order `most`. It is also 0 if the errors are so large that a resonance would hold
            by chance more than 1% of the time, as on most chaotic orbits. And it is 0 if the
            orbit still creeps in one direction, so that it may slip later. Near the edge of a
            tongue, a longer `transient` or `n` settles that.
        """
        width = len(self.names)
        values, errors = np.asarray(self.values).reshape(-1, width), self.errors.reshape(-1, width)
        orders = lowest_orders(values, errors, read_integer(most, "most", 1))
        return np.where(self._may_slip, 0, orders.reshape(self.escaped.shape))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        show: Literal["values", "zeros", "resonance"] = "values",
        entry: int | str = 0,
    ) -> Axes:
        """Plot a frequency, the zeros or the order of resonance over the axes of the scan.

        A scan over one axis is drawn as dots. A scan over two axes is drawn in colour, with the
        first axis horizontal, and with grey for cells that have no value. Axes of length 1 do not
        count.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw in. By default a new figure is made.
        show : {"values", "zeros", "resonance"}, default "values"
            What to plot. With "resonance", the cells that have no resonance have no value.
        entry : int or str, default 0
            The frequency to plot with `show="values"`, as an index or as one of `names`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn in.

        Raises
        ------
        ValueError
            If the scan does not have one or two axes, or `show` or `entry` is not valid.
        """
        if show == "zeros":
            return self._draw_zeros(self.zeros, self.values._digits, ax)
        if show == "resonance":
            orders = self.resonance()
            return self._draw(np.where(orders, orders, np.nan), "order of resonance", ax)
        if show != "values":
            raise ValueError(f"show must be 'values', 'zeros' or 'resonance', not {show!r}")
        entry = read_entry(entry, self.names)
        label = f"frequency of {self.names[entry]} (turns per step)"
        return self._draw(np.asarray(self.values)[..., entry], label, ax)

    def _summary(self) -> str:
        if self.escaped.size == 1:
            row = self._row((0,) * self.escaped.ndim)
            return "frequencies " + ", ".join(f"{name}: {text}" for name, text in row.items())
        names = ", ".join(self.names)
        return (
            f"frequencies of {names} for {self.escaped.size} orbits: {self.escaped.sum()} escaped"
        )

    def _row(self, cell: tuple[int, ...]) -> dict[str, str]:
        if self.escaped[cell]:
            return dict.fromkeys([*self.names, "zeros"], "escaped")
        row = {name: self.values[*cell, j].with_error() for j, name in enumerate(self.names)}
        return row | {"zeros": f"{self.zeros[cell]:.1f}"}

    def _columns(self) -> dict[str, np.ndarray]:
        names = [f"frequency of {name}" for name in self.names]
        return columns_with_errors(names, self.values, self.errors) | {"zeros": self.zeros}


@dataclass(frozen=True)
class FrequencyMapJob(ScanJob):
    """Computes one frequency for each of `entries`.

    `angles` holds the indices of all the angles that occur in the entries, and `periods` holds
    their periods as a full-precision array. The results are "values", "errors", "escaped", "shifts"
    and "gaps", which is the store's name for the differences between the halves.
    """

    label = "frequency map"
    entries: list[AngleOrPlane]
    angles: list[int]
    periods: np.ndarray

    @property
    def group_size(self) -> int:
        bytes_per_orbit = 8 * self.n * self.propagator.tape.records
        return min(super().group_size, max(_MAX_RECORD_BYTES // max(bytes_per_orbit, 1), 1))

    @property
    def _windows(self) -> list[range]:
        """The whole orbit, its two halves, and a short window at each end."""
        n = self.n
        return [range(n), range(n // 2), range(n // 2, n), *end_windows(n)]

    def describe(self) -> dict[str, object]:
        return {"measure": self.label, "of": [list(entry) for entry in self.entries]}

    def run_group(
        self, starts: np.ndarray, params: np.ndarray, report: ProgressCallback
    ) -> ResultArrays:
        orbits = OrbitGroup(self.propagator, starts, params, report)
        orbits.skip(self.transient)
        records = np.zeros((self.n, len(starts), self.propagator.tape.records))
        whole, *parts = self._windows
        sums = [
            orbits.weighted_sums(half, [whole, half, end], self.p, records)
            for half, end in zip(parts[:2], parts[2:], strict=True)
        ]
        of_angle = self._angle_frequencies(sums, orbits) if self.angles else {}

        # A coordinate that should stay at 0 still fluctuates, through the rounding errors of the
        # other coordinates. So a plane's coordinate that varies by at most `rounding` is set to 0.
        states = np.hstack([to_float64(starts), to_float64(orbits.batch.points)])
        rounding = ACCURACY_LOSS_ROUNDINGS * orbits.batch.rounding * np.abs(states).max(axis=1)
        recorded = iter(records.T)
        shape = (len(starts), len(self.entries))
        values, errors, differences = self.precision.zeros(shape), np.empty(shape), np.empty(shape)
        shifts = np.empty((*shape, 2))
        for j, entry in enumerate(self.entries):
            if len(entry) == 1:
                found = of_angle[entry[0]]
            else:
                x, y = (self._signal(next(recorded), i, of_angle) for i in entry)
                x, y = (np.where((np.ptp(z, axis=1) > rounding)[:, None], z, 0) for z in (x, y))
                found = strongest_lines(x, y, noisy=False)
            values[:, j], errors[:, j] = self.precision.array(found.values), found.errors
            differences[:, j], shifts[:, j] = found.differences, found.shifts

        escaped = orbits.escaped()
        self.fill(values, escaped, np.nan)
        errors[escaped] = differences[escaped] = np.nan
        differences = np.maximum(differences, self.precision.min_difference)
        return dict(values=values, errors=errors, gaps=differences, shifts=shifts, escaped=escaped)

    def _angle_frequencies(
        self, halves: Sequence[Sequence[np.ndarray]], orbits: OrbitGroup
    ) -> dict[int, FrequencyArrays]:
        """Return the angles' frequencies, keyed by coordinate index, from each half's sums."""
        tables = [part for sums in halves for table in sums for part in np.hsplit(table, 3)]
        periods = np.broadcast_to(self.periods, tables[0].shape)
        found = elementwise(_mean_advance, self.precision.working, *tables, periods)
        values, (first, second, early, late) = found[0], to_float64(found[1:])
        # An angle that is not reduced grows with every turn, and so does its rounding error.
        turns = np.abs(to_float64(orbits.batch.points)[:, self.angles] / to_float64(self.periods))
        sum_rounding = self.sum_rounding * np.fmax(np.abs(to_float64(values)), 1)
        rounding = sum_rounding + orbits.batch.rounding[:, None] * np.fmax(turns, 1)
        averages = [np.zeros_like(first), first, second, early, late]
        drift = drift_error(
            averages, self._windows, weight_variance(self.p), END_WINDOWS_SMOOTHNESS, rounding
        )
        scatter = HALVES_ERROR_FACTOR * np.maximum(abs(first), abs(second))
        errors, shifts = np.maximum(scatter, drift) + rounding, np.stack([first.T, second.T], -1)
        columns = map(FrequencyArrays, values.T, errors.T, abs(first - second).T, shifts)
        return dict(zip(self.angles, columns, strict=True))

    def _signal(
        self, record: np.ndarray, coordinate: int, of_angle: dict[int, FrequencyArrays]
    ) -> np.ndarray:
        """Return one coordinate of a plane as a series, with the shape (orbit, step).

        For an angle, `record` holds the advances, and the series is the lift minus its uniform
        rotation. One period is added as a constant: the search for lines compares the variation
        of a series with its mean, to recognise variation that is only rounding.
        """
        if coordinate not in self.angles:
            return record
        period = to_float64(self.periods)[self.angles.index(coordinate)]
        deviations = record - period * to_float64(of_angle[coordinate].values)[:, None]
        return period + np.cumsum(deviations, axis=1) - deviations


def _mean_advance(*terms: Expr) -> list[Expr]:
    """Return an angle's frequency, and the deviations from it of the two halves and the two ends.

    Each half of the orbit contributes six terms: the sums of the advances under the whole orbit's
    window, under the half's own window and under the window at its end, and then the total weights
    of these three sums. The last term is the angle's period.
    """
    first, second, period = terms[:6], terms[6:12], terms[12]
    whole = (first[0] + second[0]) / (first[3] + second[3]) / period
    parts = [half[i] / half[3 + i] / period for i in (1, 2) for half in (first, second)]
    return [whole, *(part - whole for part in parts)]


def frequency_result(
    results: ResultArrays, n: int, precision: Precision, names: list[str], axes: tuple[Axis, ...]
) -> FrequencyMap:
    """Return a `FrequencyMap` from arrays with one row per cell, such as a `FrequencyMapJob`'s.

    The errors are first widened for slow resonances. That is done here and not in the job, so that
    it also applies to the chunks of older stores, which lack the array "shifts".
    """
    errors, differences = results["errors"], results["gaps"]
    shifts = np.broadcast_to(results.get("shifts", 0.0), (*errors.shape, 2))
    noise = np.broadcast_to(results.get("noise", 0.0), errors.shape)
    slow_errors, may_slip = slow_resonances(
        to_float64(results["values"]), shifts, differences, noise, n
    )
    warn_of_short_orbits(
        (slow_errors > errors).any(axis=1) & may_slip,
        "the frequency is so near a resonance that the orbit may be locked, or may slip later",
        "Lengthen the record" if "noise" in results else "Increase n or the transient",
    )
    shape = tuple(len(axis.values) for axis in axes)
    errors = np.maximum(errors, slow_errors).reshape(*shape, -1)
    values = NumberArray(results["values"].reshape(*shape, -1), precision.digits, errors)
    zeros = np.asarray(-np.log10(np.fmax.reduce(differences, axis=1)).reshape(shape))
    escaped, may_slip = results["escaped"].reshape(shape), may_slip.reshape(shape)
    return FrequencyMap(values, errors, zeros, escaped, tuple(names), axes, may_slip)


def _read_entries(system: System, of: Sequence[str | Sequence[str]] | None) -> list[AngleOrPlane]:
    """Check the argument `of`, and return its entries as indices of coordinates."""
    names = system.names
    angles = [name for name, p in zip(names, system.periods, strict=True) if p is not None]
    remedy = "Declare an angle in the system's periods"
    if len(names) > 1:
        remedy += f", or name a plane, as in of=[{names[:2]!r}]"
    listed = angles if of is None else [of] if isinstance(of, str) else of
    if not isinstance(listed, list | tuple):
        raise TypeError(f"of must be a list of names and pairs of names, not {type(of).__name__}")
    if not listed:
        cause = "the system has no angles" if of is None else "`of` is empty"
        raise ValueError(f"there is nothing to measure: {cause}. {remedy}")
    entries: list[AngleOrPlane] = []
    for item in listed:
        parts = list(item) if isinstance(item, list | tuple) else [item]
        for name in parts:
            if name not in names:
                raise ValueError(
                    f"the system has no coordinate {name!r}; write one of {', '.join(names)}"
                )
        if isinstance(item, str) and item not in angles:
            raise ValueError(f"{item} is not an angle, so it has no rotation number. {remedy}")
        if not isinstance(item, str) and (len(parts) != 2 or parts[0] == parts[1]):
            raise ValueError(f"a plane is a pair of two different coordinates, not {item!r}")
        entries.append(tuple(names.index(name) for name in parts))
    return entries


def _entry_name(system: System, entry: AngleOrPlane) -> str:
    """Return a name such as "x" for an angle, or "(x, y)" for a plane."""
    names = ", ".join(system.names[i] for i in entry)
    return names if len(entry) == 1 else f"({names})"
