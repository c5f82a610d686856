"""Detect points that repeat to within rounding, and find the rotation number p/q of a cycle.

Repetition is tested directly, by comparing the series with shifted copies of itself. Cycles with
noise or gaps are not found here, but through their spectral lines.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from .._engine.arithmetic.precision import DOUBLE_DOUBLE, to_float64
from .._engine.tape.tape import compute
from .channels import ROUNDING_ALLOWANCE, Channels, whitening
from .peaks import MIN_AMPLITUDE

# Seeing the shortest cycle, of period 2, twice takes this many points.
_MIN_POINTS = 4
# Periods are screened in float64, on this many of the last points and with this extra relative
# tolerance. Only the shortest few that pass are checked on all the points, in double-double.
_SCREENED_POINTS = 16
_SCREENING_TOLERANCE = 1e-15
_MAX_FULL_CHECKS = 3
# Computing a phase 2π·ρ·n multiplies the rounding error by about n. This many times n rounding
# errors, relative to the amplitude, are allowed for that. The factor is an empirical choice.
_PHASE_ROUNDINGS = 30
# A cycle after a transient is sought in the second half of the record, if that has at least
# _MIN_TAIL points. At most the last _MAX_TAIL points are used.
_MIN_TAIL = 32
_MAX_TAIL = 2**16


@dataclass(frozen=True)
class Cycle:
    """Some `channels` that repeat with the least period `period`.

    `error` bounds the distance of the rotation number from an exact fraction. If the cycle comes
    `after_transient`, the channels hold only the end of the record.
    """

    channels: Channels
    period: int
    error: float
    after_transient: bool = False


def find_cycle(channels: Channels) -> Cycle | None:
    """Return the cycle that the whole record repeats, or else its second half, or None."""
    if cycle := _exact_cycle(channels):
        return cycle
    count = min(len(channels) // 2, _MAX_TAIL)
    if count < _MIN_TAIL or not channels.gapless:
        return None
    # As a quick test, the last point must have occurred before.
    distances = np.abs(channels.values[-count:-1] - channels.values[-1])
    matches = (distances <= MIN_AMPLITUDE * channels.max_deviation) | ~channels.varying
    if not matches.all(axis=1).any():
        return None
    if not (cycle := _exact_cycle(Channels(channels.points[-count:]))):
        return None
    # A slow drift in coarsely quantised data looks like a cycle that sometimes slips by one count.
    # So reject the cycle unless the transient changes by more than one count in q steps.
    q = cycle.period
    changes = np.abs(channels.series[:, q:] - channels.series[:, :-q]).max(axis=1)
    only_slips = (changes < 1.5 * channels.quantisation).all()
    return None if only_slips else replace(cycle, after_transient=True)


def _exact_cycle(channels: Channels) -> Cycle | None:
    """Return the shortest cycle that all the points repeat to within rounding, or None."""
    x, n, sizes = channels.values, len(channels), channels.max_deviation
    if not channels.varying.any():
        return Cycle(channels, 1, 0.0)
    if n < _MIN_POINTS or not channels.gapless:
        return None
    phase_rounding = _PHASE_ROUNDINGS * n * channels.epsilon * sizes
    tolerance = ROUNDING_ALLOWANCE * channels.rounding + phase_rounding
    lags = np.arange(1, n // 2 + 1)
    for back in range(1, min(n // 2, _SCREENED_POINTS) + 1):
        near = np.abs(x[n - back - lags] - x[n - back]) <= tolerance + _SCREENING_TOLERANCE * sizes
        lags = lags[near.all(axis=1)]
    for q in lags[:_MAX_FULL_CHECKS].tolist():
        later, earlier = channels.extended[q:].ravel(), channels.extended[:-q].ravel()
        differences = compute(lambda a, b: a - b, DOUBLE_DOUBLE, later, earlier)
        differences = np.abs(to_float64(differences)).reshape(n - q, -1)
        if (differences <= tolerance).all():
            # The phase may drift by as much as the differences show, or as quantisation hides.
            drift = (differences.max(axis=0)[sizes > 0] / sizes[sizes > 0]).max() / q
            hidden = (channels.quantisation / np.ptp(channels.series, axis=1)).max() / (n - q)
            return Cycle(channels, q, drift + hidden)
    return None


def cycle_rotation(channels: Channels, q: int) -> Fraction:
    """Return the rotation number p/q, up to its sign, of points that visit q groups in turn.

    Under a rotation by p/q, neighbours on the circle are s steps apart, where s·p = 1 mod q. The
    stride s is taken to be the one that joins the groups' centres into the shortest closed tour,
    in the sense of least squares. That stride maximises the centres' circular autocorrelation.
    """
    if q == 1:
        return Fraction(0)
    whitened = whitening(channels.series) @ channels.series
    groups = channels.steps % q
    counts = np.maximum(np.bincount(groups, minlength=q), 1)
    centres = np.transpose([np.bincount(groups, row, q) / counts for row in whitened])
    autocorrelation = np.fft.irfft((np.abs(np.fft.rfft(centres, axis=0)) ** 2).sum(axis=1), q)
    strides = np.flatnonzero(np.gcd(np.arange(q), q) == 1)
    return Fraction(pow(int(strides[np.argmax(autocorrelation[strides])]), -1, q), q)
