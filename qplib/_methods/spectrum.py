"""The table of the lines in a series, as users see it."""

from __future__ import annotations

import html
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
from .._engine.messages import warn
from .._spectral.basis import FrequencyEstimate, basic_rates
from .._spectral.channels import Channels
from .._spectral.classification import classify
from .._spectral.line_table import MIN_POINTS, LineTable, tabulate_lines
from .._spectral.lines import MAX_LINES, Search
from .._spectral.sampling import distance_to_integer, waves
from .._spectral.time_axis import TimeAxis, read_time_axis
from .frequencies import basis_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Label = tuple[int, ...]

_MOST_COUNT = 500  # the fit's cost grows as its cube
_ROWS_SHOWN = 12
_LABELS_DRAWN = 8
_LABELS_ACROSS = 12  # fit side by side
_POINTS_DRAWN = 4096


@dataclass(frozen=True, repr=False, eq=False)
class Spectrum:
    """The result of `spectrum`: steady lines, strongest first.

    With t the time since the first row, the coordinates are trend[0] + trend[1]·t, plus
    Σ Re(amplitude·exp(2πi·frequency·t)), plus what is left.

    - `frequencies`, `errors`: folded, in turns per step; or, if there are times, per their
      unit, which for dates is the day.
    - `amplitudes`: complex, as (line, coordinate), in the units of the data.
    - `basis`: the basic frequencies, as `frequencies` gives them. Empty if the series is irregular.
    - `labels`: for each line, the integers k for which it is k·basis, up to whole turns a step.
      None for a line that has none, or too vague a frequency to be sure of them.
    - `misfit`: the root mean square of what the trend and all the lines leave, be they listed or
      not, over that of the series.
    """

    frequencies: np.ndarray
    errors: np.ndarray
    amplitudes: np.ndarray
    basis: np.ndarray
    labels: tuple[Label | None, ...]
    trend: np.ndarray
    misfit: float
    _left: np.ndarray = field(default_factory=lambda: np.empty((2, 0)))  # frequency, amplitude
    _unit: str = "step"

    def __len__(self) -> int:
        return len(self.frequencies)

    @property
    def _sizes(self) -> np.ndarray:
        return np.hypot.reduce(np.abs(self.amplitudes), axis=1)

    def _rows(self) -> list[tuple[str, str, str]]:
        table = zip(self.frequencies, self.errors, self._sizes, self.labels, strict=True)
        head = "frequency" if self._unit == "step" else f"turns per {self._unit}"
        return [(head, "amplitude", "label")] + [
            (Number.of(value, 17, error).with_error(), f"{size:.5g}", _written(label))
            for value, error, size, label in list(table)[:_ROWS_SHOWN]
        ]

    def _caption(self) -> str:
        shown = f", of which {_ROWS_SHOWN} are shown" * (len(self) > _ROWS_SHOWN)
        return f"{len(self)} line{'s' * (len(self) != 1)}{shown}; misfit {self.misfit:.2g}"

    def __repr__(self) -> str:
        rows = self._rows() if len(self) else []
        width = max((len(row[0]) for row in rows), default=0)
        body = (f"{value:{width}}  {size:>9}  {label}".rstrip() for value, size, label in rows)
        return "\n".join([self._caption(), *body])

    def _repr_html_(self) -> str:
        head, *rows = self._rows()
        body = [f"<tr><th>{'</th><th>'.join(map(html.escape, head))}</th></tr>"]
        body += [f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows]
        return f"<table><caption>{self._caption()}</caption>{''.join(body)}</table>"

    def to_pandas(self) -> pd.DataFrame:
        """A row for each line. Its amplitude is that which is printed. Needs pandas."""
        import pandas as pd

        columns = {"frequency": self.frequencies, "error": self.errors, "amplitude": self._sizes}
        return pd.DataFrame({**columns, "label": pd.Series(self.labels, dtype=object)})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the lines over the spectrum of what they leave, and label the strongest."""
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots()[1]
        sizes, (grid, left) = self._sizes, self._left
        ax.plot(grid, left, color="0.6", lw=0.6, label="what is left")
        ax.plot(self.frequencies, sizes, "C0.", label="lines")
        if (left > 0).any():
            ax.vlines(self.frequencies, np.interp(self.frequencies, grid, left), sizes, "C0", lw=1)
            ax.set_yscale("log")
        taken: list[float] = []
        room = np.ptp(ax.get_xlim()) / _LABELS_ACROSS
        for value, size, label in zip(self.frequencies, sizes, self.labels, strict=True):
            if label and len(taken) < _LABELS_DRAWN and all(abs(value - x) > room for x in taken):
                taken.append(value)
                ax.annotate(
                    _written(label), (value, size), (2, 3), textcoords="offset points", fontsize=8
                )
        ax.margins(y=0.1)
        ax.set_xlabel(f"frequency (turns per {self._unit})", parse_math=False)
        ax.set_ylabel("amplitude")
        ax.legend(fontsize=8)
        return ax


def _written(label: Label | None) -> str:
    return "" if label is None else ",".join(map(str, label))


def _read_band(band: ArrayLike | None) -> tuple[float, float]:
    if band is None:
        return 0.0, math.inf
    ends = np.asarray(band)
    if ends.shape != (2,) or ends.dtype.kind not in "iufO" or not 0 <= ends[0] < ends[1]:
        raise ValueError(f"band must be (low, high), with 0 ≤ low < high, not {band!r}")
    return float(ends[0]), float(ends[1])


def _labels(table: LineTable, rates: dict[int, FrequencyEstimate]) -> list[Label | None]:
    """The lattice's labels, restated for these rates and their signs."""
    lattice, q = table.lattice, table.lattice.denominator
    labels: list[Label | None] = [None] * len(table.lines.errors)
    columns = []
    for column, rate in rates.items():
        counts = lattice.labels[:, column]
        if column:
            along, against = distance_to_integer(
                float(rate.value) - lattice.basis[column - 1] * np.array([1, -1])
            )
            columns.append(counts if along <= against else -counts)
        elif math.gcd(numerator := round(rate.value * q), q) == 1:
            columns.append((counts * pow(numerator, -1, q) + (q - 1) // 2) % q - (q - 1) // 2)
    if rates and len(columns) == len(rates):
        for line, label in zip(lattice.members, np.column_stack(columns).tolist(), strict=True):
            labels[line] = tuple(label)
    return labels


def _left_over(table: LineTable, clock: TimeAxis, band: tuple[float, float]) -> np.ndarray:
    """The frequencies and amplitudes of the residual's spectrum, thinned for drawing."""
    sampling, channels = table.lines.sampling, table.channels
    scales = channels.scales * channels.units[channels.moving]
    power = sampling.periodogram(table.lines.fit.residual, sampling.taper)
    sizes = scales.max() * np.sqrt((scales / scales.max()) ** 2 @ power)
    grid = sampling.grid / clock.step
    lowest = max(band[0], 1 / (sampling.span * clock.step))  # the trend has emptied the first bin
    inside = np.flatnonzero((lowest <= grid) & (grid <= band[1]))
    firsts = np.arange(0, len(inside), len(inside) // _POINTS_DRAWN + 1)
    return np.array([grid[inside][firsts], np.maximum.reduceat(sizes[inside], firsts)])


def _tabulated(
    series: Points, clock: TimeAxis, search: Search
) -> tuple[LineTable | None, dict[int, FrequencyEstimate]]:
    if clock.sampling:  # there is no verdict, so the lattice is taken at its word
        channels = Channels(series)
        if not channels.moving.any():
            return None, {}
        table = tabulate_lines(channels, search, clock.sampling)
        return table, basic_rates(table)
    verdict = classify(series, clock.steps, search)
    for note in verdict.notes:
        warn(note)
    return basis_of(series, verdict, None, search)


def spectrum(
    points: SeriesLike,
    count: int | None = None,
    times: ArrayLike | None = None,
    periods: PeriodsLike = None,
    band: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
) -> Spectrum:
    """The steady lines of a series: their frequencies, errors, amplitudes and integer labels.

    It lists the lines that stand over the noise near them, up to 80, or the `count` strongest.
    `band` = (low, high) keeps those in that range of frequencies. `times` has one rising number
    or date for each point, and may have gaps or be uneven. Points from a file or from pandas bring
    their own. NaN is a gap. `weights` are inverse to the variances.
    An angle x is read as sin(x − mean) in radians, rescaled to x's units. The result has `plot()`.

    The lines are fitted together by weighted least squares, under Hann's window.
    Compare Laskar, Physica D 67, 257 (1993), who finds them one at a time.
    """
    most = MAX_LINES if count is None else read_integer(count, "count", 1)
    if most > _MOST_COUNT:
        raise ValueError(f"count must be at most {_MOST_COUNT}, not {count}; take a band at a time")
    low, high = _read_band(band)
    record = read_record(points, periods, times=times, min_points=MIN_POINTS)
    clock = read_time_axis(record, weights, high if high < math.inf else None)
    if times is None or len(record.rows) < len(
        record.given
    ):  # who gives times knows what they skip
        record.warn_of_gaps()
    return spectrum_of(record, clock, most, None if band is None else (low, high))


@one_blas_thread()
def spectrum_of(
    record: Record, clock: TimeAxis, most: int, band: tuple[float, float] | None
) -> Spectrum:
    """The `most` strongest lines of a record, within a band."""
    series, (low, high) = record.points, band or (0.0, math.inf)
    if low >= clock.top:
        raise ValueError(
            f"the band begins at {low:g}, but this sampling folds all frequencies into "
            f"0 to {clock.top:g}. Give a band within that"
        )
    in_steps = None if band is None else (low * clock.step, high * clock.step)
    table, rates = _tabulated(series, clock, Search(max(most, MAX_LINES), in_steps))
    unit = (record.times.unit or f"unit of {record.times.name}") if record.times else "step"
    if table is None:
        none, still = np.empty(0), np.empty((0, series.shape[1]), complex)
        return Spectrum(
            none, none, still, none, (), np.outer([1, 0], np.asarray(series)[-1]), 0.0, _unit=unit
        )

    lines, channels = table.lines, table.channels
    found = lines.fit.frequencies / clock.step
    # A line whose alias may be a slow change is named in the warning, but not listed.
    inside = (low <= found) & (found <= high) & ~lines.maybe_slow
    chosen = [i for i in np.argsort(-table.sizes) if inside[i]][:most]
    hidden = (low <= lines.aliases / clock.step) & (lines.aliases / clock.step <= high) & ~inside
    if note := lines.alias_note([*chosen, *np.flatnonzero(hidden)], clock.step):
        warn(note)
    origin = lines.sampling.middle + clock.start / clock.step
    origin += clock.steps[table.envelope.part.start] if table.envelope else 0
    amplitudes = channels.readout @ lines.fit.amplitudes
    amplitudes *= waves(np.array([origin]), lines.fit.frequencies)
    level, slope = (channels.readout @ lines.fit.trend / [1, lines.sampling.span]).T
    labels, errors = _labels(table, rates), np.maximum(lines.errors, table.least_errors)
    if table.period and rates:  # counts that repeat exactly hide a drift of under one count
        errors = np.maximum(errors, min(rate.error for rate in rates.values()))
    return Spectrum(
        frequencies=found[chosen],
        errors=(errors / clock.step + found * clock.slack)[chosen],
        amplitudes=amplitudes.T[chosen],
        basis=np.array([_signed(rate, clock) for rate in rates.values()]) / clock.step,
        labels=tuple(labels[i] for i in chosen),
        trend=np.array([channels.means + level - slope * origin, slope / clock.step]),
        misfit=table.misfit,
        _left=_left_over(table, clock, (low, high)),
        _unit=unit,
    )


def _signed(rate: FrequencyEstimate, clock: TimeAxis) -> float:
    """At uneven times there are no whole turns a step to add, so clockwise is negative."""
    uneven = clock.sampling and not clock.sampling.on_steps
    return float(rate.value - round(rate.value) if uneven else rate.value)
