"""Read the sense of rotation from the complex amplitudes of the fitted lines.

If a line has the amplitudes a and b in two coordinates, it traces an ellipse in their plane, with
the signed area π·Im(a·b̄). On a circle, harmonic k traces its ellipse k times in each turn, and the
curve encloses the sum of those areas. Unlike the polygon through the points, that sum is not
disturbed by noise or by a transient that spirals onto the curve.

The sense is +1 for counterclockwise, −1 for clockwise, and 0 if the data do not show it.
"""

import itertools

import numpy as np

from .line_table import LineTable
from .peaks import MIN_AMPLITUDE
from .significance import MINOR_SHARE

# On a torus, an angle librates, rather than going all the way round, if the modulus of the mean of
# exp(i·angle) is at least this. That holds for oscillations of up to about ±110°.
_MIN_LIBRATION_MEAN = 0.3


def circle_sense(table: LineTable) -> int:
    """Return the sense in which a circle is traced as the phase of its basic frequency increases.

    A curve that wraps round an angle counts as counterclockwise if that angle increases. For any
    other curve, the sense is that of the first pair of coordinates with a significant area.
    """
    channels, lines, members = table.channels, table.lines, table.lattice.members
    orders = table.lattice.labels[:, 1]
    amplitudes = lines.amplitudes[:, members]
    areas = ((amplitudes * orders) @ amplitudes.conj().T).imag  # in every pair of channels
    for coordinate in channels.mean_phasors:
        rows = np.flatnonzero(channels.coordinates[channels.varying] == coordinate)
        # The cosine and the sine of an angle enclose the area π each time that it wraps round.
        if len(rows) == 2 and (wraps := round(areas[tuple(rows)] * channels.scales[rows].prod())):
            return int(np.sign(wraps))

    matrix = _normalised(channels.linearisation(channels.libration_centres()))
    errors = np.abs(amplitudes * orders) @ lines.amplitude_errors[:, members].T
    errors = np.abs(matrix) @ (errors + errors.T) @ np.abs(matrix).T + MIN_AMPLITUDE
    areas = matrix @ areas @ matrix.T
    return next((int(np.sign(area)) for area in areas[np.triu(np.abs(areas) > errors)]), 0)


def line_sense(table: LineTable, line: int) -> int:
    """Return the sense in which one line rotates in the plane where it sweeps the largest area.

    The planes are (cosine, sine) for each angle that goes all the way round, and the pairs of
    coordinates (0, 1), (2, 3), and so on, not counting coordinates that hold only noise. If the
    area is negligible in all of them, all other pairs of coordinates are tried.
    """
    channels, amplitudes = table.channels, table.lines.amplitudes[:, line]
    by_channel = np.zeros(len(channels.varying), complex)
    by_channel[channels.varying] = amplitudes
    by_coordinate = _normalised(channels.to_coordinates) @ amplitudes
    planes = []
    for coordinate, mean in channels.mean_phasors.items():
        if abs(mean) < _MIN_LIBRATION_MEAN:
            planes.append(by_channel[channels.coordinates == coordinate])
            by_coordinate[coordinate] = 0
    noise_columns = np.setdiff1d(channels.coordinates[channels.varying], table.columns)
    by_coordinate = np.delete(by_coordinate, noise_columns)
    planes += list(by_coordinate[: len(by_coordinate) // 2 * 2].reshape(-1, 2))
    for pairs in (planes, itertools.combinations(by_coordinate, 2)):
        area = max(((x * np.conj(y)).imag for x, y in pairs), key=abs, default=0.0)
        if abs(area) > MINOR_SHARE * table.lines.strengths[line] ** 2:
            return int(np.sign(area))
    return 0


def _normalised(matrix: np.ndarray) -> np.ndarray:
    """Scale each row of a map from channels to coordinates, so that units do not matter."""
    return np.asarray(matrix / (np.abs(matrix).max(axis=1, keepdims=True) + 1e-300))
