"""Rules that compare, choose and branch."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import gap, mp

import qplib as qp


def cases(x, y):
    if x < -0.5:
        x = -x
    elif -0.5 <= x < 0.25 and not y > 0:
        x, y = y, x
    elif x >= -0.5 or y == 1:
        y = y / 2
    return x, y


def masked(x, y):
    u = np.array([x, y]) + 0 * x
    u[u < 0] = 0.5
    return u


RULES = [
    cases,
    masked,
    lambda x, y: (u := x * np.array([1, 0]) + [0, y])[np.argsort(u)],
    lambda x, y: (np.where(x > 0, np.sqrt(x), -y), np.where((x < y) & (y <= 0.5) | (x == 1), 1, 2)),
    lambda x, y: (np.minimum(x, y), np.maximum(x, 0.25)),
    lambda x, y: (min(x, y, 0.5), max(x, -y)),
    lambda x, y: (np.clip(x, -0.5, y), np.clip(y, 0, np.inf)),
    lambda x, y: ((x > y) * x + (x != y), np.logical_xor(x >= 0, ~np.less(y, 0))),
    lambda x, y: (np.select([x < 0, y < 0], [y, x * y], 7), x if x else 3),
    lambda x, y: (min(np.where(x > 0, 1 / x, np.inf), 5), np.max([x, y, 0])),
    lambda x, y: np.clip(np.array([x, y]), 0, 1) if np.any(np.array([x, y]) > 0) else (1, 1),
]
QUARTERS = st.integers(-4, 4).map(lambda k: np.float64(k / 4))


@given(st.sampled_from(RULES), QUARTERS, QUARTERS)
def test_branches_agree_with_python_on_their_edges_too(rule, x, y):
    with np.errstate(all="ignore"):
        true = np.array(rule(x, y), float)
    for digits in (15, 30, 40):
        assert np.allclose(qp.orbit(qp.Map(rule), (x, y), 2, digits)[1:], [true], 0, 1e-15)


def test_a_comparison_sees_every_digit():
    system = qp.Map(lambda x: 1 if x < 0.5 else 0)
    assert [qp.orbit(system, qp.exact(0.5) + d, 2)[1][0] for d in (-1e-31, 0, 1e-31)] == [1, 0, 0]


def test_where_on_a_long_vector_needs_no_paths():
    system = qp.Map(lambda u: np.where(u > 0, u, -2 * u), state=[f"u{i}" for i in range(30)])
    start = np.arange(-15.0, 15)
    assert np.array_equal(qp.orbit(system, start, 2)[1:], [np.where(start > 0, start, -2 * start)])


def skew_tent(x, a):
    if x < a:
        return x / a
    return (1 - x) / (1 - a)


@pytest.mark.parametrize("digits", [15, 30, 40])
@pytest.mark.parametrize("rule", [skew_tent, lambda x, a: np.minimum(x / a, (1 - x) / (1 - a))])
def test_the_skew_tent_map_s_exponent(rule, digits):
    peaks, n = np.array([0.15, 0.3, 0.65]), 10**6 if digits <= 30 else 3000
    found = qp.lyapunov(qp.Map(rule, {"a": 0.4}), 0.1234, n, digits, params={"a": peaks})
    entropy = -peaks * np.log(peaks) - (1 - peaks) * np.log(1 - peaks)
    assert (abs(found.exponents[:, 0] - entropy) < found.errors[:, 0]).all()
    assert found.errors.max() < 20 / math.sqrt(n)


def billiard(t, p, a, b):
    """One bounce in an ellipse, leaving (a cos t, b sin t) at the angle arccos p to the wall."""

    def tangent(t):
        return np.arctan2(b * np.cos(t), -a * np.sin(t))

    heading = tangent(t) + np.arccos(p)
    t = 2 * np.arctan2(np.sin(heading) / b, np.cos(heading) / a) - t - np.pi
    return t, np.cos(tangent(t) - heading)


@pytest.mark.parametrize(("a", "p"), [("1.5", "0.8"), ("1.2", "0.6"), ("2", "0.95"), ("3", "0.7")])
def test_the_billiard_in_an_ellipse(a, p):
    """Chords touch a confocal ellipse, and ρ is a ratio of elliptic integrals."""
    table = qp.Map(billiard, {"a": a, "b": 1}, periods=(2 * np.pi, None))
    found = qp.rotation_number(qp.orbit(table, (0, p), 20_000))
    a, caustic = mp.mpf(a), mp.sqrt(1 - mp.mpf(p) ** 2)
    m = (a**2 - 1) / (a**2 - caustic**2)
    assert gap(found.value, mp.ellipf(mp.asin(caustic), m) / (2 * mp.ellipk(m))) <= found.error
    assert found.error < 1e-28


@pytest.mark.parametrize("digits", [15, 30, 40])
def test_no_branch_turns_a_nan_orbit_finite_again(digits):
    system = qp.Map(lambda x: np.where(np.sqrt(x) > 1, 0.5, -1))
    assert qp.chaos_test(system, [2, -1], n=10, digits=digits).escaped.all()


def guarded(x):
    assert x < 3
    if x < 0:
        raise ValueError("out of the table")
    if x < 1:
        y = x
    elif x > 2:
        y = x - 2
    return y


def test_an_orbit_escapes_where_the_rule_raises():
    test = qp.chaos_test(qp.Map(guarded), [-1, 0.5, 1.5, 2.5, 4], n=10)
    assert test.escaped.tolist() == [True, False, True, False, True]


def test_a_mistake_on_one_path_is_reported():
    with pytest.raises(NameError):
        qp.Map(lambda x: x if x > 0 else misspelt)  # noqa: F821
    with pytest.raises(TypeError, match="no attribute"):
        qp.Map(lambda x: x if x > 0 else np.sine(x))


@pytest.mark.parametrize(
    "rule",
    [lambda x: -x if x > 0 else x, lambda x, t: np.where(t < 1, x, 0), lambda x: np.clip(x, 0, 1)],
)
def test_a_flow_may_not_branch(rule):
    with pytest.raises(TypeError, match="must be smooth, and a branch"):
        qp.Flow(rule)


def test_an_observable_may_branch():
    """The share of the time that a rotation spends in an arc is the arc's length."""
    turn, arcs = (
        qp.Map(lambda x, w: x + w, {"w": 0.3819660112}, 1),
        lambda x: (x < 0.3, max(x, 0.5)),
    )
    found = qp.chaos_test(turn, 0, arcs, n=100_000).averages
    assert np.allclose(found, [0.3, 0.625], 0, 1e-4)


def test_a_scan_takes_the_branch_that_each_parameter_chooses():
    system = qp.Map(lambda x, r: r * x if r > 0 else x / 4, {"r": 0.5})
    for copy in (system, pickle.loads(pickle.dumps(system))):
        found = qp.lyapunov(copy, 0, 10, params={"r": [-1, 0.125]}).exponents
        assert np.allclose(found[:, 0], np.log([0.25, 0.125]))
    assert gap(qp.lyapunov(system, 0, 10, params={"r": -1}).exponents[0], -mp.log(4)) < 1e-29
    test = qp.chaos_test(system, 0, lambda x, r: 1 if r > 0 else 2, n=10, params={"r": [-1, 1]})
    assert test.averages.tolist() == [2, 1]


def test_the_branch_not_taken_is_no_part_of_a_stored_run():
    taken = qp.Map(lambda x, r: r * x if r > 0 else math.erf(x), {"r": 0.5})
    assert taken._describe() == qp.Map(lambda x, r: r * x, {"r": 0.5})._describe()


@pytest.mark.parametrize(
    "system",
    [
        qp.Map(lambda x, k: x / math.sqrt(k), {"k": 4}),
        qp.Map(lambda x, k: sum(x / 8 for _ in range(k)), {"k": 4}),
        qp.Map(lambda x, k: x / 2 if k > 0 else math.erf(x), {"k": 4}),
        qp.Flow(lambda x, k: -x if k > 0 else x, {"k": 4}),
        qp.return_map(qp.Flow(lambda x, v, k: (v, -k * x), {"k": 4}), lambda x, v, k: x * int(k)),
    ],
)
@pytest.mark.parametrize("values", [1, [1, 2]])
def test_a_parameter_that_is_built_in_cannot_be_scanned(system, values):
    with pytest.raises(ValueError, match="params cannot change k"):
        qp.lyapunov(system, [0.5] * len(system.names), 10, params={"k": values})


def two_ifs(x):
    if x < 0:
        x += 1
    if x >= 1:
        x -= 1
    return x


def advance(x, w):
    return x + w + 0.1 * np.sin(2 * np.pi * x)


@pytest.mark.parametrize(
    "wrap",
    [
        two_ifs,
        lambda x: x - 1 if x > 1 else x + 1 if x < 0 else x,
        lambda x: two_ifs(x + 0.5) - 0.5,
        lambda x: x - (x >= 1),
        lambda x: np.select([x < 0, x >= 1], [x + 1, x - 1], x),
        lambda x: x - np.rint(x),
    ],
)
def test_a_frequency_map_undoes_a_rule_s_own_reduction(wrap):
    def rule(x, w):
        return wrap(advance(x, w))

    plain = qp.Map(advance, {"w": 0.3}, 1)
    found, true = (
        qp.frequency_map(system, 0, 5000, params={"w": [-0.3, 0.31, 0.7]}).values
        for system in (qp.Map(rule, {"w": 0.3}, 1), plain)
    )
    assert np.allclose(found, true, 0, 1e-12)


def test_a_narrow_branch_is_not_lost_in_the_lift():
    def rule(x, y):
        y = (y + 0.6180339887) % 1
        return x + np.where(abs(y - 0.5) < 1e-3, 0.4, 0.1), y

    found = qp.frequency_map(qp.Map(rule, periods=(1, 1)), (0, 0), 10**6, ["x"])
    assert abs(found.values[0] - (0.1 + 0.3 * 2e-3)) < 1e-6


def test_a_lift_that_cannot_be_checked_warns():
    system = qp.Map(lambda x: 0.4 + 1.5 * x if x < 0.4 else (x - 0.4) / 1.5, periods=1)
    with pytest.warns(UserWarning, match="if one wraps round by a turn, the frequency is wrong"):
        qp.frequency_map(system, 0.1, 1000)


def test_a_clipped_root_has_a_derivative():
    nordmark = qp.Map(lambda x: x / 2 - 0.1 - np.sqrt(np.maximum(x, 0)))
    assert gap(qp.lyapunov(nordmark, -0.1, 50).exponents[0], -mp.log(2)) < 1e-29
    assert qp.observe([-1.0, 4.0], lambda x: np.sqrt(np.maximum(x, 0)))[0, 0].error == 0
