"""`qplib analyze`: what a file's series does, as text, JSON or a picture."""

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
from .._methods.average import weighted_mean
from .._methods.frequencies import basis_of
from .._methods.rotation_number import Frequency, Rotation, as_frequency, as_rotation, measure
from .._methods.spectrum import Spectrum, spectrum_of
from .._spectral.channels import unfolded
from .._spectral.curve import CenterLike
from .._spectral.line_table import MIN_POINTS
from .._spectral.lines import MAX_LINES
from .._spectral.time_axis import read_time_axis
from .._spectral.weights import read_exponent

_FEWEST_POINTS = 4
_LINES_SHOWN = 8
_SMALLER_UNITS = {"h": 24, "min": 1440, "s": 86_400}  # in a day
_OF_A_ROTATION = (
    *("kind", "value", "folded", "error", "oriented", "time_period", "time_period_error"),
    *("islands", "inner", "period", "misfit"),
)


def halves_zeros(points: Points) -> float:
    """The chaos test on a series: its coordinates and their squares, each scaled to size 1."""
    precision, half = Precision(points.digits).working, len(points) // 2
    table = unfolded(points, precision)
    sizes = [float(f"{size:.1g}") or 1 for size in np.abs(to_float64(table)).max(axis=0)]
    values = compute(
        lambda *row: [(x / size) ** k for x, size in zip(row, sizes, strict=True) for k in (1, 2)],
        precision,
        table,
    )
    means = [
        weighted_mean(part[:half], read_exponent(1), precision) for part in (values, values[half:])
    ]
    gap = np.abs(to_float64(compute(lambda a, b: a - b, precision, *means))).max()
    return min(-math.log10(gap + 1e-300), Precision(points.digits).max_zeros)


def _period(frequency: float, error: float) -> Number | None:
    """The reciprocal of a frequency, unless that may be 0."""
    if frequency <= error:
        return None
    return Number.of(
        1 / frequency, 17, 1 / (frequency - error) - 1 / frequency + math.ulp(1 / frequency)
    )


def _period_entry(period: Number | None) -> dict[str, float | None]:
    return {
        "time_period": None if period is None else float(period),
        "time_period_error": None if period is None else period.error,
    }


class Report:
    """The analysis of one file. Dead columns are left out, and warnings are collected.

    A record that is mostly gaps has no `rotation`. It has `lines`, as one at uneven times has.
    """

    def __init__(
        self,
        path: str,
        rows: slice,
        center: CenterLike,
        band: tuple[float, float] | None,
        **reading: Any,
    ) -> None:
        self.rotation: Rotation | None = None
        self.frequencies: list[Frequency] = []
        self.zeros: float | None = None
        self.lines: Spectrum | None = None
        self.band = band
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            points = load(path, **reading)[rows]
            require_points(points, 1)
            live = np.flatnonzero(~np.isnan(np.asarray(points)).all(axis=0))
            series = points[:, live] if len(live) else points
            self.record = record = read_record(series, min_points=_FEWEST_POINTS)
            self.points = record.points
            if record.mostly_gaps or record.stride > 1:
                record.warn_of_gaps()
                self.lines = self._spectrum()
            else:
                self._measure(center)
                if record.grid is None or band:
                    try:
                        self.lines = self._spectrum()
                    except ValueError as error:  # what was measured from row to row still stands
                        warn(str(error))
        self.warnings = list(dict.fromkeys(str(warning.message) for warning in caught))

    def _measure(self, center: CenterLike) -> None:
        points, steps = self.record.across_gaps()
        verdict = measure(points, steps, center)
        self.rotation = as_rotation(verdict, points.digits)
        if verdict.kind == "torus" or (verdict.kind != "circle" and points.shape[1] > 2):
            rates = basis_of(points, verdict)[1].values()
            self.frequencies = [as_frequency(rate, points.digits) for rate in rates]
        if not self.record.missing:
            self.zeros = halves_zeros(points)

    def _spectrum(self) -> Spectrum:
        require_points(self.points, MIN_POINTS)
        clock = read_time_axis(self.record, None, self.band and self.band[1])
        return spectrum_of(self.record, clock, MAX_LINES, self.band)

    def _period(self, frequency: Frequency) -> Number | None:
        """That of the folded frequency, in the unit of the times."""
        grid, folded = self.record.grid, float(frequency.folded)
        if not self.record.times or grid is None:
            return None
        return _period(folded / grid.step, (frequency.error + folded * grid.slack) / grid.step)

    def _entry(self, frequency: Frequency) -> dict[str, object]:
        """Numbers travel as text, since JSON's would be cut to float64, with two guard digits."""
        place = math.floor(math.log10(frequency.error)) - 2
        return {
            "value": frequency.value.rounded(place),
            "folded": frequency.folded.rounded(place),
            "error": frequency.error,
            "oriented": frequency.oriented,
            **_period_entry(self._period(frequency)),
        }

    def _listed(self) -> list[tuple[float, float, float]]:
        """The frequency, error and amplitude of each line."""
        lines = self.lines
        return (
            list(zip(lines.frequencies, lines.errors, lines._sizes, strict=True)) if lines else []
        )

    def _reason(self) -> str:
        if self.rotation is None:
            return "too few steps in a row have values, to tell order from chaos"
        by_rows = ". That is with each row as one step, although the times are uneven"
        return self.rotation.reason + by_rows * (self.record.grid is None)

    def as_json(self) -> dict[str, object]:
        rotation, times, grid = self.rotation, self.record.times, self.record.grid
        found: dict[str, object] = dict.fromkeys(_OF_A_ROTATION)
        if rotation:
            found |= {
                key: getattr(rotation, key) for key in ("kind", "islands", "period", "misfit")
            }
            found |= self._entry(rotation)
            found["inner"] = None if rotation.inner is None else str(rotation.inner)
        return {
            "points": len(self.points),
            "missing": self.record.missing,
            "columns": self.points.names,
            "digits": self.points.digits,
            "time": times and {"name": times.name, "unit": times.unit, "step": grid and grid.step},
            **found,
            "reason": self._reason(),
            "frequencies": [self._entry(frequency) for frequency in self.frequencies],
            "lines": [
                {"frequency": f, "error": e, "amplitude": a, **_period_entry(_period(f, e))}
                for f, e, a in self._listed()
            ],
            "zeros": None if self.zeros is None else round(self.zeros, 2),
            "warnings": self.warnings,
        }

    def _duration(self, length: Number) -> str:
        """With its unit. A short span of days is also given in a smaller one."""
        times = self.record.times
        if not times or not times.unit:
            return f"{length.with_error()} {f'in units of {times.name}' if times else 'steps'}"
        text = f"{length.with_error()} days"
        for unit, count in _SMALLER_UNITS.items():
            if float(length) < 2 and (float(length) * count >= 2 or unit == "s"):
                return f"{text} = {(length * count).with_error()} {unit}"
        return text

    def _rate(self, frequency: Frequency) -> str:
        text = f"{frequency.value.with_error()} (folded: {frequency.folded.with_error()})"
        if not frequency.oriented:
            text = f"{frequency.folded.with_error()} (folded: the sense is unknown)"
        period = self._period(frequency)
        return text if period is None else f"{text}; period {self._duration(period)}"

    def _rotation_rows(self, rotation: Rotation) -> list[tuple[str, str]]:
        count = rotation.islands or rotation.period
        kind = rotation.kind + (f" ({count})" if count else "")
        rows = [("kind" if self.record.grid else "kind, by rows", kind), ("reason", self._reason())]
        rows += [("misfit", f"{rotation.misfit:.2g} of the signal")]
        if rotation.kind != "irregular":
            name = "strongest line" if rotation.kind == "torus" else "rotation number"
            rows += [(name, self._rate(rotation))]
        if rotation.inner is not None:
            rows += [("inner rotation", rotation.inner.with_error())]
        rows += [(f"frequency {i}", self._rate(f)) for i, f in enumerate(self.frequencies, 1)]
        if self.zeros is None:
            return [*rows, ("chaos test", "none, since it needs every step")]
        noisy = " (noise alone keeps them few)" * rotation.reason.endswith("left is noise")
        return [*rows, ("chaos test", f"{self.zeros:.1f} zeros between the two halves{noisy}")]

    def as_text(self) -> str:
        points, times, grid = self.points, self.record.times, self.record.grid
        names = points.names or map(str, range(points.shape[1]))
        gaps = f"; {self.record.missing} missing" * bool(self.record.missing)
        rows = [("points", f"{len(points)}, in columns {', '.join(names)}{gaps}")]
        if times:
            spacing = (
                f"in steps of {grid.step:.6g}{' days' * bool(times.unit)}" if grid else "uneven"
            )
            rows += [("times", f"{times.name}, {spacing}")]
        for i, (frequency, error, size) in enumerate(self._listed()[:_LINES_SHOWN], 1):
            period = _period(frequency, error)
            text = f"frequency {Number.of(frequency, 17, error).with_error()}, amplitude {size:.4g}"
            rows += [
                (
                    f"line {i}",
                    text + ("" if period is None else f"; period {self._duration(period)}"),
                )
            ]
        if self.lines is not None and not len(self.lines):
            rows += [("lines", "none stands over the noise")]
        rows += (
            self._rotation_rows(self.rotation)
            if self.rotation
            else [("kind", f"unknown: {self._reason()}")]
        )
        return "\n".join(f"{label + ':':17}{text}" for label, text in rows)

    def plot(self, path: str) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(10, 4), layout="constrained")
        left, right = figure.subplots(1, 2)
        values, names = np.asarray(self.points[:50_000]), self.points.names or "01"
        scalar = values.shape[1] == 1
        left.plot(*((values[:-1], values[1:]) if scalar else values.T[:2]), ".", ms=2)
        labels = (f"{names[0]} at n", f"{names[0]} at n + 1") if scalar else names
        left.set_xlabel(labels[0], parse_math=False)
        left.set_ylabel(labels[1], parse_math=False)
        left.set_title(self.rotation.kind if self.rotation else "mostly gaps")
        if self.lines is not None:
            self.lines.plot(right)
        elif self.record.grid and len(self.points) >= MIN_POINTS:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # told already
                self._spectrum().plot(right)
        right.set_title("spectrum")
        figure.savefig(path, dpi=130)
