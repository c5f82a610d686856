"""Orbits of maps, and the paper's two curves, against mpmath."""

import numpy as np
import pytest
from truth import GOLDEN, gap, mp

import qplib as qp


@pytest.mark.parametrize("digits", [15, 30, 50])
def test_standard_map_against_mpmath(digits):
    x, y = mp.pi, mp.mpf("-1.5")
    for _ in range(200):
        x, y = (x + y) % (2 * mp.pi), (y + mp.sin(x + y)) % (2 * mp.pi)
    points = qp.orbit(qp.standard_map(1), (np.pi, -1.5), 201, digits)
    assert gap(points[0], [mp.pi, "-1.5"]) < 10.0**-digits
    assert gap(points[200], [x, y]) < 10.0 ** (3 - digits)


@pytest.mark.parametrize("digits", [15, 30, 40])
@pytest.mark.parametrize("step", [0.1, -0.1, 0.25, 1e-20, -1e-20])
def test_angles_stay_in_range(step, digits):
    points = qp.orbit(qp.Map(lambda x: x + step, periods=1), 0, 50, digits)
    assert all(0 <= x < 1 for (x,) in points)
    true = [n * mp.mpf(str(step)) for n in range(50)]
    assert max(abs(mp.sinpi(x - t)) for (x,), t in zip(points, true, strict=True)) < 10.0 ** (
        2 - digits
    )


def test_a_rule_that_is_not_periodic_sees_reduced_angles():
    points = qp.orbit(qp.Map(lambda x: x / 2 - 0.75, periods=1), 0, 3)
    assert np.array_equal(points, [[0], [0.25], [0.375]])


@pytest.mark.parametrize("digits", [15, 30, 40])
def test_an_escape_keeps_the_points_before_it(digits):
    with pytest.raises(ValueError, match="ends at step 3") as caught:
        qp.orbit(qp.Map(lambda x: np.sqrt(x) - 1), 1.21, 10, digits)
    assert gap(caught.value.points[1][0], "0.1") < 1e-14 and len(caught.value.points) == 3


@pytest.mark.parametrize("digits", [15, 30, 45])
def test_the_curves_against_their_formulas(digits):
    z = mp.expjpi(2 * 4999 * GOLDEN)
    terms = [mp.mpc(*c) for c in (("1.4", -2), ("4.1", "1.34"), (-2, "2.412"), ("-2.5", "-1.752"))]
    fish, flower = mp.polyval(terms[::-1], z) / z, 0.75 * z + z**6
    for curve, true in ((qp.fish, fish), (qp.flower, flower)):
        assert gap(curve(5000, digits)[-1], [true.real, true.imag]) < 10.0**-digits
