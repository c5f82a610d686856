"""The table of primitive operations, from which every traced formula is built.

A primitive is an operation that is a single node of an expression graph. Its row in `PRIMITIVES`
gives the NumPy functions that produce it, its value in MPFR, and its partial derivatives. All
other NumPy functions are rewritten in terms of primitives, in `composites.py`.

The keys of the table are written to stores as the names of a formula's steps, so they must not
change. A new primitive also needs an implementation in the compiled evaluator and in the Taylor
integrator (see `tape/definitions.py`), and a way to be typeset (see `_systems/rule.py`).
"""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import gmpy2
import numpy as np


class Primitive(NamedTuple):
    """What is known about one primitive operation.

    - `numpy_names`: the NumPy functions that produce the operation, separated by spaces.
    - `mpfr`: evaluates the operation on MPFR numbers, in the current MPFR context.
    - `partials`: takes expressions for the result, v, and then for the arguments, and returns the
      partial derivative with respect to each argument.
    - `rational`: evaluates the operation exactly on `Fraction`s. If it is given, an operation on
      rational constants is replaced by its result during tracing.
    - `is_step`: whether the operation is piecewise constant, so that its derivative is zero.
    - `is_steep`: whether a derivative can be infinite where the value is finite, as for √x at 0.
    - `domain`: the closed interval on which the function is real. It is given only if the function
      is finite at the boundary, so it is given for sqrt but not for log.
    """

    numpy_names: str
    mpfr: Callable[..., gmpy2.mpfr]
    partials: Callable[..., tuple] | None = None
    rational: Callable[..., Fraction | int] | None = None
    is_step: bool = False
    is_steep: bool = False
    domain: tuple[float, float] = (-math.inf, math.inf)


# In the derivatives, `v.call("log", 2)` is the exact constant log 2, which np.log(2) would round.
_ELEMENTARY = {
    "sqrt": Primitive(
        "sqrt", gmpy2.sqrt, lambda v, a: (Fraction(1, 2) / v,), is_steep=True, domain=(0, math.inf)
    ),
    "cbrt": Primitive("cbrt", gmpy2.cbrt, lambda v, a: (1 / (3 * v * v),), is_steep=True),
    "exp": Primitive("exp", gmpy2.exp, lambda v, a: (v,)),
    "expm1": Primitive("expm1", gmpy2.expm1, lambda v, a: (np.exp(a),)),
    "log": Primitive("log", gmpy2.log, lambda v, a: (1 / a,)),
    "log1p": Primitive("log1p", gmpy2.log1p, lambda v, a: (1 / (1 + a),)),
    "log2": Primitive("log2", gmpy2.log2, lambda v, a: (1 / (a * v.call("log", 2)),)),
    "log10": Primitive("log10", gmpy2.log10, lambda v, a: (1 / (a * v.call("log", 10)),)),
    "sin": Primitive("sin", gmpy2.sin, lambda v, a: (np.cos(a),)),
    "cos": Primitive("cos", gmpy2.cos, lambda v, a: (-np.sin(a),)),
    "tan": Primitive("tan", gmpy2.tan, lambda v, a: (1 + v * v,)),
    "sinh": Primitive("sinh", gmpy2.sinh, lambda v, a: (np.cosh(a),)),
    "cosh": Primitive("cosh", gmpy2.cosh, lambda v, a: (np.sinh(a),)),
    "tanh": Primitive("tanh", gmpy2.tanh, lambda v, a: (1 - v * v,)),
    "asin": Primitive(
        "arcsin",
        gmpy2.asin,
        lambda v, a: (1 / np.sqrt((1 - a) * (1 + a)),),
        is_steep=True,
        domain=(-1, 1),
    ),
    "acos": Primitive(
        "arccos",
        gmpy2.acos,
        lambda v, a: (-1 / np.sqrt((1 - a) * (1 + a)),),
        is_steep=True,
        domain=(-1, 1),
    ),
    "atan2": Primitive(
        "arctan2", gmpy2.atan2, lambda v, y, x: (x / (x * x + y * y), -y / (x * x + y * y))
    ),
    "asinh": Primitive("arcsinh", gmpy2.asinh, lambda v, a: (1 / np.sqrt(1 + a * a),)),
    "acosh": Primitive(
        "arccosh",
        gmpy2.acosh,
        lambda v, a: (1 / np.sqrt((a - 1) * (a + 1)),),
        is_steep=True,
        domain=(1, math.inf),
    ),
    "atanh": Primitive("arctanh", gmpy2.atanh, lambda v, a: (1 / ((1 - a) * (1 + a)),)),
}

PRIMITIVES = {
    **_ELEMENTARY,
    "add": Primitive("add", operator.add, lambda v, a, b: (1, 1), operator.add),
    "sub": Primitive("subtract", operator.sub, lambda v, a, b: (1, -1), operator.sub),
    "mul": Primitive("multiply", operator.mul, lambda v, a, b: (b, a), operator.mul),
    "div": Primitive("divide", gmpy2.div, lambda v, a, b: (1 / b, -v / b), operator.truediv),
    "neg": Primitive("negative", operator.neg, lambda v, a: (-1,), operator.neg),
    "pow": Primitive(
        "power float_power",
        operator.pow,
        lambda v, a, b: (b * a ** (b - 1), v * np.log(a)),
        is_steep=True,
    ),
    "mod": Primitive(
        "remainder",
        lambda a, b: a - b * gmpy2.rint_floor(a / b),
        lambda v, a, b: (1, -np.floor(a / b)),
        operator.mod,
    ),
    # The derivative of |a| is sign(a), except that at a = 0 it is taken from the right, as +1.
    "abs": Primitive("absolute fabs", abs, lambda v, a: (np.sign(2 * np.sign(a) + 1),), abs),
    "floor": Primitive("floor", gmpy2.rint_floor, rational=math.floor, is_step=True),
    "ceil": Primitive("ceil", gmpy2.rint_ceil, is_step=True),
    "rint": Primitive("rint", gmpy2.rint, is_step=True),
    "sign": Primitive(
        "sign", lambda a: a if gmpy2.is_nan(a) else gmpy2.mpfr(gmpy2.sign(a)), is_step=True
    ),
    # All six comparisons are built from "less" and "where". Unlike NumPy's, both propagate a NaN.
    "less": Primitive(
        "",
        lambda a, b: gmpy2.nan() if gmpy2.is_unordered(a, b) else gmpy2.mpfr(a < b),
        is_step=True,
    ),
    "where": Primitive(
        "where", lambda test, a, b: test if gmpy2.is_nan(test) else a if test else b
    ),
    # These two replace 0 by 1. They occur only in the derivatives of a power; see `formula.py`.
    "nonzero": Primitive("", lambda a: a or gmpy2.mpfr(1), lambda v, a: (1,), lambda a: a or 1),
    "nonzero_abs": Primitive("", lambda a: abs(a) or gmpy2.mpfr(1), lambda v, a: (np.sign(a),)),
    # A parameter is the identity function. Its node attaches a name to a constant.
    "parameter": Primitive("", lambda a: a),
}

PRIMITIVE_OF_NUMPY = {
    name: op for op, row in PRIMITIVES.items() for name in row.numpy_names.split()
}
"""The key in `PRIMITIVES` for each NumPy function that is a primitive, as "asin" for "arcsin"."""
ELEMENTARY_NUMPY_NAMES = tuple(row.numpy_names for row in _ELEMENTARY.values())
"""NumPy's names for the roots, exponentials, logarithms, and circular and hyperbolic primitives."""
MPFR = {op: row.mpfr for op, row in PRIMITIVES.items()}
"""The function that evaluates each primitive on MPFR numbers."""
STEP_FUNCTIONS = tuple(op for op, row in PRIMITIVES.items() if row.is_step)
"""The primitives that are piecewise constant."""
