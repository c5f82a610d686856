"""The systems and curves of the paper, built from the same public parts as a user's own.

The paper is S. Das, C. B. Dock, Y. Saiki, M. Salgado-Flores, E. Sander, J. Wu and J. A. Yorke,
"Measuring quasiperiodicity", EPL 114, 40005 (2016).

A store identifies a system by the operations in its traced formulas. Rewriting a rule here, even in
an equivalent form, would therefore prevent users from resuming their stored scans.
"""

from __future__ import annotations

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

_CURVE_NUMBERS_PER_POINT = 8
"""A rough count of the numbers in memory for each point of a curve, including temporary arrays."""


def standard_map(r: RealLike) -> Map:
    """Return the Standard Map, an area-preserving map of the torus.

    Parameters
    ----------
    r : number
        The strength of the nonlinearity. At r = 0, every orbit is a rigid rotation.

    Returns
    -------
    Map
        The map of the angles x and y, each with the period 2π. Its one parameter is "r".

    See Also
    --------
    chaos_test : Tell the map's quasiperiodic orbits from its chaotic ones.

    Notes
    -----
    The map is equation 4 of Das et al.:

        (x, y) → (x + y, y + r sin(x + y))  mod 2π.

    Their Figure 1 has r = 1.4, and their Figure 3 has r = 1.

    References
    ----------
    Das et al., "Measuring quasiperiodicity", EPL 114, 40005 (2016).

    Examples
    --------
    At r = 0, x advances by y at every step, so the rotation number is y / 2π.

    >>> import qplib as qp
    >>> points = qp.orbit(qp.standard_map(0), (0, 1), 500)
    >>> print(f"{qp.rotation_number(points).value:.12f}")
    0.159154943092
    """

    def rule(x: Term, y: Term, r: Term) -> tuple[Term, Term]:
        return x + y, y + r * np.sin(x + y)

    return Map(rule, params={"r": r}, periods=(2 * pi, 2 * pi))


def three_body(mu: RealLike = 0.1, energy: RealLike = -2.63) -> FlowMap:
    """Return the Poincaré map of the planar circular restricted three-body problem.

    Parameters
    ----------
    mu : number, default 0.1
        The moon's fraction of the total mass, from 0 to 1. It is the map's parameter "mu".
    energy : number, default -2.63
        The value of the Hamiltonian. It is built into the map, so a scan cannot vary it.

    Returns
    -------
    FlowMap
        The return map on (q1, p1), for the section q2 = 0 with dq2/dt > 0. Its `flow` is the flow
        of (q1, q2, p1, p2), and `full_state(start)` gives all four coordinates of a point.

    See Also
    --------
    return_map : Make such a map from any flow.

    Notes
    -----
    An asteroid of negligible mass moves in the plane of a planet and a moon, which circle their
    centre of mass. In the rotating frame, the planet, of mass 1 − mu, rests at (−mu, 0), and the
    moon rests at (1 − mu, 0). With r1 and r2 the asteroid's distances from them, the Hamiltonian is

        H = (p1² + p2²)/2 + p1·q2 − p2·q1 − (1 − mu)/r1 − mu/r2.

    On the section, p2 follows from H = energy. There is no orbit from a point at which that
    equation has no real solution. The defaults are those of Figure 5 of Das et al.

    References
    ----------
    Das et al., "Measuring quasiperiodicity", EPL 114, 40005 (2016).

    Examples
    --------
    This orbit lies on a torus, which meets the section in an invariant circle.

    >>> import qplib as qp
    >>> rotation = qp.rotation_number(qp.orbit(qp.three_body(), (-0.15, 0), 1000))
    >>> print(rotation.kind, f"{rotation.folded:.12f}")
    circle 0.063990942036
    """
    exact_energy = read_constant(energy, "energy")
    if not 0 <= float(read_constant(mu, "mu")) <= 1:
        raise ValueError(f"mu is the moon's share of the mass, from 0 to 1, not {mu}")

    def rule(q1: Term, q2: Term, p1: Term, p2: Term, mu: Term) -> tuple[Term, ...]:
        # Each of these two is the body's mass divided by the cube of its distance.
        planet = (1 - mu) * ((q1 + mu) ** 2 + q2**2) ** -1.5
        moon = mu * ((q1 - (1 - mu)) ** 2 + q2**2) ** -1.5
        both = planet + moon
        return p1 + q2, p2 - q1, p2 - (q1 + mu) * both + moon, -p1 - q2 * both

    def hamiltonian(q1: Term, q2: Term, p1: Term, p2: Term, mu: Term) -> Term:
        well_depth = (1 - mu) / np.hypot(q1 + mu, q2) + mu / np.hypot(q1 - (1 - mu), q2)
        return (p1**2 + p2**2) / 2 + p1 * q2 - p2 * q1 - well_depth

    def lift(q1: Term, p1: Term, mu: Term) -> tuple[Term, ...]:
        # H exceeds its value at p2 = q1 by (p2 − q1)²/2, and dq2/dt = p2 − q1 must be positive.
        return q1, 0, p1, q1 + np.sqrt(2 * (exact_energy - hamiltonian(q1, 0, p1, q1, mu)))

    flow = Flow(rule, params={"mu": mu}, conserved=hamiltonian)
    return return_map(flow, lambda q1, q2, p1, p2: q2, lift=lift)


def fish(n: int, digits: int = 30) -> Points:
    """Return a quasiperiodic orbit on the "fish", a closed curve that crosses itself.

    Parameters
    ----------
    n : int
        The number of points.
    digits : int, default 30
        The number of significant digits.

    Returns
    -------
    Points
        The real and imaginary parts, named x and y, of γ(kρ) for k = 0, ..., n − 1. The shape is
        (n, 2), and the rotation number is ρ = (√5 − 1)/2.

    See Also
    --------
    flower : The paper's other curve.
    continuation : The method that the paper tests on this curve.

    Notes
    -----
    The curve is equation 5 of Das et al., who take it from Luque and Villanueva. With
    z = exp(2πiθ),

        γ(θ) = (1.4 − 2i)/z + (4.1 + 1.34i) + (−2 + 2.412i)·z + (−2.5 − 1.752i)·z².

    References
    ----------
    Das et al., "Measuring quasiperiodicity", EPL 114, 40005 (2016).

    Examples
    --------
    The average along the orbit is the constant term of γ.

    >>> import qplib as qp
    >>> x, y = qp.average(qp.fish(1000))
    >>> print(f"{x:.12f} {y:.12f}")
    4.100000000000 1.340000000000
    """
    coefficients = {-1: (1.4, -2), 0: (4.1, 1.34), 1: (-2, 2.412), 2: (-2.5, -1.752)}
    return _golden_orbit(coefficients, n, digits)


def flower(n: int, digits: int = 30) -> Points:
    """Return a quasiperiodic orbit on the "flower", a closed curve with many loops.

    Parameters
    ----------
    n : int
        The number of points.
    digits : int, default 30
        The number of significant digits.

    Returns
    -------
    Points
        The real and imaginary parts, named x and y, of γ(kρ) for k = 0, ..., n − 1. The shape is
        (n, 2), and the rotation number is ρ = (√5 − 1)/2.

    See Also
    --------
    fish : The paper's other curve.
    continuation : The method that the paper tests on this curve.

    Notes
    -----
    The curve is equation 6 of Das et al.:

        γ(θ) = 3z/4 + z⁶,  with z = exp(2πiθ).

    It winds six times round the origin, but only once round (0.5, 1.5), which the paper therefore
    takes as the centre from which to measure angles.

    References
    ----------
    Das et al., "Measuring quasiperiodicity", EPL 114, 40005 (2016).

    Examples
    --------
    >>> import qplib as qp
    >>> print(f"{qp.rotation_number(qp.flower(1000)).value:.15f}")
    0.618033988749895
    """
    return _golden_orbit({1: (0.75, 0), 6: (1, 0)}, n, digits)


def _golden_orbit(coefficients: dict[int, tuple[float, float]], n: int, digits: int) -> Points:
    """Return the points Σ c_k·exp(2πikθ) at θ = 0, ρ, ..., (n − 1)ρ, for ρ = (√5 − 1)/2.

    `coefficients` gives the real and imaginary parts of c_k for each harmonic k.
    """
    n = read_integer(n, "n", 1)
    precision = Precision.of(digits)
    require_memory(_CURVE_NUMBERS_PER_POINT * n * precision.item_size, f"a curve of {n} points")

    def point(theta: Term) -> tuple[Term, Term]:
        x = y = 0
        for k, (real, imag) in coefficients.items():
            cos, sin = np.cos(2 * pi * k * theta), np.sin(2 * pi * k * theta)
            x, y = x + (real * cos - imag * sin), y + (real * sin + imag * cos)
        return x, y

    working = precision.working
    theta = phases((np.sqrt(exact(5)) - 1) / 2, np.arange(n), working)
    return Points(precision.array(compute(point, working, theta)), precision.digits, names="xy")
