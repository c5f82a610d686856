"""The basic frequencies of a table: refined, and with their sense of turning."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .._data.points import Points
from .curve import InvariantCurve
from .line_table import LineTable
from .refine import SAFETY, refine
from .resonance import resonance
from .significance import MINOR

_LONGEST_CURVE = 2**16  # points that suffice to tell its sense, unless it turns slowly
_MANY_HARMONICS = 16  # four in each of two octaves, to tell how fast they fall
_SMOOTH_POWER = 1.5  # harmonics fall as 1/k at a jump, and at least as 1/k² without one
_FAR_BEYOND = 4  # harmonics that have fallen to 1e-9 are at 1e-36 by this many times the order
_SWINGS = 0.3  # the mean of exp(i·angle) is at least this while the angle swings by under ±110°


@dataclass(frozen=True)
class FrequencyEstimate:
    """Turns a step, in [0, 1): counterclockwise if `oriented`, and otherwise folded."""

    value: Fraction
    error: float
    oriented: bool

    @classmethod
    def of(cls, value: Fraction, error: float, sense: int) -> "FrequencyEstimate":
        """From a frequency and the sense in which it turns: +1, −1, or 0 if that is unknown."""
        turns = sense * value % 1 if sense else min(value % 1, -value % 1)
        return cls(turns, float(error), bool(sense))


def curve_rate(points: Points, steps: np.ndarray, rho: Fraction, error: float) -> FrequencyEstimate:
    """A rotation number, in the sense in which the curve through the points runs."""
    if points.periods == (None,):  # a scalar series has no sense
        return FrequencyEstimate.of(rho, error, sense=0)
    folded = min(rho % 1, -rho % 1)
    enough = max(_LONGEST_CURVE, int(4 / folded) if folded else 0)
    return FrequencyEstimate.of(
        rho, error, InvariantCurve(points[:enough], rho, steps[:enough]).sense()
    )


def _line_sense(table: LineTable, line: int) -> int:
    """How a line turns the angle, or the pair of coordinates, that it moves most."""
    channels, fit = table.channels, table.lines.fit
    amplitudes = np.zeros(len(channels.moving), complex)
    amplitudes[channels.moving] = fit.amplitudes[:, line]
    swings = channels.readout @ fit.amplitudes[:, line]
    swings /= np.abs(channels.readout).max(axis=1) + 1e-300
    pairs = []
    for column, centre in channels.centres.items():
        if abs(centre) < _SWINGS:  # the angle goes round, so its cosine and sine are a pair
            pairs.append(amplitudes[channels.columns == column])
            swings[column] = 0
    pairs += list(swings[: len(swings) // 2 * 2].reshape(-1, 2))
    spin = max(((x * np.conj(y)).imag for x, y in pairs), key=abs, default=0.0)
    return int(np.sign(spin)) if abs(spin) > MINOR * fit.strengths[line] ** 2 else 0


def _refined(table: LineTable, line: int, fitted: float, error: float) -> tuple[Fraction, float]:
    """The better of a line's frequency as `fitted`, and as refined under a window."""
    if not table.lines.sampling.unbroken:
        return Fraction(fitted), error
    steady = table.envelope is None
    value, doubt = refine(table.channels, table.lines, line, steady)
    if not steady:  # the fit's error is swollen by that of the envelope
        doubt = max(doubt, error / SAFETY)
    elif doubt > SAFETY * error:
        value, doubt = Fraction(fitted), error
    elif doubt > error / SAFETY:
        # Noise limits both. The window wastes less of the data, but the fit knows the noise better.
        doubt = error + abs(float(value) - fitted)
    return value, max(doubt, table.least_errors[line])


def line_rate(table: LineTable, line: int) -> FrequencyEstimate:
    """The frequency of one line."""
    lines = table.lines
    value, error = _refined(table, line, lines.fit.frequencies[line], lines.errors[line])
    return FrequencyEstimate.of(value, error, _line_sense(table, line))


def _from_multiple(table: LineTable, axis: int) -> tuple[Fraction, float]:
    """One frequency of the lattice's basis, from the strongest line that is a multiple of it."""
    lattice, strengths = table.lattice, table.lines.fit.strengths
    free = lattice.labels[:, 1:]
    multiples = np.flatnonzero((free[:, axis] != 0) & (np.count_nonzero(free, axis=1) == 1))
    if not len(multiples):
        return Fraction(lattice.basis[axis]), lattice.errors[axis]
    row = multiples[np.argmax(strengths[lattice.members[multiples]])]
    k, offset = int(free[row, axis]), Fraction(int(lattice.labels[row, 0]), lattice.denominator)
    fitted, error = k * lattice.basis[axis] + float(offset), abs(k) * lattice.errors[axis]
    value, error = _refined(table, lattice.members[row], fitted, error)
    return (value - offset) / k, error / abs(k)


def _rough_harmonic(table: LineTable, order: int) -> float:
    """The relative size of a high harmonic, if the harmonics go on and fall only as a low power."""
    orders = np.abs(table.lattice.labels[:, 1])
    sizes = table.lines.fit.strengths[table.lattice.members]
    go_on = len(orders) >= _MANY_HARMONICS or orders.max() >= order / 2 - 1
    middle = orders.max() / 2
    if table.lines.complete or not go_on or middle <= 1:
        return 0.0
    earlier, later = (sizes[orders >= k].max() / sizes.max() for k in (middle / 2, middle))
    power = max(np.log2(earlier / later), -np.log(later) / np.log(middle), 1)
    return later * (middle / order) ** power if power < _SMOOTH_POWER else 0.0


def circle_rate(table: LineTable) -> FrequencyEstimate:
    """The rotation number of a lattice of rank 1.

    Near a resonance p/q, a harmonic lies s < 1 bins from the line that was measured. It shifts
    that line by its relative size times s, but shows in the error only as s². At a jump,
    many such harmonics add up, and shift the line without showing at all.
    """
    rho, error = _from_multiple(table, 0)
    n = table.channels.span
    ratio, distance = resonance(rho, n)
    highest = np.abs(table.lattice.labels[:, 1]).max()
    if not table.lines.complete or ratio.denominator < _FAR_BEYOND * (highest + _FAR_BEYOND):
        error = min(error / (distance + 1e-300), error + distance / n)
    error += _rough_harmonic(table, ratio.denominator) / n
    return curve_rate(table.channels.points, table.channels.steps, rho, error)


def basic_rates(table: LineTable, most: int | None = None) -> dict[int, FrequencyEstimate]:
    """The strongest basic frequencies, by their column in the labels. Column 0 is rational."""
    lattice, sizes, q = table.lattice, table.sizes, table.lattice.denominator
    whole, free = lattice.labels[:, 0], np.abs(lattice.labels[:, 1:])
    own_lines = {}
    for column in range(q == 1, lattice.rank + 1):
        alone = (free == (np.arange(1, lattice.rank + 1) == column)).all(axis=1)
        own_lines[column] = lattice.members[alone & (np.gcd(whole, q) == (q if column else 1))]

    def rate(column: int) -> FrequencyEstimate:
        own = own_lines[column]
        if len(own):
            return line_rate(table, own[np.argmax(sizes[own])])
        if column:
            return FrequencyEstimate.of(*_from_multiple(table, column - 1), sense=0)
        return FrequencyEstimate.of(Fraction(1, q), 0.0, sense=0)

    ranked = sorted(own_lines, key=lambda column: -sizes[own_lines[column]].max(initial=0))
    return {column: rate(column) for column in ranked[:most]}
