"""Random sets of orbits in each regime, which the trials of several functions share.

An orbit is *slow* if it has an oscillation that is longer than the run. In the slow regimes, the
period of that oscillation is 1 to 100 times the length of the run, unless the ensemble says
otherwise.
"""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from truth import circle_map, coupled_maps

import qplib as qp
from calibration.trials import log_uniform

CELLS = 64
TURN = 2 * np.pi
LONGER = 30
"""The reference run is at least this many times as long as the run under test."""


@dataclass
class Ensemble:
    """Orbits of one system, whose first coordinate is an angle, and the length of their run."""

    system: object
    starts: np.ndarray
    params: dict
    n: int
    transient: int = 0
    slowest: float = 1  # the longest period that is expected, as a multiple of n
    exponents: float | None = None  # the true value of every exponent, if it is known
    may_be_chaotic: bool = False
    options: dict = field(init=False)

    def __post_init__(self):
        self.options = {"params": self.params, "transient": self.transient, "progress": False}

    @property
    def long(self):
        """The length of a reference run, which also holds several of the longest periods."""
        return int(self.n * max(LONGER, 10 * self.slowest))

    @property
    def observable(self):
        def f(x):
            return np.cos(2 * qp.pi * x / self.system.periods[0] - 1)

        by_dimension = {1: f, 2: lambda x, y: f(x), 4: lambda x1, y1, x2, y2: f(x1)}
        return by_dimension[len(self.system.names)]

    def regular(self):
        """Return a mask that leaves out chaotic orbits, which have no frequency."""
        if not self.may_be_chaotic:
            return np.ones(len(self.starts), bool)
        return qp.chaos_test(self.system, self.starts, n=10**5, digits=15, **self.options).zeros > 9

    def orbit(self, cell, digits=15):
        values = {name: Fraction(column[cell]) for name, column in self.params.items()}
        count = self.transient + self.n
        points = qp.orbit(self.system.with_params(values), self.starts[cell], count, digits)
        return points[self.transient :]


def length(rng, low=200, high=2000):
    return int(log_uniform(rng, low, high))


def uniform(rng, *ranges):
    return np.column_stack([rng.uniform(low, high, CELLS) for low, high in ranges])


def either_sign(rng):
    return rng.choice([-1, 1], CELLS)


def circles(rng, n=None):
    """Circle maps with random parameters, locked or not."""
    params = {"omega": rng.random(CELLS), "k": rng.uniform(0, 0.9, CELLS)}
    return Ensemble(circle_map(), uniform(rng, (0, 1)), params, n or length(rng, 1000, 5000), 1000)


def kam(rng, n=None):
    """Regular orbits of the Standard Map, on circles and in islands."""
    starts, params = uniform(rng, (0, TURN), (-3, 3)), {"r": rng.uniform(0.1, 0.8, CELLS)}
    n = n or length(rng, 1000, 5000)
    return Ensemble(qp.standard_map(1), starts, params, n, exponents=0, may_be_chaotic=True)


def tori(rng):
    """Regular orbits of two weakly coupled Standard Maps."""
    params = dict(zip("abc", uniform(rng, (0, 0.4), (0, 0.4), (0, 0.003)).T, strict=True))
    starts, n = uniform(rng, (0, TURN), (2, 4), (0, TURN), (2, 4)), length(rng, 1000, 5000)
    return Ensemble(coupled_maps(), starts, params, n, exponents=0, may_be_chaotic=True)


def typical(rng):
    return (circles, kam, tori)[rng.integers(3)](rng)


def short_runs(rng):
    """Runs of 32 to 200 steps."""
    ensemble = (circles, kam)[rng.integers(2)](rng, length(rng, 32, 200))
    ensemble.slowest = 100
    return ensemble


def slow_libration(rng):
    """Orbits in the main island of a Standard Map whose kick is very weak."""
    n = length(rng)
    rate = TURN / (n * log_uniform(rng, 1, 100, CELLS))  # of small librations, in radians per step
    amplitude, phase = rng.uniform(0, 0.95, CELLS), rng.uniform(0, TURN, CELLS)
    x = np.pi + 2 * np.arcsin(amplitude * np.cos(phase))
    starts = np.column_stack([x, 2 * rate * amplitude * np.sin(phase)])
    return Ensemble(qp.standard_map(1), starts, {"r": rate**2}, n, slowest=100, exponents=0)


def separatrix(rng):
    """Orbits on either side of the Standard Map's separatrix, whose chaotic layer is negligible."""
    n, rate = length(rng), log_uniform(rng, 0.01, 0.2, CELLS)
    # The orbit passes the saddle at about this distance, and starts at a random time before it.
    closest = log_uniform(rng, 1e-4, 0.3, CELLS)
    time = rng.uniform(0, np.log(1 / closest) + 1)
    inside = rng.random(CELLS) < 0.5
    x = closest * np.where(inside, np.cosh(time), np.sinh(time))
    speed = closest * np.where(inside, np.sinh(time), np.cosh(time))
    starts = np.column_stack([x, -rate * speed + rate**2 * x / 2])
    return Ensemble(qp.standard_map(1), starts, {"r": rate**2}, n, slowest=30, exponents=0)


def tongue_edge(p, q, k, side):
    """Return the ω at which the circle map's tongue p/q ends on this side, by bisection."""
    low, high = np.full(len(k), p / q - 0.2), np.full(len(k), p / q + 0.2)
    grid = np.linspace(0, 1, 4000)[:, None]
    for _ in range(36):
        omega, x = (low + high) / 2, grid
        for _ in range(q):
            x = x + omega - k * np.sin(TURN * x) / TURN
        beyond = side * np.min(side * (x - grid - p), axis=0) > 0
        low, high = np.where(beyond, low, omega), np.where(beyond, omega, high)
    return low


def tongue_edges(rng):
    """Circle maps at distances of 1e-8 to 1e-3 from the edge of a tongue, inside and outside."""
    p, q = [(0, 1), (0, 1), (1, 2), (1, 3), (2, 5)][rng.integers(5)]
    k = rng.uniform(0.3, 1, 2)
    edges = np.repeat(tongue_edge(p, q, k, rng.choice([-1, 1])), CELLS // 2)
    omega = edges + either_sign(rng) * log_uniform(rng, 1e-8, 1e-3, CELLS)
    params, n = {"omega": omega, "k": np.repeat(k, CELLS // 2)}, length(rng)
    return Ensemble(circle_map(), uniform(rng, (0, 1)), params, n, rng.choice([0, n // 2]), 100)


def near_resonance(rng):
    """Weakly nonlinear circle maps and pairs of Standard Maps, with a slow resonant phase."""
    n = length(rng)
    detuning = either_sign(rng) / (n * log_uniform(rng, 1, 100, CELLS))
    if rng.random() < 0.5:
        q = rng.integers(1, 8, CELLS)
        omega = (rng.integers(0, 8, CELLS) % q + detuning) / q
        params = {"omega": omega, "k": log_uniform(rng, 1e-4, 0.1, CELLS)}
        return Ensemble(circle_map(), uniform(rng, (0, 1)), params, n, slowest=100)
    starts = uniform(rng, (0, TURN), (1.5, 2.5), (0, TURN), (0, 0))
    starts[:, 3] = TURN * detuning - starts[:, 1]  # The coupling depends on x1 + x2.
    weak = (TURN * detuning) ** 2 * log_uniform(rng, 1e-3, 3, CELLS)
    params = {"a": weak, "b": weak, "c": weak}
    return Ensemble(coupled_maps(), starts, params, n, slowest=100, exponents=0)


def chaos(rng):
    """Chaotic orbits of the Standard Map, with a kick so strong that the islands are tiny."""
    starts, params = uniform(rng, (0, TURN), (0, TURN)), {"r": rng.uniform(8, 9, CELLS)}
    return Ensemble(qp.standard_map(1), starts, params, length(rng, 300, 5000))


REGULAR = {
    "typical regular orbits": typical,
    "slow libration": slow_libration,
    "separatrices": separatrix,
    "edges of tongues": tongue_edges,
    "near resonances": near_resonance,
    "short runs": short_runs,
}
EASY = (typical, chaos)
