"""Flows whose intermediate series cancel, and converge more slowly than the solution does."""

import numpy as np
import pytest
from truth import gap, mp

import qplib as qp

# Each of these functions is equal to x.
DISGUISES = {
    "logarithms": lambda x: np.log(1 + np.exp(x)) - np.log(1 + np.exp(-x)),
    "a term that is absorbed": lambda x: (x + 1 / (1 + 9 * x * x)) - 1 / (1 + 9 * x * x),
    "a tangent": lambda x: x + np.tan(x / 2) * np.cos(x / 2) - np.sin(x / 2),
    "inverse functions": lambda x: np.sinh(np.arcsinh(3 * x)) / 3,
}
pytestmark = [
    pytest.mark.parametrize("digits", [15, 30, 40]),
    pytest.mark.parametrize("disguised", DISGUISES.values(), ids=DISGUISES),
]


def test_in_the_rule(disguised, digits):
    spring = qp.Flow(lambda x, v: (v, -disguised(x)))
    end = spring.trajectory((2, 0), 3, 2, digits)[1]
    assert gap(end, [2 * mp.cos(3), -2 * mp.sin(3)]) < 2 * 10.0**-digits


def test_in_the_section(disguised, digits):
    section = qp.return_map(qp.Flow(lambda x, v: (v, -x)), lambda x, v: 1 - disguised(x))
    assert gap(qp.orbit(section, (2, 0), 2, digits)[1], [1, -mp.sqrt(3)]) < 2 * 10.0**-digits


def test_in_the_variational_equations(disguised, digits):
    """Every orbit of x′ = 2 cos t − x/4 contracts by the factor exp(−1) in the time 4."""
    system = qp.stroboscopic_map(qp.Flow(lambda x, t: 2 * np.cos(t) - disguised(x) / 4), 4)
    (exponent,) = qp.lyapunov(system, 0, 8, digits).exponents
    assert gap(exponent, -1) < 2 * 10.0**-digits
