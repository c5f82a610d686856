"""The rotation number of an orbit, and its kind of motion, from the points alone.

On an invariant circle with rotation number ρ, the points are x_n = h(θ + nρ) for a function h of
period 1. Expanding h in a Fourier series gives

    x_n = Σ_k a_k·exp(2πi·k·ρ·n),

so the spectrum of the orbit consists of lines at the multiples kρ mod 1. A chain of q islands has
lines at j/q + kν for one irrational ν, a periodic orbit only at j/q, and a torus at the integer
combinations of two or more frequencies. Chaos and noise have continuous spectra.

The method therefore fits the lines, finds the fewest frequencies that generate them, and checks
that the residual is not chaotic. It then refines ρ by maximising the modulus of a weighted Birkhoff
average of x_n·exp(−2πi·ρ·n). Unlike `continuation`, the method of Das et al., it needs no centre,
and it copes with noise and with scalar series. The stages are in `qplib._spectral`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from .._data.number import Number
from .._data.points import PeriodsLike, Points, SeriesLike
from .._data.record import read_record
from .._engine.arithmetic.precision import DOUBLE_DOUBLE, Precision
from .._engine.messages import printable, warn
from .._engine.tracing.expression import exact
from .._spectral.basis import FrequencyEstimate
from .._spectral.classification import Classification, classify
from .._spectral.curve import Center, CenterLike, InvariantCurve, read_center
from .continuation import embedding_continuation, nearest_images, round_turns


def rotation_number(
    points: SeriesLike, center: CenterLike = None, periods: PeriodsLike = None
) -> Rotation:
    """Return the rotation number of a series of points, and its kind of motion.

    Parameters
    ----------
    points : Points or array_like
        An orbit, an (n, d) table with one point per row, a real or complex series, or a pandas
        Series or DataFrame. Rows with NaN, and steps that the points' own times skip, are gaps.
    center : pair of numbers or complex, optional
        A centre about which to count turns, for points in the plane. The method does not need one.
        If it is given, a circle must wind about it exactly once. For a 2-torus, the angle about it
        is followed by `continuation`, which needs a record without gaps.
    periods : number or sequence, optional
        The period of each coordinate that is an angle, and None for each other coordinate. By
        default the points' own periods are used; an orbit has those of its system.

    Returns
    -------
    Rotation
        The rotation number `value`, in turns per step whatever the unit of the times, with its
        `error`, the `kind` of motion, and the `reason` for that kind.

    Raises
    ------
    ValueError
        If the series is too short to classify or is mostly gaps, or if `center` is unsuitable.

    Warns
    -----
    UserWarning
        If the record has gaps or uneven times; if the signal decays, grows or is a burst; if the
        orbit is periodic only after a transient, or covers only a few arcs of a curve; if an alias
        fits as well as the strongest line; or if a circle in two or more dimensions shows no sense
        of rotation.

    See Also
    --------
    frequencies : All the basic frequencies of a torus.
    spectrum : The lines on which the classification rests.
    continuation : The rotation number by the method of Das et al.
    chaos_test : A stronger test for chaos, if the system is known.

    Notes
    -----
    The steady lines of the series propose a kind of motion, which is accepted if the residual
    shows no chaos, and no peak that rivals those lines. Each coordinate is weighted by its own
    noise, so a column of noise or of rounding errors does no harm. The strongest line is then
    refined to the precision of the data, as the f that maximises |Σ w_n·x_n·exp(−2πi·f·n)| for a
    smooth window w. The kinds, and their values, are:

    "circle"
        One frequency, with its harmonics and perhaps noise. The value is ρ.
    "islands"
        Every q-th point lies on one circle, where q is `islands`. The value is p/q, and `inner`,
        also in [0, 1), is the rotation number of every q-th point.
    "periodic"
        The points repeat, to within rounding or within noise that is slight enough to determine
        p/q. With more noise, the kind is "circle". The value is p/q.
    "torus"
        Two or more basic frequencies. The value is the frequency of the line that has the largest
        amplitude in the units of the data.
    "irregular"
        Chaos, noise, too few turns, or an unresolved resonance. The value is the highest peak of
        the periodogram, with `error` 0.5.

    The value counts turns counterclockwise. The sense is given by the signed area that the curve
    encloses in the first pair of coordinates that encloses any, or by the winding about `center`
    if that is given. If an angle wraps round, turns are counted in the direction in which that
    angle increases. A scalar series has no sense of rotation, so its `value` equals `folded`. The
    same holds, with a warning, if a column of a circle or chain jumps like an angle but has no
    period. A folded value is printed with the word "folded".

    docs/precision.md explains the error, and what the classification cannot tell.

    References
    ----------
    S. Das, C. B. Dock, Y. Saiki, M. Salgado-Flores, E. Sander, J. Wu and J. A. Yorke, "Measuring
    quasiperiodicity", EPL 114, 40005 (2016).

    Examples
    --------
    The paper's fish has the rotation number (√5 − 1)/2.

    >>> import numpy as np
    >>> import qplib as qp
    >>> rotation = qp.rotation_number(qp.fish(1000))
    >>> rotation.kind, f"{rotation:.25f}"
    ('circle', '0.6180339887498948482045868')

    A scalar series cannot distinguish ρ from 1 − ρ. Noise limits the digits, but is not taken
    for chaos.

    >>> noise = np.random.default_rng(0).normal(0, 0.1, 1000)
    >>> rotation = qp.rotation_number(np.cos(2 * np.pi * 0.7317 * np.arange(1000)) + noise)
    >>> f"{rotation:.4f}", rotation.oriented
    ('0.2683', False)
    >>> rotation.reason
    'one frequency gives the one line, and the residual is noise'

    A chaotic orbit has no rotation number.

    >>> qp.rotation_number(qp.orbit(qp.standard_map(1.4), (0.1, 0.1), 1000))
    <irregular: no rotation number>
    """
    series, steps = read_record(points, periods).across_gaps()
    return as_rotation(classify_and_warn(series, steps, center), series.digits)


def classify_and_warn(points: Points, steps: np.ndarray, center: CenterLike) -> Classification:
    """Classify points at integer `steps` from 0, count turns about any centre, and warn."""
    origin = None if center is None else read_center(center)
    result = classify(points, steps)
    if origin:
        result = replace(result, rate=_rotation_about(points, steps, result, origin))
    for message in result.warnings:
        warn(message)
    folded_without_warning = not result.rate.oriented and not result.notes
    if result.kind == "circle" and folded_without_warning and points.shape[1] > 1:
        warn("the points lie on a line or enclose no area, so the value given is the folded one")
    return result


@dataclass(frozen=True, repr=False)
class Frequency:
    """A frequency with its error, as returned by `qplib.frequencies`.

    ``float(x)`` and formats such as ``f"{x:.3f}"`` give the value. To convert a list of
    frequencies, as for Matplotlib, use ``np.array(xs, float)``.

    Attributes
    ----------
    value : mpf
        The frequency in turns per step, in [0, 1), counted counterclockwise. It prints only the
        digits that its error supports.
    folded : mpf
        min(value, 1 − value), which is all that a scalar series determines.
    error : float
        A statistical bound on the error of both.
    oriented : bool
        Whether the data show the sense of rotation. If not, `value` equals `folded`.

    Examples
    --------
    A point that turns clockwise by 0.1234567 per step:

    >>> import numpy as np
    >>> import qplib as qp
    >>> (f,) = qp.frequencies(np.exp(-2j * np.pi * 0.1234567 * np.arange(500)), 1)
    >>> f"{f.value:.7f}", f"{f.folded:.7f}", f.oriented
    ('0.8765433', '0.1234567', True)
    """

    value: Number
    folded: Number
    error: float
    oriented: bool

    def __repr__(self) -> str:
        return f"<frequency {self.value.with_error()}{self._folding_note}>"

    @property
    def _folding_note(self) -> str:
        return "" if self.oriented else " (folded)"

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        if not spec:
            return repr(self)
        return format(math.nan if math.isnan(self) else self.value, spec)


@dataclass(frozen=True, repr=False)
class Rotation(Frequency):
    """A rotation number and a kind of motion, as returned by `qplib.rotation_number`.

    ``float(x)`` and formats such as ``f"{x:.3f}"`` give the value, or NaN for irregular motion. To
    convert a list of rotations, as for Matplotlib, use ``np.array(xs, float)``.

    Attributes
    ----------
    value : mpf
        The rotation number in turns per step, in [0, 1), counted counterclockwise. It is p/q for
        islands or a periodic orbit, and the strongest line for a torus. For irregular motion it is
        the highest peak of the periodogram, and none of its digits is significant.
    folded : mpf
        min(value, 1 − value), which is all that a scalar series determines.
    error : float
        A statistical bound on the error of both. It is 0.5 for irregular motion.
    oriented : bool
        Whether the data show the sense of rotation. If not, `value` equals `folded`.
    kind : str
        "circle", "islands", "periodic", "torus" or "irregular". See `qplib.rotation_number`.
    islands : int or None
        The number q of islands in a chain, or None for any other kind.
    inner : mpf or None
        For a chain of q islands, the rotation number of every q-th point, in [0, 1).
    period : int or None
        The period of a periodic orbit, or None for any other kind.
    misfit : float
        The root mean square of the residual of the fitted lines, divided by that of the series,
        with each coordinate scaled to the same size.
    reason : str
        A sentence that says why the motion is of this kind.

    Examples
    --------
    >>> import qplib as qp
    >>> chain = qp.rotation_number(qp.orbit(qp.standard_map(0.5), (0, 3.2), 1000))
    >>> chain.kind, chain.islands, float(chain)
    ('islands', 2, 0.5)
    """

    kind: str
    islands: int | None
    inner: Number | None
    period: int | None
    # A result that was pickled without these two fields takes the defaults.
    misfit: float = math.nan
    reason: str = ""

    def __float__(self) -> float:
        """Return the value, or NaN for irregular motion, which has no rotation number."""
        return math.nan if self.kind == "irregular" else float(self.value)

    def __repr__(self) -> str:
        if self.kind == "irregular":
            return "<irregular: no rotation number>"
        name = "strongest line" if self.kind == "torus" else "ρ"
        q = self.islands or self.period
        shown = Fraction(float(self.value)).limit_denominator(q) if q else self.value.with_error()
        kind = f"{self.islands} islands" if self.islands else self.kind
        inner = f", inner rotation {self.inner}" if self.islands else ""
        # The fractions 0 and 1/2 are the same in both senses.
        note = "" if q in (1, 2) else self._folding_note
        return printable(f"<{kind}: {name} = {shown}{note}{inner}>")


def _rotation_about(
    points: Points, steps: np.ndarray, classification: Classification, center: Center
) -> FrequencyEstimate:
    """Return the rotation number with turns counted about a centre, for a circle or a torus."""
    if points.shape[1] != 2:
        raise ValueError(f"a center needs points in the plane, not of dimension {points.shape[1]}")
    rate = classification.rate
    if classification.kind == "torus":
        return _torus_rotation_about(points, steps, rate, center)
    if classification.kind != "circle":
        return rate
    curve = InvariantCurve(points, rate.value, steps)
    winding = curve.unit_winding(curve.in_plane(DOUBLE_DOUBLE, center), center)
    return FrequencyEstimate.of(rate.value, rate.error, winding)


def _torus_rotation_about(
    points: Points, steps: np.ndarray, strongest: FrequencyEstimate, center: Center
) -> FrequencyEstimate:
    """Return the mean rotation of a torus about a centre, by the method of `continuation`.

    If that agrees with the `strongest` line, in either sense, the more precise value is returned.
    """
    if steps[-1] >= len(points):
        raise ValueError(
            "following a torus about a center needs every step, but the record has gaps; "
            "leave the center out"
        )
    plane = nearest_images(points, center, Precision(points.digits).working)
    lifted = embedding_continuation(points, plane, center, None, None, 1)
    value = exact(lifted.value).rational or Fraction(0)
    if min(value, 1 - value) <= lifted.error:
        raise ValueError("the torus winds 0 times about the centre; choose one in its hole")
    for line in (strongest.value, 1 - strongest.value):
        if abs(line - value) <= lifted.error and strongest.error < lifted.error:
            return FrequencyEstimate(line, strongest.error, oriented=True)
    return FrequencyEstimate(value, lifted.error, oriented=True)


def as_rotation(result: Classification, digits: int) -> Rotation:
    """Convert a classification to the public result, for data with this many digits."""
    return Rotation(
        **vars(as_frequency(result.rate, digits)),
        kind=result.kind,
        islands=result.period if result.inner else None,
        inner=as_frequency(result.inner, digits).value if result.inner else None,
        period=result.period if result.kind == "periodic" else None,
        misfit=result.table.misfit if result.table else 0.0,
        reason=result.reason,
    )


def as_frequency(estimate: FrequencyEstimate, digits: int) -> Frequency:
    """Convert an estimate to the public result, for data with this many digits."""
    value, error = round_turns(estimate.value, estimate.error, Precision(digits))
    folded = Number.of(min(value, 1 - value), digits, error)
    return Frequency(Number.of(value, digits, error), folded, error, estimate.oriented)
