"""Read the sense of rotation from the complex amplitudes of the fitted lines.

If a line has the amplitudes a and b in two coordinates, it traces an ellipse in their plane, with
the signed area π·Im(a·b̄). On a circle, the harmonics add up to a smooth closed curve. Unlike the
polygon through the points, its area is not disturbed by noise, or by a transient that spirals onto
the curve.

The sense is +1 for counterclockwise, −1 for clockwise, and 0 if the data do not show it.
"""

import itertools

import numpy as np

from .channels import Channels
from .line_table import LineTable
from .peaks import MIN_AMPLITUDE
from .significance import MINOR_SHARE

# The curve is evaluated at this many phases for each turn of its highest harmonic.
_PHASES_PER_TURN = 16
# On a torus, an angle x librates if cos(x − mean) stays above this value, which allows ±150°.
_MIN_LIBRATION_COSINE = -0.87


def circle_sense(table: LineTable) -> int:
    """Return the sense in which a circle is traced as the phase of its basic frequency increases.

    A curve that wraps round an angle counts as counterclockwise if that angle increases. For any
    other curve, the sense is that of the first pair of coordinates with a significant area.
    """
    channels, lines, members = table.channels, table.lines, table.lattice.members
    orders = table.lattice.labels[:, 1]
    amplitudes = lines.amplitudes[:, members]
    phases = np.linspace(0, 2 * np.pi, _PHASES_PER_TURN * np.abs(orders).max() + 1)
    rows = (amplitudes @ np.exp(1j * np.outer(orders, phases))).real
    curve = channels.to_coordinates @ rows
    by_channel = np.zeros((len(channels.varying), len(phases)))
    by_channel[channels.varying] = channels.scales[:, None] * rows
    for j, mean in channels.mean_phasors.items():
        own = channels.coordinates == j
        angles = np.unwrap(np.angle(mean + by_channel[own].T @ [1, 1j]))
        if wraps := round((angles[-1] - angles[0]) / (2 * np.pi)):
            return int(np.sign(wraps))
        curve[j] = angles * channels.units[own][0]

    # The area, divided by π, is Σ k·Im(a_k·b̄_k) over the harmonics k of two coordinates.
    sizes = _coordinate_sizes(channels)[:, None]
    harmonics = 2 * np.fft.rfft(curve[:, :-1] / sizes, norm="forward")
    areas = ((harmonics * np.arange(harmonics.shape[1])) @ harmonics.conj().T).imag
    mixing = np.abs(channels.to_coordinates) / sizes
    errors = np.abs(amplitudes * orders) @ lines.amplitude_errors[:, members].T
    errors = mixing @ (errors + errors.T) @ mixing.T + MIN_AMPLITUDE
    return next((int(np.sign(area)) for area in areas[np.triu(np.abs(areas) > errors)]), 0)


def line_sense(table: LineTable, line: int) -> int:
    """Return the sense in which one line rotates in the plane where it sweeps the largest area.

    The planes are (cosine, sine) for each angle that does not librate, and the pairs of
    coordinates (0, 1), (2, 3), and so on, not counting coordinates that hold only noise. If the
    area is negligible in all of them, all other pairs of coordinates are tried.
    """
    channels, amplitudes = table.channels, table.lines.amplitudes[:, line]
    by_channel = np.zeros(len(channels.varying), complex)
    by_channel[channels.varying] = amplitudes
    by_coordinate = channels.to_coordinates @ amplitudes / _coordinate_sizes(channels)
    planes = []
    for coordinate, mean in channels.mean_phasors.items():
        own = channels.coordinates == coordinate
        phasors = mean + (channels.values - channels.mean)[:, own] @ [1, 1j]
        if np.cos(np.angle(phasors * np.conj(mean))).min() < _MIN_LIBRATION_COSINE:
            planes.append(by_channel[own])
            by_coordinate[coordinate] = 0
    noise_columns = np.setdiff1d(channels.coordinates[channels.varying], table.columns)
    by_coordinate = np.delete(by_coordinate, noise_columns)
    planes += list(by_coordinate[: len(by_coordinate) // 2 * 2].reshape(-1, 2))
    for pairs in (planes, itertools.combinations(by_coordinate, 2)):
        area = max(((x * np.conj(y)).imag for x, y in pairs), key=abs, default=0.0)
        if abs(area) > MINOR_SHARE * table.lines.strengths[line] ** 2:
            return int(np.sign(area))
    return 0


def _coordinate_sizes(channels: Channels) -> np.ndarray:
    """Return a scale for each coordinate, to divide by so that its units do not matter."""
    return np.asarray(np.abs(channels.to_coordinates).max(axis=1) + 1e-300)
