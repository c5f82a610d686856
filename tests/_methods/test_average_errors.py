"""The error of an average, where the series is short or has a slow oscillation."""

import numpy as np
import pytest
from truth import GOLDEN, gap, mp

import qplib as qp

FAST = np.cos(2 * np.pi * float(GOLDEN) * np.arange(300))


@pytest.mark.parametrize("n", [20, 22, 50])
@pytest.mark.parametrize("p", [5, 8])
def test_narrow_weights_on_a_short_series(n, p):
    result = qp.average(FAST[:n], p=p)
    assert abs(result) <= result.error < np.inf and "±" in result.with_error()


def test_narrow_weights_on_a_short_orbit():
    cat = qp.Map(lambda x, y: (2 * x + y, x + y), periods=(1, 1))
    largest = qp.lyapunov(cat, (0.1, 0.2), 50, p=8).exponents[0]
    assert gap(largest, mp.log((3 + mp.sqrt(5)) / 2)) <= largest.error < 1e-6


@pytest.mark.parametrize("p", [0, 1, 2])
@pytest.mark.parametrize("phase", [0, 0.05, 1, 1.5, 3])
def test_a_faint_slow_oscillation_under_a_fast_one(p, phase):
    """The period is 50 times the series. At the phase 0, the series is centred on its maximum."""
    slow = 1e-8 * np.cos(2 * np.pi * (np.arange(300) - 150) / 15_000 + phase)
    result = qp.average(FAST + slow, p)
    assert abs(result) <= result.error < (1 if p == 0 else 1e-3)


@pytest.mark.parametrize(
    "series", [np.arange(100.0), np.cos(np.arange(100) / 500), FAST + 1e-3 * np.arange(300)]
)
def test_a_series_that_only_drifts_has_no_bound(series):
    with pytest.warns(UserWarning, match="too short to bound.*Lengthen") as caught:
        result = qp.average(series)
    assert len(caught) == 1 and result.error > 100 * np.ptp(series)


def test_too_few_values():
    with pytest.warns(UserWarning, match="Lengthen the series to at least 8"):
        assert qp.average([1.0, 2, 3]).error == np.inf


def test_a_constant_and_noise_do_not_drift():
    assert qp.average(np.full(100, 0.3)).error < 1e-15
    rng = np.random.default_rng(3)
    errors = [qp.average(rng.normal(size=400)).error for _ in range(200)]
    assert np.median(errors) < 1.5 and max(errors) < 15


@pytest.mark.parametrize("digits", [15, 30, 40])
def test_a_conserved_quantity_does_not_drift(digits):
    rotation = qp.Map(lambda x, y: (0.6 * x - 0.8 * y, 0.8 * x + 0.6 * y))
    squares = qp.observe(qp.orbit(rotation, (0.3, 0.1), 1000, digits), lambda x, y: x * x + y * y)
    result = qp.average(squares)
    assert gap(result, "0.1") <= result.error < 10.0 ** (3 - digits)


def test_any_constant_in_any_unit():
    for value in [0, 1 / 3, 1e-300, 1e300, *np.random.default_rng(0).normal(size=20)]:
        assert qp.average(np.full(1000, value)).error <= 1e-15 * abs(value)
    assert qp.average(1e300 * FAST).error < 1e295


def test_an_orbit_that_rests_between_slips():
    """In Adler's equation x' = a − sin x, the mean of sin x is a − √(a² − 1)."""
    adler = qp.stroboscopic_map(qp.Flow(lambda x: 1.000004 - np.sin(x), periods=2 * qp.pi), 1)
    with pytest.warns(UserWarning, match="too short to bound"):
        result = qp.average(qp.observe(qp.orbit(adler, 5.7, 2000, 15), lambda x: np.sin(x)))
    assert gap(result, 1.000004 - (1.000004**2 - 1) ** 0.5) <= result.error
