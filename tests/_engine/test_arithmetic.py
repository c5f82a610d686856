"""Compare every elementary function with mpmath, in all three precisions.

Running `python tests/_engine/test_arithmetic.py` prints the worst double-double errors.
"""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

from qplib._engine.arithmetic.precision import (
    DOUBLE_DOUBLE,
    FLOAT64,
    Precision,
    to_float64,
    to_fraction,
)
from qplib._engine.tape.tape import compute

mp = mpmath.mp.clone()
mp.dps = 80


def uniform(low, high):
    return lambda rng, n: [
        mp.mpf(x) + mp.mpf(x) * rng.random() / 2**53 for x in rng.uniform(low, high, n)
    ]


def log_uniform(low, high, signed=True):
    """Draw numbers whose magnitudes lie between 10^low and 10^high."""

    def draw(rng, n):
        signs = rng.choice([1, -1 if signed else 1], n)
        return [
            int(s) * mp.mpf(10) ** x for s, x in zip(signs, rng.uniform(low, high, n), strict=True)
        ]

    return draw


def near(unit, max_multiple):
    """Draw numbers that are close to a multiple of `unit`."""
    return lambda rng, n: [
        unit * int(rng.integers(1, max_multiple + 1)) + d for d in log_uniform(-16, -2)(rng, n)
    ]


def mixed(*draws):
    def draw(rng, n):
        columns = [one(rng, n) for one in draws]
        return [columns[i % len(draws)][i] for i in range(n)]

    return draw


def offset(edge, draw, sign=1):
    return lambda rng, n: [edge + sign * x for x in draw(rng, n)]


def above(edge):
    """Draw numbers from just above the edge of a domain to far above it."""
    return offset(
        edge, mixed(log_uniform(-15, 0, False), uniform(0, 5), log_uniform(0, 280, False))
    )


def near_powers(base):
    def powers(rng, n):
        return [
            mp.mpf(base) ** int(k) * x
            for k, x in zip(rng.integers(-9, 9, n), ones(rng, n), strict=True)
        ]

    ones = offset(1, log_uniform(-33, -1))
    return mixed(powers, log_uniform(-250, 280, False), uniform(0.1, 4))


def halves(rng, n):
    return [mp.mpf(int(k)) / 2 for k in rng.integers(-20, 20, n)]


def near_halves(rng, n):
    return [x + d for x, d in zip(halves(rng, n), log_uniform(-33, -1)(rng, n), strict=True)]


def relative(value, *args):
    return abs(value)


def operands(value, *args):
    return sum(map(abs, args))


def absolute(value, *args):
    return 1


MANY_DECADES, ANGLES, POSITIVE = (
    log_uniform(-100, 100),
    uniform(-50, 50),
    log_uniform(-200, 200, False),
)
SMALL = log_uniform(-15, 0, False)
UNIT = mixed(uniform(-1, 1), log_uniform(-250, 0), offset(1, SMALL, -1), offset(-1, SMALL))
ANY_SIZE = mixed(uniform(-5, 5), log_uniform(-250, 280))
EXPONENTS = mixed(uniform(-3, 3), uniform(-650, 700), log_uniform(-250, 0))
STEPS = mixed(halves, near_halves, log_uniform(-40, 40))
# Each case gives the function to trace, mpmath's function, a sampler for each argument, the scale
# by which the error is divided, and the bound on that scaled error in double-double.
CASES = {
    "add": (np.add, mp.fadd, (ANGLES, ANGLES), operands, 4e-32),
    "add, cancelling": (np.subtract, mp.fsub, (near(1, 1), near(1, 1)), operands, 4e-32),
    "multiply": (np.multiply, mp.fmul, (MANY_DECADES, MANY_DECADES), relative, 6e-32),
    "divide": (np.divide, mp.fdiv, (MANY_DECADES, MANY_DECADES), relative, 1e-31),
    "sqrt": (np.sqrt, mp.sqrt, (POSITIVE,), relative, 5e-32),
    "sin": (np.sin, mp.sin, (ANGLES,), relative, 1e-31),
    "cos": (np.cos, mp.cos, (ANGLES,), relative, 1e-31),
    "sin, tiny": (np.sin, mp.sin, (log_uniform(-200, -1),), relative, 5e-32),
    "sin, near zeros": (np.sin, mp.sin, (near(mp.pi, 1),), relative, 1e-31),
    "cos, near zeros": (np.cos, mp.cos, (near(mp.pi / 2, 1),), relative, 1e-31),
    "sin, huge": (np.sin, mp.sin, (log_uniform(3, 300),), absolute, 2e-31),
    "cos, huge": (np.cos, mp.cos, (log_uniform(3, 300),), absolute, 2e-31),
    "tan": (np.tan, mp.tan, (ANGLES,), relative, 2e-31),
    "tan, near zeros and poles": (np.tan, mp.tan, (near(mp.pi / 2, 2),), relative, 2e-31),
    "exp": (np.exp, mp.exp, (uniform(-650, 700),), relative, 4e-32),
    "exp, tiny": (np.exp, mp.exp, (log_uniform(-40, 0),), relative, 4e-32),
    "log": (np.log, mp.log, (POSITIVE,), relative, 6e-32),
    "log, near 1": (np.log, mp.log, (near(1, 1),), relative, 1e-31),
    "log, moderate": (np.log, mp.log, (uniform(0.1, 4),), relative, 1e-31),
    "tanh": (np.tanh, mp.tanh, (log_uniform(-30, 4),), relative, 2e-31),
    "atan2": (np.arctan2, mp.atan2, (ANGLES, ANGLES), relative, 1e-31),
    "atan2, many decades": (np.arctan2, mp.atan2, (MANY_DECADES, MANY_DECADES), relative, 1e-31),
    "abs": (np.abs, abs, (MANY_DECADES,), relative, 0),
    "floor": (np.floor, mp.floor, (log_uniform(-5, 30),), absolute, 0),
    "mod": (np.mod, lambda a, b: a % b, (ANGLES, uniform(0.1, 7)), operands, 6e-32),
    "x ** 7": (lambda x: x**7, lambda x: x**7, (ANGLES,), relative, 3e-31),
    "x ** -1.5": (lambda x: x**-1.5, lambda x: x**-1.5, (uniform(0, 50),), relative, 2e-31),
    "x ** 1.3": (
        lambda x: x**1.3,
        lambda x: x ** mp.mpf("1.3"),
        (uniform(0.1, 9),),
        relative,
        4e-31,
    ),
    "arcsin": (np.arcsin, mp.asin, (UNIT,), relative, 2e-31),
    "arccos": (np.arccos, mp.acos, (UNIT,), relative, 2e-31),
    "arctan": (np.arctan, mp.atan, (ANY_SIZE,), relative, 1e-31),
    "sinh": (np.sinh, mp.sinh, (EXPONENTS,), relative, 2e-31),
    "cosh": (np.cosh, mp.cosh, (EXPONENTS,), relative, 1e-31),
    "arcsinh": (np.arcsinh, mp.asinh, (ANY_SIZE,), relative, 2e-31),
    "arccosh": (np.arccosh, mp.acosh, (above(1),), relative, 2e-31),
    "arctanh": (np.arctanh, mp.atanh, (UNIT,), relative, 2e-31),
    "expm1": (np.expm1, mp.expm1, (EXPONENTS,), relative, 2e-31),
    "log1p": (np.log1p, mp.log1p, (mixed(UNIT, above(-1)),), relative, 2e-31),
    "log2": (np.log2, lambda x: mp.log(x, 2), (near_powers(2),), relative, 2e-31),
    "log10": (np.log10, mp.log10, (near_powers(10),), relative, 2e-31),
    "exp2": (np.exp2, lambda x: 2**x, (uniform(-4, 4),), relative, 4e-31),
    "cbrt": (np.cbrt, lambda x: mp.sign(x) * mp.cbrt(abs(x)), (ANY_SIZE,), relative, 1e-31),
    "ceil": (np.ceil, mp.ceil, (STEPS,), absolute, 0),
    "rint": (np.rint, mp.nint, (STEPS,), absolute, 0),
    "trunc": (np.trunc, int, (STEPS,), absolute, 0),
    "minimum": (np.minimum, min, (near(1, 1), near(1, 1)), relative, 0),
    "maximum": (np.maximum, max, (MANY_DECADES, MANY_DECADES), relative, 0),
    "x ** y": (np.power, mp.power, (uniform(0.1, 9), uniform(-2, 2)), relative, 4e-31),
}


def as_mpf(item):
    return mp.mpf(to_fraction(item).numerator) / to_fraction(item).denominator


def worst_error(name, precision, count):
    ours, theirs, draws, scale, _ = CASES[name]
    rng = np.random.default_rng(0)
    columns = [precision.array([str(x) for x in draw(rng, count)]) for draw in draws]
    results = compute(ours, precision, *columns)[:, 0]
    errors = []
    for result, *items in zip(results, *columns, strict=True):
        args = [as_mpf(item) for item in items]
        with mp.workdps(400 if "huge" in name else 80):
            true = theirs(*args)
        errors.append(abs(as_mpf(result) - true) / (scale(true, *args) or 1))
    return float(max(errors))


@pytest.mark.parametrize("name", CASES)
def test_double_double(name):
    assert worst_error(name, DOUBLE_DOUBLE, 1500) <= CASES[name][-1]


@pytest.mark.parametrize("precision", [FLOAT64, Precision(45)], ids=["float64", "MPFR"])
@pytest.mark.parametrize("name", CASES)
def test_other_precisions(name, precision):
    bound = CASES[name][-1] / DOUBLE_DOUBLE.epsilon * precision.epsilon
    assert worst_error(name, precision, 200) <= bound


@pytest.mark.parametrize("precision", [FLOAT64, DOUBLE_DOUBLE, Precision(40)])
def test_special_values(precision):
    def at(function, *args):
        value = compute(function, precision, *(np.array([x]) for x in args))[0, 0]
        return float(value["hi"] if precision == DOUBLE_DOUBLE else value)

    assert [at(f, 0.0) for f in (np.sin, np.cos, np.sqrt, np.exp, np.tanh)] == [0, 1, 0, 1, 0]
    assert at(np.log, 1.0) == at(np.arctan2, 0.0, 0.0) == at(lambda x: x**1.3, 0.0) == 0
    assert at(np.exp, -1e300) == 0 and at(np.tanh, 1e300) == 1
    assert at(lambda x: x**101, -1.0) == -1
    for function in (np.sin, np.cos, np.exp, np.log, np.sqrt, np.tanh, np.floor, np.abs, np.sign):
        assert np.isnan(at(function, np.nan))
    assert np.isnan([at(np.sqrt, -1.0), at(np.log, -1.0), at(np.sin, np.inf)]).all()


@pytest.mark.parametrize("precision", [FLOAT64, DOUBLE_DOUBLE, Precision(40)])
def test_the_edges_of_domains_are_as_in_numpy(precision):
    """Where NumPy's answer is not finite, either inf or NaN is accepted."""
    x = np.array([-1e200, -2, -1, -0.5, -1e-200, 0, 1e-200, 0.5, 1, 1.5, 2, 2.5, 1e200, np.nan])
    functions = "arcsin arccos arctan arcsinh arccosh arctanh sinh cosh expm1 log1p log2 log10 cbrt"
    for name in f"{functions} ceil rint trunc deg2rad rad2deg".split():
        found = to_float64(compute(getattr(np, name), precision, x))[:, 0]
        with np.errstate(all="ignore"):
            true = getattr(np, name)(x)
        finite = np.isfinite(true)
        assert np.array_equal(np.isfinite(found), finite), name
        assert np.allclose(found[finite], true[finite], rtol=1e-15, atol=0), name


@pytest.mark.parametrize("precision", [FLOAT64, DOUBLE_DOUBLE, Precision(40)])
def test_integer_answers_are_exact(precision):
    for function, inverse, integers in (
        (np.log2, lambda k: Fraction(2) ** k, range(-900, 1000)),
        (np.log10, lambda k: Fraction(10) ** k, range(-250, 300)),
        (np.cbrt, lambda k: k**3, range(-1000, 1000)),
    ):
        found = compute(function, precision, precision.array(list(map(inverse, integers))))
        assert list(map(to_fraction, found[:, 0])) == list(integers)


def test_the_float64_logarithm_over_its_whole_range():
    rng = np.random.default_rng(3)
    x = np.concatenate([np.exp(rng.uniform(-744, 709, 2000)), 1 + rng.uniform(-0.5, 1, 2000) ** 9])
    found = compute(np.log, FLOAT64, x)[:, 0]
    assert all(abs(y - mp.log(a)) <= np.spacing(abs(y)) for a, y in zip(x, found, strict=True))
    assert compute(np.log, FLOAT64, np.array([0, np.inf]))[:, 0].tolist() == [-np.inf, np.inf]


if __name__ == "__main__":
    for case in CASES:
        print(f"{case:28}{worst_error(case, DOUBLE_DOUBLE, 20_000):.1e}")
