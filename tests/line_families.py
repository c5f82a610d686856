"""Seeded families of records whose strongest line or basic frequencies are known, and their scores.

Each family returns "right", "wrong", or "open" if qplib gives no answer or a very wide one.
"""

import warnings
import zlib

import numpy as np
from families import TAU, between, rotation, steps
from scipy.signal import lfilter

import qplib as qp

LINE_FAMILIES = {}
MAX_USEFUL_BINS = 30  # an error above this many bins is honest, but answers nothing


def family(make):
    LINE_FAMILIES[make.__name__] = make
    return make


def mark(name, seed):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return LINE_FAMILIES[name](np.random.default_rng([zlib.crc32(name.encode()), seed]))


def mark_strongest(lines, true, span, max_rank=6):
    if not len(lines):
        return "open"
    if abs(lines.frequencies[0] - true) > lines.errors[0] or len(lines.basis) > max_rank:
        return "wrong"
    return "right" if lines.errors[0] * span < MAX_USEFUL_BINS else "open"


@family
def activity_cycle(rng):
    """As for sunspots: 10 to 40 cycles of varying length and height, with a fast rise."""
    count, period = rng.integers(10, 41), between(rng, 10, 140)
    ends = np.cumsum(period * np.r_[0, rng.normal(1, rng.uniform(0.03, 0.12), count)])
    phase = np.interp(np.arange(int(ends[-1])), ends, np.arange(count + 1))
    heights = rng.lognormal(0, 0.3, count + 1)[phase.astype(int)]
    level = heights * np.sin(np.pi * (phase % 1) ** 0.7) ** 2
    noise = lfilter([1], [1, -0.6], rng.normal(0, 0.1, len(level)))
    return mark_strongest(qp.spectrum(level * (1 + noise)), count / ends[-1], ends[-1])


@family
def double_mode_star(rng):
    """Two pulsation modes and their sums, seen on some nights of each season, with error bars."""
    days = np.flatnonzero(
        (np.arange(2500) % 365 < 220) & (rng.random(2500) < rng.uniform(0.2, 0.5))
    )
    times = days + 0.1 * np.cos(TAU * days / 365) + rng.uniform(-0.1, 0.1, len(days))
    first = between(rng, 0.2, 2.8)
    u, v = np.cos(
        TAU * (np.outer([first, first / rng.uniform(0.7, 0.77)], times) + rng.random((2, 1)))
    )
    light = u + rng.uniform(0.3, 0.7) * v
    sigmas = between(rng, 0.02, 0.2) * rng.uniform(0.5, 2, len(times))
    values = light + 0.15 * light**2 + rng.normal(0, sigmas)
    return mark_strongest(qp.spectrum(values, times=times, weights=sigmas**-2), first, 2500, 2)


@family
def interrupted_oscillator(rng):
    """A tone that restarts with a new phase now and then, over a faint and steady mains hum."""
    n = steps(rng, 1500, 12_000)
    rho, hum = rng.uniform(0.03, 0.47, 2)
    restarts = np.sort(rng.uniform(0.1, 0.9, rng.integers(2, 9))) * len(n)
    phases = rng.random(len(restarts) + 1)[np.searchsorted(restarts, n)]
    series = np.cos(TAU * (rho * n + phases)) + between(rng, 1e-3, 0.1) * np.cos(TAU * hum * n)
    noise = rng.normal(0, between(rng, 1e-3, 1), len(n))
    return mark_strongest(qp.spectrum(series + noise), rho, len(n))


@family
def mixed_sensors(rng):
    """Two modes, seen by sensors of very different gain and noise, some of which are dead."""
    n, count = steps(rng, 500, 3000), rng.integers(4, 9)
    first = rotation(rng, len(n))
    second = next(f for f in rng.uniform(0.04, 0.46, 50) if abs(f - first) * len(n) > 5)
    shapes = rng.normal(size=(2, count, 2)) @ [1, 1j] * (np.arange(count) < rng.integers(2, count))
    table = (np.exp(1j * TAU * np.outer(n, [first, second])) @ shapes).real
    sigmas = np.r_[between(rng, 1e-8, 0.1), 10 ** rng.uniform(-8, 0.5, count - 1)]
    table = (table + rng.normal(0, sigmas, table.shape)) * 10 ** rng.uniform(-6, 6, count)
    try:
        found = qp.frequencies(table[:, rng.permutation(count)], 2)
    except ValueError:
        return "open"
    pairs = zip(sorted(found, key=lambda f: f.folded), sorted([first, second]), strict=True)
    return "right" if all(abs(f.folded - true) <= f.error for f, true in pairs) else "wrong"


@family
def limit_cycle_with_its_transient(rng):
    """A Stuart–Landau oscillator settles onto its cycle, and is seen through a thin, bent lens."""
    n = steps(rng, 600)
    rho = rng.choice([-1, 1]) * rotation(rng, len(n))
    start, settling = between(rng, 0.3, 3), rng.uniform(0.01, 0.15) * len(n)
    radius = (1 + (start**-2 - 1) * np.exp(-2 * n / settling)) ** -0.5
    z = radius * np.exp(1j * TAU * (rho * n + rng.random()))
    z += rng.uniform(0, 0.1) * z**2
    points = np.column_stack([z.real, z.real + between(rng, 0.02, 1) * z.imag])
    found = qp.rotation_number(points + rng.normal(0, between(rng, 1e-6, 0.03), points.shape))
    if found.kind == "irregular" or not found.oriented:
        return "open"
    return (
        "right" if found.kind == "circle" and abs(found.value - rho % 1) <= found.error else "wrong"
    )
