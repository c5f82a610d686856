"""The geometry of an invariant circle whose rotation number ρ is known.

Point n of the orbit has the phase θ = n·ρ mod 1. Sorted by that phase, the points trace the curve
once, as a polygon. The polygon gives the winding number about a point, the number of times that the
curve wraps round each angular coordinate, and the direction of rotation of a cycle.

The thresholds in this module are empirical, unless a reason is given.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import SupportsComplex, SupportsFloat, cast

import numpy as np

from .._data.points import Points
from .._engine.arithmetic.precision import DOUBLE_DOUBLE, Precision, to_float64
from .._engine.tape.phases import phases
from .._engine.tape.tape import compute
from .._engine.tracing.expression import Expr, RealLike, exact, pi, read_constant

Center = tuple[Expr, Expr]
"""The exact coordinates of the point about which angles are measured."""
CenterLike = Sequence[RealLike] | np.ndarray | SupportsComplex | float | None
"""A centre as a user gives it: a point (x, y), or a complex number."""

_MAX_VERTICES = 20_000
"""To limit the work, the polygon that approximates the curve has at most this many vertices."""

_COINCIDENT = 1e-13
"""A centre lies on the curve if its distance is below this fraction of the largest distance."""

_MAX_EDGE_ANGLE = 0.42
"""The largest angle, in turns, that an edge of the polygon may subtend at a centre. Near half a
turn, the true curve might pass on either side of the centre."""

_MAX_CHOSEN_EDGE_ANGLE = 0.4
"""`choose_center` applies this stricter limit in place of _MAX_EDGE_ANGLE, to leave a margin."""

_SEARCH_VERTICES, _SEARCH_GRID = 1000, 31
"""The search for a centre uses about 1,000 vertices, and a grid of 31 × 31 candidates."""

_MIN_MEAN_CLEARANCE = 0.3
"""The mean is used as the centre if it is at least this far from the curve, relative to the
distance of the best candidate."""

_COLLINEAR = 1e-14
"""Points lie on a line if the ratio of their two principal variances is below this value."""

_MIN_AREA, _CERTAIN_AREA = 1e-9, 0.1
"""For a curve scaled to the size 1, a doubled area below the first value is rounding error, and
one above the second value is never put down to noise."""

_MIN_VERTICES_FOR_NOISE = 50
"""In a polygon with no more vertices than this, second differences show curvature, not noise."""

_ADJACENT_PHASES = 0.02
"""Points whose phases differ by at most this many turns count as adjacent on the curve. Only a
harmonic above the 20th could carry a smooth coordinate across its whole range between them."""

_SMALL_CHANGE = 0.125
"""A change of a coordinate is small if it is below this fraction of the coordinate's range. That
is twice the spacing of 16 evenly spread points, the fewest in which lines are sought."""


def read_center(center: CenterLike) -> Center:
    """Check the user's `center`, and return its coordinates as exact constants."""
    if isinstance(center, complex | float | int) or hasattr(center, "_mpc_"):
        number = cast(complex, center)
        center = number.real, number.imag
    point = cast(np.ndarray, center)
    if np.shape(point) != (2,):
        raise ValueError(f"center must be a point (x, y) or a complex number, not {center!r}")
    return read_constant(point[0], "center"), read_constant(point[1], "center")


def polar_angle(plane: np.ndarray, center: Center, precision: Precision) -> np.ndarray:
    """Return the angle about `center`, in turns, of each row (x, y) of a full-precision array."""
    offsets = compute(lambda x, y: (x - center[0], y - center[1]), precision, plane)
    distances = np.hypot(*to_float64(offsets).T)
    if distances.min() <= _COINCIDENT * distances.max():
        raise ValueError(
            f"the centre lies on the curve, at point {np.argmin(distances)}; move it off"
        )
    return compute(lambda x, y: np.arctan2(y, x) / (2 * pi), precision, offsets)[:, 0]


class InvariantCurve:
    """The points of an invariant circle, with their phases. The sign of `rho` may be wrong.

    Attributes
    ----------
    steps
        The step number n of each point. It differs from the row number if there are gaps.
    theta
        The phase n·ρ of each point, in turns, reduced to the range from −1/2 to 1/2.
    order
        The indices of the polygon's vertices, in order of increasing phase.
    wraps
        For each coordinate, the signed number of periods that it advances in one trip round the
        curve. This is 0 unless the coordinate is an angle and the curve goes round the cylinder.
    """

    def __init__(self, points: Points, rho: Fraction, steps: np.ndarray | None = None) -> None:
        rows = np.arange(len(points))
        self.points, self.rho = points, rho
        self.steps = rows if steps is None else steps
        self.theta = to_float64(phases(rho, self.steps, DOUBLE_DOUBLE))
        if len(rows) > _MAX_VERTICES:
            rows = np.random.default_rng(0).choice(rows, _MAX_VERTICES)
        self.order = rows[np.argsort(self.theta[rows], kind="stable")]
        vertices = to_float64(points._values[self.order])
        self.wraps = [
            0 if period is None else _unwrap_loop(vertices[:, j] / float(period))[1]
            for j, period in enumerate(points.periods)
        ]

    def periodic_part(
        self, angles: np.ndarray, precision: Precision, near: float = 0
    ) -> np.ndarray:
        """Turn an angle, given in turns at each point, into a smooth periodic function of θ.

        An integer is added to each value to remove the jumps, and the part that is linear in θ is
        subtracted. The integers are chosen so that the mean is within half a turn of `near`.
        """
        approximate = to_float64(angles)
        unwrapped, wraps = _unwrap_loop(approximate[self.order])
        at_vertices = unwrapped - wraps * self.theta[self.order]
        at_vertices += np.rint(near - at_vertices.mean())
        expected = np.interp(self.theta, self.theta[self.order], at_vertices, period=1)
        integers = np.rint(expected - (approximate - wraps * self.theta))
        theta = phases(self.rho, self.steps[: len(angles)], precision)
        return compute(lambda a, k, t: a + k - wraps * t, precision, angles, integers, theta)[:, 0]

    def unwrapped(self, precision: Precision, center: Center | None = None) -> np.ndarray:
        """Return the points, with each angular coordinate replaced by its `periodic_part`.

        The curve is placed near `center`. By default an angle's mean lies between −1/4 and 3/4 of
        its period, so that curves about 0 and about half a period both stay where they are.
        """
        table = precision.array(self.points._values).copy()
        for j, period in enumerate(self.points.periods):
            if period is not None:
                near = float(center[j] / period) if center and j < 2 else 0.25
                turns = compute(lambda x, p=period: x / p, precision, table[:, j])[:, 0]
                part = self.periodic_part(turns, precision, near)
                table[:, j] = compute(lambda x, p=period: x * p, precision, part)[:, 0]
        return table

    def in_plane(self, precision: Precision, center: Center | None) -> np.ndarray:
        """Return the `unwrapped` points, after checking that the curve can enclose a centre."""
        if any(self.wraps):
            raise ValueError("the circle wraps round the cylinder, and has no centre; leave it out")
        return self.unwrapped(precision, center)

    def orientation(self) -> int:
        """Return +1 if the curve runs counterclockwise as θ increases, −1 if clockwise, or 0.

        A curve that wraps round an angle counts as counterclockwise if that angle increases. For
        any other curve, the sign is that of the area in the first pair of coordinates in which the
        area is significant. If there is no such pair, the result is 0.
        """
        if any(self.wraps):
            return int(np.sign(next(wraps for wraps in self.wraps if wraps)))
        if len(self.order) < 3:
            return 0
        table = self.unwrapped(DOUBLE_DOUBLE)[self.order]
        vertices = (table["hi"] - table["hi"][0]) + (table["lo"] - table["lo"][0])
        vertices = (vertices - vertices.mean(axis=0)) / (np.abs(vertices).max(axis=0) + 1e-300)
        # The shoelace formula gives twice the signed area, for every pair of coordinates at once.
        products = vertices.T @ np.roll(vertices, -1, axis=0)
        areas = (products - products.T)[np.triu_indices(vertices.shape[1], 1)]
        threshold = _MIN_AREA
        if len(vertices) > _MIN_VERTICES_FOR_NOISE:
            # Noise adds a random area, which grows as its variance times √(number of vertices).
            threshold += np.diff(vertices, 2, axis=0).var(axis=0).max() * np.sqrt(len(vertices)) / 2
        threshold = min(threshold, _CERTAIN_AREA)
        return next((int(np.sign(area)) for area in areas if abs(area) > threshold), 0)

    def _polygon(self, plane: np.ndarray) -> np.ndarray:
        """Return the vertices x + iy in order, from a full-precision array of the points (x, y)."""
        return to_float64(plane[self.order[self.order < len(plane)]]) @ np.array([1, 1j])

    def winding(self, plane: np.ndarray, center: Center) -> int:
        """Return the winding number about `center` of the curve whose points are `plane`."""
        polygon, point = self._polygon(plane), complex(*map(float, center))
        winding, edge_angle = _winding_numbers(polygon, np.array(point))
        distances = np.abs(polygon - point)
        if edge_angle > _MAX_EDGE_ANGLE or distances.min() <= _COINCIDENT * distances.max():
            raise ValueError(
                "the centre lies on the curve, or too near it for this many points; "
                "move it off, or leave it out"
            )
        return int(winding)

    def unit_winding(self, plane: np.ndarray, center: Center) -> int:
        """Return the winding number about `center`, and raise an error unless it is +1 or −1."""
        winding = self.winding(plane, center)
        if abs(winding) != 1:
            raise ValueError(
                f"the curve winds {abs(winding)} times about the centre, and the winding number "
                "must be 1. Choose another centre, or leave it out"
            )
        return winding

    def choose_center(
        self, plane: np.ndarray, mean: Sequence[SupportsFloat] | np.ndarray
    ) -> Center:
        """Find a point that the curve winds about once, and that is far from the curve.

        The curve's `mean` is preferred. The other candidates lie on a grid about the mean, in the
        coordinates in which the curve has unit variance in every direction.
        """
        polygon = self._polygon(plane)
        polygon = polygon[:: max(len(polygon) // _SEARCH_VERTICES, 1)]
        origin = complex(*map(float, mean))
        offsets = np.stack([(polygon - origin).real, (polygon - origin).imag])
        variances, axes = np.linalg.eigh(offsets @ offsets.T / len(polygon))
        if variances[0] <= _COLLINEAR * variances[1]:
            raise ValueError("the points lie on a line, which winds about no centre")
        scaling = axes * np.sqrt(variances) @ axes.T
        whitened = np.array([1, 1j]) @ np.linalg.solve(scaling, offsets)

        ticks = np.linspace(-1, 1, _SEARCH_GRID) * np.abs(whitened).max()
        candidates = np.append(0, ticks[:, None] + 1j * ticks)  # the first is the mean
        windings, edge_angles = _winding_numbers(whitened, candidates)
        is_valid = (abs(windings) == 1) & (edge_angles < _MAX_CHOSEN_EDGE_ANGLE)
        clearances = np.abs(whitened - candidates[:, None]).min(axis=1) * is_valid
        if not clearances.any():
            raise ValueError("no centre was found that the curve winds about once; give one")
        if clearances[0] > _MIN_MEAN_CLEARANCE * clearances.max():
            return exact(mean[0]), exact(mean[1])
        best = candidates[np.argmax(clearances)]
        x, y = scaling @ [best.real, best.imag] + [origin.real, origin.imag]
        return exact(Fraction(x)), exact(Fraction(y))


def _unwrap_loop(angles: np.ndarray) -> tuple[np.ndarray, int]:
    """Remove the jumps from angles, in turns, along a closed loop. Also return the net turns."""
    path = np.unwrap(np.append(angles, angles[0]), period=1)
    return path[:-1], round(path[-1] - path[0])


def _winding_numbers(polygon: np.ndarray, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the winding number about each centre, and the largest angle that an edge subtends."""
    offsets = polygon - centers[..., None]
    angles = np.angle(np.roll(offsets, -1, axis=-1) * offsets.conj()) / (2 * np.pi)
    return np.rint(angles.sum(axis=-1)).astype(int), np.abs(angles).max(axis=-1)


def find_undeclared_angles(
    points: Points, steps: np.ndarray, rho: float, islands: int
) -> list[int]:
    """Return the coordinates that behave like angles although they have no period.

    Along the curve, such a coordinate changes slowly, except for a jump across its whole range.
    `islands` is the number of curves that the orbit visits in turn, and is 1 for a circle.
    """
    steps = steps[:_MAX_VERTICES]
    phase = 2 * (steps % islands) + steps * rho % 1  # the factor 2 keeps the islands apart
    order = np.argsort(phase)
    spacings = np.diff(phase[order])
    values = to_float64(points._values[order])
    adjacent = spacings <= max(np.median(spacings), _ADJACENT_PHASES)
    changes = np.abs(np.diff(values, axis=0))[adjacent]
    ranges = np.ptp(values, axis=0)
    is_angle = changes.max(axis=0) > (1 - _SMALL_CHANGE) * ranges
    is_angle &= np.median(changes, axis=0) < _SMALL_CHANGE * ranges
    # A trend or an outlier also causes a large jump. But an angle covers nearly its whole range in
    # each half of the record.
    for half in (order < len(order) / 2, order >= len(order) / 2):
        is_angle &= np.ptp(values[half], axis=0) > (1 - 2 * _SMALL_CHANGE) * ranges
    return [j for j in np.flatnonzero(is_angle).tolist() if points.periods[j] is None]
