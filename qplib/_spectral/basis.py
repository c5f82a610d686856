"""Compute the basic frequencies of a table of lines, with their errors and senses of rotation.

The fit gives only *folded* frequencies, between 0 and 1/2, because f and 1 − f look the same in
a real channel. The *sense* of rotation, from `orientation.py`, chooses between the two.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .curve import InvariantCurve
from .lattice import RESONANT_TERMS
from .line_table import LineTable
from .orientation import circle_sense, line_sense
from .refine import SCATTER_FACTOR, refine, rounding_drift
from .resonance import resonance
from .sampling import distance_to_integer

Label = tuple[int, ...]

# This many fitted harmonics suffice to measure how fast their amplitudes decay.
_MANY_HARMONICS = 16
# The harmonics of a piecewise smooth curve decay as 1/k if it has a jump, and at least as 1/k² if
# it has none. An exponent below this value is taken to show a jump.
_MIN_SMOOTH_EXPONENT = 1.5
# If harmonics decay exponentially and have fallen to 1e-9 at order k, they are negligible (1e-36)
# at this many times k.
_NEGLIGIBLE_ORDER_FACTOR = 4
# Rounding makes the frequency of a computed orbit wander, and a fit sees the wander but not its
# mean. So its error is increased by _PLAIN_DRIFT times the `rounding_drift`, or if that is more,
# by _WANDER_FACTOR times the excess of the line's error over that amount. Both numbers are
# empirical, from the trials in tests/calibration/series.py.
_WANDER_FACTOR = 4
_PLAIN_DRIFT = 0.35
# The addition is at most this many times the `rounding_drift`. In those trials, a separatrix
# amplifies the drift up to a thousand times.
_MAX_GAIN = 1e4


@dataclass(frozen=True)
class FrequencyEstimate:
    """A frequency in turns per step, in [0, 1): counterclockwise if `oriented`, and else folded."""

    value: Fraction
    error: float
    oriented: bool

    @classmethod
    def of(cls, value: Fraction, error: float, sense: int) -> "FrequencyEstimate":
        """Return the estimate for a frequency with this sense: +1, −1, or 0 if that is unknown."""
        turns = sense * value % 1 if sense else min(value % 1, -value % 1)
        return cls(turns, float(error), bool(sense))


def line_frequency(table: LineTable, line: int) -> FrequencyEstimate:
    """Return the refined frequency of one line, with the sense in which that line rotates."""
    lines = table.lines
    value, error = _best_estimate(table, line, lines.fit.frequencies[line], lines.errors[line])
    return FrequencyEstimate.of(value, error, line_sense(table, line))


def circle_frequency(table: LineTable) -> FrequencyEstimate:
    """Return the rotation number of a table whose lattice has rank 1.

    The error allows for the nearest unresolved resonance p/q, which puts another harmonic s < 1
    bins from the line that was measured. That harmonic shifts the line in proportion to s, but
    adds to the scatter only in proportion to s², or to s³ if the record is centred on the largest
    shift. So the error is divided by s², or increased by s bins if that is less. A harmonic of
    negligible order needs only the factor s, and none if the fit is complete. If the curve has a
    jump, many such harmonics add up and shift the line without adding to the scatter at all, so
    their estimated size is added too.
    """
    rho, error = _basic_frequency(table, 0)
    span = table.channels.span
    ratio, bins = resonance(rho, span)
    highest = np.abs(table.lattice.labels[:, 1]).max()
    negligible_order = _NEGLIGIBLE_ORDER_FACTOR * (highest + _NEGLIGIBLE_ORDER_FACTOR)
    power = 2 if ratio.denominator < negligible_order else int(not table.lines.complete)
    error = min(error / (bins**power + 1e-300), error + bins / span)
    error += _slowly_decaying_harmonic(table, ratio.denominator) / span
    sense = circle_sense(table)
    if (table.lattice.spacings(span, RESONANT_TERMS) < 1).any():
        # Unresolved harmonics share their amplitudes, so the points themselves must agree.
        channels = table.informative_channels
        sense *= sense == InvariantCurve(channels.points, rho, channels.steps).orientation()
    return FrequencyEstimate.of(rho, error, sense)


def basic_frequencies(table: LineTable, count: int | None = None) -> dict[int, FrequencyEstimate]:
    """Return the basic frequencies, or the `count` strongest, in order of decreasing amplitude.

    Each key is a column of the lattice's labels. Column 0, if present, is the fraction p/q.
    """
    lattice, sizes, q = table.lattice, table.sizes, table.lattice.denominator
    numerators, orders = lattice.labels[:, 0], np.abs(lattice.labels[:, 1:])
    # For each column, find the lines that lie at that basic frequency itself. In column 0, any
    # fraction p/q in lowest terms will do.
    fundamentals = {}
    for column in range(0 if q > 1 else 1, lattice.rank + 1):
        alone = (orders == (np.arange(1, lattice.rank + 1) == column)).all(axis=1)
        alone &= np.gcd(numerators, q) == (q if column else 1)
        fundamentals[column] = lattice.members[alone]

    def estimate(column: int) -> FrequencyEstimate:
        lines = fundamentals[column]
        if len(lines):
            return line_frequency(table, lines[np.argmax(sizes[lines])])
        if column:
            return FrequencyEstimate.of(*_basic_frequency(table, column - 1), sense=0)
        return FrequencyEstimate.of(Fraction(1, q), 0.0, sense=0)

    ranked = sorted(fundamentals, key=lambda column: -sizes[fundamentals[column]].max(initial=0))
    return {column: estimate(column) for column in ranked[:count]}


def labels_in_basis(table: LineTable, basis: dict[int, FrequencyEstimate]) -> list[Label | None]:
    """Return the label of each line in terms of the `basic_frequencies`, or None if it has none.

    That basis differs from the lattice's own in its order and its signs, and may have a fraction
    p/q in place of 1/q.
    """
    lattice, q = table.lattice, table.lattice.denominator
    columns = []
    for column, frequency in basis.items():
        counts = lattice.labels[:, column]
        if column:
            both_signs = lattice.basis[column - 1] * np.array([1, -1])
            same_sign, opposite_sign = distance_to_integer(float(frequency.value) - both_signs)
            columns.append(counts if same_sign <= opposite_sign else -counts)
        elif math.gcd(p := round(frequency.value * q), q) == 1:
            # Convert multiples of 1/q to multiples of p/q, with the residues mod q nearest to 0.
            columns.append((counts * pow(p, -1, q) + (q - 1) // 2) % q - (q - 1) // 2)
    labels: list[Label | None] = [None] * len(table.lines.errors)
    if basis and len(columns) == len(basis):
        for line, label in zip(lattice.members, np.column_stack(columns).tolist(), strict=True):
            labels[line] = tuple(label)
    return labels


def _best_estimate(
    table: LineTable, line: int, fitted: float, fit_error: float
) -> tuple[Fraction, float]:
    """Return the better of a line's `fitted` frequency and its refinement, with the error."""
    fit_error = float(table.allow_for_neighbours(fit_error))
    if not table.lines.sampling.gapless:  # refinement needs every step
        return Fraction(fitted), fit_error
    steady = table.envelope is None
    value, error = refine(table.channels, table.lines, line, steady)
    drift = rounding_drift(table.channels, len(table.channels))
    # All harmonics wander together, so the line's own error counts, and not that of their average.
    plain = _PLAIN_DRIFT * drift
    wander = np.clip(_WANDER_FACTOR * (table.lines.errors[line] - plain), plain, _MAX_GAIN * drift)
    if not steady:  # errors in the envelope inflate the fit's error, so only part of it counts
        error = max(error, fit_error / SCATTER_FACTOR)
    elif error > SCATTER_FACTOR * fit_error or abs(value - fitted) * len(table.channels) > 1 / 2:
        # The refinement is the noisier, or has been drawn to a stronger line nearby.
        value, error = Fraction(fitted), fit_error + wander
    elif error > fit_error / SCATTER_FACTOR:
        # Noise limits both estimates. The refined value makes better use of the data, but the
        # fit has the more reliable estimate of the noise.
        error = fit_error + wander + abs(float(value) - fitted)
    return value, max(error, table.min_errors[line])


def _basic_frequency(table: LineTable, index: int) -> tuple[Fraction, float]:
    """Return `lattice.basis[index]` and its error, refined by means of its strongest harmonic."""
    lattice, strengths = table.lattice, table.lines.strengths
    vectors = lattice.labels[:, 1:]
    harmonics = np.flatnonzero((vectors[:, index] != 0) & (np.count_nonzero(vectors, axis=1) == 1))
    if not len(harmonics):
        return Fraction(lattice.basis[index]), lattice.errors[index]
    row = harmonics[np.argmax(strengths[lattice.members[harmonics]])]
    k = int(vectors[row, index])
    offset = Fraction(int(lattice.labels[row, 0]), lattice.denominator)
    fitted, fit_error = k * lattice.basis[index] + float(offset), abs(k) * lattice.errors[index]
    value, error = _best_estimate(table, lattice.members[row], fitted, fit_error)
    return (value - offset) / k, error / abs(k)


def _slowly_decaying_harmonic(table: LineTable, order: int) -> float:
    """Return the amplitude of the harmonic of this order, relative to the strongest line.

    It is extrapolated from the fitted harmonics by a power law. The result is 0 unless the
    harmonics continue beyond those fitted, and decay as slowly as for a curve with a jump.
    """
    orders = np.abs(table.lattice.labels[:, 1])
    sizes = table.lines.strengths[table.lattice.members]
    continuing = len(orders) >= _MANY_HARMONICS or orders.max() >= order / 2 - 1
    middle = orders.max() / 2
    if table.lines.complete or not continuing or middle <= 1:
        return 0.0
    lower, upper = (sizes[orders >= k].max() / sizes.max() for k in (middle / 2, middle))
    exponent = max(np.log2(lower / upper), -np.log(upper) / np.log(middle), 1)
    return upper * (middle / order) ** exponent if exponent < _MIN_SMOOTH_EXPONENT else 0.0
