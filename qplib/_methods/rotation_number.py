"""The rotation number of a series of points."""

import dataclasses
import math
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
from .._spectral.refine import in_precision
from .continuation import follow, nearest_images


@dataclasses.dataclass(frozen=True, repr=False)
class Frequency:
    """A rate of turning.

    - `value`: turns per step, in [0, 1), counterclockwise.
    - `folded`: min(value, 1 − value), which is all that a scalar series can tell.
    - `error`: a bound on the error of both.
    - `oriented`: whether the data show the sense of turning. If not, `value` is `folded`.
    """

    value: Number
    folded: Number
    error: float
    oriented: bool

    def __repr__(self) -> str:
        return f"<frequency {self.value.with_error()}>"

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        if not spec:
            return repr(self)
        return format(math.nan if math.isnan(self) else self.value, spec)


@dataclasses.dataclass(frozen=True, repr=False)
class Rotation(Frequency):
    """The result of `rotation_number`: a `Frequency`, and the kind of motion.

    - `kind`: "circle", "islands", "periodic", "torus" or "irregular". For the last two,
      `value` is the strongest line; an irregular orbit earns none of its digits.
    - `islands`, `inner`: a chain's length q, and the rotation of every q-th point. Else None.
    - `period`: that of a periodic orbit. Else None.
    - `misfit`: the root mean square of what the lines leave, over that of the series.
    - `reason`: why it is this kind, in a sentence.
    """

    kind: str
    islands: int | None
    inner: Number | None
    period: int | None
    misfit: float = math.nan  # a result that was stored without its evidence has these
    reason: str = ""

    def __float__(self) -> float:
        """NaN for an irregular orbit, which has no rotation number."""
        return math.nan if self.kind == "irregular" else float(self.value)

    def __repr__(self) -> str:
        if self.kind == "irregular":
            return "<irregular: no rotation number>"
        name = "strongest line" if self.kind == "torus" else "ρ"
        exact_ratio = Fraction(float(self.value)).limit_denominator(
            self.islands or self.period or 1
        )
        shown = exact_ratio if self.islands or self.period else self.value.with_error()
        kind = f"{self.islands} islands" if self.islands else self.kind
        inner = f", inner rotation {self.inner}" if self.islands else ""
        return printable(f"<{kind}: {name} = {shown}{inner}>")


def as_frequency(rate: FrequencyEstimate, digits: int) -> Frequency:
    value, error = in_precision(rate.value, rate.error, Precision(digits))
    numbers = (Number.of(x, digits, error) for x in (value, min(value, 1 - value)))
    return Frequency(next(numbers), next(numbers), error, rate.oriented)


def _about(
    points: Points, steps: np.ndarray, verdict: Classification, center: Center
) -> FrequencyEstimate:
    """The rate as seen from a centre, which settles the sense of turning."""
    if points.shape[1] != 2:
        raise ValueError(f"a center needs points in the plane, not of dimension {points.shape[1]}")
    rate = verdict.rate
    if verdict.kind == "torus":
        if steps[-1] >= len(points):
            raise ValueError(
                "following a torus about a center needs every step, but the record has gaps; "
                "leave the center out"
            )
        plane = nearest_images(points, center, Precision(points.digits).working)
        lifted = follow(points, plane, center, None, None, 1)
        value = exact(lifted.value).rational or Fraction(0)
        if min(value, 1 - value) <= lifted.error:
            raise ValueError("the torus winds 0 times about the centre; choose one in its hole")
        for line in (rate.value, 1 - rate.value):
            if abs(line - value) <= lifted.error and rate.error < lifted.error:
                return FrequencyEstimate(line, rate.error, oriented=True)
        return FrequencyEstimate(value, lifted.error, oriented=True)
    if verdict.kind != "circle":
        return rate
    curve = InvariantCurve(points, rate.value, steps)
    if any(curve.wraps):
        raise ValueError("the circle wraps round the cylinder, and has no centre; leave it out")
    winding = curve.require_once(curve.unwrapped(DOUBLE_DOUBLE, center), center)
    return FrequencyEstimate.of(rate.value, rate.error, winding)


def measure(points: Points, steps: np.ndarray, center: CenterLike) -> Classification:
    """Judge the points at these steps from 0, and pass on what is doubtful."""
    middle = None if center is None else read_center(center)
    verdict = classify(points, steps)
    if middle:
        verdict = dataclasses.replace(verdict, rate=_about(points, steps, verdict, middle))
    for note in verdict.warnings:
        warn(note)
    unexplained = not verdict.rate.oriented and not verdict.notes
    if verdict.kind == "circle" and unexplained and points.shape[1] > 1:
        warn("the points lie on a line or enclose no area, so the value given is the folded one")
    return verdict


def as_rotation(verdict: Classification, digits: int) -> Rotation:
    return Rotation(
        **vars(as_frequency(verdict.rate, digits)),
        kind=verdict.kind,
        islands=verdict.period if verdict.inner else None,
        inner=as_frequency(verdict.inner, digits).value if verdict.inner else None,
        period=verdict.period if verdict.kind == "periodic" else None,
        misfit=verdict.table.misfit if verdict.table else 0.0,
        reason=verdict.reason,
    )


def rotation_number(
    points: SeriesLike, center: CenterLike = None, periods: PeriodsLike = None
) -> Rotation:
    """The rotation number and the kind of motion, from the points alone.

    `points` is an orbit, a table with one point a row, or a real or complex series. `periods`
    marks coordinates that are angles; an orbit knows its own. No `center` is needed. If one is
    given, a circle must wind about it once, and turns are counted about it; on a 2-torus, the
    angle about it is followed by `continuation`.

    NaN, and rows that the points' own times skip, are gaps. A warning counts them. The value is
    in turns a step, whatever the unit of the times.

    The steady lines of the series (see `spectrum`) propose the kind, and what they leave decides
    whether it is earned: `reason` says how. The strongest line is then refined to the precision
    of the data. docs/precision.md explains the error, and what the verdict cannot tell.
    """
    series, steps = read_record(points, periods).across_gaps()
    return as_rotation(measure(series, steps, center), series.digits)
