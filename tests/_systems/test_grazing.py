"""The warning that an orbit grazes its section, and orbits whose speed varies for other reasons."""

import numpy as np
import pytest
from truth import GOLDEN, gap, henon_heiles

import qplib as qp

LORENZ = qp.Flow(lambda x, y, z: (10 * (y - x), x * (28 - z) - y, x * y - 8 * z / 3))
ROSSLER = qp.Flow(lambda x, y, z: (-y - z, x + y / 5, 0.2 + z * (x - 5.7)))
DAMPED = qp.Flow(lambda x, v: (v, -np.sin(x) - v / 5))


def torus_orbit(level, digits, length=1, rate=1):
    """The section x + y = level of two springs with the amplitudes 1 and 1/2.

    Every maximum of x + y lies between 1/2 and 3/2, so any such level is tangent to the torus.
    """
    w = (np.sqrt(qp.exact(5)) - 1) / 2
    flow = qp.Flow(lambda x, v, y, u: (rate * v, -rate * x, rate * w * u, -rate * w * y))
    section = qp.return_map(flow, lambda x, v, y, u: x + y - length * qp.exact(level))
    return qp.orbit(section, (0, length, 0, length / 2), 1000, digits)


@pytest.mark.parametrize(("length", "rate"), [(1, 1), (1e-9, 1e6), (1e9, 1e-6)])
@pytest.mark.parametrize("digits", [15, 30])
@pytest.mark.parametrize("level", [0.51, 1])
def test_a_tangent_section_draws_one_warning(level, digits, length, rate):
    with pytest.warns(UserWarning, match="grazes the section.*another section") as caught:
        torus_orbit(level, digits, length, rate)
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore:column 3 jumps")
@pytest.mark.parametrize("level", [0, 0.4])
def test_another_section_gives_the_rotation_number(level):
    assert gap(qp.rotation_number(torus_orbit(level, 15)).folded, 1 - GOLDEN) < 1e-10


@pytest.mark.parametrize(
    ("system", "start"),
    [
        (qp.three_body(), (-0.06, -2.83)),
        (henon_heiles(), (-0.09, 0.27)),
        (qp.return_map(LORENZ, lambda x, y, z: z - 27), (1, 1, 1)),
        (qp.return_map(LORENZ, lambda x, y, z: x), (1, 1, 1)),
        (qp.return_map(ROSSLER, lambda x, y, z: y), (1, 1, 0)),
        (qp.return_map(DAMPED, lambda x, v: x), (0, 1.9)),
        (qp.return_map(DAMPED, lambda x, v: v), (0, 1.9)),
    ],
)
def test_a_speed_that_varies_without_tangency_draws_no_warning(system, start):
    qp.orbit(system, start, 1000, 15)
