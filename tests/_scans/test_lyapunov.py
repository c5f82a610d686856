import numpy as np
import pytest
from truth import coupled_maps, gap, mp

import qplib as qp


@pytest.mark.parametrize(("digits", "within"), [(15, 1e-14), (30, 1e-28), (40, 1e-38)])
def test_the_cat_map(digits, within):
    cat = qp.Map(lambda x, y: (2 * x + y, x + y), periods=(1, 1))
    result, true = qp.lyapunov(cat, (0.1, 0.2), 2000, digits), mp.log((3 + mp.sqrt(5)) / 2)
    assert gap(result.exponents, [true, -true]) < min(*result.errors, within)


@pytest.mark.parametrize(
    ("system", "start", "n"),
    [
        (qp.standard_map(1.4), (0.1, 0.1), 5000),
        (coupled_maps(), (0.1, 0.1, 0.2, 0.3), 5000),
        (qp.three_body(), (-0.15, 0), 50),
    ],
)
def test_symplectic_exponents_sum_to_zero(system, start, n):
    exponents = qp.lyapunov(system, start, n).exponents
    assert len(exponents) == len(start) and list(exponents) == sorted(exponents, reverse=True)
    assert abs(mp.fsum(exponents)) < 1e-27


def test_weights_help_on_a_regular_orbit():
    ratios = []
    for n in (1000, 30_000, 1_000_000):
        plain, weighted = (
            qp.lyapunov(qp.standard_map(0.5), (np.pi, 1.2), n, 15, p=p) for p in (0, 1)
        )
        assert all(abs(r.exponents[0]) <= r.errors[0] for r in (plain, weighted))
        ratios.append(weighted.exponents[0] / plain.exponents[0])
    assert ratios[2] < ratios[1] < ratios[0] < 1


def test_lorenz():
    flow = qp.Flow(lambda x, y, z: (10 * (y - x), x * (28 - z) - y, x * y - 8 * z / 3))
    result = qp.lyapunov(flow, (1, 1, 20), 1000)
    published = (0.9056, 0, -14.5723)
    assert all(
        abs(e - true) < e.error < 0.1 for e, true in zip(result.exponents, published, strict=True)
    )
    assert gap(mp.fsum(result.exponents), mp.mpf(-41) / 3) < 1e-20


def test_a_limit_cycle_per_return():
    """In polar coordinates r' = r(1 − r²)/10, so each turn shrinks by exp(−2π/5)."""

    def cycle(x, y):
        return x * (1 - x * x - y * y) / 10 - y, y * (1 - x * x - y * y) / 10 + x

    (exponent,) = qp.lyapunov(qp.return_map(qp.Flow(cycle), lambda x, y: y), (1, 0), 1500).exponents
    assert gap(exponent, -2 * mp.pi / 5) < 1e-28


def test_failures():
    with pytest.raises(ValueError, match="escaped"):
        qp.lyapunov(qp.Map(lambda x: x * x), 2, 100)
    with pytest.raises(ValueError, match="minus infinity"):
        qp.lyapunov(qp.Map(lambda x: x * x), 0, 100)
    with pytest.raises(ValueError, match="no real momentum"):
        qp.lyapunov(qp.three_body(), (0.4, 0), 100)
