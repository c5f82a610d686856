"""Trials of the functions that measure orbits of a system.

Each answer is compared with the same call at 15 more digits, and with a run that is at least 30
times as long, or with the true value where that is known. The miss is the larger distance. A
chaotic orbit is compared only with the long run, since more digits give another orbit.
"""

from functools import partial

import numpy as np
from truth import gap, henon, ring

import qplib as qp
from calibration import ensembles
from calibration.ensembles import CELLS, EASY, REGULAR, TURN, Ensemble, length, uniform
from calibration.trials import log_uniform, regime


def rows(found, *references, keep=slice(None), period=np.inf):
    """Return (miss, error) for an array of results, with the shape (cell, ...)."""
    values, errors = np.asarray(found)[keep], found._errors[keep]
    misses = 0
    for reference in references:
        distances = abs(values - np.broadcast_to(np.asarray(reference), found.shape)[keep])
        misses = np.maximum(misses, np.minimum(distances, abs(period - distances)))
    return np.column_stack([misses.ravel(), errors.ravel()])


def averages(orbits, n, digits=15):
    system, starts, f = orbits.system, orbits.starts, orbits.observable
    return qp.chaos_test(system, starts, f, n, digits=digits, **orbits.options).averages


def frequencies(orbits, n, digits=15, of=None):
    return qp.frequency_map(orbits.system, orbits.starts, n, of, digits, **orbits.options).values


def exponents(orbits, n, digits=15):
    return qp.lyapunov(orbits.system, orbits.starts, n, digits, **orbits.options).exponents


def scan_trials(measure, make, rng):
    orbits = make(rng)
    known = measure is exponents and orbits.exponents is not None
    long_digits = 30 if measure is frequencies else 15  # Their errors reach the rounding level.
    truth = orbits.exponents if known else measure(orbits, orbits.long, long_digits)
    found, precise = (measure(orbits, orbits.n, digits) for digits in (15, 30))
    references = [truth] if make is ensembles.chaos else [truth, precise]
    return rows(found, *references, keep=orbits.regular())


def precise_trials(measure, rng):
    """Compare long runs at 30 digits, whose errors are mostly rounding, with runs at 45."""
    orbits = ensembles.circles(rng, length(rng, 3000, 10_000))
    orbits = Ensemble(
        orbits.system,
        orbits.starts[:4],
        {"omega": orbits.params["omega"][:4], "k": orbits.params["k"][:4] / 2},
        orbits.n,
        1000,
    )
    runs = (orbits.n, 30), (orbits.n, 45), (orbits.long, 30)
    cells = zip(
        *([x[i, 0] for i in range(4)] for x in (measure(orbits, *run) for run in runs)), strict=True
    )
    return [(max(gap(x, precise), gap(x, long)), x.error) for x, precise, long in cells]


for function, measure in (
    ("chaos_test", averages),
    ("frequency_map", frequencies),
    ("lyapunov", exponents),
):
    regimes = REGULAR if measure is frequencies else REGULAR | {"chaotic orbits": ensembles.chaos}
    for name, make in regimes.items():
        regime(function, name, 40, 2, make in EASY)(partial(scan_trials, measure, make))
    regime(function, "30 digits", 75, 1, easy=True)(partial(precise_trials, measure))


def pendulums(rng, energies, durations):
    """Return the trials for a pendulum p²/2 − cos q, whose exponents are zero."""
    q = rng.uniform(-1, 1, len(energies)) * np.arccos(-np.minimum(energies, 1))
    starts = np.column_stack([q, np.sqrt(2 * (energies + np.cos(q)))])
    flow, time = (
        qp.Flow.hamiltonian(lambda q, p: p**2 / 2 - np.cos(q)),
        log_uniform(rng, *durations),
    )
    found, precise = (
        qp.lyapunov(flow, starts, time, d, progress=False).exponents for d in (15, 30)
    )
    return rows(found, precise, 0)


@regime("lyapunov", "a pendulum, in small swings", 40, 2)
def small_swings(rng):
    return pendulums(rng, log_uniform(rng, 1e-4, 0.5, 16) - 1, (3, 300))


@regime("lyapunov", "a pendulum, near its separatrix", 40, 2)
def large_swings(rng):
    return pendulums(rng, 1 + rng.choice([-1, 1], 16) * log_uniform(rng, 1e-10, 0.1, 16), (3, 300))


@regime("lyapunov", "a slow drive", 20, 2)
def slowly_driven(rng):
    """The contraction varies with a drive whose period is 1 to 10,000 times the run."""

    def rule(t, x, speed):
        return t + speed, x * np.exp(0.3 * np.cos(2 * np.pi * t) - 1)

    n, system = length(rng), qp.Map(rule, {"speed": 0}, (1, None))
    params = {"speed": 1 / (n * log_uniform(rng, 1, 1e4, CELLS))}
    orbits = Ensemble(system, uniform(rng, (0, 1), (0, 0)), params, n)
    return rows(exponents(orbits, n), exponents(orbits, n, 30), [0, -1])


@regime("lyapunov", "near superstable cycles", 20, 1)
def superstable_cycles(rng):
    """The logistic map, near the parameters at which its cycles of period 1, 2 and 4
    superattract."""
    centres = rng.choice([2, 1 + 5**0.5, 3.4985616993277], CELLS)
    params = {"r": centres + ensembles.either_sign(rng) * log_uniform(rng, 1e-12, 0.03, CELLS)}
    system, n = qp.Map(lambda x, r: r * x * (1 - x), {"r": 2}), length(rng)
    orbits = Ensemble(system, uniform(rng, (0.1, 0.9)), params, n, 500)
    return rows(exponents(orbits, n), exponents(orbits, n, 30), exponents(orbits, orbits.long, 30))


@regime("frequency_map", "a slow drive", 20, 2)
def slowly_driven_angle(rng):
    """The advance varies with an unmeasured drive, whose period is 1 to 10,000 times the run."""

    def rule(t, x, speed, omega, depth):
        return t + speed, x + omega + depth * np.cos(2 * np.pi * t)

    n, system = length(rng), qp.Map(rule, {"speed": 0, "omega": 0, "depth": 0}, (1, 1))
    params = {"speed": 1 / (n * log_uniform(rng, 1, 1e4, CELLS)), "omega": rng.random(CELLS)}
    params["depth"] = log_uniform(rng, 1e-4, 0.1, CELLS)
    orbits = Ensemble(system, uniform(rng, (0, 1), (0, 1)), params, n)
    found, precise = (frequencies(orbits, n, digits, "x") for digits in (15, 30))
    return rows(found, precise, params["omega"][:, None])


def henon_orbits(rng, n=None):
    starts, params = uniform(rng, (0, 0.5), (0, 0.2)), {"c": rng.uniform(-0.4, 0.9, CELLS)}
    return Ensemble(henon(), starts, params, n or length(rng, 1000, 5000), may_be_chaotic=True)


def ring_orbits(rng, n=None):
    starts = uniform(rng, (0.1, 0.25), (0, 0), (0, 0.2), (0, 0))
    params = {"qx": rng.uniform(0.16, 0.19, CELLS)}
    return Ensemble(ring(), starts, params, n or length(rng, 1000, 5000), may_be_chaotic=True)


def resonant_henon_orbits(rng):
    """The linear tune is close to 1/4, 1/5, 1/6 or 1/7, so that the islands are small and slow."""
    angle = TURN * (1 / rng.integers(4, 8, CELLS) + log_uniform(rng, 1e-5, 3e-3, CELLS))
    radius, phase = log_uniform(rng, 0.01, 0.25, CELLS), rng.uniform(0, TURN, CELLS)
    starts = np.column_stack([radius * np.cos(phase), radius * np.sin(phase)])
    return Ensemble(henon(), starts, {"c": np.cos(angle)}, length(rng), slowest=30)


PLANES = {
    "typical regular orbits": lambda rng: (henon_orbits, ring_orbits)[rng.integers(2)](rng),
    "slow libration": ensembles.slow_libration,
    "near resonances": resonant_henon_orbits,
    "short runs": lambda rng: (henon_orbits, ring_orbits)[rng.integers(2)](
        rng, length(rng, 32, 200)
    ),
}


def plane_truth(orbits):
    """Return the first two coordinates' frequency from a long run, and a mask of where it holds."""
    plane = [orbits.system.names[:2]]
    truth = frequencies(orbits, min(orbits.long, 200_000), 30, plane)
    return plane, truth, orbits.regular() & np.isfinite(truth)[:, 0]


def plane_trials(make, rng):
    orbits = make(rng)
    plane, truth, keep = plane_truth(orbits)
    found, precise = (frequencies(orbits, orbits.n, digits, plane) for digits in (15, 30))
    return rows(found, precise, truth, keep=keep, period=1)


def tune_trials(make, rng):
    """Half of the records are clean. The others have noise of 1e-8 to 0.1 times the signal."""
    orbits = make(rng)
    _, truth, keep = plane_truth(orbits)
    cells = np.flatnonzero(keep)
    x, y = np.array([orbits.orbit(cell).T[:2] for cell in cells]).swapaxes(0, 1)
    noise = (log_uniform(rng, 1e-8, 0.1, len(x)) * (cells % 2))[:, None]
    x, y = (z + noise * z.std(axis=1, keepdims=True) * rng.normal(size=z.shape) for z in (x, y))
    return rows(qp.tunes(x, -y).values, np.asarray(truth)[keep], period=1)


for name, make in PLANES.items():
    easy = name.startswith("typical")
    regime("frequency_map, planes", name, 25, 1, easy)(partial(plane_trials, make))
    if make is not ensembles.slow_libration:  # Its angles wrap, and `tunes` takes no periods.
        regime("tunes", name, 25, 1, easy)(partial(tune_trials, make))


def average_trials(make, rng):
    orbits = make(rng)
    truth, p, trials = averages(orbits, orbits.long // 2, 30), rng.choice([0, 1, 1, 2]), []
    for cell in np.flatnonzero(orbits.regular())[:32]:
        found, precise = (
            qp.average(qp.observe(orbits.orbit(cell, digits), orbits.observable), p)
            for digits in (15, 30)
        )
        references = [truth[cell]] if make is ensembles.chaos else [truth[cell], precise]
        trials.append((max(gap(found, x) for x in references), found.error))
    return trials


for name, make in (REGULAR | {"chaotic orbits": ensembles.chaos}).items():
    regime("average", name, 40, 1, make in EASY)(partial(average_trials, make))


@regime("average", "an extremum at the edge of a tongue", 500, 10)
def adler(rng):
    """Adler's equation x' = a − sin x rests where sin x is largest, and slips now and then."""
    a = 1 + float(f"{log_uniform(rng, 1e-7, 1e-3):.1e}")
    flow = qp.Flow(lambda x: a - np.sin(x), periods=2 * qp.pi)
    points = qp.orbit(qp.stroboscopic_map(flow, 1), rng.uniform(0, TURN), length(rng), 15)
    found = qp.average(qp.observe(points, lambda x: np.sin(x)))
    return [(gap(found, a - (a * a - 1) ** 0.5), found.error)]
