"""Powers whose base is zero or negative, and their derivatives."""

import itertools

import numpy as np
import pytest
from truth import gap, mp

import qplib as qp
from qplib._engine.arithmetic.precision import Precision, to_float64
from qplib._engine.tape.lowering import lower
from qplib._engine.tape.tape import compute
from qplib._engine.tracing.formula import Formula, tracers

BASES = [0, 1, -1, 2, -2, 0.5, -0.5]
EXPONENTS = [0, 1, 2, 3, -1, -2, -3, 0.5, -0.5, 0.3, -0.3, 100, 101, -101, 2**60]
every_precision = pytest.mark.parametrize("digits", [15, 30, 40])


@every_precision
def test_powers_agree_with_numpy(digits):
    def evaluate(function, rows):
        return to_float64(compute(function, Precision(digits), np.array(rows, float)))

    pairs = list(itertools.product(BASES, EXPONENTS))
    with np.errstate(all="ignore"):
        true = np.float_power.outer(BASES, EXPONENTS)
        for found in (
            evaluate(lambda x, y: x**y, pairs).reshape(true.shape),
            evaluate(lambda x: [x**y for y in EXPONENTS], BASES),
            evaluate(lambda y: [x**y for x in BASES], EXPONENTS).T,
        ):
            np.testing.assert_allclose(found, true, rtol=1e-13)


@every_precision
def test_a_rule_with_an_alternating_sign(digits):
    def rule(x):
        return (x + 0.3 + (-1) ** np.floor(2 * x) / 8) % 1

    points = np.asarray(qp.orbit(qp.Map(rule), 0.11, 20, digits))
    assert np.allclose(points[1:], rule(points[:-1]), 0, 1e-14)
    signs = qp.observe(points, lambda x: (-1) ** np.floor(2 * x))
    assert np.array_equal(signs, (-1) ** np.floor(2 * points))
    assert all(sign.error < 1e-13 for (sign,) in signs)


@every_precision
@pytest.mark.parametrize(
    ("rule", "start", "slopes"),
    [
        (lambda x: (-1) ** np.floor(2 * x + 1) * x / 2, 0, ["0.5"]),
        (lambda x: x / 2 + x ** np.floor(x) - 1, 0, ["0.5"]),
        (lambda x: x / 2 + x**0 - 1, 0, ["0.5"]),
        (lambda x, y: (x / 2 + x**y, 2 + (y - 2) / 4), (0, 2), ["0.5", "0.25"]),
        (lambda x, n: ((-1) ** n * x / 2, n + 1), (0, 0), ["1", "0.5"]),
        (lambda x, y: (x**y / 16 - 1.5, 3 + (y - 3) / 4), (-2, 3), ["0.75", "0.25"]),
    ],
)
def test_jacobians_of_such_powers(rule, start, slopes, digits):
    """Each Jacobian is triangular, and the moduli of its diagonal entries are constant."""
    found = qp.lyapunov(qp.Map(rule), start, 1000, digits).exponents
    assert gap(list(found), [mp.log(mp.mpf(slope)) for slope in slopes]) < 1e-12


@pytest.mark.parametrize("digits", [15, 30])
def test_tangents_of_a_flow_whose_exponent_passes_zero(digits):
    def exponents(power):
        flow = qp.Flow(lambda x, t: 2 - x + power(x, np.sin(t)) / 4)
        return qp.lyapunov(qp.stroboscopic_map(flow, 2 * qp.pi), 2, 10, digits).exponents[0]

    direct, rewritten = exponents(lambda a, b: a**b), exponents(lambda a, b: np.exp(b * np.log(a)))
    assert gap(direct, rewritten) < 10.0 ** (2 - digits)


def test_a_hamiltonian_with_powers_keeps_its_steps():
    derived = qp.Flow.hamiltonian(lambda q, p: p**q)
    written = qp.Flow(lambda q, p: (q * p ** (q - 1) * 1, -(p**q * np.log(p) * 1)))
    assert derived._formula.listing() == written._formula.listing()


def test_a_positive_constant_base_needs_no_special_cases():
    lowered = lower(Formula.of([2 ** tracers(1)[0]]), 1, Precision(30))
    assert [op for op, _, _ in lowered.steps] == ["mul", "exp"]
