"""Steps that amplify their rounding errors print only the digits that are right."""

import numpy as np
import pytest
from truth import gap, henon_heiles, mp

import qplib as qp

pytestmark = pytest.mark.parametrize("digits", [15, 30])
SPRING = qp.Flow(lambda x, v: (v, -x))


def assert_trimmed(points, true):
    """The last point is right to its last digit, and at most three right digits were dropped."""
    unit = 10.0 ** (int(mp.floor(mp.log10(max(map(abs, true))))) + 1 - points.digits)
    assert unit / 10_000 < gap(points[-1], true) < unit


def test_a_close_pass_without_a_conserved_quantity(digits):
    def kepler(x, y, u, v):
        return u, v, -x / np.hypot(x, y) ** 3, -y / np.hypot(x, y) ** 3

    section, start = qp.return_map(qp.Flow(kepler), lambda x, y, u, v: y), [1.5, 0, 0.125, 2**-8]
    assert_trimmed(qp.orbit(section, start, 2, digits), start)


def test_a_slow_crossing(digits):
    section = qp.return_map(SPRING, lambda x, v: x - 0.99999999)
    level = mp.mpf("0.99999999")
    assert_trimmed(qp.orbit(section, (0, 1), 2, digits), [level, mp.sqrt(1 - level**2)])


def test_a_period_near_the_separatrix(digits):
    section = qp.return_map(qp.Flow(lambda x, v: (v, -np.sin(x))), lambda x, v: x)
    period = 4 * mp.ellipk(mp.mpf("1.999999") ** 2 / 4)
    assert_trimmed(section.return_times((0, 1.999999), 1, digits), [period])


def test_large_terms_that_cancel(digits):
    flow = qp.Flow(lambda x, v: (v, 1e6 - (x + 1e6)))
    assert_trimmed(flow.trajectory((2, 0), 3, 2, digits), [2 * mp.cos(3), -2 * mp.sin(3)])
    cosine = qp.Map(lambda x: (np.cos(x) + 1e6) - 1e6)
    assert_trimmed(qp.orbit(cosine, 0.7, 2, digits), [mp.cos(mp.mpf("0.7"))])


def test_ordinary_orbits_keep_their_digits(digits):
    decaying = qp.Flow(lambda x, v: (v, 1 - np.exp(x) - v))
    for points in (
        SPRING.trajectory((1, 0), 100, 1000, digits),
        decaying.trajectory((1, 0), 100, 1000, digits),
        qp.orbit(qp.standard_map(2), (1, 1), 1000, digits),
    ):
        assert points.digits == digits
    # Float64 has less than one digit to spare, and a whole return can use that up.
    assert qp.orbit(henon_heiles(), (0.2, 0), 300, digits).digits >= {15: 14, 30: 30}[digits]
