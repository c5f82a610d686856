"""A series of points as smooth, centred and rounded channels."""

import numpy as np

from ..._engine.tape import compute
from ..._numbers.expression import Expr, pi
from ..._numbers.points import Points
from ..._numbers.precision import DOUBLE, Precision, floats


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

    table = compute(channels, precision, points._values)
    origin = np.broadcast_to(table[:1], table.shape)
    return compute(lambda a, b: a - b, precision, table.ravel(), origin.ravel()).reshape(
        table.shape
    )


def _quantum(values: np.ndarray) -> float:
    """The step of a column of counts or of short decimals, as a share of its range; or else 0."""
    for places in range(9):
        scaled = values[:200] * 10.0**places
        if np.abs(scaled).max() < 1e11 and np.abs(scaled - np.rint(scaled)).max() < 1e-4:
            return 10.0**-places / (np.ptp(values) or np.inf) if np.abs(scaled).max() >= 1 else 0.0
    return 0.0


class Channels:
    """`raw` holds the unfolded series in float64, and `rounded` = (raw − mean) @ `mixing`.

    The rounded channels are uncorrelated and of unit variance, so an ellipse becomes a circle.
    Directions in which the series does not move are left out.
    """

    def __init__(self, points: Points) -> None:
        self.points, self.precision = points, Precision(points.digits)
        self.wide = unfolded(points, DOUBLE)
        self.raw = floats(self.wide).copy()
        self.mean = self.raw.mean(axis=0)
        sizes = np.abs(floats(points._values)).max(axis=0)
        per_channel = [
            size if period is None else 1 + size / float(period)
            for size, period in zip(sizes, points.periods, strict=True)
            for _ in range(1 if period is None else 2)
        ]
        self.grain = max(self.precision.epsilon, DOUBLE.epsilon) * np.array(per_channel)
        self.spread = np.abs(self.raw - self.mean).max(axis=0)
        self.coarseness = max(map(_quantum, floats(points._values).T)) * (not points._rounding)
        moving = self.spread > 16 * self.grain
        scale = np.divide(1, self.spread, out=np.zeros_like(self.spread), where=moving)
        scaled = (self.raw - self.mean) * scale
        variances, axes = np.linalg.eigh(scaled.T @ scaled / len(scaled))
        kept = variances > 1e-12 * variances.max()
        self.mixing = scale[:, None] * axes[:, kept] / np.sqrt(variances[kept])
        self.rounded = (self.raw - self.mean) @ self.mixing

    def __len__(self) -> int:
        return len(self.raw)
