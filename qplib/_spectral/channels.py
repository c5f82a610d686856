"""Convert the coordinates of a series to the standardised channels that the analysis works on.

An angle jumps where it wraps round, so it is replaced by two channels, its cosine and its sine.
Any other coordinate is one channel. Each channel is centred and scaled to unit variance, so that
the units of the data do not matter.
"""

from functools import cached_property
from typing import cast

import numpy as np

from .._data.points import Points
from .._engine.arithmetic.precision import DOUBLE_DOUBLE, FLOAT64, Precision, to_float64
from .._engine.tape.tape import compute
from .._engine.tracing.expression import Expr, pi

# Two values count as equal if they differ by no more than this many rounding errors.
ROUNDING_ALLOWANCE = 16

# A principal component with less than this share of the largest variance is taken to be zero.
_MIN_VARIANCE_SHARE = 1e-12
# The quantisation step of a column is inferred from this many of its first values.
_QUANTISATION_SAMPLE = 200
# Quantisation is sought up to this many decimal places. For data of size 1, a finer step would be
# no larger than the smallest amplitude at which lines are sought.
_MAX_DECIMALS = 8
# A number this close to an integer is taken to be one. By chance, that happens once in 5,000.
_INTEGER_TOLERANCE = 1e-4


def embed_angles(points: Points, precision: Precision) -> np.ndarray:
    """Return a full-precision array (point, channel), with a cosine and a sine for each angle.

    The first row is subtracted from all rows, so that a large offset costs no digits later.
    """

    def channels(*row: Expr) -> list[Expr]:
        values = []
        for x, period in zip(row, points.periods, strict=True):
            values += [x] if period is None else [f(2 * pi * x / period) for f in (np.cos, np.sin)]
        return values

    has_angles = any(period is not None for period in points.periods)
    table = compute(channels, precision, points._values) if has_angles else points._values
    origin = np.broadcast_to(table[:1], table.shape)
    shifted = compute(lambda a, b: a - b, precision, table.ravel(), origin.ravel())
    return shifted.reshape(table.shape)


def _quantisation_step(values: np.ndarray) -> float:
    """Return 10^−d if a column holds numbers with only d decimals (1 for counts), or else 0."""
    sample = values[:_QUANTISATION_SAMPLE]
    # Above this size, float64 is too coarse to show whether a number is an integer.
    largest = _INTEGER_TOLERANCE / (4 * FLOAT64.epsilon)
    for decimals in range(_MAX_DECIMALS + 1):
        scaled = sample * 10.0**decimals
        integers = np.abs(scaled - np.rint(scaled)).max() < _INTEGER_TOLERANCE
        if integers and 1 <= np.abs(scaled).max() < largest:
            return 10.0**-decimals
    return 0.0


class Channels:
    """The channels of some `points`, which are one step apart or lie at the given integer `steps`.

    Attributes
    ----------
    steps, span
        The step of each point, counted from the first, and the number of steps including gaps.
    extended, values
        The result of `embed_angles`, as (point, channel), in double-double and in float64.
    mean, max_deviation, rounding
        For each channel of `values`: its mean, its largest distance from the mean, and the size
        of one rounding error.
    epsilon
        The relative rounding error of the points, or of double-double if that is larger.
    coordinates, units
        For each channel: the index of its coordinate, and the factor that converts it to that
        coordinate's units (period/2π for an angle, and otherwise 1).
    varying
        A mask of the channels that vary by more than their rounding errors.
    series
        The varying channels as rows, centred and divided by their standard deviations `scales`.
    quantisation
        For each row of `series`, the step to which the data were rounded when recorded, or 0.
    """

    def __init__(self, points: Points, steps: np.ndarray | None = None) -> None:
        self.points = points
        self.precision = Precision(points.digits)
        self.steps = np.arange(len(points)) if steps is None else steps - steps[0]
        self.span = int(self.steps[-1]) + 1
        self.extended = embed_angles(points, DOUBLE_DOUBLE)
        self.values = to_float64(self.extended).copy()
        self.mean = self.values.mean(axis=0)
        centred = np.ascontiguousarray((self.values - self.mean).T)
        self.max_deviation = np.abs(centred).max(axis=1)

        is_angle = np.array([period is not None for period in points.periods])
        radii = [1 if period is None else float(period) / (2 * np.pi) for period in points.periods]
        self.coordinates = np.repeat(np.arange(len(is_angle)), 1 + is_angle)
        self.units = np.array(radii)[self.coordinates]
        columns = to_float64(points._values).T
        magnitudes = np.abs(columns).max(axis=1)[self.coordinates] / self.units
        self.epsilon = max(self.precision.epsilon, DOUBLE_DOUBLE.epsilon)
        # A cosine or sine adds a rounding error of its own to that of the angle.
        self.rounding = self.epsilon * (magnitudes + is_angle[self.coordinates])

        self.varying = self.max_deviation > ROUNDING_ALLOWANCE * self.rounding
        centred, deviations = centred[self.varying], self.max_deviation[self.varying]
        # Scale before taking the standard deviation, so that the squares cannot overflow.
        self.scales = (centred / deviations[:, None]).std(axis=1) * deviations
        self.series = centred / self.scales[:, None]
        # The points of a computed orbit, which have a `_rounding`, are never quantised.
        quanta = np.array([0 if points._rounding else _quantisation_step(x) for x in columns])
        self.quantisation = (quanta[self.coordinates] / self.units)[self.varying] / self.scales

    def __len__(self) -> int:
        return len(self.values)

    def select(self, columns: np.ndarray) -> "Channels":
        """Return the channels of only some coordinates."""
        return Channels(cast(Points, self.points[:, columns]), self.steps)

    @property
    def gapless(self) -> bool:
        return self.span == len(self)

    @property
    def data_scales(self) -> np.ndarray:
        """The factor that converts each row of `series` to the units of the data."""
        return self.scales * self.units[self.varying]

    @cached_property
    def mean_phasors(self) -> dict[int, complex]:
        """The mean of exp(i·angle), by the index of each coordinate that is an angle."""
        first = to_float64(self.points._values[0])
        return {
            j: np.exp(2j * np.pi * first[j] / float(period))
            + self.mean[self.coordinates == j] @ [1, 1j]
            for j, period in enumerate(self.points.periods)
            if period is not None
        }

    @cached_property
    def coordinate_means(self) -> np.ndarray:
        """The mean of each coordinate. For an angle, this is the circular mean."""
        first_channels = np.searchsorted(self.coordinates, np.arange(self.points.shape[1]))
        means = to_float64(self.points._values[0]) + self.mean[first_channels]
        for j, phasor in self.mean_phasors.items():
            means[j] = np.angle(phasor) % (2 * np.pi) * self.units[first_channels[j]]
        return means

    @cached_property
    def to_coordinates(self) -> np.ndarray:
        """The matrix that maps the rows of `series` to the coordinates minus their means.

        For an angle x it gives sin(x − mean), rescaled from radians to the units of x.
        """
        matrix = (self.coordinates == np.arange(self.points.shape[1])[:, None]) * self.units
        for j, phasor in self.mean_phasors.items():
            matrix[j, self.coordinates == j] *= -np.sin(np.angle(phasor)), np.cos(np.angle(phasor))
        return matrix[:, self.varying] * self.scales


def whitening(series: np.ndarray) -> np.ndarray:
    """Return the matrix that maps centred rows to their principal components with unit variance.

    It turns an ellipse into a circle. The components are ordered by decreasing variance, and
    directions in which the series does not vary are left out.
    """
    variances, axes = np.linalg.eigh(series @ series.T / series.shape[1])
    kept = np.flatnonzero(variances > _MIN_VARIANCE_SHARE * variances[-1])[::-1]
    return (axes[:, kept] / np.sqrt(variances[kept])).T
