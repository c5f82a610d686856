"""The shape of an invariant circle. Sorted by n·ρ mod 1, its points trace it once."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, SupportsComplex

import numpy as np

from .._data.points import Points
from .._engine.arithmetic.precision import DOUBLE_DOUBLE, Precision, to_float64
from .._engine.tape.phases import phases
from .._engine.tape.tape import compute
from .._engine.tracing.expression import Expr, RealLike, exact, pi, read_constant

_SAMPLE = 20_000
_NARROW_GAP = 0.02  # turns: only a harmonic past the 20th could cross its range in this
_SHORT_STEP = 0.125  # of a coordinate's range: two of the steps that 16 points leave
Center = tuple[Expr, Expr]
CenterLike = Sequence[RealLike] | np.ndarray | SupportsComplex | float | None
"""A point (x, y), or a complex number."""


def read_center(center: Any) -> Center:
    if isinstance(center, complex | float | int) or hasattr(center, "_mpc_"):
        center = center.real, center.imag
    if np.shape(center) != (2,):
        raise ValueError(f"center must be a point (x, y) or a complex number, not {center!r}")
    return read_constant(center[0], "center"), read_constant(center[1], "center")


def polar_angle(plane: np.ndarray, center: Center, precision: Precision) -> np.ndarray:
    """The angles of a wide table of (x, y) about `center`, in turns."""
    offsets = compute(lambda x, y: (x - center[0], y - center[1]), precision, plane)
    distances = np.hypot(*to_float64(offsets).T)
    if distances.min() <= 1e-13 * distances.max():
        raise ValueError(
            f"the centre lies on the curve, at point {np.argmin(distances)}; move it off"
        )
    return compute(lambda x, y: np.arctan2(y, x) / (2 * pi), precision, offsets)[:, 0]


def windings(loop: np.ndarray, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How often a closed complex polygon winds about each centre, and its widest step."""
    offsets = loop - centers[..., None]
    steps = np.angle(np.roll(offsets, -1, axis=-1) * offsets.conj()) / (2 * np.pi)
    return np.rint(steps.sum(axis=-1)).astype(int), np.abs(steps).max(axis=-1)


def cut_column(points: Points, steps: np.ndarray, rho: float, islands: int) -> int | None:
    """A coordinate that has no period, but jumps across its whole range along a closed curve."""
    steps = steps[:_SAMPLE]
    phase = 2 * (steps % islands) + steps * rho % 1  # with a gap between islands
    order = np.argsort(phase)
    gaps = np.diff(phase[order])
    values = to_float64(points._values[order])
    jumps = np.abs(np.diff(values, axis=0))[gaps <= max(np.median(gaps), _NARROW_GAP)]
    ranges = np.ptp(values, axis=0)
    cut = jumps.max(axis=0) > (1 - _SHORT_STEP) * ranges
    cut &= np.median(jumps, axis=0) < _SHORT_STEP * ranges
    # A ramp or a stray point jumps too. But an angle comes near both its ends, early and late.
    for half in (order < len(order) / 2, order >= len(order) / 2):
        cut &= np.ptp(values[half], axis=0) > (1 - 2 * _SHORT_STEP) * ranges
    return next((j for j in np.flatnonzero(cut).tolist() if points.periods[j] is None), None)


class InvariantCurve:
    """The points of a circle whose rotation number is known, up to its sign.

    `wraps` tells how often each coordinate goes round its period in one trip along the curve.
    """

    def __init__(self, points: Points, rho: Fraction, steps: np.ndarray | None = None) -> None:
        every = np.arange(len(points))
        self.points, self.rho, self.steps = points, rho, every if steps is None else steps
        self.theta = to_float64(phases(rho, self.steps, DOUBLE_DOUBLE))
        sample = every if len(every) <= _SAMPLE else np.random.default_rng(0).choice(every, _SAMPLE)
        self.order = sample[np.argsort(self.theta[sample], kind="stable")]
        values = to_float64(points._values[self.order])
        self.wraps = [
            0 if period is None else self._turns(values[:, j] / float(period))[1]
            for j, period in enumerate(points.periods)
        ]

    def _turns(self, angles: np.ndarray) -> tuple[np.ndarray, int]:
        path = np.unwrap(np.append(angles, angles[0]), period=1)
        return path[:-1], round(path[-1] - path[0])

    def periodic_part(
        self, angles: np.ndarray, precision: Precision, near: float = 0
    ) -> np.ndarray:
        """A wide series of angles in turns, lifted, less its steady advance; its mean is `near`."""
        rough = to_float64(angles)
        path, wraps = self._turns(rough[self.order])
        guide = path - wraps * self.theta[self.order]
        guide += np.rint(near - guide.mean())
        expected = np.interp(self.theta, self.theta[self.order], guide, period=1)
        whole = np.rint(expected - (rough - wraps * self.theta))
        theta = phases(self.rho, self.steps[: len(angles)], precision)
        return compute(lambda a, k, t: a + k - wraps * t, precision, angles, whole, theta)[:, 0]

    def unwrapped(self, precision: Precision, center: Center | None = None) -> np.ndarray:
        """The coordinates as smooth periodic functions: cuts mended, and any advance removed."""
        table = precision.array(self.points._values).copy()
        for j, period in enumerate(self.points.periods):
            if period is not None:
                near = float(center[j] / period) if center and j < 2 else 0.25
                turns = compute(lambda x, p=period: x / p, precision, table[:, j])[:, 0]
                part = self.periodic_part(turns, precision, near)
                table[:, j] = compute(lambda x, p=period: x * p, precision, part)[:, 0]
        return table

    def sense(self) -> int:
        """+1 if ρ runs counterclockwise or up the angle that wraps, −1 if not, 0 if unknowable."""
        if any(self.wraps):
            return int(np.sign(next(w for w in self.wraps if w)))
        if len(self.order) < 3:
            return 0
        table = self.unwrapped(DOUBLE_DOUBLE)[self.order]
        loop = (table["hi"] - table["hi"][0]) + (table["lo"] - table["lo"][0])
        loop = (loop - loop.mean(axis=0)) / (np.abs(loop).max(axis=0) + 1e-300)
        sweeps = loop.T @ np.roll(loop, -1, axis=0)
        # Noise in the points makes neighbouring sweeps differ, and can fake this much area.
        doubt = 1e-9 + np.diff(loop, 2, axis=0).var(axis=0).max() * np.sqrt(len(loop)) / 2
        doubt = doubt if len(loop) > 50 else 1e-9
        areas = (sweeps - sweeps.T)[np.triu_indices(loop.shape[1], 1)]
        return next((int(np.sign(area)) for area in areas if abs(area) > min(doubt, 0.1)), 0)

    def loop(self, plane: np.ndarray) -> np.ndarray:
        """A wide table of (x, y), as a complex polygon in the order of the curve."""
        return to_float64(plane[self.order[self.order < len(plane)]]) @ np.array([1, 1j])

    def winding(self, plane: np.ndarray, center: Center) -> int:
        loop, point = self.loop(plane), complex(*map(float, center))
        winding, widest = windings(loop, np.array(point))
        if widest > 0.42 or np.abs(loop - point).min() <= 1e-13 * np.abs(loop - point).max():
            raise ValueError(
                "the centre lies on the curve, or too near it for this many points; "
                "move it off, or leave it out"
            )
        return int(winding)

    def require_once(self, plane: np.ndarray, center: Center) -> int:
        """The winding about `center`, which must be +1 or −1."""
        winding = self.winding(plane, center)
        if abs(winding) != 1:
            raise ValueError(
                f"the curve winds {abs(winding)} times about the centre, and the winding number "
                "must be 1. Choose another centre, or leave it out"
            )
        return winding

    def choose_center(self, plane: np.ndarray, mean: Any = None) -> Center:
        """A point that the curve winds about once and keeps away from; `mean` if that will do."""
        loop = self.loop(plane)
        loop = loop[:: max(len(loop) // 1000, 1)]
        middle = loop.mean() if mean is None else complex(*map(float, mean))
        parts = np.stack([(loop - middle).real, (loop - middle).imag])
        variances, axes = np.linalg.eigh(parts @ parts.T / len(loop))
        if variances[0] <= 1e-14 * variances[1]:
            raise ValueError("the points lie on a line, which winds about no centre")
        stretch = axes * np.sqrt(variances) @ axes.T
        rounded = np.array([1, 1j]) @ np.linalg.solve(stretch, parts)
        side = np.linspace(-1, 1, 31) * np.abs(rounded).max()
        trials = np.append(0, side[:, None] + 1j * side)
        winding, widest = windings(rounded, trials)
        room = np.abs(rounded - trials[:, None]).min(axis=1) * (abs(winding) == 1) * (widest < 0.4)
        if not room.any():
            raise ValueError("no centre was found that the curve winds about once; give one")
        if room[0] > 0.3 * room.max() and mean is not None:
            return exact(mean[0]), exact(mean[1])
        best = trials[np.argmax(room)]
        x, y = stretch @ [best.real, best.imag] + [middle.real, middle.imag]
        return exact(Fraction(x)), exact(Fraction(y))
