"""The change of coordinates that turns the motion on a circle into a pure rotation.

This follows the paper's section "Changing coordinates". On an invariant circle with the rotation
number ρ, there is an angle θ in which the map is θ → θ + ρ. The conjugacy is the function h that
gives the point of the circle at each θ, so that point n of the orbit is h(n·ρ). The polar angle φ
of that point differs from θ by a periodic function:

    φ = θ + g(θ),    g(θ) = Σ a_k·exp(2πikθ),    with all angles in turns.

Once ρ is known, the orbit samples h and g at θ_n = n·ρ, so their Fourier coefficients are weighted
Birkhoff averages WB_N over the N points, as in `fourier`:

    a_k ≈ WB_N((φ_n − θ_n)·exp(−2πi·k·θ_n)).

`conjugacy` finds ρ. Its result fits the two series when they are first used: that of h in
`_curve_series`, and that of g in `_angle_series`.
"""

from __future__ import annotations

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
from .._spectral.fourier_series import TERM_ROUNDINGS, FourierSeries, fit_fourier_series
from .._spectral.sampling import distance_to_integer
from .rotation_number import as_rotation, classify_and_warn

_ADVICE = {
    "periodic": "its points do not fill a curve",
    "islands": "fit one island, with points[::q]",
    "torus": "see qp.frequencies",
}

# The factors in the error estimates are empirical. The tests compare the estimates with curves
# whose coefficients are known.
_NOISE_FACTOR = 8
"""The error of a coefficient is at least this multiple of the noise level of its series."""

_LEAKAGE_DISTANCE = 0.02
"""Within this many turns per step of a strong harmonic, the noise grows as 1/distance²."""

_PREDICTION_FACTOR = 4
"""The error of a predicted point is at least this multiple of the residual and of the rounding."""


def conjugacy(
    points: SeriesLike, center: CenterLike = None, *, periods: PeriodsLike = None
) -> Conjugacy:
    """Compute the Fourier series of an invariant circle, and of its polar angle.

    Parameters
    ----------
    points : Points, array_like or pandas object
        Consecutive points of an orbit on an invariant circle: a table with one point in each row,
        or a real or complex series. There must be no gaps.
    center : (x, y) or complex, optional
        The point about which the angle φ is measured, in the units of `points`. The curve must
        wind about it once. By default it is the mean of the curve if that is suitable, and
        otherwise a point that is found by a search. If the circle wraps round an angular
        coordinate, φ is that coordinate, and there is no centre.
    periods : sequence of real or None, optional
        The period of each coordinate, or None where it is not an angle. By default these are the
        periods that an orbit brings from its system.

    Returns
    -------
    Conjugacy
        It has the methods `coefficient`, `curve_coefficient`, `g` and `predict`, and the
        attributes `rotation`, `center`, `decay` and `resolved`. Its numbers have up to 30 digits.

    Raises
    ------
    ValueError
        If the orbit is not classified as a circle. The message says what it is instead.

    See Also
    --------
    fourier : The weighted Fourier sums alone, for a known rotation number.
    rotation_number : The rotation number and the kind of motion.

    Notes
    -----
    There is an angle θ in which the motion is the pure rotation θ → θ + ρ. It is related to the
    polar angle φ by [1]_::

        φ = θ + g(θ),    g(θ) = Σ a_k·exp(2πikθ),

    with all angles in turns. The coefficients a_k are weighted averages along the orbit. They
    decay exponentially if the circle is analytic.

    References
    ----------
    .. [1] S. Das et al., "Measuring quasiperiodicity", EPL 114, 40005 (2016), section
       "Changing coordinates".

    Examples
    --------
    This is the circle of the paper's Figure 3. The series, fitted to 20,000 points, predicts
    the point after ten million steps.

    >>> import qplib as qp
    >>> points = qp.orbit(qp.standard_map(1), (qp.pi, 1.5), 20_000)
    >>> h = qp.conjugacy(points)
    >>> print(f"{abs(h.coefficient(2)):.8f}")
    0.02179733
    >>> x, y = h.predict(10**7)
    >>> print(f"{x:.10f}")
    5.1582399003
    """
    series = read_record(points, periods).without_gaps("a conjugacy")
    classification = classify_and_warn(series, np.arange(len(series)), center)
    if classification.kind != "circle":
        raise ValueError(
            f"a conjugacy needs an invariant circle, but the orbit is {classification.kind}: "
            f"{_ADVICE.get(classification.kind, classification.reason)}"
        )
    return Conjugacy(series, classification, None if center is None else read_center(center))


class Conjugacy:
    """The result of `conjugacy`. Point n of the orbit has θ = n·ρ, and all angles are in turns.

    Attributes
    ----------
    rotation : Rotation
        The result of `rotation_number` for the orbit. Its `value` is ρ.
    center : tuple of Number, or None
        The point about which φ is measured, or None if φ is a coordinate that wraps round.
    decay : float
        The rate c in |a_k| ≈ C·exp(−c·k), or infinity if too few coefficients exceed the noise.
    resolved : int
        The highest k for which the orbit is long enough to tell a_k from the other coefficients.

    Methods
    -------
    coefficient(k)
        The Fourier coefficient a_k of g(θ) = φ − θ.
    curve_coefficient(k)
        The Fourier coefficient k of each coordinate of the curve.
    g(theta)
        The function g, in float64.
    predict(n)
        Point n of the orbit, from the series.

    Examples
    --------
    The paper's flower is 3z/4 + z⁶, so the sixth coefficient of x is 1/2.

    >>> import qplib as qp
    >>> h = qp.conjugacy(qp.flower(1000))
    >>> print(f"{abs(h.curve_coefficient(6)[0]):.20f}")
    0.50000000000000000000
    """

    def __init__(
        self, points: Points, classification: Classification, center: Center | None
    ) -> None:
        self.rotation = as_rotation(classification, points.digits)
        self._digits = min(points.digits, DOUBLE_DOUBLE.digits)
        self._epsilon = Precision(self._digits).epsilon
        self._given_center = center
        self._curve = InvariantCurve(points, classification.rate.value)
        self._samples = self._curve.unwrapped(DOUBLE_DOUBLE, center)

    def __repr__(self) -> str:
        return f"<conjugacy to the rotation by {self.rotation.value}>"

    @cached_property
    def _curve_series(self) -> FourierSeries:
        """The Fourier series of the coordinates h(θ)."""
        return fit_fourier_series(self._samples, self._curve.rho, self._epsilon)

    @cached_property
    def _angle_series(self) -> FourierSeries:
        """The Fourier series of g(θ) = φ − θ, with φ counted in the direction of the motion."""
        curve = self._curve
        if self.center is None:
            j = next(j for j, wraps in enumerate(curve.wraps) if wraps)
            full_turn = curve.wraps[j] * curve.points.periods[j]  # type: ignore[operator]
            g = compute(lambda x: x / full_turn, DOUBLE_DOUBLE, self._samples[:, j])
        else:
            center = read_center(self.center)
            sign = curve.unit_winding(self._plane, center)
            phi = polar_angle(self._plane, center, DOUBLE_DOUBLE)
            curve = InvariantCurve(curve.points[: len(phi)], curve.rho)
            g = compute(lambda x: sign * x, DOUBLE_DOUBLE, curve.periodic_part(phi, DOUBLE_DOUBLE))
        return fit_fourier_series(g, curve.rho, self._epsilon)

    @cached_property
    def _plane(self) -> np.ndarray:
        """The plane of φ: the first two coordinates, or (x_n, x_(n+1)) for a scalar series."""
        samples = self._samples
        return samples[:, :2] if samples.shape[1] > 1 else np.hstack([samples[:-1], samples[1:]])

    @cached_property
    def center(self) -> tuple[Number, ...] | None:
        """The point about which φ is measured, or None if φ is a coordinate that wraps round."""
        if any(self._curve.wraps):
            return None
        mean = [to_fraction(x) for x in np.resize(self._curve_series.coefficients[0, :, 0], 2)]
        center = self._given_center or self._curve.choose_center(self._plane, mean)
        return tuple(Number.of(DOUBLE_DOUBLE.array([x])[0], self._digits) for x in center)

    @property
    def resolved(self) -> int:
        """The highest k for which the data can tell a_k from the other coefficients."""
        return self._angle_series.resolved

    @cached_property
    def decay(self) -> float:
        """The rate c in |a_k| ≈ C·exp(−c·k), fitted to the upper envelope of the coefficients."""
        series = self._angle_series
        sizes = np.hypot(*to_float64(series.coefficients[1 : series.degree + 1, 0]).T)
        envelope = np.maximum.accumulate(sizes[::-1])[::-1]
        peaks = np.flatnonzero((sizes >= envelope) & (sizes > series.noise))
        return -float(np.polyfit(peaks, np.log(sizes[peaks]), 1)[0]) if len(peaks) > 1 else math.inf

    def coefficient(self, k: int) -> ComplexNumber:
        """Return a Fourier coefficient of g(θ) = φ − θ.

        Parameters
        ----------
        k : int
            The index of the coefficient, of either sign. Beyond `resolved`, there is a warning.

        Returns
        -------
        ComplexNumber
            The coefficient a_k, in turns, with an `error`.
        """
        return self._coefficients(self._angle_series, k)[0]

    def curve_coefficient(self, k: int) -> tuple[ComplexNumber, ...]:
        """Return a Fourier coefficient of each coordinate of the curve, as a function of θ.

        Parameters
        ----------
        k : int
            The index of the coefficient, of either sign.

        Returns
        -------
        tuple of ComplexNumber
            One coefficient for each coordinate, in its units and with an `error`. If a coordinate
            wraps round, the part of it that is linear in θ is subtracted first.
        """
        return tuple(self._coefficients(self._curve_series, k))

    def g(self, theta: ArrayLike) -> np.ndarray:
        """Evaluate g(θ) = φ − θ in float64, as for a plot.

        Parameters
        ----------
        theta : float or array_like
            The angles θ, in turns.

        Returns
        -------
        ndarray
            The values of g, in turns, with the shape of `theta`.
        """
        series = self._angle_series
        a = to_float64(series.coefficients[: series.degree + 1, 0]) @ np.array([1, 1j])
        z = np.exp(2j * np.pi * np.asarray(theta, float))
        return 2 * np.polynomial.polynomial.polyval(z, a).real - a[0].real

    def predict(self, n: int) -> tuple[Number, ...]:
        """Predict a point of the orbit from the Fourier series, without iterating the map.

        Parameters
        ----------
        n : int
            The index of the point. It may be negative, or far beyond the end of the orbit.

        Returns
        -------
        tuple of Number
            The coordinates of h(n·ρ), with angles reduced to one period. The `error` of each grows
            with n, because the error of ρ accumulates.
        """
        n = read_integer(n, "n")
        series, curve = self._curve_series, self._curve
        theta = n * curve.rho % 1
        theta_error = self.rotation.error * (abs(n) + len(self._samples))
        sizes = np.hypot(*to_float64(series.coefficients[: series.degree + 1]).T).T
        max_slopes = 2 * np.pi * (2 * np.arange(series.degree + 1) @ sizes)  # bounds on |h'(θ)|
        # Near a resonance the points lie on q short arcs, where harmonics k and k + q agree, so the
        # residual does not show the unresolved ones. The noise level includes them. They matter in
        # proportion to their change of phase since the nearest point.
        distance = distance_to_integer(curve.theta[curve.order] - float(theta)).min()
        unseen = min(2 * np.pi * (2 * series.resolved + 1) * distance, 1)
        point = []
        for j, item in enumerate(series(np.array([1]), theta)[0]):
            value = to_fraction(item)
            error = _PREDICTION_FACTOR * series.residual[j] + max_slopes[j] * theta_error
            error += unseen * _NOISE_FACTOR * series.noise[j]
            if (period := curve.points.periods[j]) is not None:
                full_turn = to_fraction(period.value(256))
                value = (value + curve.wraps[j] * full_turn * theta) % full_turn
                error += abs(curve.wraps[j]) * float(full_turn) * theta_error
            error += _PREDICTION_FACTOR * self._epsilon * abs(value)
            point.append(Number.of(value, self._digits, error))
        return tuple(point)

    def _coefficients(self, series: FourierSeries, k: int) -> list[ComplexNumber]:
        """Return coefficient k of each column of a series, with its error."""
        order = abs(read_integer(k, "k"))
        parts = series.coefficient(order)
        sizes = np.hypot(*to_float64(parts).T)
        errors = self._coefficient_errors(series, order, sizes)
        if order > series.resolved:
            warn(
                f"the data cannot resolve coefficient {k}: with {len(self._samples)} points, those "
                f"past {series.resolved} are mixed up with lower ones. Use a longer orbit"
            )
            errors += sizes
        sign = -1 if k < 0 else 1  # a_(−k) is the complex conjugate of a_k
        return [
            complex_number(
                Number.of(real, self._digits, error),
                Number.of(to_fraction(imag) * sign, self._digits, error),
            )
            for (real, imag), error in zip(parts, errors, strict=True)
        ]

    def _coefficient_errors(
        self, series: FourierSeries, order: int, sizes: np.ndarray
    ) -> np.ndarray:
        """Estimate the errors of one harmonic's coefficients, which have these absolute values."""
        # Rounding makes the orbit wander, which broadens its strong harmonics. They then leak into
        # any harmonic whose frequency k·ρ mod 1 is close to theirs, by at most twice the residual.
        strong = np.concatenate([series.strongest, -series.strongest, [0]])
        distances = distance_to_integer((order - strong) * float(self._curve.rho))
        noise = _NOISE_FACTOR * series.noise
        leakage = noise * max(1, _LEAKAGE_DISTANCE / (distances.min() + 1e-12)) ** 2
        noise = np.maximum(np.minimum(leakage, 2 * series.residual), noise)
        # They also leak through the side lobes of the window.
        shares = series.leakage(distances * len(self._samples)) * (strong != order)
        noise += shares @ np.hypot(*to_float64(series.coefficients[abs(strong)]).T).T
        # An error in ρ shifts the phase of the last term of the sum by this many radians.
        phase_error = 2 * np.pi * order * self.rotation.error * len(self._samples)
        return noise + sizes * (phase_error + TERM_ROUNDINGS * self._epsilon)
