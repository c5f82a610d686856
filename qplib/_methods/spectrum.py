"""The spectral lines of a series: their frequencies, errors, amplitudes and integer labels.

Each coordinate is modelled as a linear trend plus sinusoids of constant amplitude, the *lines*:

    x(t) = c_0 + c_1·t + Σ_j Re(a_j·exp(2πi·f_j·t)) + residual.

Peaks of the periodogram give first guesses of the frequencies f_j. All the parameters are then
fitted together by weighted least squares, at the actual times of the samples, so gaps and uneven
times need no interpolation. A line is kept if it is significant against the noise near its
frequency, and is labelled with the integer vector k for which f_j = k·basis, where the basis holds
the basic frequencies. Finally, any peak of the residual that stands above the continuum is listed
too, and is marked as not steady. The stages are in `qplib._spectral`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._data.number import Number
from .._data.points import PeriodsLike, Points, SeriesLike
from .._data.record import Record, read_record
from .._engine.checks import read_integer
from .._engine.machine import one_blas_thread
from .._engine.messages import argument, html_table, warn
from .._spectral.aliases import alias_warning
from .._spectral.basis import FrequencyEstimate, Label, basic_frequencies
from .._spectral.channels import Channels
from .._spectral.classification import basis_of, classify, has_unexplained_peak
from .._spectral.line_table import MIN_POINTS, LineTable, tabulate_lines
from .._spectral.lines import MAX_LINES, LineSearch
from .._spectral.listing import Listing, list_lines, residual_spectrum
from .._spectral.time_axis import TimeAxis, read_time_axis

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# The largest `count` that may be requested. The cost of the fit grows as the cube of the count.
_MAX_COUNT = 500
# The printed table shows at most this many lines.
_MAX_ROWS_SHOWN = 12
# A plot has at most _MAX_LABELS_DRAWN labels, and is wide enough for _LABELS_ACROSS side by side.
_MAX_LABELS_DRAWN = 8
_LABELS_ACROSS = 12


def spectrum(
    points: SeriesLike,
    count: int | None = None,
    times: ArrayLike | None = None,
    periods: PeriodsLike = None,
    band: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
) -> Spectrum:
    """Return the lines of a series, with their frequencies, errors, amplitudes and labels.

    Parameters
    ----------
    points : Points or array_like
        An orbit, an (n, d) table with one point per row, a real or complex series, or a pandas
        Series or DataFrame, with at least 16 points. A row with NaN is a gap.
    count : int, optional
        List at most this many of the strongest lines, up to 500. By default, up to 80 are listed.
    times : array_like, optional
        One number or date for each point, in increasing order. The times may have gaps or be
        uneven. By default the points' own times are used, as from a file or from pandas; without
        those, the points are one step apart.
    periods : number or sequence, optional
        The period of each coordinate that is an angle, and None for each other coordinate. By
        default the points' own periods are used; an orbit has those of its system.
    band : (low, high), optional
        List only the lines in this range of frequencies, in the units of the result. Weaker lines
        in the band are found even if the 80 strongest lines lie elsewhere. At uneven times, a line
        is placed above the band only if it fits clearly better there than at its alias within it.
    weights : array_like, optional
        One positive number for each point, inversely proportional to its variance.

    Returns
    -------
    Spectrum
        The significant lines and peaks, strongest first. Frequencies are in turns per step, or per
        unit of the times, which is the day for dates. `steady` tells which are single steady
        tones, and `band` gives the range that was searched.

    Raises
    ------
    ValueError
        If the series is too short, or if the band lies above the frequencies that even times can
        show, or reaches too high to search at uneven times.

    Warns
    -----
    UserWarning
        If the record has gaps (other than those in `times`), if the signal decays, grows or is a
        burst, if an alias of a line fits as well as the line itself, or if at uneven times the
        strongest line lies above the band.

    See Also
    --------
    frequencies : Only the basic frequencies, to the full precision of the data.
    rotation_number : The kind of motion.
    fourier : Fourier coefficients at a known rotation number.

    Notes
    -----
    With t the time since the first row, the coordinates are

        trend[0] + trend[1]·t + Σ Re(amplitude·exp(2πi·frequency·t)) + residual.

    The lines are fitted together by weighted least squares, under a Hann window if the times are
    even or nearly so. Laskar's method, by comparison, finds them one at a time.

    A peak whose phase wanders, or which is a crowd of unresolved lines, is listed if it stands
    above the broadband continuum. It is not `steady`, and its error covers its width.

    Without a `band`, uneven times are searched up to five turns per cadence, which is five turns a
    day for nightly data, or else five turns per median interval. A very long record is searched
    less far. The aliases above the band are tested too.

    With uneven times, with weights, or with more than half of the steps missing, there is no test
    for chaos, so a `basis` is then no proof of regular motion. Nor is a decay or a burst looked
    for, so such a signal shows as a broad peak. docs/precision.md has more on gaps and aliases.

    References
    ----------
    J. Laskar, Physica D 67, 257 (1993).

    Examples
    --------
    Two tides, with periods of 12.42 and 23.93 hours, are seen through a nonlinear gauge. The third
    line is the difference of their frequencies.

    >>> import numpy as np
    >>> import qplib as qp
    >>> hours = np.arange(2000)
    >>> height = 3 * np.cos(2 * np.pi * hours / 12.42) + np.cos(2 * np.pi * hours / 23.93)
    >>> lines = qp.spectrum(height + 0.1 * height**2, times=hours / 24, band=(0, 3))
    >>> (24 / lines.basis).round(6).tolist()
    [12.42, 23.93]
    >>> lines.labels[:3]
    ((1, 0), (0, 1), (1, -1))
    >>> abs(lines.amplitudes[:3, 0]).round(6).tolist()
    [3.0, 1.0, 0.3]
    """
    count = _read_count(count)
    limits = None if band is None else _read_band(band)
    record = read_record(points, periods, times=times, min_points=MIN_POINTS)
    axis = read_time_axis(record, weights, limits[1] if limits and limits[1] < math.inf else None)
    # A user who passes times knows which steps they skip, and is warned only of rows with NaN.
    if times is None or len(record.rows) < len(record.given):
        record.warn_of_gaps()
    return spectrum_of(record, axis, count, limits)


@one_blas_thread()
def spectrum_of(
    record: Record, axis: TimeAxis, count: int, band: tuple[float, float] | None
) -> Spectrum:
    """Return the `count` strongest lines of a record within a band, in turns per unit of time."""
    low, high = band or (0.0, math.inf)
    if low >= axis.max_frequency:
        problem = (
            "the default band is" if axis.uneven else "this sampling folds all frequencies into"
        )
        raise ValueError(
            f"the band begins at {low:g}, but {problem} 0 to {axis.max_frequency:g}. Give a "
            f"{argument('band')} {'with a finite end' if axis.uneven else 'within that'}"
        )
    searched = low, min(high, axis.max_frequency)
    unit = (record.times.unit or f"unit of {record.times.name}") if record.times else "step"

    # Fit the lines and find their basis. The analysis works in turns per step.
    band_per_step = None if band is None else (low * axis.step, high * axis.step)
    max_basic = axis.max_frequency * axis.step if axis.uneven else math.inf
    search = LineSearch(max(count, MAX_LINES), band_per_step, max_basic)
    table, basis = _lines_and_basis(record.points, axis, search)
    if table is None:
        return _constant_spectrum(record.points, searched, unit)

    rows = list_lines(table, basis, axis)
    chosen = _choose_rows(rows, searched, count)
    strongest = rows.frequencies[np.argmax(rows.sizes)] if len(rows.sizes) else 0
    if axis.uneven and strongest > searched[1] and not (band and chosen):
        warn(
            f"the strongest line lies above the band, at {strongest:.6g} or at an alias of that. "
            f"To list it, give a {argument('band')} that ends higher"
        )
    return Spectrum(
        frequencies=rows.frequencies[chosen],
        errors=rows.errors[chosen],
        amplitudes=rows.amplitudes[chosen],
        basis=np.array([_signed(estimate, axis) for estimate in basis.values()]) / axis.step,
        labels=tuple(rows.labels[i] for i in chosen),
        trend=rows.trend,
        misfit=table.misfit,
        _left=residual_spectrum(table, axis.step, searched),
        _unit=unit,
        steady=rows.steady[chosen],
        band=searched,
    )


def _choose_rows(rows: Listing, band: tuple[float, float], count: int) -> list[int]:
    """Return the `count` strongest rows in a band, and warn if an alias fits as well as one.

    A line that may be an alias of a slow drift is not listed. It is named in the warning, like any
    other unlisted line with an equally good alias in the band.
    """
    low, high = band
    listed = (low <= rows.frequencies) & (rows.frequencies <= high) & ~rows.maybe_slow
    chosen = [i for i in np.argsort(-rows.sizes).tolist() if listed[i]][:count]
    named = [*chosen, *np.flatnonzero((low <= rows.aliases) & (rows.aliases <= high) & ~listed)]
    if message := alias_warning(rows.frequencies[named], rows.aliases[named], rows.errors[named]):
        warn(message)
    return chosen


@dataclass(frozen=True, repr=False, eq=False)
class Spectrum:
    """The lines of a series, strongest first, as returned by `qplib.spectrum`.

    With t the time since the first row, the coordinates are

        trend[0] + trend[1]·t + Σ Re(amplitude·exp(2πi·frequency·t)) + residual.

    ``len(lines)`` is the number of lines. The printed table and the plot show one amplitude for
    each line, which is the root sum of squares over the coordinates.

    Attributes
    ----------
    frequencies : ndarray of shape (line,)
        In turns per step, or per unit of the times, which is the day for dates. They are folded:
        for even times, they lie between 0 and half a turn per step.
    errors : ndarray of shape (line,)
        A statistical bound on the error of each frequency.
    steady : bool ndarray of shape (line,)
        Whether each line is one resolved tone of constant frequency and amplitude. If not, it may
        wander, decay, be a crowd of lines, or make fewer than two turns. The error of a peak that
        wanders or is crowded covers its width, and its amplitude is that of the periodogram.
    band : (float, float)
        The lowest and the highest frequency that were searched.
    amplitudes : complex ndarray of shape (line, coordinate)
        In the units of the data. A complex series is two coordinates, and a line of it with the
        amplitudes (a₀, a₁) turns counterclockwise with the amplitude (a₀ + i·a₁)/2, and clockwise
        with (ā₀ + i·ā₁)/2. An angle x is read as sin(x − mean), rescaled from radians to the units
        of x. For a burst or a decaying signal, the amplitudes are those at its peak.
    basis : ndarray
        The basic frequencies, in the same units as `frequencies`. They are the values that
        `qplib.frequencies` gives, so they may exceed half a turn per step; at uneven times, a
        clockwise one is negative instead. The p/q of a chain of islands is one of them. The basis
        is empty if the series is irregular.
    labels : tuple
        For each line, the tuple of integers k for which its frequency is k·basis, up to whole turns
        per step. It is None for a line that is no such combination, or whose frequency is too
        uncertain to determine k.
    trend : ndarray of shape (2, coordinate)
        The value of the linear trend at the first row, and its slope per step or unit of time.
    misfit : float
        The root mean square of the residual, divided by that of the series, with each coordinate
        scaled to the same size. The trend and all fitted lines are subtracted, listed or not. A
        peak too broad to be fitted as a line is not subtracted.

    Methods
    -------
    plot(ax=None)
        Draw the lines over the spectrum of the residual.
    to_pandas()
        Return the lines as a DataFrame.

    Examples
    --------
    >>> import numpy as np
    >>> import qplib as qp
    >>> t = np.arange(500)
    >>> lines = qp.spectrum(5 + 0.01 * t + 2 * np.cos(2 * np.pi * 0.1234567 * t + 1))
    >>> len(lines), f"{lines.frequencies[0]:.7f}", lines.trend[:, 0].round(6).tolist()
    (1, '0.1234567', [5.0, 0.01])
    >>> amplitude = lines.amplitudes[0, 0]
    >>> f"modulus {abs(amplitude):.6f}, phase {np.angle(amplitude):.6f}"
    'modulus 2.000000, phase 1.000000'
    """

    frequencies: np.ndarray
    errors: np.ndarray
    amplitudes: np.ndarray
    basis: np.ndarray
    labels: tuple[Label | None, ...]
    trend: np.ndarray
    misfit: float
    # The spectrum of the residual, for `plot`: a row of frequencies and a row of amplitudes.
    _left: np.ndarray = field(default_factory=lambda: np.empty((2, 0)))
    _unit: str = "step"  # the name of the unit of time
    steady: np.ndarray = field(default_factory=lambda: np.empty(0, bool))
    band: tuple[float, float] = (0.0, math.nan)

    def __post_init__(self) -> None:
        # Without `steady`, as in the pickles of earlier releases, all lines count as steady.
        if len(vars(self).get("steady", ())) != len(self):
            vars(self)["steady"] = np.ones(len(self), bool)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"steady": np.empty(0, bool), **state})
        self.__post_init__()

    def __len__(self) -> int:
        return len(self.frequencies)

    @property
    def _sizes(self) -> np.ndarray:
        """The amplitude of each line, as the root sum of squares over the coordinates."""
        return np.hypot.reduce(np.abs(self.amplitudes), axis=1)

    def _rows(self) -> list[tuple[str, ...]]:
        """Return the header and the rows of the printed table. The last column marks lines."""
        head = "frequency" if self._unit == "step" else f"turns per {self._unit}"
        rows: list[tuple[str, ...]] = [(head, "amplitude", "label", "")]
        for i, size in enumerate(self._sizes[:_MAX_ROWS_SHOWN]):
            value = Number.of(self.frequencies[i], 17, self.errors[i]).with_error()
            mark = "" if self.steady[i] else "not steady"
            rows.append((value, f"{size:.5g}", _label_text(self.labels[i]), mark))
        return rows if not self.steady.all() else [row[:-1] for row in rows]

    @property
    def _band_text(self) -> str:
        low, high = self.band
        return "" if math.isnan(high) else f" from {low:.4g} to {high:.4g} turns per {self._unit}"

    def _caption(self) -> str:
        count = "1 line" if len(self) == 1 else f"{len(self)} lines"
        shown = f", of which {_MAX_ROWS_SHOWN} are shown" if len(self) > _MAX_ROWS_SHOWN else ""
        caption = f"{count}{self._band_text}{shown}; misfit {self.misfit:.2g}"
        return caption if len(self) else f"{caption}. {empty_table_advice()}"

    def __repr__(self) -> str:
        rows = self._rows() if len(self) else []
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        body = (
            "  ".join(map(format, row, (f"<{widths[0]}", ">10", f"<{widths[2]}", ""))).rstrip()
            for row in rows
        )
        return "\n".join([self._caption(), *body])

    def _repr_html_(self) -> str:
        header, *rows = self._rows()
        return html_table(self._caption(), header, rows)

    def to_pandas(self) -> pd.DataFrame:
        """Return the lines as a table. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            One row per line, with the float64 columns "frequency", "error" and "amplitude", and
            the column "label". The amplitude is the root sum of squares over the coordinates. To
            keep only the steady lines, use ``lines.to_pandas()[lines.steady]``.
        """
        import pandas as pd

        columns = {"frequency": self.frequencies, "error": self.errors, "amplitude": self._sizes}
        return pd.DataFrame({**columns, "label": pd.Series(self.labels, dtype=object)})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the lines over the amplitude spectrum of the residual, and label the strongest.

        A line that is not steady is drawn as an open circle. A horizontal bar shows each error.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots()[1]
        sizes = self._sizes
        grid, residual = self._left
        ax.plot(grid, residual, color="0.6", lw=0.6, label="residual")
        ax.plot(self.frequencies[self.steady], sizes[self.steady], "C0.", label="lines")
        if (broad := ~self.steady).any():
            ax.plot(self.frequencies[broad], sizes[broad], "C1o", mfc="none", label="not steady")
        lows = np.maximum(self.frequencies - self.errors, self.band[0])
        highs = np.fmin(self.frequencies + self.errors, self.band[1])
        ax.hlines(sizes, lows, highs, colors=np.where(broad, "C1", "C0").tolist(), lw=1)
        if (residual > 0).any():
            bases = np.interp(self.frequencies, grid, residual)
            ax.vlines(self.frequencies, bases, sizes, "C0", lw=1)
            ax.set_yscale("log")
        labelled: list[float] = []
        spacing = np.ptp(ax.get_xlim()) / _LABELS_ACROSS
        for value, size, label in zip(self.frequencies, sizes, self.labels, strict=True):
            has_room = all(abs(value - other) > spacing for other in labelled)
            if label and has_room and len(labelled) < _MAX_LABELS_DRAWN:
                labelled.append(value)
                text = _label_text(label)
                ax.annotate(text, (value, size), (2, 3), textcoords="offset points", fontsize=8)
        ax.margins(y=0.1)
        ax.set_xlabel(f"frequency (turns per {self._unit})", parse_math=False)
        ax.set_ylabel("amplitude")
        ax.legend(fontsize=8)
        return ax


def empty_table_advice() -> str:
    return (
        f"No peak in this range stands above the noise. Try another {argument('band')} (at uneven "
        "times, it may end higher), a longer record, or removing outliers and any curved trend"
    )


def _read_count(count: int | None) -> int:
    count = MAX_LINES if count is None else read_integer(count, "count", 1)
    if count > _MAX_COUNT:
        raise ValueError(f"count must be at most {_MAX_COUNT}, not {count}; take a band at a time")
    return count


def _read_band(band: ArrayLike) -> tuple[float, float]:
    ends = np.asarray(band)
    numeric = ends.shape == (2,) and ends.dtype.kind in "iufO" and None not in ends
    if not numeric or not 0 <= ends[0] < ends[1]:
        raise ValueError(f"band must be (low, high), with 0 ≤ low < high, not {band!r}")
    return float(ends[0]), float(ends[1])


def _lines_and_basis(
    points: Points, axis: TimeAxis, search: LineSearch
) -> tuple[LineTable | None, dict[int, FrequencyEstimate]]:
    """Return the table of lines and the basic frequencies. A fixed point has no table."""
    if axis.sampling:  # the motion cannot be classified, so the lattice gets only one test
        channels = Channels(points)
        if not channels.varying.any():
            return None, {}
        table = tabulate_lines(channels, search, axis.sampling)
        return table, {} if has_unexplained_peak(table) else basic_frequencies(table)
    classification = classify(points, axis.steps, search)
    for message in classification.notes:
        warn(message)
    return basis_of(points, classification, None, search)


def _constant_spectrum(points: Points, band: tuple[float, float], unit: str) -> Spectrum:
    """Return the spectrum of a fixed point, which has no lines and the last point as its trend."""
    empty, amplitudes = np.empty(0), np.empty((0, points.shape[1]), complex)
    trend = np.outer([1, 0], np.asarray(points)[-1])
    return Spectrum(empty, empty, amplitudes, empty, (), trend, 0.0, _unit=unit, band=band)


def _signed(estimate: FrequencyEstimate, axis: TimeAxis) -> float:
    """Return a basic frequency in turns per step, negative if clockwise at uneven times.

    At uneven times, f and f − 1 are different frequencies, so the range [0, 1) cannot be used.
    """
    return float(estimate.value - round(estimate.value) if axis.uneven else estimate.value)


def _label_text(label: Label | None) -> str:
    return "" if label is None else ",".join(map(str, label))
