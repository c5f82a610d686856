"""Flows whose intermediate series cancel, and converge more slowly than the solution does."""

import numpy as np
import pytest
from truth import gap, mp

import qplib as qp
from qplib._engine.arithmetic.precision import Precision
from qplib._systems.orbit import begin_orbit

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
    """The Jacobian of a spring is a rotation."""
    system = qp.stroboscopic_map(qp.Flow(lambda x, v: (v, -disguised(x))), 3)
    precision = Precision(digits)
    (group,) = begin_orbit(system, precision.array([2, 0]), precision).groups
    jacobian = qp.Points(group.steps(1, jacobians=True)[0, :, 4:8], digits)[0]
    assert gap(jacobian, [mp.cos(3), mp.sin(3), -mp.sin(3), mp.cos(3)]) < 2 * 10.0**-digits
