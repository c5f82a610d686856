"""Lyapunov exponents of regular orbits that are slower than the run."""

import numpy as np
import pytest
from truth import circle_map, gap, mp

import qplib as qp

PENDULUM = qp.Flow.hamiltonian(lambda q, p: p**2 / 2 - np.cos(q))


@pytest.mark.parametrize(
    ("system", "start", "n"),
    [
        (qp.standard_map(0.01), (3.21, 0.005), 1000),
        (PENDULUM, (0.103, -0.249), 100),
        (PENDULUM, (np.pi - 1e-8, 0), 15),
    ],
)
def test_a_steady_growth_that_is_no_exponent(system, start, n):
    with pytest.warns(UserWarning, match="cannot yet be told from zero. Increase n") as caught:
        found = qp.lyapunov(system, start, n)
    assert len(caught) == 1 and all(abs(x) <= x.error < 50 / n for x in found.exponents)


def test_a_longer_run_needs_no_warning():
    found = qp.lyapunov(qp.standard_map(0.01), (3.21, 0.005), 300_000, 15)
    assert all(abs(x) <= x.error < 1e-4 for x in found.exponents)


def test_a_weak_contraction_is_resolved_by_a_long_enough_run():
    (rate,) = qp.lyapunov(qp.Map(lambda x: 0.999 * x), 1, 5000).exponents
    assert gap(rate, mp.log("0.999")) <= rate.error < 1e-27


def test_rounding_displaces_a_weakly_attracting_cycle():
    params = {"omega": np.linspace(0.47, 0.4745, 200)}
    found, precise = (
        qp.lyapunov(circle_map(k=0.9), 0.3, 1000, digits, params=params, transient=2000)
        for digits in (15, 30)
    )
    assert (abs(found.exponents - precise.exponents) <= found.errors).all()


def test_rounding_near_a_superstable_cycle():
    """The logistic map's fixed point has the multiplier 2 − r."""
    r = 2 + np.logspace(-12, -1, 50)
    found = qp.lyapunov(
        qp.Map(lambda x, r: r * x * (1 - x), {"r": 2}), 0.3, 100, 15, params={"r": r}, transient=100
    )
    assert (abs(found.exponents[:, 0] - np.log(r - 2)) <= found.errors[:, 0]).all()
    assert qp.lyapunov(qp.Map(lambda x: x / 10**20), 1, 100, 15).errors[0] < 1e-12


@pytest.mark.parametrize("digits", [15, 30])
def test_a_constant_rate_needs_no_long_run(digits):
    (rate,) = qp.lyapunov(qp.Map(lambda x: 0.999 * x), 1, 1000, digits).exponents
    assert gap(rate, mp.log("0.999")) <= rate.error < 10.0 ** (1 - digits)
