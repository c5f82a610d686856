"""Arithmetic on results, with mpmath at its default precision, and their conversions."""

import math
import operator
import pickle
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import special
from truth import GOLDEN, gap, mp

import qplib as qp
from qplib._data.number import ComplexNumber, Number, complex_number

ARITHMETIC = "add sub mul truediv floordiv mod pow"
COMPARISONS = "lt le gt ge eq ne"


def as_mpf(ratio):
    return mp.mpf(ratio.numerator) / ratio.denominator


def result(rng, true):
    """Return a `Number` that is within its error of `true`, and often at nearly that distance."""
    error = 10.0 ** rng.uniform(-31, -1)
    shift = (
        Fraction(rng.choice([-1, 1, rng.uniform(-1, 1)])) * Fraction(error) * Fraction(999, 1000)
    )
    return Number.of(true + shift, 30, error)


def operands(rng):
    """Yield each kind of operand, paired with the exact value that it represents."""
    typed = f"{rng.choice([-1, 1, 1]) * rng.uniform(0.1, 4):.3f}"
    true = Fraction(typed)
    ratio = Fraction(int(rng.integers(1, 50)), 7)
    integer = int(rng.integers(1, 5))
    point = qp.orbit(qp.Map(lambda x: x), ratio, 1, int(rng.choice([15, 30, 40])))[0][0]
    kinds = [float, Decimal, mpmath.mpf, np.float64, np.float32, np.longdouble, qp.exact]
    yield from ((kind(typed), as_mpf(true)) for kind in kinds)
    yield from ((kind(integer), mp.mpf(integer)) for kind in (int, np.int64, np.uint8, np.array))
    yield from ((x, as_mpf(ratio)) for x in (ratio, point, result(rng, ratio)))
    yield from ((x, +mp.pi) for x in (np.pi, mpmath.pi, qp.pi))
    yield -integer, mp.mpf(-integer)
    for dtype in (float, np.float32):
        yield np.array([typed, "0.5"], dtype), np.array([as_mpf(true), mp.mpf(0.5)])
    yield np.array([ratio, integer]), np.array([as_mpf(ratio), mp.mpf(integer)])


def assert_accurate(found, true, context):
    """Check that `found` is within its error of `true`, and prints right to one unit."""
    assert abs(mp.convert(found) - true) <= found.error + 1e-65 * abs(true), context
    parts = [(found.real, true.real), (found.imag, true.imag)]
    for part, true_part in parts if isinstance(found, ComplexNumber) else [(found, true)]:
        if "±" not in str(part):
            unit = mp.mpf(10) ** Decimal(str(part)).as_tuple().exponent
            assert abs(mp.mpf(str(part)) - true_part) <= unit * 1.001, context


def reference(name, a, b):
    return mp.floor(a / b) if name == "floordiv" else getattr(operator, name)(a, b)


@pytest.mark.parametrize("seed", range(30))
def test_every_operator_on_every_kind_of_operand(seed):
    rng = np.random.default_rng(seed)
    assert mpmath.mp.prec == 53
    for other, other_true in operands(rng):
        true = Fraction(int(rng.integers(1, 10**6)) * int(rng.choice([-1, 1, 1])), 314159)
        pair = [(result(rng, true), as_mpf(true)), (other, other_true)]
        for (a, a_true), (b, b_true) in (pair, pair[::-1]):
            for name in ARITHMETIC.split():
                found = getattr(operator, name)(a, b)
                items = np.broadcast(np.array(found, object), a_true, b_true)
                for item, x, y in items:
                    if (
                        a is mpmath.pi and name != "floordiv"
                    ):  # mpmath's operator runs, at 15 digits
                        assert type(item) in (mpmath.mpf, mpmath.mpc)
                    else:
                        assert_accurate(item, reference(name, x, y), (name, a, b))
            for name in COMPARISONS.split() if np.min(abs(a_true - b_true)) > 0.2 else ():
                compare = getattr(operator, name)
                assert np.array_equal(compare(a, b), compare(a_true, b_true))


@pytest.fixture(scope="module")
def rotation():
    return qp.rotation_number(qp.flower(2000))


def test_exact_operands_cost_no_digits(rotation):
    rho = rotation.value
    for other in (Fraction(3, 5), Decimal("0.6"), qp.exact("3/5")):
        assert str(rho - other).startswith("0.0180339887498948482045868343")
        assert str(other - rho).startswith("-0.0180339887498948482045868343")
    for found, true in (
        (rho**2, GOLDEN**2),
        (+rho, GOLDEN),
        (1 % rho, 1 % GOLDEN),
        (2**rho, 2**GOLDEN),
        (rho**0.5, mp.sqrt(GOLDEN)),
        ((-rho) ** 0.5, mp.sqrt(-GOLDEN)),
        (np.sin(rho), mp.sin(GOLDEN)),
        (np.exp(2j * qp.pi * rho), mp.expjpi(2 * GOLDEN)),
        (np.cos(rho * np.arange(4))[3], mp.cos(3 * GOLDEN)),
        (np.exp(1j * (rho * np.arange(4))).imag[3], mp.sin(3 * GOLDEN)),
        (np.mean([rho, 1 / rho]), mp.sqrt(5) / 2),
        (rho * mpmath.pi + mpmath.mpf(0.25) + np.float32(2), GOLDEN * mp.pi + 2.25),
    ):
        assert gap(found, true) <= found.error < 1e-29


def test_a_rounded_operand_costs_its_digits(rotation):
    rho = rotation.value
    for rounded in (0.6, mpmath.mpf("0.6"), mpmath.sin(rho), (np.sqrt(5) - 1) / 4):
        assert 1e-17 < (rho + rounded).error < 1e-16 and len(str(rho + rounded)) < 20


UNARY = {
    **{
        name: getattr(mp, name)
        for name in ["sqrt", "exp", "expm1", "log", "log1p", "log10", "sin", "cos", "tan"]
    },
    **{name: getattr(mp, name) for name in ["sinh", "cosh", "tanh", "floor", "ceil", "sign"]},
    **{
        f"arc{name}": getattr(mp, f"a{name}")
        for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
    },
    **{"absolute": abs, "rint": mp.nint, "square": lambda x: x * x, "deg2rad": mp.radians},
    **{"reciprocal": lambda x: 1 / x, "sinc": mp.sincpi, "exp2": lambda x: 2**x},
}
BINARY = {"arctan2": mp.atan2, "hypot": mp.hypot, "minimum": min, "maximum": max}


@pytest.mark.parametrize("name", [*UNARY, *BINARY])
def test_numpy_s_functions_carry_the_error_over_poles_and_jumps_too(name):
    rng, true_function, checked = np.random.default_rng(1), (UNARY | BINARY)[name], 0
    for _ in range(200):
        edges = rng.choice([0, 1, -1, 0.5, np.pi / 2, rng.uniform(-3, 3)], 1 + (name in BINARY))
        truths = [Fraction(x) + Fraction(rng.normal() * 10 ** rng.uniform(-20, 0)) for x in edges]
        found = getattr(np, name)(*(result(rng, true) for true in truths))
        true = true_function(*map(as_mpf, truths))
        if isinstance(found, int):
            assert found == true
        elif mp.im(true) == 0 and found.error < math.inf:
            assert_accurate(found, mp.mpf(true), truths)
        else:
            continue
        checked += 1
    assert checked > 20


@pytest.mark.parametrize("seed", range(20))
def test_complex_results(seed):
    rng = np.random.default_rng(seed)
    parts = [Fraction(rng.uniform(-2, 2)) for _ in range(2)]
    z, true = complex_number(*(result(rng, x) for x in parts)), mp.mpc(*map(as_mpf, parts))
    others = [(1 + 0.1j, mp.mpc(1, "0.1")), (mpmath.mpc(2, 1), mp.mpc(2, 1)), (z, true)]
    for other, other_true in [
        *others,
        (3, 3),
        (Decimal("0.1"), mp.mpf("0.1")),
        (z.real, true.real),
    ]:
        for name in ("add", "sub", "mul", "truediv", "pow"):
            apply = getattr(operator, name)
            assert_accurate(apply(z, other), apply(true, other_true), name)
            assert_accurate(apply(other, z), apply(other_true, true), name)
    for ours, theirs in (np.exp, mp.exp), (np.angle, mp.arg), (abs, abs), (np.conj, mp.conj):
        assert_accurate(ours(z), theirs(true), ours)


def test_other_functions_give_plain_floats(rotation):
    rho, plain = rotation.value, float(GOLDEN)
    for call in (
        special.j0,
        lambda x: special.j0(x * np.arange(3)),
        lambda x: np.interp(x * np.arange(3), [0, 1], [0, 2]),
        lambda x: np.isfinite(x * np.arange(3)),
        np.isfinite,
        math.sin,
        lambda x: round(x, 3),
        lambda x: np.isclose(0.618034, x),
        lambda x: np.interp(x, [0, 1], [0, 2]),
        lambda x: np.arcsin(2j * x),
        lambda x: np.exp(1j * x * np.arange(3)),
        lambda x: np.subtract(1.0, x, out=np.empty(2)),
    ):
        found = np.asarray(call(rho))
        assert found.dtype != object and np.allclose(found, call(plain), 0, 1e-15)
    assert str((rho * 10**30) ** 100).endswith("± inf")  # the error is past the range of floats
    with pytest.raises(ZeroDivisionError):
        rho / 0
    with pytest.raises(TypeError):
        rho + "1"
    assert (
        math.floor(1 - rho / 10**25) == 0 and len({rho, +rho, pickle.loads(pickle.dumps(rho))}) == 1
    )


def test_a_result_in_a_rule_keeps_its_digits(rotation):
    system = qp.Map(lambda x: x + rotation.value**2 * np.sin(rotation.value * x))
    assert gap(qp.orbit(system, 1, 2)[1][0], 1 + GOLDEN**2 * mp.sin(GOLDEN)) < 1e-30


def test_rotations_convert(rotation):
    assert float(rotation) == float(GOLDEN) and f"{rotation:.20f}" == "0.61803398874989484820"
    assert f"{rotation.value:g}|{rotation:e}" == "0.618034|6.180340e-01"
    assert round(rotation.value * 10**20) == 61803398874989484820
    assert f"{rotation}" == repr(rotation) and np.array([rotation], float) == float(GOLDEN)
    assert f"{qp.continuation(qp.fish(2000)):.4f}" == "0.6180"
    noise = qp.rotation_number(np.random.default_rng(0).normal(size=500))
    assert math.isnan(float(noise)) and f"{noise:.3f}" == "nan"


def test_complex_results_format_as_python_s_do(rotation):
    (coefficient,) = qp.fourier(qp.fish(2000)[:, 0], rotation.value, [1])
    for spec in (".3f", "+.2f", ">20.3f", "*<20.1f", "20.3f"):
        assert format(coefficient, spec) == format(complex(coefficient), spec)
    assert f"{coefficient}" == str(coefficient)


def test_whole_arrays_give_plain_floats(rotation):
    points = qp.fish(10)
    test = qp.chaos_test(qp.standard_map(1), qp.grid([(3, 4), (0, 1)], 2), n=50)
    for extended in (points, test.averages):
        table = np.asarray(extended)
        for call in (
            lambda x: x.T,
            lambda x: 2 * x - x / 3 + (-x) ** 2 + abs(x) % 1,
            lambda x: np.ones(2) + x @ np.eye(2),
            lambda x: (x > 0.5) | (x == 1),
            lambda x: np.cos(x).mean(axis=0) + x.max(),
        ):
            assert type(call(extended)) is np.ndarray and np.array_equal(
                call(extended), call(table)
            )
        for other in (rotation.value, Fraction(1, 3), Decimal("0.1"), qp.pi):
            assert (extended - other).dtype == float == (other - extended).dtype
            assert np.array_equal(other - extended, float(other) - table)
    assert points[points[:, 0] > 4][0] == points[points.T[0] > 4][0]
    single = qp.chaos_test(qp.standard_map(1), (3, 1), lambda x, y: 1, n=50).averages
    assert float(single) == 1 and f"{single:.2f}" == "1.00"
    (line,) = Figure().subplots().plot(points[:, 0], points[:, 1])
    assert np.array_equal(line.get_xydata(), points)


def test_tables():
    points, cells = qp.fish(500), qp.grid([(3, 4), (0, 1)], [3, 2])
    assert points.to_pandas().equals(pd.DataFrame(np.asarray(points), columns=["x", "y"]))
    assert cells.to_pandas().loc[2, 1].tolist() == np.asarray(cells)[2, 1].tolist()
    lines = qp.spectrum(points)
    assert lines.to_pandas().frequency.tolist() == lines.frequencies.tolist()
    system = qp.standard_map(0.5)
    test = qp.chaos_test(system, cells, n=50)
    assert test.to_pandas().zeros.loc[3.5, 0.75] == test.zeros[1, 1]
    assert test.to_pandas().index.names == ["x", "y"]
    found = qp.frequency_map(system, (3, 1), 99, ["x"], params={"r": [0.1, 0.2]})
    assert found.to_pandas()["frequency of x"].loc[0.2] == float(found.values[1, 0])
    exponents = qp.lyapunov(system, (3, 1), 99)
    assert exponents.to_pandas()["error of λ2"].tolist() == [exponents.errors[1]]
