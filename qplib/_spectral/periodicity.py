"""Orbits that repeat: periodic ones, and the chain of centres in a ring of islands."""

from fractions import Fraction

import numpy as np

from .._engine.arithmetic.precision import DOUBLE_DOUBLE, to_float64
from .._engine.tape.tape import compute
from .channels import ROUNDINGS, Channels, whitening
from .peaks import FAINTEST

_FEWEST_POINTS = 4  # for two rounds of the shortest cycle
_LAST_POINTS = 16  # that must match before a lag is checked in full
_LATE_POINTS = range(32, 2**16)  # of the second half, in which a late period is sought


def find_period(channels: Channels) -> tuple[int, float] | None:
    """The least period, to rounding, and how far from exact the rotation could be."""
    x, n = channels.raw, len(channels)
    if not channels.moving.any():
        return 1, 0.0
    if n < _FEWEST_POINTS or not channels.unbroken:  # across gaps, the lines show a period
        return None
    # Computing the phase of point n rounds it n times as coarsely.
    epsilon = max(channels.precision.epsilon, DOUBLE_DOUBLE.epsilon)
    tolerance = ROUNDINGS * channels.grain + 30 * n * epsilon * channels.spread
    lags = np.arange(1, n // 2 + 1)
    for back in range(1, min(n // 2, _LAST_POINTS) + 1):
        near = np.abs(x[n - back - lags] - x[n - back]) <= tolerance + 1e-15 * channels.spread
        lags = lags[near.all(axis=1)]
    for q in lags[:3].tolist():
        later, earlier = channels.wide[q:].ravel(), channels.wide[:-q].ravel()
        gaps = np.abs(
            to_float64(compute(lambda a, b: a - b, DOUBLE_DOUBLE, later, earlier))
        ).reshape(n - q, -1)
        if (gaps <= tolerance).all():
            moving = channels.spread > 0
            slip = (gaps.max(axis=0)[moving] / channels.spread[moving]).max() / q
            coarseness = (channels.quanta / np.ptp(channels.series, axis=1)).max()
            return q, slip + coarseness / (n - q)
    return None


def find_late_period(channels: Channels) -> tuple[Channels, int, float] | None:
    """If the record repeats after a transient: its end, and what `find_period` says of that."""
    count = min(len(channels) // 2, _LATE_POINTS.stop)
    if count < _LATE_POINTS.start or not channels.unbroken:
        return None
    returns = np.abs(channels.raw[-count:-1] - channels.raw[-1]) <= FAINTEST * channels.spread
    if not (returns | ~channels.moving).all(axis=1).any():
        return None
    end = Channels(channels.points[-count:])
    if not (found := find_period(end)):
        return None
    q, error = found
    changes = np.abs(channels.series[:, q:] - channels.series[:, :-q]).max(axis=1)
    if (changes < 1.5 * channels.quanta).all():
        return None  # coarse counts repeat for a while, and then slip by one
    return end, q, error


def _likeness(channels: Channels, q: int) -> np.ndarray:
    """For each stride, how near the centres of the q groups of points are to those it leads to."""
    rounded, groups = whitening(channels.series) @ channels.series, channels.steps % q
    sizes = np.maximum(np.bincount(groups, minlength=q), 1)
    centres = np.transpose([np.bincount(groups, row, q) / sizes for row in rounded])
    return np.fft.irfft((np.abs(np.fft.rfft(centres, axis=0)) ** 2).sum(axis=1), q)


def cycle_rotation(channels: Channels, q: int) -> Fraction:
    """The p/q, up to sign, that joins the q groups of points into the shortest closed tour."""
    if q == 1:
        return Fraction(0)
    strides = np.flatnonzero(np.gcd(np.arange(q), q) == 1)
    return Fraction(pow(int(strides[np.argmax(_likeness(channels, q)[strides])]), -1, q), q)
