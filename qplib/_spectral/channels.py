"""A series of points as smooth channels of one size."""

from functools import cached_property

import numpy as np

from .._data.points import Points
from .._engine.arithmetic.precision import DOUBLE_DOUBLE, FLOAT64, Precision, to_float64
from .._engine.tape.tape import compute
from .._engine.tracing.expression import Expr, pi

ROUNDINGS = 16
"""A short calculation may be off by this many roundings."""

_FLAT = 1e-12  # a share of the variance that is within 10,000 roundings of none
_QUANTUM_SAMPLE = 200
_MOST_PLACES = 8  # a finer step is below the faintest line
_WHOLE = 1e-4  # a number lies this near a whole one by chance once in 5,000


def unfolded(points: Points, precision: Precision) -> np.ndarray:
    """Each angle becomes its cosine and sine, and the first point becomes the origin."""

    def channels(*row: Expr) -> list[Expr]:
        return [
            value
            for x, period in zip(row, points.periods, strict=True)
            for value in (
                [x] if period is None else [f(2 * pi * x / period) for f in (np.cos, np.sin)]
            )
        ]

    angles = any(period is not None for period in points.periods)
    table = compute(channels, precision, points._values) if angles else points._values
    origin = np.broadcast_to(table[:1], table.shape)
    return compute(lambda a, b: a - b, precision, table.ravel(), origin.ravel()).reshape(
        table.shape
    )


def _quantum(values: np.ndarray) -> float:
    """The step of a column of counts or of short decimals; or else 0."""
    sample = values[:_QUANTUM_SAMPLE]
    for places in range(_MOST_PLACES + 1):
        scaled = sample * 10.0**places
        whole = np.abs(scaled - np.rint(scaled)).max() < _WHOLE
        if whole and 1 <= np.abs(scaled).max() < _WHOLE / (4 * FLOAT64.epsilon):
            return 10.0**-places
    return 0.0


class Channels:
    """A series as the verdict reads it. An angle is two channels, and anything else is one.

    - `steps`, `span`: the step of each point, from 0, and their number with the gaps.
    - `wide`, `raw`: the unfolded series, (point, channel), in double-double and in float64.
    - `columns`, `units`: each channel's coordinate, and how much of that changes it by 1.
    - `grain`, `spread`: each channel's rounding, and its greatest distance from its `mean`.
    - `moving`: the channels that change by more than their rounding.
    - `series`: those channels as rows, centred and divided by their standard deviations `scales`.
    - `quanta`: the step in which each row of `series` was recorded, or 0.
    """

    def __init__(self, points: Points, steps: np.ndarray | None = None) -> None:
        self.points, self.precision = points, Precision(points.digits)
        self.steps = np.arange(len(points)) if steps is None else steps - steps[0]
        self.span = int(self.steps[-1]) + 1
        self.wide = unfolded(points, DOUBLE_DOUBLE)
        self.raw = to_float64(self.wide).copy()
        self.mean = self.raw.mean(axis=0)
        centred = np.ascontiguousarray((self.raw - self.mean).T)
        self.spread = np.abs(centred).max(axis=1)

        angles = np.array([period is not None for period in points.periods])
        radii = [1 if period is None else float(period) / (2 * np.pi) for period in points.periods]
        self.columns = np.repeat(np.arange(len(angles)), 1 + angles)
        self.units = np.array(radii)[self.columns]
        values = to_float64(points._values).T
        sizes = np.abs(values).max(axis=1)[self.columns] / self.units + angles[self.columns]
        self.grain = max(self.precision.epsilon, DOUBLE_DOUBLE.epsilon) * sizes

        self.moving = self.spread > ROUNDINGS * self.grain
        shapes = centred[self.moving] / self.spread[self.moving, None]  # squares cannot overflow
        self.scales = shapes.std(axis=1) * self.spread[self.moving]
        self.series = centred[self.moving] / self.scales[:, None]
        quanta = np.array([0 if points._rounding else _quantum(column) for column in values])
        self.quanta = (quanta[self.columns] / self.units)[self.moving] / self.scales

    def __len__(self) -> int:
        return len(self.raw)

    @property
    def unbroken(self) -> bool:
        return self.span == len(self)

    @cached_property
    def centres(self) -> dict[int, complex]:
        """For each coordinate that is an angle, the mean of its cosine plus i times its sine."""
        first = to_float64(self.points._values[0])
        return {
            j: np.exp(2j * np.pi * first[j] / float(period))
            + self.mean[self.columns == j] @ [1, 1j]
            for j, period in enumerate(self.points.periods)
            if period is not None
        }

    @cached_property
    def means(self) -> np.ndarray:
        """The mean of each coordinate; for an angle, its mean direction."""
        firsts = np.searchsorted(self.columns, np.arange(self.points.shape[1]))
        means = to_float64(self.points._values[0]) + self.mean[firsts]
        for j, centre in self.centres.items():
            means[j] = np.angle(centre) % (2 * np.pi) * self.units[firsts[j]]
        return means

    @cached_property
    def readout(self) -> np.ndarray:
        """The matrix from `series` to the coordinates. An angle is read as sin(x − mean)."""
        matrix = (self.columns == np.arange(self.points.shape[1])[:, None]) * self.units
        for j, centre in self.centres.items():
            matrix[j, self.columns == j] *= -np.sin(np.angle(centre)), np.cos(np.angle(centre))
        return matrix[:, self.moving] * self.scales


def whitening(series: np.ndarray) -> np.ndarray:
    """The matrix that mixes centred rows into uncorrelated ones of unit variance, strongest first.

    It makes an ellipse a circle. Directions in which the series does not move are left out.
    """
    variances, axes = np.linalg.eigh(series @ series.T / series.shape[1])
    kept = np.flatnonzero(variances > _FLAT * variances[-1])[::-1]
    return (axes[:, kept] / np.sqrt(variances[kept])).T
