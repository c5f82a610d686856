"""Seeded families of series whose kind of motion is known independently, and their scoring."""

import warnings
import zlib
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint
from scipy.signal import lfilter

import qplib as qp

TAU = 2 * np.pi
FAMILIES = {}


@dataclass
class Case:
    """A series and the `kinds` that are correct for it, which are none if it is irregular.

    `value` is the true rotation number up to its sign, and is known to within `slack`.
    """

    series: np.ndarray
    kinds: tuple = ()
    value: float | None = None
    islands: int | None = None
    periods: tuple | None = None
    slack: float = 1e-14


def family(make):
    FAMILIES[make.__name__] = make
    return make


def draw(name, seed):
    return FAMILIES[name](np.random.default_rng([zlib.crc32(name.encode()), seed]))


def mark(case):
    """Return "right", "wrong", or "open" if a regular series is called irregular or is refused."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            found = qp.rotation_number(case.series, periods=case.periods)
    except ValueError:
        found = None
    if found is None or found.kind == "irregular":
        return "open" if case.kinds else "right"
    truth = float(found.folded) if case.value is None else abs(case.value - round(case.value))
    holds = abs(float(found.folded) - truth) <= found.error + case.slack
    return (
        "right" if holds and found.kind in case.kinds and found.islands == case.islands else "wrong"
    )


def between(rng, low, high):
    """Return a random number whose logarithm is uniformly distributed."""
    return low * (high / low) ** rng.random()


def steps(rng, min_count=400, max_count=4000):
    return np.arange(int(between(rng, min_count, max_count)))


def rotation(rng, n, low=0.04, high=0.46):
    """Return a random rotation number whose resonances up to order 12 are resolved by n points."""
    orders = np.arange(1, 13)
    tries = rng.uniform(low, high, 200)
    return next(rho for rho in tries if abs((orders * rho + 0.5) % 1 - 0.5).min() > 4 / n)


def run(rule, state, count, skip=300):
    orbit = [state]
    for _ in range(skip + count - 1):
        orbit.append(rule(orbit[-1]))
    return np.array(orbit[skip:])


def noisy(rng, series, low, high):
    return series + between(rng, low, high) * series.std(axis=0) * rng.normal(size=series.shape)


@family
def square_or_sawtooth(rng):
    n = steps(rng)
    rho = rotation(rng, len(n))
    phase = (rho * n + rng.random()) % 1
    shape = [phase, abs(phase - 0.5), 1.0 * (phase < rng.uniform(0.2, 0.8))][rng.integers(3)]
    return Case(
        shape if rng.random() < 0.5 else noisy(rng, shape, 1e-3, 0.2), ("circle", "periodic"), rho
    )


@family
def tone_on_a_trend(rng):
    n = steps(rng)
    rho, t = rotation(rng, len(n)), n / len(n)
    trend = [t, t**2, np.exp(-4 * t), np.sin(4 * t)][rng.integers(4)] * between(rng, 0.1, 30)
    tone = np.cos(TAU * rho * n) + 0.3 * np.sin(2 * TAU * rho * n)
    return Case(trend + noisy(rng, tone, 1e-9, 0.3), ("circle",), rho)


@family
def ringing_down(rng):
    n = steps(rng)
    rho = rotation(rng, len(n))
    z = np.exp((TAU * 1j * rho - between(rng, 0.05, 15) / len(n)) * n + 1j * rng.uniform(0, TAU))
    table = np.column_stack([z.real, z.imag])[:, : rng.integers(1, 3)]
    return Case(noisy(rng, table, 1e-8, 0.1), ("circle",), rho)


@family
def coarse_counts(rng):
    n = steps(rng, 200)
    rho = rotation(rng, len(n))
    tone = between(rng, 2, 300) * np.cos(TAU * (rho * n + rng.random()))
    return Case(np.rint(tone + rng.random()), ("circle", "periodic"), rho)


@family
def tone_with_outliers(rng):
    n = steps(rng)
    rho = rotation(rng, len(n))
    spikes = (rng.random(len(n)) < between(rng, 1e-3, 0.03)) * rng.normal(0, 3, len(n))
    return Case(noisy(rng, np.cos(TAU * rho * n), 1e-4, 0.2) + spikes, ("circle",), rho)


@family
def faint_tone(rng):
    n = steps(rng, 1000)
    rho = rotation(rng, len(n))
    return Case(noisy(rng, np.cos(TAU * (rho * n + rng.random())), 0.5, 3), ("circle",), rho)


@family
def jittering_phase(rng):
    """The phase is a random walk that strays by well under a radian."""
    n = steps(rng)
    rho = rotation(rng, len(n))
    walk = rng.normal(0, between(rng, 1e-3, 0.2) / len(n) ** 0.5, len(n)).cumsum()
    return Case(noisy(rng, np.cos(TAU * rho * n + walk), 1e-4, 0.1), ("circle",), rho)


@family
def noisy_torus(rng):
    n, rank = steps(rng, 800), rng.integers(2, 5)
    basis = rng.uniform(0.03, 0.47, rank)
    turns = np.exp(1j * TAU * (np.outer(n, basis) + rng.random(rank)))
    z = turns @ [1, *rng.uniform(0.1, 0.6, rank - 1)]
    z += rng.uniform(0, 0.15) * z**2
    table = np.column_stack([z.real, z.imag])[:, : rng.integers(1, 3)]
    return Case(noisy(rng, table, 1e-8, 0.1), ("torus",), basis[0])


@family
def two_tones_briefly(rng):
    n = steps(rng, 150, 600)
    first = rotation(rng, len(n))
    second = next(f for f in rng.uniform(0.04, 0.46, 50) if abs(f - first) * len(n) > 5)
    tones = np.cos(TAU * (np.outer(n, [first, second]) + rng.random(2))) @ [1, 0.7]
    return Case(noisy(rng, tones, 1e-3, 0.1), ("torus",), first)


@family
def noisy_chain(rng):
    q = int(rng.choice([2, 3, 5, 7, 11]))
    p, n = rng.integers(1, q), steps(rng, 150 * q, 400 * q)
    inner = np.exp(1j * TAU * rotation(rng, len(n) // q) * n / q)
    z = np.exp(1j * TAU * p * n / q) * (1 + 0.1 * inner.real + 0.7j / q * inner.imag)
    return Case(noisy(rng, np.column_stack([z.real, z.imag]), 1e-7, 0.01), ("islands",), p / q, q)


@family
def noisy_cycle(rng):
    q, n = rng.integers(2, 9), steps(rng)
    return Case(noisy(rng, rng.normal(size=q)[n % q], 1e-6, 0.01), ("periodic",))


@family
def wandering_phase(rng):
    """The phase strays by several turns."""
    n = steps(rng)
    walk = rng.normal(0, between(rng, 6, 40) / len(n) ** 0.5, len(n)).cumsum()
    return Case(noisy(rng, np.cos(TAU * rng.uniform(0.05, 0.45) * n + walk), 1e-4, 0.3))


@family
def resonant_noise(rng):
    """Noise drives a damped oscillator, and the record lasts 8 to 100 coherence times."""
    n = len(steps(rng))
    pole = np.exp(1j * TAU * rng.uniform(0.05, 0.45) - between(rng, 8, 100) / n)
    return Case(lfilter([1], [1, -pole], rng.normal(size=2 * n))[n:].real)


@family
def chirp(rng):
    n = steps(rng)
    sweep = between(rng, 2, 100) / len(n)
    phase = rng.uniform(0.05, 0.2) * n + sweep * n**2 / (2 * len(n))
    return Case(noisy(rng, np.cos(TAU * phase), 1e-9, 0.1))


@family
def weak_chaos_on_a_tone(rng):
    n = steps(rng)
    chaos = run(lambda x: 3.95 * x * (1 - x), rng.uniform(0.2, 0.8), len(n))
    return Case(np.cos(TAU * rotation(rng, len(n)) * n) + between(rng, 1e-6, 1) * chaos)


@family
def noisy_banded_chaos(rng):
    """Hénon's attractor in two or four pieces, measured with noise."""
    a = rng.choice([1.065, 1.07, 1.1, 1.12, 1.14])
    orbit = run(
        lambda u: (1 - a * u[0] ** 2 + u[1], 0.3 * u[0]), rng.uniform(0, 0.1, 2), len(steps(rng))
    )
    return Case(noisy(rng, orbit[:, : rng.integers(1, 3)], 1e-4, 0.02))


@family
def finely_sampled_chaos(rng):
    """Rössler's spiral for 60 to 200 turns, with 20 to 100 points a turn and some noise."""

    def flow(u, t):
        return -u[1] - u[2], u[0] + 0.2 * u[1], 0.2 + u[2] * (u[0] - 5.7)

    times = np.arange(100, 100 + between(rng, 360, 1200), between(rng, 0.06, 0.3))
    path = odeint(flow, rng.uniform(0, 3, 3), [0, *times], rtol=1e-9, mxstep=10**5)[1:]
    return Case(noisy(rng, path[:, : rng.integers(1, 4)], 1e-6, 0.05))


def kicked_rotors(rng, strength, coupling, start, count):
    """Return an orbit of Froeschlé's map, and the logarithm of a tangent vector's growth."""
    state, tangent, orbit, growth = np.array(start, float), rng.normal(size=4), [], 0.0
    for _ in range(count):
        orbit.append(state % TAU)
        x = state[::2]
        state[1::2] -= strength * np.sin(x) + coupling * np.sin(x.sum())
        tangent[1::2] -= strength * np.cos(x) * tangent[::2]
        tangent[1::2] -= coupling * np.cos(x.sum()) * tangent[::2].sum()
        state[::2] += state[1::2]
        tangent[::2] += tangent[1::2]
        size = np.linalg.norm(tangent)
        tangent, growth = tangent / size, growth + np.log(size)
    return np.array(orbit), growth


@family
def torus_in_four_dimensions(rng):
    """Orbits near the stable point. On a regular orbit, tangent vectors grow only linearly."""
    while True:
        start, count = rng.uniform(-0.7, 0.7, 4), len(steps(rng, 1000))
        orbit, growth = kicked_rotors(rng, rng.uniform(0.3, 1.5, 2), 0.03, start, 3 * count)
        if growth < np.log(count):
            return Case(orbit[:count], ("torus",), periods=(TAU,) * 4)


@family
def chaos_in_four_dimensions(rng):
    while True:
        start, count = rng.uniform(-2, 2, 4), len(steps(rng, 1000))
        orbit, growth = kicked_rotors(rng, rng.uniform(0.3, 1.5, 2), 0.1, start, count)
        if growth > 30:
            return Case(orbit, periods=(TAU,) * 4)


@family
def one_view_of_sticky_chaos(rng):
    """One coordinate of a chaotic Standard Map orbit, which lingers near islands."""
    while True:
        start, count = [*rng.uniform(0, TAU, 2), 0, 0], len(steps(rng, 300, 2000))
        orbit, growth = kicked_rotors(rng, np.array([rng.uniform(0.8, 1.3), 1]), 0, start, count)
        if growth > 20:
            return Case(noisy(rng, np.cos(orbit[:, rng.integers(2)]), 1e-9, 1e-2))


@family
def forced_invariant_curve(rng):
    """The logistic map, forced too gently to lose its smooth attractor."""
    n = steps(rng)
    rho, r, force = rotation(rng, len(n)), rng.uniform(2, 2.85), rng.uniform(0.02, 0.25)

    def rule(u):
        return r * (1 + force * np.cos(TAU * u[1])) * u[0] * (1 - u[0]), (u[1] + rho) % 1

    return Case(run(rule, (0.5, rng.random()), len(n), 2000)[:, 0], ("circle",), rho)


@family
def short_curve(rng):
    n, k = steps(rng, 40, 200), np.arange(1, 5)
    rho = rotation(rng, 4 * len(n), 0.08)
    sizes = between(rng, 0.05, 0.5) ** k * np.exp(1j * TAU * rng.random(4))
    z = np.exp(1j * TAU * rho * np.outer(n, k)) @ sizes
    table = np.column_stack([z.real, z.imag])[:, : rng.integers(1, 3)]
    return Case(noisy(rng, table, 1e-12, 0.1), ("circle",), rho)


@family
def coloured_noise(rng):
    white = rng.normal(size=(len(steps(rng, 30, 5000)), rng.integers(1, 4)))
    for _ in range(rng.integers(1, 3)):
        white = lfilter([1], [1, -rng.choice([-0.9, 0, 0.7, 0.95, 1])], white, axis=0)
    return Case(white)


@family
def eccentric_planet(rng):
    """A star's radial velocity under a Kepler orbit, with heavy-tailed noise of changing size."""
    n = steps(rng, 600)
    rho, eccentricity = rotation(rng, len(n), 0.01, 0.2), rng.uniform(0, 0.85)
    mean = TAU * (rho * n + rng.random())
    anomaly = mean.copy()
    for _ in range(200):
        anomaly = mean + eccentricity * np.sin(anomaly)
    true = 2 * np.arctan(np.sqrt((1 + eccentricity) / (1 - eccentricity)) * np.tan(anomaly / 2))
    noise = between(rng, 1e-4, 0.1) * rng.standard_t(3, len(n)) * rng.uniform(0.3, 2, len(n))
    return Case(np.cos(true + rng.uniform(0, TAU)) + noise, ("circle",), rho)


@family
def driven_double_well(rng):
    """Duffing's chaotic oscillator, sampled out of step with its drive, whose line is sharp."""

    def flow(u, t):
        return u[1], u[0] - u[0] ** 3 - 0.25 * u[1] + 0.4 * np.cos(t)

    times = 100 + rng.uniform(0.3, 2) * steps(rng, 1500, 3000)
    path = odeint(flow, rng.uniform(-1, 1, 2), [0, *times], rtol=1e-8, mxstep=10**5)[1:]
    return Case(noisy(rng, path[:, : rng.integers(1, 3)], 1e-6, 0.03))


@family
def delayed_feedback(rng):
    """The Mackey–Glass equation in mild chaos. Delays that give periodic motion are redrawn."""
    while True:
        delay, every = int(rng.integers(170, 231)), int(rng.integers(20, 90))
        count, settling = len(steps(rng, 800, 2500)), 20_000
        cells, tangent = [rng.uniform(0.5, 1.3)] * (delay + 1), [1.0] * (delay + 1)
        for _ in range(settling + every * count):
            old = cells[-1 - delay]
            slope = 0.2 * (1 - 9 * old**10) / (1 + old**10) ** 2
            cells.append(cells[-1] + 0.1 * (0.2 * old / (1 + old**10) - 0.1 * cells[-1]))
            tangent.append(tangent[-1] + 0.1 * (slope * tangent[-1 - delay] - 0.1 * tangent[-1]))
        if np.log(np.ptp(tangent[-500:]) / np.ptp(tangent[settling - 500 : settling])) > 20:
            return Case(noisy(rng, np.array(cells[-every * count :: every]), 1e-6, 0.01))


@family
def intermittency(rng):
    """Just below the window of period 3: long laminar phases, and short bursts of chaos."""
    r = 1 + 8**0.5 - between(rng, 2e-5, 2e-3)
    return Case(run(lambda x: r * x * (1 - x), rng.uniform(0.2, 0.8), len(steps(rng, 1500))))


@family
def clipped_beats(rng):
    """Two tones through a saturating amplifier with mains hum, stored as float32."""
    n = steps(rng, 2000, 6000)
    first, second, hum = rng.uniform(0.02, 0.48, 3)
    signal = np.cos(TAU * first * n) + rng.uniform(0.2, 0.7) * np.cos(TAU * second * n + 1)
    heard = np.tanh(between(rng, 0.5, 6) * signal) + between(rng, 1e-4, 0.05) * np.cos(
        TAU * hum * n
    )
    return Case(heard.astype(np.float32), ("torus",), first)
