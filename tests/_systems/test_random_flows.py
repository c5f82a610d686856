"""Randomly composed smooth flows, from initial conditions at which many of their terms vanish."""

import random

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import qplib as qp

PIECES = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: np.sin(a) * b,
    lambda a, b: a / (1 + b**2),
    lambda a, b: 1 - np.cos(a),
    lambda a, b: np.tanh(3 * a),
    lambda a, b: np.exp(-(a**2)),
    lambda a, b: np.sqrt(1 + a**2) - 1,
    lambda a, b: np.log(1 + a**2),
    lambda a, b: np.arctan2(a, 2 + np.cos(b)),
    lambda a, b: np.sin(a) ** 7,
    lambda a, b: (2 + np.sin(a)) ** -1.25,
]
STARTS = [(0, 0, 0), (1, 0, 0), (0.25, -0.5, 0.75)]


def expression(rng, depth):
    if not depth:
        leaf = rng.randrange(4)
        return lambda *state: state[leaf]
    piece, a, b = (
        rng.choice(PIECES),
        expression(rng, depth - 1),
        expression(rng, rng.randrange(depth)),
    )
    return lambda *state: piece(a(*state), b(*state))


@pytest.mark.parametrize("seed", range(25))
def test_against_scipy_and_between_precisions(seed):
    rng = random.Random(seed)
    rates = [expression(rng, 3) for _ in range(3)]

    def rule(x, y, z, t):
        return [rate(x, y, z, t) for rate in rates]

    flow = qp.Flow(rule)
    for start in STARTS:
        at_15, at_30 = (np.asarray(flow.trajectory(start, 1, 2, d))[1] for d in (15, 30))
        peer = solve_ivp(lambda t, u: rule(*u, t), (0, 1), start, "DOP853", rtol=1e-12, atol=1e-13)
        assert np.allclose(at_30, peer.y[:, -1], rtol=0, atol=1e-9)
        assert np.allclose(at_15, at_30, rtol=1e-14, atol=1e-14)
