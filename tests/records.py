"""Seeded records with gaps or uneven times, whose lines are known, and how to score them."""

import warnings
import zlib
from collections import Counter
from dataclasses import dataclass

import families
import numpy as np
from families import between
from scipy.signal import lfilter

import qplib as qp

TAU = 2 * np.pi
PATTERNS = {}


def pattern(choose):
    """Register a function that returns sampling times, for a record of roughly n steps."""
    PATTERNS[choose.__name__] = choose
    return choose


@pattern
def holes(rng, n):
    return np.flatnonzero(rng.random(n) > rng.uniform(0.01, 0.45))


@pattern
def outages(rng, n):
    kept, count = np.ones(n, bool), rng.integers(1, 12)
    length = int(n * rng.uniform(0.05, 0.4) / count)
    for first in rng.integers(1, n - length - 1, count):
        kept[first : first + length] = False
    return np.flatnonzero(kept)


@pattern
def regular(rng, n):
    """The same part of each day or week is missing."""
    period = int(between(rng, 3, min(170, n / 6)))
    return np.flatnonzero(np.arange(n) % period < max(2, round(period * rng.uniform(0.5, 0.95))))


@pattern
def regular_and_sparse(rng, n):
    period = int(between(rng, 8, 100))
    return np.flatnonzero(np.arange(2 * n) % period < max(2, period * rng.uniform(0.08, 0.5)))


@pattern
def random_times(rng, n):
    return np.sort(rng.uniform(0, n, n))


@pattern
def jitter(rng, n):
    return np.arange(n) + rng.uniform(-1, 1, n) * rng.uniform(0.01, 0.45)


@pattern
def nights(rng, n):
    """Some hours of each clear night."""
    day = rng.uniform(8, 40)
    times = np.sort(rng.uniform(0, 3 * n, 4 * n))
    clear = rng.random(int(3 * n / day) + 1) < 0.7
    return times[(times / day % 1 < rng.uniform(0.15, 0.4)) & clear[(times / day).astype(int)]]


@pattern
def seasons(rng, n):
    """Two to eight campaigns, with long pauses."""
    count, share = rng.integers(2, 9), rng.uniform(0.1, 0.6)
    year = n / count / share
    return np.sort(year * (rng.integers(0, count, n) + share * rng.random(n)))


@pattern
def once_a_night(rng, n):
    """A radial-velocity survey: one point on some nights of each season, near midnight."""
    days = np.arange(n)
    days = days[(days % 365 < rng.uniform(120, 300)) & (rng.random(n) < between(rng, 0.2, 0.8))]
    return days + rng.normal(0, between(rng, 0.01, 0.1), len(days))


@pattern
def short_runs(rng, n):
    """Two to six runs, which are far apart for their length."""
    count = rng.integers(2, 7)
    length = n // count // 2
    starts = (length * between(rng, 5, 40) * rng.uniform(0.5, 1.5, count)).astype(int).cumsum()
    return (starts[:, None] - starts[0] + np.arange(length)).ravel()


@dataclass
class Sample:
    times: np.ndarray
    values: np.ndarray
    frequencies: np.ndarray
    drifts: bool


def draw(name, seed):
    """One to four lines, strong or faint, in white or red noise, and perhaps on a slow drift."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    times = PATTERNS[name](rng, int(between(rng, 300, 4000)))
    while True:
        frequencies = rng.uniform(0.02, 0.45, rng.integers(1, 5))
        if np.diff(np.sort(frequencies)).min(initial=1) * np.ptp(times) > 4:
            break
    amplitudes = 10 ** -rng.uniform(0, 1.5, len(frequencies))
    phases = np.outer(times, frequencies) + rng.random(len(frequencies))
    values = np.cos(TAU * phases) @ (amplitudes / amplitudes.max())
    sigma, memory = between(rng, 1e-4, 1), rng.choice([0, 0, 0.7, 0.95, 0.995])
    fine = np.arange(0, times[-1] + 2, 0.25)
    red = lfilter([1], [1, -(memory**0.25)], rng.normal(size=len(fine)))
    red = np.interp(times, fine, red / red.std()) if memory else 0
    drift = (rng.random() < 0.3) * between(rng, 0.1, 10) * np.exp(-3 * times / times[-1])
    noise = sigma * (red + rng.normal(size=len(times)) * (0.2 if memory else 1))
    return Sample(times, values + noise + drift, frequencies, bool(drift.any()))


def score(sample):
    """Count the lines of the sample's spectrum by outcome.

    A listed line is "true" if a true frequency lies within its error, "off" if it otherwise misses
    one by less than two bins, and else "false". It also counts as "doubt" if its error exceeds one
    bin. A true frequency is "missed" if it lies within the error of no listed line.

    Lines that make at most two turns in the record are ignored. If the sample drifts, so are lines
    whose errors reach down to that frequency, because they may be aliases of the drift.
    """
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        lines = qp.spectrum(sample.values, times=sample.times, band=(0, 0.5))
    bins = np.ptp(sample.times)
    fast = (lines.frequencies - lines.errors * sample.drifts) * bins > 2
    misses = abs(lines.frequencies[fast, None] - sample.frequencies)
    covered = misses <= lines.errors[fast, None]
    near = misses.min(axis=1) * bins < 2
    counts = {
        "true": covered.any(axis=1),
        "off": near & ~covered.any(axis=1),
        "false": ~near & ~covered.any(axis=1),
        "missed": ~covered.any(axis=0),
        "doubt": lines.errors[fast] * bins > 1,
    }
    return Counter({key: int(marks.sum()) for key, marks in counts.items()})


def mark_across_gaps(family, name, seed):
    """Return `families.mark` for a series of a family, with the gaps of the pattern `name`."""
    case = families.draw(family, seed)
    kept = PATTERNS[name](np.random.default_rng(seed), len(case.series))
    series = np.full(case.series.shape, np.nan)
    series[kept] = case.series[kept]
    case.series = series[: kept[-1] + 1]
    return families.mark(case)
