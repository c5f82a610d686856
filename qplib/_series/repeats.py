"""Orbits that repeat: periodic ones, and the chain of centres in a ring of islands."""

import math
from fractions import Fraction

import numpy as np

from .._engine.tape import compute
from .._numbers.precision import DOUBLE, floats
from .spectral.channels import Channels


def find_period(channels: Channels) -> tuple[int, float] | None:
    """The least period, to rounding, and how far from exact the rotation could be."""
    x, n = channels.raw, len(channels)
    if not channels.rounded.size:
        return 1, 0.0
    # Computing the phase of point n rounds it n times as coarsely.
    epsilon = max(channels.precision.epsilon, DOUBLE.epsilon)
    tolerance = 16 * channels.grain + 30 * n * epsilon * channels.spread
    lags = np.arange(1, n // 2 + 1)
    for back in range(1, min(n // 2, 16) + 1):
        near = np.abs(x[n - back - lags] - x[n - back]) <= tolerance + 1e-15 * channels.spread
        lags = lags[near.all(axis=1)]
    for q in lags[:3].tolist():
        later, earlier = channels.wide[q:].ravel(), channels.wide[:-q].ravel()
        gaps = np.abs(floats(compute(lambda a, b: a - b, DOUBLE, later, earlier))).reshape(
            n - q, -1
        )
        if (gaps <= tolerance).all():
            moving = channels.spread > 0
            slip = (gaps.max(axis=0)[moving] / channels.spread[moving]).max() / q
            return q, slip + channels.coarseness / (n - q)
    return None


def _likeness(channels: Channels, q: int) -> np.ndarray:
    """For each stride, how near the centres of the q groups of points are to those it leads to."""
    whole = len(channels) // q * q
    centres = channels.rounded[:whole].reshape(-1, q, channels.rounded.shape[1]).mean(axis=0)
    return np.fft.irfft((np.abs(np.fft.rfft(centres, axis=0)) ** 2).sum(axis=1), q)


def is_one_ring(channels: Channels, q: int) -> bool:
    """Whether going from each group to its nearest visits all q, unlike islands round islands."""
    return math.gcd(1 + int(np.argmax(_likeness(channels, q)[1:])), q) == 1


def cycle_rotation(channels: Channels, q: int) -> Fraction:
    """The p/q, up to sign, that joins the q groups of points into the shortest closed tour."""
    if q == 1:
        return Fraction(0)
    strides = np.flatnonzero(np.gcd(np.arange(q), q) == 1)
    return Fraction(pow(int(strides[np.argmax(_likeness(channels, q)[strides])]), -1, q), q)
