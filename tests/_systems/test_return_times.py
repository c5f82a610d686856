"""Return times, their errors, and the frequencies that follow from them."""

import numpy as np
import pytest
from truth import gap, mp

import qplib as qp

PENDULUM = qp.return_map(qp.Flow(lambda x, v: (v, -np.sin(x))), lambda x, v: x)


@pytest.mark.parametrize("digits", [15, 30, 40])
def test_a_pendulums_period(digits):
    times = PENDULUM.return_times((0, 1), 3, digits)
    assert times.shape == (3, 1) and times.digits == digits
    assert gap([t for (t,) in times], [4 * mp.ellipk(0.25)] * 3) < 10.0 ** (1 - digits)


@pytest.mark.parametrize("digits", [15, 30])
def test_the_error_of_the_mean_holds_as_rounding_accumulates(digits):
    rng = np.random.default_rng(digits)
    for _ in range(60):
        speed, n = rng.integers(1, 32) / 16, int(10 ** rng.uniform(1.5, 3.3))
        mean = qp.average(PENDULUM.return_times((0, speed), n, digits))
        assert gap(mean, 4 * mp.ellipk(mp.mpf(speed) ** 2 / 4)) < mean.error < 10.0 ** (5 - digits)


def test_both_frequencies_of_a_torus():
    """A pendulum and a spring, on a slanted section, so that the return times vary."""
    flow = qp.Flow(lambda x, v, y, u: (v, -np.sin(x), u, -y / 25))
    section, start = qp.return_map(flow, lambda x, v, y, u: x - y / 4), (0, 1, 0, 0.1)
    rho = qp.rotation_number(qp.orbit(section, start, 2000)[:, [3, 2]]).value
    times = section.return_times(start, 2000)
    mean = qp.average(times)
    assert np.ptp(np.asarray(times)) > 0.1
    assert gap(1 / mean, 1 / (4 * mp.ellipk(0.25))) < (1 / mean).error < 1e-14
    assert gap(rho / mean, 1 / (10 * mp.pi)) < (rho / mean).error < 1e-14


def test_a_time_that_is_never_reset_costs_digits():
    driven = qp.return_map(qp.Flow(lambda x, t: np.cos(t)), lambda x: x)
    times = driven.return_times(0, 3000, digits=15)
    assert gap([t for (t,) in times], [2 * mp.pi] * 3000) < 10.0 ** (1 - times.digits) < 1e-7


def test_an_orbit_that_ends_keeps_its_times():
    fading = qp.return_map(qp.Flow(lambda x, v: (v, -x - v / 10)), lambda x, v: x - 0.4)
    with pytest.raises(ValueError, match="ends at step 4: it never returns") as caught:
        fading.return_times((0, 1), 10)
    assert len(caught.value.points) == 3
    with pytest.raises(ValueError, match="no real momentum"):
        qp.three_body().return_times((0.4, 0), 10)
    with pytest.raises(ValueError, match="n must be"):
        PENDULUM.return_times((0, 1), 0)


@pytest.mark.parametrize("digits", [15, 30])
def test_an_orbit_that_comes_to_rest_cannot_be_timed(digits):
    settling = qp.return_map(qp.Flow(lambda x, v: (v, 1 - x - v / 5)), lambda x, v: x - 1)
    period = 2 * mp.pi / mp.sqrt(mp.mpf("0.99"))
    times = settling.return_times((1, 1), 40, digits)
    assert gap([t for (t,) in times], [period] * 40) < 10.0 ** (1 - times.digits)
    assert gap(qp.average(times), period) < qp.average(times).error and times.digits < digits - 8
    with pytest.raises(ValueError, match="too slowly to be timed"):
        settling.return_times((1, 1), 2000, digits)
