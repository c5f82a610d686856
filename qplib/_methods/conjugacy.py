"""The change of coordinates that turns the motion on a circle into a pure rotation."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._data.number import ComplexNumber, Number, complex_number
from .._data.points import PeriodsLike, Points, SeriesLike
from .._data.record import read_record
from .._engine.arithmetic.precision import DOUBLE_DOUBLE, Precision, to_float64, to_fraction
from .._engine.checks import read_integer
from .._engine.messages import warn
from .._engine.tape.tape import compute
from .._spectral.classification import Classification
from .._spectral.curve import Center, CenterLike, InvariantCurve, polar_angle, read_center
from .._spectral.fourier_series import FourierSeries, fit_fourier_series
from .._spectral.sampling import distance_to_integer
from .rotation_number import as_rotation, measure

_REMEDIES = {
    "periodic": "its points do not fill a curve",
    "islands": "fit one island, with points[::q]",
    "torus": "see qp.frequencies",
}


class Conjugacy:
    """The result of `conjugacy`. Point n of the orbit has θ = n·ρ, and angles are in turns.

    `rotation` is the orbit's `rotation_number`.
    """

    def __init__(self, points: Points, verdict: Classification, center: Center | None) -> None:
        self.rotation = as_rotation(verdict, points.digits)
        self._digits, self._given = min(points.digits, 30), center
        self._epsilon = Precision(self._digits).epsilon
        self._curve = InvariantCurve(points, verdict.rate.value)
        self._table = self._curve.unwrapped(DOUBLE_DOUBLE, center)

    def __repr__(self) -> str:
        return f"<conjugacy to the rotation by {self.rotation.value}>"

    @cached_property
    def _shape(self) -> FourierSeries:
        return fit_fourier_series(self._table, self._curve.rho, self._epsilon)

    @cached_property
    def _plane(self) -> np.ndarray:
        """The first two coordinates; for a scalar series, each value and the next."""
        table = self._table
        return table[:, :2] if table.shape[1] > 1 else np.hstack([table[:-1], table[1:]])

    @cached_property
    def center(self) -> tuple[Number, ...] | None:
        """The point about which φ is measured, or None if φ is a coordinate that wraps."""
        if any(self._curve.wraps):
            return None
        mean = [to_fraction(x) for x in np.resize(self._shape.terms[0, :, 0], 2)]
        center = self._given or self._curve.choose_center(self._plane, mean)
        return tuple(Number.of(DOUBLE_DOUBLE.array([x])[0], self._digits) for x in center)

    @cached_property
    def _g(self) -> FourierSeries:
        curve = self._curve
        if self.center is None:
            j = next(j for j, wraps in enumerate(curve.wraps) if wraps)
            unit = curve.wraps[j] * curve.points.periods[j]  # type: ignore[operator]
            g = compute(lambda x: x / unit, DOUBLE_DOUBLE, self._table[:, j])
        else:
            center = read_center(self.center)
            winding = curve.require_once(self._plane, center)
            angles = polar_angle(self._plane, center, DOUBLE_DOUBLE)
            curve = InvariantCurve(curve.points[: len(angles)], curve.rho)
            g = compute(
                lambda x: winding * x, DOUBLE_DOUBLE, curve.periodic_part(angles, DOUBLE_DOUBLE)
            )
        return fit_fourier_series(g, curve.rho, self._epsilon)

    def _terms(self, series: FourierSeries, k: int) -> list[ComplexNumber]:
        order = abs(read_integer(k, "k"))
        if len(series.terms) <= order < 2 * len(series.terms) + 64:
            series.extend(order + 63)
        pairs = (
            series.terms[order] if order < len(series.terms) else series.sums(np.array([order]))[0]
        )
        sizes = np.hypot(*to_float64(pairs).T)
        slip = 2 * np.pi * order * self.rotation.error * len(self._table)
        # Rounding in the orbit blurs the strong lines, which reaches their near neighbours.
        others = np.concatenate([series.strong, -series.strong, [0]])
        gap = distance_to_integer((order - others) * float(self._curve.rho)).min()
        blur = np.minimum(8 * series.level * max(1, 0.02 / (gap + 1e-12)) ** 2, 2 * series.misfit)
        errors = np.maximum(blur, 8 * series.level) + sizes * (slip + 16 * self._epsilon)
        if order > series.reach:
            warn(
                f"the data cannot resolve coefficient {k}: with {len(self._table)} points, those "
                f"past {series.reach} are mixed up with lower ones. Use a longer orbit"
            )
            errors += sizes
        return [
            complex_number(
                Number.of(real, self._digits, error),
                Number.of(to_fraction(imag) * (-1 if k < 0 else 1), self._digits, error),
            )
            for (real, imag), error in zip(pairs, errors, strict=True)
        ]

    def coefficient(self, k: int) -> ComplexNumber:
        """a_k of g(θ) = φ(θ) − θ, as an `mpc` with an `error`."""
        return self._terms(self._g, k)[0]

    def curve_coefficient(self, k: int) -> tuple[ComplexNumber, ...]:
        """Coefficient k of each coordinate, less the steady advance of an angle that wraps."""
        return tuple(self._terms(self._shape, k))

    @property
    def resolved(self) -> int:
        """The highest k for which the data can tell a_k from the other coefficients."""
        return self._g.reach

    @cached_property
    def decay(self) -> float:
        """The rate c in |a_k| ≈ C·exp(−c·k), fitted above the floor. Infinite if g is flat."""
        series = self._g
        sizes = np.hypot(*to_float64(series.terms[1 : series.count + 1, 0]).T)
        peaks = np.flatnonzero(
            (sizes >= np.maximum.accumulate(sizes[::-1])[::-1]) & (sizes > series.level)
        )
        return -float(np.polyfit(peaks, np.log(sizes[peaks]), 1)[0]) if len(peaks) > 1 else math.inf

    def g(self, theta: ArrayLike) -> np.ndarray:
        """g(θ) in float64, for plots."""
        terms = to_float64(self._g.terms[: self._g.count + 1, 0]) @ np.array([1, 1j])
        waves = np.exp(2j * np.pi * np.asarray(theta, float))
        return 2 * np.polynomial.polynomial.polyval(waves, terms).real - terms[0].real

    def predict(self, n: int) -> tuple[Number, ...]:
        """Point `n` of the orbit, for any whole `n`. Each coordinate has an `error`."""
        n = read_integer(n, "n")
        series, curve = self._shape, self._curve
        theta = n * curve.rho % 1
        speeds = (
            2
            * np.arange(series.count + 1)
            @ np.hypot(*to_float64(series.terms[: series.count + 1]).T).T
        )
        slip = self.rotation.error * (abs(n) + len(self._table))
        point = []
        for j, item in enumerate(series(np.array([1]), theta)[0]):
            value, error = to_fraction(item), 4 * series.misfit[j] + 2 * np.pi * speeds[j] * slip
            if (period := curve.points.periods[j]) is not None:
                turn = to_fraction(period.value(256))
                value = (value + curve.wraps[j] * turn * theta) % turn
                error += abs(curve.wraps[j]) * float(turn) * slip
            point.append(Number.of(value, self._digits, error + 4 * self._epsilon * abs(value)))
        return tuple(point)


def conjugacy(
    points: SeriesLike, center: CenterLike = None, *, periods: PeriodsLike = None
) -> Conjugacy:
    """The Fourier series of an invariant circle, and of its angle.

    With φ the polar angle about `center`, or the coordinate that wraps round, the motion
    is θ → θ + ρ in the coordinate θ for which φ = θ + g(θ). The result has `coefficient(k)`
    of g, `curve_coefficient(k)`, their `decay`, `g(theta)` and `predict(n)`. Without a
    `center`, the curve's mean is used if the curve winds about it once.

    Coefficients are weighted averages in double-double, so they hold up to 30 digits.
    Source: Das et al., EPL 114, 40005 (2016), "Changing coordinates".
    """
    series = read_record(points, periods).without_gaps("a conjugacy")
    verdict = measure(series, np.arange(len(series)), center)
    if verdict.kind != "circle":
        raise ValueError(
            f"a conjugacy needs an invariant circle, but the orbit is {verdict.kind}: "
            f"{_REMEDIES.get(verdict.kind, verdict.reason)}"
        )
    return Conjugacy(series, verdict, None if center is None else read_center(center))
