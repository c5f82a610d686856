"""Frequency maps next to a resonance, where a finite run can look locked."""

import numpy as np
import pytest
from truth import circle_map, gap, mp

import qplib as qp

ADLER = qp.stroboscopic_map(qp.Flow(lambda x, a: a - np.sin(x), {"a": 1.000001}, 2 * qp.pi), 1)
"""Adler's equation, which makes √(a² − 1)/2π turns per step for a > 1, and is locked for a < 1."""


def test_just_outside_a_tongue():
    with pytest.warns(UserWarning, match="may slip later. Increase n or the transient"):
        found = qp.frequency_map(ADLER, 0, 2000, transient=1000)
    true = mp.sqrt(mp.mpf("1.000001") ** 2 - 1) / (2 * mp.pi)
    assert gap(found.values[0], true) <= found.errors[0] <= 1e-3 and found.resonance() == 0


@pytest.mark.filterwarnings("ignore:.*too short")
@pytest.mark.parametrize("transient", [0, 1000])
def test_no_orbit_outside_a_tongue_is_locked(transient):
    a = 1 + np.logspace(-12, -4, 60)
    starts = np.linspace(0, 6, 7)[:, None, None]
    found = qp.frequency_map(ADLER, starts, 1000, params={"a": a}, transient=transient)
    misses = abs(found.values[..., 0] - np.sqrt(a * a - 1) / (2 * np.pi))
    assert (misses <= found.errors[..., 0]).all() and not found.resonance().any()


def test_orbits_that_settle_inside_a_tongue_are_locked():
    found = qp.frequency_map(
        ADLER, 0, 2000, params={"a": 1 - np.logspace(-4, -1, 10)}, transient=1000
    )
    assert (found.resonance() == 1).all() and found.errors.max() < 1e-6


def test_librating_orbits_are_locked():
    line = qp.grid([(np.pi, np.pi), (0.1, 1.2)], [1, 200])[0]
    assert (qp.frequency_map(qp.standard_map(0.5), line, 2000, "x").resonance() == 1).mean() > 0.97


def test_a_noisy_tune_on_a_resonance_is_locked():
    noise = np.random.default_rng(0).normal(0, 0.01, (100, 1000))
    found = qp.tunes(np.cos(2 * np.pi * 0.2 * np.arange(1000)) + noise)
    assert (found.resonance() == 5).all() and found.errors.max() < 2e-4


def test_a_slow_drive_that_is_not_measured():
    def rule(t, x):
        return t + 1e-7, x + 0.3 + 0.01 * np.cos(2 * np.pi * t)

    starts = qp.grid([(0, 1), (0, 0)], [20, 1])
    found = qp.frequency_map(qp.Map(rule, periods=(1, 1)), starts, 1000, "x")
    assert (abs(found.values - 0.3) <= found.errors).all()


def test_phase_locked_chaos_has_many_zeros():
    """The angle follows a rigid rotation, plus a bounded function of a chaotic coordinate."""

    def rule(x, u):
        following = 3.9 * u * (1 - u)
        return x + 0.3 + 0.01 * (following - u), following

    system = qp.Map(rule, periods=(1, None))
    found, test = (
        method(system, (0, 0.3), n=20_000) for method in (qp.frequency_map, qp.chaos_test)
    )
    assert test.zeros < 6 < found.zeros and abs(found.values[0] - 0.3) <= found.errors[0]
    assert "Many zeros do not rule out chaos" in qp.frequency_map.__doc__


def test_the_tongue_of_one_half_keeps_its_edges():
    omega = np.linspace(0.48, 0.52, 400)
    found = qp.frequency_map(circle_map(), 0.1, 2000, params={"omega": omega}, transient=2000)
    x = np.linspace(0, 1, 2000)[:, None]
    y = x + omega - 0.5 * np.sin(2 * np.pi * x) / (2 * np.pi)
    excess = y + omega - 0.5 * np.sin(2 * np.pi * y) / (2 * np.pi) - x - 1
    inside = (excess.min(axis=0) <= 0) & (excess.max(axis=0) >= 0)
    assert np.array_equal(found.resonance() == 2, inside)
