"""NumPy's functions and complex numbers, in maps, in their derivatives, and in flows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import GOLDEN, gap, mp

import qplib as qp

# NumPy's name: (mpmath's function, an interval within its domain)
SMOOTH = {
    "arcsin": (mp.asin, "-0.99", "0.9"),
    "arccos": (mp.acos, "-0.9", "0.99"),
    "sinh": (mp.sinh, "-3", "5"),
    "cosh": (mp.cosh, "-3", "5"),
    "arcsinh": (mp.asinh, "-300", "40"),
    "arccosh": (mp.acosh, "1.01", "40"),
    "arctanh": (mp.atanh, "-0.9", "0.99"),
    "expm1": (mp.expm1, "-30", "3"),
    "log1p": (mp.log1p, "-0.99", "40"),
    "log2": (lambda x: mp.log(x, 2), "0.01", "8"),
    "log10": (mp.log10, "0.01", "100"),
    "cbrt": (lambda x: -mp.cbrt(-x), "-27", "-0.01"),
    "exp2": (lambda x: 2**x, "-3", "3"),
}


@pytest.mark.parametrize("digits", [15, 30, 40])
@pytest.mark.parametrize("name", SMOOTH)
def test_a_flow_integrates_each_function(name, digits):
    true, low, high = SMOOTH[name]
    flow = qp.Flow(lambda x, y: (1, getattr(np, name)(x)))
    _, y = flow.trajectory((low, 0), qp.exact(high) - qp.exact(low), 2, digits)[1]
    ends = mp.mpf(low), mp.mpf(high)
    area = mp.quad(
        true, sorted({*ends, *(x for x in (-10, -1, 0, 1, 10) if ends[0] < x < ends[1])})
    )
    assert gap(y, area) < 10.0 ** (1 - digits) * max(abs(area), 1)


@pytest.mark.parametrize("name", ["sinh", "arcsinh", "arcsin", "arctanh", "expm1", "log1p"])
@pytest.mark.parametrize("digits", [15, 30])
def test_tiny_oscillations_keep_their_digits(name, digits):
    """Each function is close to x near 0, so the motion is harmonic."""
    flow = qp.Flow(lambda x, v: (v, -getattr(np, name)(x)))
    x, _ = flow.trajectory(("1e-40", 0), 10, 2, digits)[1]
    assert gap(x * 10**40, mp.cos(10)) < 10.0 ** (1 - digits)


@pytest.mark.parametrize("digits", [15, 30])
def test_a_flow_meets_a_narrow_soliton(digits):
    flow = qp.Flow(lambda x, t: 100 / np.cosh(100 * (t - 3)) ** 2)
    assert gap(flow.trajectory(0, 6, 2, digits)[1][0], 2) < 10.0 ** (2 - digits)


@pytest.mark.parametrize("digits", [15, 30, 40])
@pytest.mark.parametrize("name", SMOOTH)
def test_each_derivative(name, digits):
    """At the fixed point y = 0, the derivative of the map is that of the function at x."""
    true, low, high = SMOOTH[name]
    x, function = (2 * mp.mpf(low) + mp.mpf(high)) / 3, getattr(np, name)
    system = qp.Map(lambda y: function(y + x) - function(0 * y + x))
    (found,) = qp.lyapunov(system, 0, 10, digits).exponents
    assert gap(found, mp.log(abs(mp.diff(true, x)))) < 10.0 ** (2 - digits)


@pytest.mark.parametrize(
    "rule",
    [
        lambda x, y: (np.hypot(x, y), np.logaddexp(x, 900 * y)),
        lambda x, y: (np.copysign(x, y), np.heaviside(x, 0.5)),
        lambda x, y: (np.fmod(x, 0.3), np.sinc(y)),
        lambda x, y: (round(x, 1), np.round(100 * y, -1)),
        lambda x, y: divmod(x, 0.3),
        lambda x, y: np.polyval([1, -2, 0.5], np.array([x, y])),
        lambda x, y: (np.linalg.norm([x, y]), np.dot([x, 2], [y, x])),
    ],
)
def test_other_functions_agree_with_numpy(rule):
    for start in [(0.0, 0.0), (-0.71, 0.43), (1.27, -2.21)]:
        assert np.allclose(qp.orbit(qp.Map(rule), start, 2)[1:], [rule(*start)], 0, 1e-12)


COMPLEX = {
    "arithmetic": lambda z, m: (z * z - 2j) / (z + 3) - 1 / (1 - z.conjugate() * 0.25j),
    "whole powers": lambda z, m: z**5 - z**-2 + z**0,
    "other powers": lambda z, m: z**1.5 + z ** (0.5 - 0.25j) + 2**z,
    "modulus": lambda z, m: z * abs(z) + abs(z) ** 2 * 1j,
    **{
        name: lambda z, m, name=name: getattr(m, name)(z)
        for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
}
PARTS = st.integers(1, 250).flatmap(lambda k: st.sampled_from([k, -k]))


@given(st.sampled_from(list(COMPLEX)), PARTS, PARTS)
def test_complex_functions_agree_with_mpmath(name, real, imag):
    def rule(x, y):
        w = COMPLEX[name](x + 1j * y, np)
        return w.real, w.imag

    start = mp.mpf(real) / 128, mp.mpf(imag) / 128
    true = COMPLEX[name](mp.mpc(*start), mp)
    for digits in (15, 30, 40):
        found = qp.orbit(qp.Map(rule), start, 2, digits)[1]
        assert gap(found, [true.real, true.imag]) < 10.0 ** (1 - digits) * max(abs(true), 1)


def test_arrays_of_complex_numbers_keep_their_parts():
    def rule(x, y):
        waves = np.exp(1j * np.array([x, y]))
        return (waves.mean() * waves.conj()).imag + np.angle(waves)

    assert np.allclose(qp.orbit(qp.Map(rule), (0.3, 1.1), 2)[1:], [rule(0.3, 1.1)], 0, 1e-15)


def quadratic(x, y, factor):
    z = x + 1j * y
    z = factor * z + z**2
    return z.real, z.imag


@pytest.mark.parametrize("start", [(0.05, 0), (0.2, 0.1)])
def test_a_siegel_disc_turns_by_the_golden_mean(start):
    factor = np.exp(2j * qp.pi * (np.sqrt(qp.exact(5)) - 1) / 2)
    found = qp.rotation_number(qp.orbit(qp.Map(quadratic, {"factor": factor}), start, 10_000))
    assert found.kind == "circle" and gap(found.value, GOLDEN) <= found.error < 1e-28


def test_a_scan_of_a_complex_parameter():
    """The fixed point at 0 has both exponents log|factor|."""
    system, factors = qp.Map(quadratic, {"factor": 1j}), np.array([0.5j, 0.3 - 0.4j, 0.25])
    found = qp.lyapunov(system, (0, 0), 100, params={"factor": factors})
    assert np.allclose(found.exponents, np.log(abs(factors))[:, None], 0, 1e-14)
    found = qp.lyapunov(system, (0, 0), 100, params={"factor.imag": [0.5, 0.25]})
    assert np.allclose(found.exponents[:, 0], np.log([0.5, 0.25]), 0, 1e-14)


def test_a_complex_flow_is_smooth_at_zero():
    def landau(x, y):
        z = x + 1j * y
        rate = (1 + 2j) * z - abs(z) ** 2 * z
        return rate.real, rate.imag

    flow = qp.Flow(landau)
    assert flow.trajectory((0, 0), 1, 2, 30)[1] == (0, 0)
    assert gap(flow.trajectory((1, 0), 3, 2, 30)[1], [mp.cos(6), mp.sin(6)]) < 1e-29


@pytest.mark.parametrize("digits", [15, 30])
@pytest.mark.parametrize(
    ("rate", "true"),
    [
        (lambda t: np.sqrt((t - 1) ** 2), lambda t: abs(t - 1)),
        (lambda t: np.hypot(np.cos(2 * t), 0) ** 3, lambda t: abs(mp.cos(2 * t)) ** 3),
        (
            lambda t: np.sqrt(((t - 1) * (t - 1.01)) ** 2),
            lambda t: abs((t - 1) * (t - mp.mpf("1.01"))),
        ),
        (lambda t: np.sqrt(np.sin(t - 1) ** 4), lambda t: mp.sin(t - 1) ** 2),
        (lambda t: np.cos(np.arctan2((t - 1) ** 2, -1)), lambda t: -1 / mp.hypot((t - 1) ** 2, 1)),
        (lambda t: np.hypot(t - 1, 0) ** 2, lambda t: (t - 1) ** 2),
        (lambda t: np.cos(3 * np.angle(np.exp(2j * t))), lambda t: mp.cos(6 * t)),
    ],
)
def test_a_flow_passes_corners_and_harmless_cuts(rate, true, digits):
    area = mp.quad(true, [0, mp.pi / 4, 1, mp.mpf("1.01"), 3 * mp.pi / 4, 3])
    (x,) = qp.Flow(lambda x, t: rate(t)).trajectory(0, 3, 2, digits)[1]
    assert gap(x, area) < 10.0 ** (2 - digits)


@pytest.mark.parametrize("digits", [15, 30, 40])
@pytest.mark.parametrize(
    "rule",
    [lambda x, t: np.arctan2(np.sin(t), np.cos(t)), lambda x, t: np.log(np.exp(1j * t)).imag],
)
def test_a_flow_ends_where_its_rule_jumps(rule, digits):
    with pytest.raises(ValueError, match="its rule jumps"):
        qp.Flow(rule).trajectory(1, 5, 2, digits)


TURN = np.array([[0.6, 0.8], [-0.8, 0.6]])


@pytest.mark.parametrize(
    "rule",
    [
        lambda u: TURN.dot(np.exp(1j * u)).imag,
        lambda u: np.exp(1j * TURN.dot(u)).imag,
        lambda u: np.real(np.array([u[0] + 1j * u[1], u[1]]) * 1j),
        lambda u: u * np.linalg.norm(u + 1j),
    ],
)
def test_complex_vectors(rule):
    start = np.array([0.3, 0.6])
    assert np.allclose(
        qp.orbit(qp.Map(rule, state=("x", "y")), start, 2)[1:], [rule(start)], 0, 1e-15
    )


@pytest.mark.parametrize(
    "rule",
    [lambda x, y: (TURN @ [1j * x, y + 1j]).imag + x, lambda x, y: np.imag([1j * x, 1j * y]) + x],
)
def test_imaginary_parts_are_not_lost_silently(rule):
    with pytest.raises(TypeError, match=r"loses the imaginary parts.*np\.array"):
        qp.Map(rule)
