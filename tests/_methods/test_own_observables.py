"""The chaos test's default observable, and the warnings of scans."""

import numpy as np
import pytest
from truth import henon, kick

import qplib as qp

STANDARD = qp.standard_map(1.4)


def attractor(unit=1, origin=0):
    def rule(x, y):
        u, v = (x - origin) / unit, y * unit
        return origin + unit * (1 - 1.4 * u * u + v), 0.3 * u / unit

    return qp.Map(rule), (origin + 0.1 * unit, 0.1 / unit)


def test_the_default_observable_detects_the_chaos_that_the_papers_f_hides():
    starts = [(1.76, 1.36), (3, 0.8)]
    hidden, seen = qp.chaos_test(STANDARD, starts, kick), qp.chaos_test(STANDARD, starts)
    assert hidden.zeros[0] > 6 > seen.zeros[0] and seen.zeros[1] > 28


@pytest.mark.parametrize("unit", [1, 1e-7, 1e9])
@pytest.mark.parametrize("origin", [0, 1e4])
def test_units_and_origins_do_not_matter(unit, origin):
    assert 1 < qp.chaos_test(*attractor(unit, origin * unit)).zeros < 4

    def circle(x, y):
        u, s = x / unit - origin, np.sqrt(1 - qp.exact(0.24) ** 2)
        return unit * (origin + 0.24 * u - s * (y - u * u)), s * u + 0.24 * (y - u * u)

    start = (qp.exact(unit) * (origin + qp.exact(0.4)), 0)
    plain = qp.chaos_test(henon(), (0.4, 0), n=2000)
    assert abs(qp.chaos_test(qp.Map(circle), start, n=2000).zeros - plain.zeros) < 1e-3


@pytest.mark.parametrize("digits", [15, 30])
def test_coordinates_that_vary_only_by_rounding_are_not_chaotic(digits):
    pendulum = qp.Flow(lambda x, v: (v, -np.sin(x)))
    cases = [
        (qp.return_map(pendulum, lambda x, v: x), (0, 1), 200),
        (qp.Map(lambda x: 2.5 * x * (1 - x)), 0.3, 2000),
        (qp.Map(lambda x, j: (x + j, (j / 3 + 0.1) * 3 - 0.3), periods=(1, None)), (0, 0.37), 5000),
        (henon(), (0, 0), 100),
    ]
    for system, start, n in cases:
        assert qp.chaos_test(system, start, n=n, digits=digits).zeros > digits - 4


def test_the_components_of_the_default_observable():
    system = qp.Map(lambda u, t: (1 - u, t), periods=(None, 4))
    test = qp.chaos_test(system, (3, 1), n=1000, p=0)
    assert np.allclose(test.averages, [np.sin(1), -2.5, 12.5])


def test_a_warning_when_the_size_of_f_shifts_the_zeros():
    plain = qp.chaos_test(*attractor(), lambda x, y: x)
    with pytest.warns(UserWarning, match="adds 4 zeros"):
        small = qp.chaos_test(*attractor(), lambda x, y: 1e-4 * x)
    assert abs(small.zeros - plain.zeros - 4) < 1e-9
    with pytest.warns(UserWarning, match="adds 7 zeros"):
        qp.chaos_test(*attractor(1e-7), lambda x, y: x)
    with pytest.warns(UserWarning, match="takes 11 zeros off"):
        assert qp.chaos_test(STANDARD, (3, 0.8), lambda x, y: 1e11 * np.cos(x), digits=15).zeros < 6


def test_no_size_warning_where_f_is_only_small_or_large_for_a_while():
    assert qp.chaos_test(STANDARD, (np.pi, 1e-9), kick).zeros > 28
    assert qp.chaos_test(qp.Map(lambda x: 3.9 * x * (1 - x)), 1e-200, lambda x: x).zeros < 6
    assert qp.chaos_test(qp.Map(lambda x: x / 2), 1e6, lambda x: x).zeros > 28


@pytest.mark.parametrize("digits", [15, 30, 40])
@pytest.mark.parametrize(
    ("system", "start"),
    [
        (qp.Map(lambda x: 1 - abs(2 * x - 1)), 0.3),
        (qp.Map(lambda x: 2 * x % 1), 0.123),
        (qp.Map(lambda x: 4 * x + 0.5, periods=1), 0.7),
        (qp.Map(lambda x, t: (1 - abs(2 * x - 1), t + 0.125), periods=(None, 1)), (0.3, 0)),
    ],
)
def test_a_warning_when_binary_arithmetic_collapses_the_orbit(system, start, digits):
    for method in (qp.chaos_test, qp.lyapunov):
        with pytest.warns(UserWarning, match="binary arithmetic has collapsed"):
            method(system, start, n=1000, digits=digits)


def test_no_collapse_warning_on_a_true_cycle_or_another_slope():
    tent = qp.Map(lambda x, a: a / 2 * (1 - abs(2 * x - 1)), {"a": 2})
    test = qp.chaos_test(tent, [0.3, 0.3, 0], params={"a": [0.5, 1.999999, 2]}, digits=15)
    assert test.zeros[1] < 6 < test.zeros[[0, 2]].min()


def test_a_warning_when_a_binary_grid_lies_on_unstable_cycles():
    cat = qp.Map(lambda x, y: (2 * x + y, x + y), periods=(1, 1))
    with pytest.warns(UserWarning, match="short binary fractions"):
        qp.chaos_test(cat, qp.grid([(0, 1)] * 2, 64), n=2000, digits=15)


def test_an_orbit_that_escapes_has_no_zeros():
    test = qp.chaos_test(attractor()[0], [(0, 0), (5, 5)], n=500)
    assert test.escaped.tolist() == np.isnan(test.zeros).tolist() == [False, True]


def test_a_rule_that_reduces_its_own_angles_needs_no_periods():
    def rule(x, y):
        return (x + y) % (2 * np.pi), (y + 1.4 * np.sin(x + y) + np.pi) % (2 * np.pi) - np.pi

    starts = [(3, 0.8), (0.1, 0.1)]
    zeros = qp.chaos_test(qp.Map(rule), starts).zeros
    assert zeros[0] > 28 and zeros[1] < 6
