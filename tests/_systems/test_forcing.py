"""Stroboscopic maps whose period matches the forcing exactly, nearly, or not at all."""

import numpy as np
import pytest
from truth import gap, mp

import qplib as qp

# From x = 9/13, the solution is (9 cos wt + 6 sin wt)/13 if w = 2/3.
LAG = qp.Flow(lambda x, t, a, w: a * np.cos(w * t) - x, {"a": 1, "w": 2 / 3})


@pytest.mark.parametrize(
    "forcing",
    [
        lambda t: np.cos(2 / 3 * t) + np.sin(4 / 3 * t + 1),
        lambda t: np.cos(1 / 3 * t) ** 2,
        lambda t: np.cos(1 / 3 * t) * (np.sin(t) - np.cos(t)),
        lambda t: np.exp(2j / 3 * t).imag,
    ],
)
def test_a_period_that_matches_in_float64_gives_a_periodic_orbit(forcing):
    pendulum = qp.Flow(lambda x, v, t: (v, forcing(t) / 2 - np.sin(x) - v / 2))
    points = qp.orbit(qp.stroboscopic_map(pendulum, 3 * np.pi), (0, 0), 2000, 15)
    assert qp.rotation_number(points[200:]).kind == "periodic"


def test_a_fixed_point_does_not_drift():
    assert gap(qp.orbit(qp.stroboscopic_map(LAG, 3 * np.pi), 0, 5000, 15)[-1][0], 9 / 13) < 1e-15


@pytest.mark.parametrize(
    ("period", "digits"), [(3 * np.pi, 20), (3 * np.pi, 30), (3 * np.pi, 40), (9.424777960769, 15)]
)
def test_a_slip_above_the_rounding_error_draws_one_warning(period, digits):
    with pytest.warns(UserWarning, match=r'phase slips.*2 \* qp.pi / flow.params\["w"\]') as caught:
        qp.orbit(qp.stroboscopic_map(LAG, period), 0, 3, digits)
    assert len(caught) == 1


def test_a_scan_warns_unless_it_replaces_the_frequency():
    system = qp.stroboscopic_map(LAG, 3 * np.pi)
    with pytest.warns(UserWarning, match="phase slips"):
        qp.chaos_test(system, 0, n=4, digits=30, params={"a": [1, 2]})
    qp.chaos_test(system, 0, n=4, digits=30, params={"w": [1, 2]})


@pytest.mark.parametrize("digits", [15, 30])
@pytest.mark.parametrize("period", [3 * qp.pi, 3 * qp.pi / 2, qp.exact(9.42478), qp.exact(1)])
def test_other_periods_are_followed_without_a_warning(period, digits):
    system = qp.stroboscopic_map(LAG.with_params({"w": "2/3"}), period)
    phase = 10 * mp.mpf(str(period.value(250))) / 3
    true = (9 * mp.cos(phase) + 6 * mp.sin(phase)) / 13
    assert gap(qp.orbit(system, "9/13", 6, digits)[5][0], true) < 10.0 ** (1 - digits)


@pytest.mark.parametrize("digits", [15, 30])
@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        (lambda t: np.exp(-((t - 50) ** 2)), mp.sqrt(mp.pi)),
        (lambda t: np.tanh(t - 70), mp.log(mp.cosh(30) / mp.cosh(70))),
        (lambda t: np.sin(np.pi * t / 100) ** 60, 100 * mp.binomial(60, 30) / 2**60),
    ],
    ids=["a pulse", "a switch", "a periodic pulse"],
)
def test_a_forcing_that_is_flat_at_first_is_not_taken_for_periodic(rate, integral, digits):
    (x,) = qp.Flow(lambda x, t: rate(t)).trajectory(0, 100, 101, digits)[-1]
    assert gap(x, integral) < 10.0 ** (3 - digits)
