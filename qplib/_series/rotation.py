"""The rotation number of a series of points."""

import dataclasses
from fractions import Fraction
from typing import Any

from .._numbers.expression import exact
from .._numbers.notices import warn
from .._numbers.points import Points, read_points
from .._numbers.precision import DOUBLE, Precision
from .._numbers.result import Number
from .continuation import follow, nearest_images
from .curve import Center, Curve, read_center
from .motion import Motion, analyse
from .spectral.refine import in_precision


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


@dataclasses.dataclass(frozen=True, repr=False)
class Rotation(Frequency):
    """The result of `rotation_number`: a `Frequency`, and the kind of motion.

    - `kind`: "circle", "islands", "periodic", "torus" or "irregular". For the last two,
      `value` is the strongest line; an irregular orbit earns none of its digits.
    - `islands`, `inner`: a chain's length q, and the rotation of every q-th point. Else None.
    - `period`: that of a periodic orbit. Else None.
    """

    kind: str
    islands: int | None
    inner: Number | None
    period: int | None

    def __repr__(self) -> str:
        if self.kind == "irregular":
            return "<irregular: no rotation number>"
        name = "strongest line" if self.kind == "torus" else "ρ"
        exact_ratio = Fraction(float(self.value)).limit_denominator(
            self.islands or self.period or 1
        )
        shown = exact_ratio if self.islands or self.period else self.value.with_error()
        kind = f"{self.islands} islands" if self.islands else self.kind
        return f"<{kind}: {name} = {shown}{f', inner rotation {self.inner}' * bool(self.islands)}>"


def as_frequency(motion: Motion, digits: int) -> Frequency:
    value, error = in_precision(motion.rho, motion.error, Precision(digits))
    numbers = (Number.of(x, digits, error) for x in (value, min(value, 1 - value)))
    return Frequency(next(numbers), next(numbers), error, motion.oriented)


def about(points: Points, motion: Motion, center: Center) -> Motion:
    """The motion as seen from a centre, which settles the sense of turning."""
    if points.shape[1] != 2:
        raise ValueError(f"a center needs points in the plane, not of dimension {points.shape[1]}")
    if motion.kind == "torus":
        plane = nearest_images(points, center, Precision(max(points.digits, 30)))
        lifted = follow(points, plane, center, None, None, 1)
        value = exact(lifted.value).rational or Fraction(0)
        if min(value, 1 - value) <= lifted.error:
            raise ValueError("the torus winds 0 times about the centre; choose one in its hole")
        for line in (motion.rho, 1 - motion.rho):
            if abs(line - value) <= lifted.error and motion.error < lifted.error:
                return dataclasses.replace(motion, rho=line, oriented=True)
        return dataclasses.replace(motion, rho=value, error=lifted.error, oriented=True)
    if motion.kind != "circle":
        return motion
    curve = Curve(points, motion.rho)
    if any(curve.wraps):
        raise ValueError("the circle wraps round the cylinder, and has no centre; leave it out")
    winding = curve.require_once(curve.unwrapped(DOUBLE, center), center)
    return dataclasses.replace(motion, rho=winding * motion.rho % 1, oriented=True)


def measure(points: Points, center: Any) -> Motion:
    """Analyse the points, and pass on what is doubtful."""
    middle = None if center is None else read_center(center)
    motion = analyse(points)
    if middle:
        motion = about(points, motion, middle)
    for note in motion.notes:
        warn(note)
    if motion.kind == "circle" and not motion.oriented and points.shape[1] > 1:
        warn("the points lie on a line or enclose no area, so the value given is the folded one")
    return motion


def as_rotation(motion: Motion, digits: int) -> Rotation:
    return Rotation(
        **vars(as_frequency(motion, digits)),
        kind=motion.kind,
        islands=motion.period if motion.inner else None,
        inner=as_frequency(motion.inner, digits).value if motion.inner else None,
        period=motion.period if motion.kind == "periodic" else None,
    )


def rotation_number(points: Any, center: Any = None, periods: Any = None) -> Rotation:
    """The rotation number and the kind of motion, from the points alone.

    `points` is an orbit, a table with one point a row, or a real or complex series. `periods`
    marks coordinates that are angles; an orbit knows its own. No `center` is needed. If one is
    given, a circle must wind about it once, and turns are counted about it; on a 2-torus, the
    angle about it is followed by `continuation`.

    The strongest line of the spectrum is refined to the precision of the data. Closed curves
    are then fitted to find which harmonic it is, and what the best one leaves decides the kind.
    docs/precision.md explains the error.
    """
    series = read_points(points, periods)
    return as_rotation(measure(series, center), series.digits)
