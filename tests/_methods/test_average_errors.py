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
