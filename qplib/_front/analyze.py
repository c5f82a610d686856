"""`qplib analyze`: what a file's series does, as text, JSON or a picture."""

import math
import warnings
from typing import Any

import numpy as np

from .._engine.tape import compute
from .._numbers.points import Points
from .._numbers.precision import Precision, floats
from .._series.average import weighted_mean
from .._series.channels import unfolded
from .._series.frequencies import basis_of
from .._series.record import read_series
from .._series.rotation import (
    Frequency,
    as_frequency,
    as_rotation,
    measure,
)
from .._series.spectrum import spectrum
from .._series.table import LEAST_POINTS
from .._series.weights import read_p
from .reading.load import load


def halves_zeros(points: Points) -> float:
    """The chaos test on a series: its coordinates and their squares, each scaled to size 1."""
    precision, half = Precision(points.digits).working, len(points) // 2
    table = unfolded(points, precision)
    sizes = [float(f"{size:.1g}") or 1 for size in np.abs(floats(table)).max(axis=0)]
    values = compute(
        lambda *row: [(x / size) ** k for x, size in zip(row, sizes, strict=True) for k in (1, 2)],
        precision,
        table,
    )
    means = [weighted_mean(part[:half], read_p(1), precision) for part in (values, values[half:])]
    gap = np.abs(floats(compute(lambda a, b: a - b, precision, *means))).max()
    return min(-math.log10(gap + 1e-300), Precision(points.digits).ceiling)


def _entry(frequency: Frequency) -> dict[str, Any]:
    """Numbers travel as text, since JSON's would be cut to float64, with two guard digits."""
    place = math.floor(math.log10(frequency.error)) - 2
    value, folded = frequency.value.rounded(place), frequency.folded.rounded(place)
    return {
        "value": value,
        "folded": folded,
        "error": frequency.error,
        "oriented": frequency.oriented,
    }


class Report:
    """The analysis of one file. Dead columns are left out, and warnings are collected."""

    def __init__(self, path: str, rows: slice, center: Any, **reading: Any) -> None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            points = load(path, **reading)[rows]
            live = np.flatnonzero(~np.isnan(np.asarray(points)).all(axis=0))
            self.points = read_series(points[:, live] if len(live) else points, None, least=4)
            verdict, digits = (
                measure(self.points, np.arange(len(self.points)), center),
                self.points.digits,
            )
            self.rotation = as_rotation(verdict, digits)
            several = verdict.kind == "torus" or (verdict.kind != "circle" and len(live) > 2)
            rates = basis_of(self.points, verdict)[1].values() if several else ()
            self.frequencies = [as_frequency(rate, digits) for rate in rates]
            self.zeros = halves_zeros(self.points)
        self.warnings = list(dict.fromkeys(str(warning.message) for warning in caught))

    def as_json(self) -> dict[str, Any]:
        rotation = self.rotation
        return {
            "points": len(self.points),
            "columns": self.points.names,
            "digits": self.points.digits,
            "kind": rotation.kind,
            **_entry(rotation),
            "islands": rotation.islands,
            "inner": None if rotation.inner is None else str(rotation.inner),
            "period": rotation.period,
            "misfit": rotation.misfit,
            "reason": rotation.reason,
            "frequencies": [_entry(frequency) for frequency in self.frequencies],
            "zeros": round(self.zeros, 2),
            "warnings": self.warnings,
        }

    def as_text(self) -> str:
        def rate(frequency: Frequency) -> str:
            if not frequency.oriented:
                return f"{frequency.folded.with_error()} (folded: the sense is unknown)"
            return f"{frequency.value.with_error()} (folded: {frequency.folded.with_error()})"

        rotation, points = self.rotation, self.points
        rows = [("points", f"{len(points)}, in columns {', '.join(points.names or ())}")]
        count = rotation.islands or rotation.period
        rows += [("kind", rotation.kind + (f" ({count})" if count else ""))]
        rows += [("reason", rotation.reason), ("misfit", f"{rotation.misfit:.2g} of the signal")]
        if rotation.kind != "irregular":
            rows += [
                (
                    "strongest line" if rotation.kind == "torus" else "rotation number",
                    rate(rotation),
                )
            ]
        if rotation.inner is not None:
            rows += [("inner rotation", rotation.inner.with_error())]
        rows += [(f"frequency {i}", rate(f)) for i, f in enumerate(self.frequencies, 1)]
        noisy = " (noise alone keeps them few)" * rotation.reason.endswith("left is noise")
        rows += [("chaos test", f"{self.zeros:.1f} zeros between the two halves{noisy}")]
        return "\n".join(f"{label + ':':17}{text}" for label, text in rows)

    def plot(self, path: str) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(10, 4), layout="constrained")
        left, right = figure.subplots(1, 2)
        values, names = np.asarray(self.points[:50_000]), self.points.names or ()
        scalar = values.shape[1] == 1
        left.plot(*((values[:-1], values[1:]) if scalar else values.T[:2]), ".", ms=2)
        labels = (f"{names[0]} at n", f"{names[0]} at n + 1") if scalar else names
        left.set_xlabel(labels[0], parse_math=False)
        left.set_ylabel(labels[1], parse_math=False)
        left.set_title(self.rotation.kind)
        if len(self.points) >= LEAST_POINTS:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # told already
                spectrum(self.points).plot(right)
        right.set_title("spectrum")
        figure.savefig(path, dpi=130)
