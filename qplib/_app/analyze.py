"""The work of `qplib analyze`: measure the series in a file, and report as text, JSON or a plot.

The report combines three methods, each used where the data allow it:

- The classification and the rotation number, as in `qp.rotation_number`, with the basic
  frequencies of a torus, as in `qp.frequencies`.
- The paper's chaos test, applied to the two halves of the series, if no step is missing.
- The table of spectral lines, as in `qp.spectrum`, if the times are uneven, if a band of
  frequencies is requested, or if there are too many gaps for a classification.
"""

import math
import warnings
from typing import Any

import numpy as np

from .._data.number import Number
from .._data.points import Points, require_points
from .._data.record import read_record
from .._engine.arithmetic.precision import Precision, to_float64
from .._engine.messages import warn
from .._engine.tape.tape import compute
from .._io.load import load
from .._io.tokens import ROUND_TRIP_DIGITS
from .._methods.average import weighted_mean
from .._methods.rotation_number import (
    Frequency,
    Rotation,
    as_frequency,
    as_rotation,
    classify_and_warn,
)
from .._methods.spectrum import Spectrum, empty_table_advice, spectrum_of
from .._spectral.channels import embed_angles
from .._spectral.classification import basis_of
from .._spectral.curve import CenterLike
from .._spectral.line_table import MIN_POINTS
from .._spectral.lines import MAX_LINES
from .._spectral.time_axis import read_time_axis
from .._spectral.weights import read_exponent

_MIN_ROWS = 4  # The chaos test needs two points in each half, because the first has weight 0.
_MAX_LINES_IN_TEXT = 8  # The JSON report lists all the spectral lines.
_MAX_POINTS_PLOTTED = 50_000
_GUARD_DIGITS = 2  # JSON values keep this many digits beyond the leading digit of their error.
_UNITS_PER_DAY = {"h": 24, "min": 1440, "s": 86_400}

# The JSON keys that describe the rotation number. All are null if there is no classification.
_ROTATION_KEYS = (
    *("kind", "value", "folded", "error", "oriented", "time_period", "time_period_error"),
    *("islands", "inner", "period", "misfit"),
)


def _chaos_test_zeros(points: Points) -> float:
    """Return the zeros of the chaos test for a recorded series with no gaps.

    The observables are the coordinates and their squares. Each angle is first replaced by its
    cosine and sine, and each coordinate is measured from the first point and scaled to a size of
    about 1. The result is −log10 of the largest difference between the weighted averages over
    the two halves of the series, capped at the most that the precision can show.
    """
    precision = Precision(points.digits).working
    table = embed_angles(points, precision)
    sizes = [float(f"{size:.1g}") or 1 for size in np.abs(to_float64(table)).max(axis=0)]
    values = compute(
        lambda *row: [(x / size) ** k for x, size in zip(row, sizes, strict=True) for k in (1, 2)],
        precision,
        table,
    )
    half = len(points) // 2
    halves = values[:half], values[half : 2 * half]
    means = [weighted_mean(part, read_exponent(1), precision) for part in halves]
    difference = np.abs(to_float64(compute(lambda a, b: a - b, precision, *means))).max()
    return min(-math.log10(difference + 1e-300), Precision(points.digits).max_zeros)


def _reciprocal(frequency: float, error: float) -> Number | None:
    """Return the period 1/frequency with its error, or None if the frequency may be 0."""
    if frequency <= error:
        return None
    period = 1 / frequency
    period_error = 1 / (frequency - error) - period + math.ulp(period)
    return Number.of(period, ROUND_TRIP_DIGITS, period_error)


def _period_as_json(period: Number | None) -> dict[str, float | None]:
    return {
        "time_period": None if period is None else float(period),
        "time_period_error": None if period is None else period.error,
    }


class FileAnalysis:
    """The analysis of the series in one file.

    `rows` selects a part of the file, `center` is as for `qp.rotation_number`, `band` is as for
    `qp.spectrum`, and `load_options` go to `qp.load`. Columns that are entirely NaN are left out.
    Warnings are not issued, but collected in the list `warnings`.

    If most steps are missing, or only every k-th step has a value, the motion cannot be
    classified. Then `rotation` is None, and only the spectral `lines` are reported.
    """

    def __init__(
        self,
        path: str,
        rows: slice,
        center: CenterLike,
        band: tuple[float, float] | None,
        **load_options: Any,
    ) -> None:
        self.rotation: Rotation | None = None
        self.frequencies: list[Frequency] = []
        self.zeros: float | None = None
        self.lines: Spectrum | None = None
        self.band = band
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            points = load(path, **load_options)[rows]
            require_points(points, 1)
            usable_columns = np.flatnonzero(~np.isnan(np.asarray(points)).all(axis=0))
            series = points[:, usable_columns] if len(usable_columns) else points
            self.record = record = read_record(series, min_points=_MIN_ROWS)
            self.points = record.points
            if record.mostly_gaps or record.stride > 1:
                record.warn_of_gaps()
                self.lines = self._spectrum()
            else:
                self._classify(center)
                if record.grid is None or band:
                    try:
                        self.lines = self._spectrum()
                    except ValueError as error:
                        warn(str(error))  # The classification is still valid, so report it.
        self.warnings = list(dict.fromkeys(str(warning.message) for warning in caught))

    def _classify(self, center: CenterLike) -> None:
        """Set `rotation`, and also `frequencies` and `zeros` where they apply."""
        points, steps = self.record.across_gaps()
        classification = classify_and_warn(points, steps, center)
        self.rotation = as_rotation(classification, points.digits)
        self._residual_is_noise = classification.residual == "noise"
        kind = classification.kind
        if kind == "torus" or (kind != "circle" and points.shape[1] > 2):
            estimates = basis_of(points, classification)[1].values()
            self.frequencies = [as_frequency(estimate, points.digits) for estimate in estimates]
        if not self.record.missing:
            self.zeros = _chaos_test_zeros(points)

    def _spectrum(self) -> Spectrum:
        require_points(self.points, MIN_POINTS)
        time_axis = read_time_axis(self.record, None, self.band[1] if self.band else None)
        return spectrum_of(self.record, time_axis, MAX_LINES, self.band)

    def _time_period(self, frequency: Frequency) -> Number | None:
        """Return the period of the folded frequency in the unit of the times, if they are even."""
        grid = self.record.grid
        if not self.record.times or grid is None:
            return None
        folded = float(frequency.folded)
        error = frequency.error + folded * grid.relative_error
        return _reciprocal(folded / grid.step, error / grid.step)

    def _line_rows(self) -> list[tuple[float, float, float, bool]]:
        """Return each spectral line's frequency, error, amplitude and whether it is steady."""
        if not (lines := self.lines):
            return []
        columns = lines.frequencies, lines.errors, lines._sizes, lines.steady.tolist()
        return list(zip(*columns, strict=True))

    def _reason(self) -> str:
        """Return the sentence that explains the classification, or why there is none."""
        if self.rotation is None:
            return "too few consecutive steps have values to tell order from chaos"
        if self.record.grid is None:
            return f"{self.rotation.reason}. The times are uneven, but each row counts as one step"
        return self.rotation.reason

    def as_json(self) -> dict[str, object]:
        """Return the report as JSON values. Other programs rely on its keys."""
        rotation, times, grid = self.rotation, self.record.times, self.record.grid
        motion: dict[str, object] = dict.fromkeys(_ROTATION_KEYS)
        if rotation:
            for key in ("kind", "islands", "period", "misfit"):
                motion[key] = getattr(rotation, key)
            motion |= self._frequency_as_json(rotation)
            motion["inner"] = None if rotation.inner is None else str(rotation.inner)
        return {
            "points": len(self.points),
            "missing": self.record.missing,
            "columns": self.points.names,
            "digits": self.points.digits,
            "time": times and {"name": times.name, "unit": times.unit, "step": grid and grid.step},
            **motion,
            "reason": self._reason(),
            "frequencies": [self._frequency_as_json(frequency) for frequency in self.frequencies],
            "lines": [
                {
                    "frequency": f,
                    "error": e,
                    "amplitude": a,
                    **_period_as_json(_reciprocal(f, e)),
                    "steady": steady,
                }
                for f, e, a, steady in self._line_rows()
            ],
            "band": None if self.lines is None else list(self.lines.band),
            "zeros": None if self.zeros is None else round(self.zeros, 2),
            "warnings": self.warnings,
        }

    def _frequency_as_json(self, frequency: Frequency) -> dict[str, object]:
        # The values are strings, because a reader would round a JSON number to float64.
        last_place = math.floor(math.log10(frequency.error)) - _GUARD_DIGITS
        return {
            "value": frequency.value.rounded(last_place),
            "folded": frequency.folded.rounded(last_place),
            "error": frequency.error,
            "oriented": frequency.oriented,
            **_period_as_json(self._time_period(frequency)),
        }

    def as_text(self) -> str:
        """Return the report as lines of the form "label: text"."""
        points, times, grid = self.points, self.record.times, self.record.grid
        names = points.names or map(str, range(points.shape[1]))
        gaps = f"; {self.record.missing} missing" if self.record.missing else ""
        rows = [("points", f"{len(points)}, in columns {', '.join(names)}{gaps}")]
        if times:
            unit = " days" if times.unit else ""
            spacing = f"in steps of {grid.step:.6g}{unit}" if grid else "uneven"
            rows.append(("times", f"{times.name}, {spacing}"))
        shown = self._line_rows()[:_MAX_LINES_IN_TEXT]
        for i, (frequency, error, size, steady) in enumerate(shown, 1):
            value = Number.of(frequency, ROUND_TRIP_DIGITS, error).with_error()
            rest = self._period_as_text(_reciprocal(frequency, error))
            rest += "" if steady else "; not steady"
            rows.append((f"line {i}", f"frequency {value}, amplitude {size:.4g}{rest}"))
        if self.lines is not None and not len(self.lines):
            rows.append(("lines", f"none{self.lines._band_text}. {empty_table_advice()}"))
        rows += self._classification_rows()
        return "\n".join(f"{label + ':':17}{text}" for label, text in rows)

    def _classification_rows(self) -> list[tuple[str, str]]:
        """Return the (label, text) rows for the kind of motion, its frequencies and its zeros."""
        rotation = self.rotation
        if rotation is None:
            return [("kind", f"unknown: {self._reason()}")]
        count = rotation.islands or rotation.period
        kind = f"{rotation.kind} ({count})" if count else rotation.kind
        rows = [("kind" if self.record.grid else "kind, by rows", kind), ("reason", self._reason())]
        rows.append(("misfit", f"{rotation.misfit:.2g} of the signal"))
        if rotation.kind != "irregular":
            label = "strongest line" if rotation.kind == "torus" else "rotation number"
            rows.append((label, self._frequency_as_text(rotation)))
        if rotation.inner is not None:
            rows.append(("inner rotation", rotation.inner.with_error()))
        for i, frequency in enumerate(self.frequencies, 1):
            rows.append((f"frequency {i}", self._frequency_as_text(frequency)))
        if self.zeros is None:
            return [*rows, ("chaos test", "none, since it needs every step")]
        caveat = " (noise in the data limits the zeros)" if self._residual_is_noise else ""
        return [*rows, ("chaos test", f"{self.zeros:.1f} zeros between the two halves{caveat}")]

    def _frequency_as_text(self, frequency: Frequency) -> str:
        folded = frequency.folded.with_error()
        period = self._period_as_text(self._time_period(frequency))
        if frequency.oriented:
            return f"{frequency.value.with_error()} (folded: {folded}){period}"
        return f"{folded} (folded: the sense is unknown){period}"

    def _period_as_text(self, period: Number | None) -> str:
        """Return the suffix "; period ..." with its unit, or "" if there is no period.

        A period of under two days is also given in hours, minutes or seconds: in the largest of
        these units of which it spans at least two, or else in seconds.
        """
        if period is None:
            return ""
        times, text = self.record.times, f"; period {period.with_error()}"
        if not times or not times.unit:
            return f"{text} in units of {times.name}" if times else f"{text} steps"
        for unit, per_day in _UNITS_PER_DAY.items():
            if float(period) < 2 and (float(period) * per_day >= 2 or unit == "s"):
                return f"{text} days = {(period * per_day).with_error()} {unit}"
        return f"{text} days"

    def plot(self, path: str) -> None:
        """Save a picture of the orbit beside its spectrum.

        The orbit is drawn in its first two coordinates. A scalar series is drawn in delay
        coordinates: each value against the next.
        """
        from matplotlib.figure import Figure

        figure = Figure(figsize=(10, 4), layout="constrained")
        left, right = figure.subplots(1, 2)
        values = np.asarray(self.points[:_MAX_POINTS_PLOTTED])
        names = self.points.names or ("0", "1")
        if values.shape[1] == 1:
            values = np.hstack([values[:-1], values[1:]])
            names = (f"{names[0]} at n", f"{names[0]} at n + 1")
        left.plot(values[:, 0], values[:, 1], ".", ms=2)
        left.set_xlabel(names[0], parse_math=False)
        left.set_ylabel(names[1], parse_math=False)
        left.set_title(self.rotation.kind if self.rotation else "mostly gaps")
        if self.lines is not None:
            self.lines.plot(right)
        elif self.record.grid and len(self.points) >= MIN_POINTS:
            # The classification has already given the warnings about this series.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                self._spectrum().plot(right)
        right.set_title("spectrum")
        figure.savefig(path, dpi=130)
