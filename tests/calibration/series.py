"""Trials of the functions that analyse a series, on curves and tones whose terms are known."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import records
from curves import random_curve
from scipy.special import ellipk
from truth import gap, mp

import qplib as qp
from calibration import ensembles, scans
from calibration.ensembles import EASY, REGULAR, length
from calibration.trials import log_uniform, regime


@dataclass
class Curve:
    """The curve z/(1 − a·z) + b/z, for z on the unit circle. Its coefficient k > 0 is a^(k − 1)."""

    rho: object
    n: int
    a: float
    b: float
    digits: int

    def coefficient(self, k):
        return mp.mpf(str(self.a)) ** (k - 1) if k > 0 else mp.mpf(str(self.b)) * (k == -1)

    def point(self, n):
        z = mp.expjpi(2 * n * mp.mpf(str(self.rho)))
        return z / (1 - mp.mpf(str(self.a)) * z) + mp.mpf(str(self.b)) / z

    def points(self):
        def on_curve(theta):
            z = np.exp(2j * qp.pi * theta)
            return z / (1 - self.a * z) + self.b / z

        angles = qp.orbit(qp.Map(lambda theta: theta + self.rho, periods=1), 0, self.n)
        points = qp.observe(angles, on_curve)
        return points if self.digits == 30 else np.asarray(points) @ [1, 1j]


def curve(rng, rho, n):
    a, b = rng.uniform(0.05, 0.6), rng.uniform(0, 0.3)
    return Curve(float(rho), n, round(a, 3), round(b, 3), rng.choice([15, 30]))


def typical(rng):
    return curve(rng, rng.uniform(0.02, 0.98), length(rng, 1000, 5000))


def short_runs(rng):
    return curve(rng, rng.uniform(0.02, 0.98), length(rng, 32, 200))


def near_resonance(rng):
    """The phase of the resonance p/q makes one turn in 0.1 to 100 times the length of the run."""
    n, q = length(rng), rng.integers(2, 20)
    detuning = rng.choice([-1, 1]) / (n * log_uniform(rng, 0.1, 100))
    return curve(rng, (rng.integers(1, q) + detuning) / q, n)


def fourier_trials(make, rng):
    """Try low harmonics, and high ones that the length of the run may not resolve."""
    found = make(rng)
    harmonics = [*rng.integers(-3, 8, 4), *rng.integers(-found.n, found.n, 4)]
    p = rng.choice([0, 1, 1, 2])
    sums = qp.fourier(found.points(), found.rho, harmonics, p)
    return [(gap(a, found.coefficient(k)), a.error) for k, a in zip(harmonics, sums, strict=True)]


def continuation_trials(make, rng):
    found = make(rng)
    try:
        result = qp.continuation(found.points(), (0, 0))
    except ValueError:  # The lift cannot be continued.
        return []
    return [(gap(result.value, str(found.rho)), result.error)]


def conjugacy_trials(make, rng):
    """Try two coefficients of x, and a prediction up to 30 times beyond the end of the run."""
    found = make(rng)
    n = int(found.n * log_uniform(rng, 0.1, 30))
    try:
        h = qp.conjugacy(found.points())
        pairs = [(h.predict(n)[0], found.point(n).real)]
    except ValueError:  # The points are not classified as a circle, or cover too little of it.
        return []
    for k in rng.integers(0, 12, 2).tolist():
        true = (found.coefficient(k) + found.coefficient(-k)) / 2
        pairs.append((h.curve_coefficient(k)[0], true))
    return [(gap(x, true), x.error) for x, true in pairs]


def rotation_trials(make, rng):
    found = make(rng)
    try:
        result = qp.rotation_number(found.points())
    except ValueError:  # The series is too short.
        return []
    rho = mp.mpf(str(found.rho))
    return [(gap(result.folded, min(rho, 1 - rho)), result.error)]


for name, curves, make in (
    ("typical curves", "typical curves", typical),
    ("near resonances", "curves near resonances", near_resonance),
    ("short runs", "short runs on curves", short_runs),
):
    easy = make is typical
    regime("fourier", name, 400, 15, easy)(partial(fourier_trials, make))
    regime("continuation", name, 400, 5, easy)(partial(continuation_trials, make))
    regime("conjugacy", name, 200, 8, easy)(partial(conjugacy_trials, make))
    regime("rotation_number", curves, 400, 2, easy)(partial(rotation_trials, make))


@regime("rotation_number", "self-crossing curves", 400, 2, easy=True)
def crossing_curves(rng):
    points, rho, _ = random_curve(int(rng.integers(10**4, 10**9)))
    found = qp.rotation_number(points)
    return [(gap(found.folded, min(rho, 1 - mp.mpf(rho))), found.error)]


def two_tones(rng, separation):
    """Return two frequencies that are this many bins apart, and their sum in noise."""
    n, first = length(rng), rng.uniform(0.05, 0.4)
    true = np.array([first, first + separation / n])
    phases = 2 * np.pi * (np.outer(np.arange(n), true) + rng.random(2))
    noise = log_uniform(rng, 1e-10, 0.1) * rng.normal(size=n)
    return true, np.cos(phases) @ [1, rng.uniform(0.2, 0.9)] + noise


def line_trials(separations, rng):
    """A trend is listed as a slow line, which is right if its error reaches the frequency 0."""
    true, series = two_tones(rng, log_uniform(rng, *separations))
    true, lines = np.append(true, 0), qp.spectrum(series)
    pairs = zip(np.array(lines.frequencies, float), lines.errors, strict=True)
    return [(abs(true - found).min(), error) for found, error in pairs]


def basic_frequency_trials(separations, rng):
    true, series = two_tones(rng, log_uniform(rng, *separations))
    try:
        found = qp.frequencies(series, 2)
    except ValueError:  # The two lines are not resolved.
        return []
    return [(abs(true - float(x.folded)).min(), x.error) for x in found]


for name, separations in (
    ("two tones in noise", (3, 15)),
    ("two tones that beat slowly", (0.03, 3)),
):
    easy = separations[0] > 1
    regime("spectrum", name, 300, 5, easy)(partial(line_trials, separations))
    regime("frequencies", name, 400, 5, easy)(partial(basic_frequency_trials, separations))


@regime("spectrum", "gaps and uneven times", 200, 3)
def uneven_trials(rng):
    """Leave out the lines that stand for the drift, as `records.score` does."""
    sample = records.draw(rng.choice(list(records.PATTERNS)), rng.integers(10**4, 10**9))
    lines = qp.spectrum(sample.values, times=sample.times, band=(0, 0.5))
    fast = (lines.frequencies - lines.errors * sample.drifts) * np.ptp(sample.times) > 2
    misses = abs(lines.frequencies[:, None] - sample.frequencies).min(axis=1)
    return np.column_stack([misses, lines.errors])[fast]


def few_librations(rng):
    """Orbits in the Standard Map's main island, which librate one to five times in the run."""
    n = length(rng)
    ranges = (0, 0.99), (0, ensembles.TURN), (1, 5)
    amplitude, phase, librations = ensembles.uniform(rng, *ranges).T
    rate = 4 * ellipk(amplitude**2) * librations / n  # A pendulum has the period 4·K/rate.
    x = np.pi + 2 * np.arcsin(amplitude * np.cos(phase))
    starts = np.column_stack([x, 2 * rate * amplitude * np.sin(phase)])
    return ensembles.Ensemble(qp.standard_map(1), starts, {"r": rate**2}, n)


def orbit_trials(make, rng):
    """Compare eight orbits in float64 with long runs of `frequency_map` at 30 digits."""
    orbits = make(rng)
    while len(orbits.system.names) > 2:  # The value of a torus is only its strongest line.
        orbits = make(rng)
    names, trials = orbits.system.names, []
    of = [names] if make is few_librations else names[0]
    truth = scans.frequencies(orbits, orbits.long, 30, of)
    # An angle that only librates has the mean advance 0, which is not the orbit's frequency.
    librates = (abs(truth[:, 0]) < 1e-6) & (len(names) == 2)
    for cell in np.flatnonzero(orbits.regular() & ~librates)[:8]:
        try:
            found = qp.rotation_number(orbits.orbit(cell))
        except ValueError:  # The series is too short.
            continue
        true = truth[cell, 0]
        trials.append((gap(found.folded, abs(true - round(true))), found.error))
    return trials


for name, make in (REGULAR | {"slow libration": few_librations}).items():
    draws = 72 if make in (ensembles.separatrix, ensembles.near_resonance) else 56  # fewer qualify
    regime("rotation_number", name, draws, 1, make in EASY)(partial(orbit_trials, make))
