"""The paper's systems and curves, built from the same parts as a user's own."""

import numpy as np

from .._data.points import Points
from .._engine.arithmetic.precision import Precision
from .._engine.checks import read_integer, require_memory
from .._engine.tape.phases import phases
from .._engine.tape.tape import compute
from .._engine.tracing.composites import Term
from .._engine.tracing.expression import RealLike, exact, pi, read_constant
from .flow import Flow, return_map
from .flow_map import FlowMap
from .map import Map


def standard_map(r: RealLike) -> Map:
    """The Standard Map (x, y) → (x + y, y + r sin(x + y)), with both angles mod 2π."""

    def rule(x: Term, y: Term, r: Term) -> tuple[Term, Term]:
        return x + y, y + r * np.sin(x + y)

    return Map(rule, params={"r": r}, periods=(2 * pi, 2 * pi))


def three_body(mu: RealLike = 0.1, energy: RealLike = -2.63) -> FlowMap[Flow]:
    """The planar restricted three-body problem, as its return map on (q1, p1).

    In the rotating frame the planet, of mass 1 − mu, rests at (−mu, 0) and the moon at
    (1 − mu, 0). The section is q2 = 0 with dq2/dt > 0, and p2 follows from the energy.
    The result's `flow` is the flow of (q1, q2, p1, p2), and `full_state` lifts a point to it.
    """
    level = read_constant(energy, "energy")
    if not 0 <= float(read_constant(mu, "mu")) <= 1:
        raise ValueError(f"mu is the moon's share of the mass, from 0 to 1, not {mu}")

    def rule(q1: Term, q2: Term, p1: Term, p2: Term, mu: Term) -> tuple[Term, ...]:
        planet = (1 - mu) * ((q1 + mu) ** 2 + q2**2) ** -1.5
        moon = mu * ((q1 - (1 - mu)) ** 2 + q2**2) ** -1.5
        both = planet + moon
        return p1 + q2, p2 - q1, p2 - (q1 + mu) * both + moon, -p1 - q2 * both

    def hamiltonian(q1: Term, q2: Term, p1: Term, p2: Term, mu: Term) -> Term:
        pull = (1 - mu) / np.hypot(q1 + mu, q2) + mu / np.hypot(q1 - (1 - mu), q2)
        return (p1**2 + p2**2) / 2 + p1 * q2 - p2 * q1 - pull

    def lift(q1: Term, p1: Term, mu: Term) -> tuple[Term, ...]:
        return q1, 0, p1, q1 + np.sqrt(2 * (level - hamiltonian(q1, 0, p1, q1, mu)))

    flow = Flow(rule, params={"mu": mu}, conserved=hamiltonian)
    return return_map(flow, lambda q1, q2, p1, p2: q2, lift=lift)


def _curve(terms: dict[int, tuple[float, float]], n: int, digits: int) -> Points:
    """The sum of c_k·exp(2πikθ) at θ = 0, ρ, 2ρ, ..., for the golden mean ρ."""
    n, precision = read_integer(n, "n", 1), Precision.of(digits)
    require_memory(8 * n * precision.item_size, f"a curve of {n} points")

    def point(theta: Term) -> tuple[Term, Term]:
        waves = [(*terms[k], np.cos(2 * pi * k * theta), np.sin(2 * pi * k * theta)) for k in terms]
        return sum(a * c - b * s for a, b, c, s in waves), sum(
            a * s + b * c for a, b, c, s in waves
        )

    working = precision.working
    theta = phases((np.sqrt(exact(5)) - 1) / 2, np.arange(n), working)
    return Points(precision.array(compute(point, working, theta)), precision.digits, names="xy")


def fish(n: int, digits: int = 30) -> Points:
    """`n` points on the paper's self-crossing "fish", with rotation number (√5 − 1)/2."""
    return _curve({-1: (1.4, -2), 0: (4.1, 1.34), 1: (-2, 2.412), 2: (-2.5, -1.752)}, n, digits)


def flower(n: int, digits: int = 30) -> Points:
    """`n` points on the paper's "flower" 3z/4 + z⁶, with rotation number (√5 − 1)/2."""
    return _curve({1: (0.75, 0), 6: (1, 0)}, n, digits)
