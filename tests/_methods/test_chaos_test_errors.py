"""The errors of the chaos test's averages, and its warnings about drift."""

import numpy as np
import pytest
from truth import mp

import qplib as qp


def cosine(x):
    return np.cos(2 * np.pi * x)


ROTATION = qp.Map(lambda x, a: x + a, {"a": 0.1}, periods=1)


def test_halves_that_agree_by_chance():
    """The rotation returns to its initial phase after n steps, so Δ_N is zero."""
    test = qp.chaos_test(ROTATION, 0, cosine, 30)
    assert test.zeros > 15 and 1e-3 < abs(test.averages[()]) <= test.averages[()].error


def test_a_rotation_that_is_slower_than_the_run():
    with pytest.warns(UserWarning, match="orbits are too short.*do not mean chaos. Increase n"):
        test = qp.chaos_test(ROTATION, np.linspace(0, 1, 41), cosine, 1000, params={"a": 1e-7})
    assert all(abs(x) <= x.error for x in test.averages)


def test_fast_oscillations_are_not_taken_for_a_drift():
    speeds = np.random.default_rng(0).uniform(0.1, 0.9, 2000)
    test = qp.chaos_test(ROTATION, 0, cosine, 2000, params={"a": speeds})
    assert all(abs(x) <= x.error < mp.mpf("1e-14") for x in test.averages)


@pytest.mark.parametrize("options", [{}, {"transient": 5000, "p": 2}, {"digits": 15, "p": 0}])
def test_an_angle_without_its_period(options):
    forgotten = qp.Map(lambda x, y: (x + y, y + 0.5 * np.sin(x + y)))
    with pytest.warns(UserWarning, match="x grows steadily.*an angle, give its period") as caught:
        qp.chaos_test(forgotten, (0, 2.5), **options)
    assert len(caught) == 1
    assert qp.chaos_test(forgotten, (3, 0.3), **options).zeros > 2  # a libration draws no warning
