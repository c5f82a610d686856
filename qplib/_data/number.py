"""The numbers that qplib returns: values in extended precision that carry an error.

`Number` and `ComplexNumber` are subclasses of mpmath's `mpf` and `mpc`. They print only the digits
that their error leaves correct, and their arithmetic propagates the error by ball arithmetic (see
`balls.py`). `NumberArray` is an array of such numbers.
"""

from __future__ import annotations

import contextlib
import decimal
import math
import re
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import gmpy2
import mpmath
import numpy as np
from mpmath import libmp

from .._engine.arithmetic.precision import Precision, to_fraction
from .._engine.tracing import expression
from .._engine.tracing.expression import COMPARISONS, ComplexExpr, Expr, is_complex, is_number
from .._engine.tracing.operand import Operand, call_without_dispatch
from . import balls
from .arrays import ExtendedArray, to_builtin
from .balls import Ball

_INTEGER_VALUED = ("floor", "ceil", "trunc", "sign")
"""The functions that return a Python int if the error is too small to change their result."""
_DIVISIONS = ("divide", "remainder", "floor_divide")
_EXTRA_DECIMALS = 20
"""The digits beyond its own `digits` with which a `Number` is converted to decimal for printing."""
_MIN_WIDE_ERROR = 9.5
"""From this size on, an error that is rounded to one digit would need an exponent, as in 1e+01."""
_MAX_PLAIN_SIZE = 1e16
"""From this size on, a value and its wide error print with exponents, as Python's floats do."""
_MAX_PRINTED_ITEMS = 12
"""A `NumberArray` with more items than this prints only its shape."""


def _storage_bits(digits: int) -> int:
    """Return the precision at which a `Number` is held, well above 3.3 bits per digit."""
    return 4 * digits + 128


def _to_balls(value: Any) -> list[Ball]:
    """Return an operand as one ball, or as two balls if it is complex."""
    if isinstance(value, Number):
        # A number whose `error` is 0, such as a coordinate of an orbit, counts as rounded once.
        midpoint = balls.mpf_to_mpfr(value._mpf_)
        return [Ball(midpoint, value.error or abs(midpoint) * Precision(value.digits).epsilon)]
    if isinstance(value, np.ndarray):
        return _to_balls(value[()])
    if is_complex(value):
        return [*_to_balls(value.real), *_to_balls(value.imag)]
    return [balls.from_real(value)]


def _from_ball(ball: Ball, digits: int) -> Number:
    """Return the `Number` whose value is the midpoint, and whose error is the radius rounded up."""
    if not gmpy2.is_finite(ball.midpoint):
        return Number.of(float(ball.midpoint), digits)
    mantissa, exponent = ball.midpoint.as_mantissa_exp()
    error = math.nextafter(float(ball.radius), math.inf) if ball.radius else 0.0
    return _rebuild(libmp.from_man_exp(mantissa, int(exponent)), digits, error)


def _compare(name: str, operands: list[list[Ball]]) -> bool:
    """Apply the comparison `name` to the midpoints of two operands, ignoring their errors."""
    a, b = ([ball.midpoint for ball in parts] for parts in operands)
    if len(a) == len(b) == 1:
        return COMPARISONS[name](*a, *b)
    if name not in ("equal", "not_equal"):
        raise TypeError("complex numbers have no order")
    return COMPARISONS[name]([*a, 0][:2], [*b, 0][:2])  # a real operand has imaginary part 0


def _is_complex_root(name: str, arguments: list[list[Ball]]) -> bool:
    """Return whether this is a root of a negative number, which is complex, as it is in mpmath."""
    if name not in ("sqrt", "power") or len(arguments[0]) > 1 or not arguments[0][0].midpoint < 0:
        return False
    return name == "sqrt" or not gmpy2.is_integer(arguments[1][0].midpoint)


class _BallOperand(Operand):
    """The base of `Number` and `ComplexNumber`, which gives them ball arithmetic.

    It replaces mpmath's own arithmetic, which would round to mpmath's global precision.
    """

    __slots__ = ()
    digits: int

    def call(self, name: str, *operands: object) -> Any:
        if not all(map(is_number, operands)):
            return NotImplemented
        # Combined with a tracer, or with any expression inside a rule, a number counts as exact.
        for x in operands:
            if isinstance(x, Expr | ComplexExpr) and (
                expression.trace_context.get() or not x.is_constant
            ):
                return expression.call(name, *operands)
        digits = min(x.digits for x in operands if isinstance(x, _BallOperand))
        with gmpy2.context(precision=max(_storage_bits(digits), mpmath.mp.prec)):
            arguments = list(map(_to_balls, operands))
            if name in COMPARISONS:
                return _compare(name, arguments)
            if name in _DIVISIONS and not any(ball.midpoint for ball in arguments[1]):
                raise ZeroDivisionError("division by zero")
            if _is_complex_root(name, arguments):
                arguments[0].append(Ball(gmpy2.mpfr(0), 0))
            if not balls.supports(name, arguments):
                return np.asarray(getattr(np, name)(*map(to_builtin, operands)))[()]
            result = balls.call(name, arguments)
        if name in _INTEGER_VALUED and not result[0].radius and gmpy2.is_finite(result[0].midpoint):
            return int(result[0].midpoint)
        parts = [_from_ball(ball, digits) for ball in result]
        return complex_number(*parts) if len(parts) == 2 else parts[0]

    def call_on_arrays(self, name: str, *operands: Any) -> object:
        """Work item by item if all operands are real, and otherwise in complex128.

        Complex arrays, such as exp(2πiρn), mostly serve plots and sums, where float64 is enough.
        """
        if any(is_complex(x) or np.iscomplexobj(x) for x in operands):
            return getattr(np, name)(*map(to_builtin, operands))
        return super().call_on_arrays(name, *operands)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any
    ) -> object:
        if not hasattr(np, ufunc.__name__):  # ufuncs of other libraries, such as SciPy, need floats
            return getattr(ufunc, method)(*map(to_builtin, inputs), **options)
        return super().__array_ufunc__(ufunc, method, *inputs, **options)

    def _general_ufunc(
        self, ufunc: np.ufunc, method: str, inputs: Sequence[object], options: Mapping[str, Any]
    ) -> object:
        if all(x.dtype == object for x in options.get("out", ())):
            with contextlib.suppress(TypeError):  # raised if the ufunc does not support objects
                return super()._general_ufunc(ufunc, method, inputs, options)
        return getattr(ufunc, method)(*map(to_builtin, inputs), **options)

    def __array_function__(
        self, function: Callable[..., object], types: object, args: tuple, options: dict
    ) -> object:
        if function in (np.angle, np.sinc) or any(isinstance(x, Expr) for x in args):
            return super().__array_function__(function, types, args, options)
        try:
            return call_without_dispatch(function, args, options)
        except (TypeError, AttributeError):  # the function does not support objects
            plain_options = {key: to_builtin(value) for key, value in options.items()}
            return function(*map(to_builtin, args), **plain_options)


class Number(_BallOperand, mpmath.mpf):
    """A real number in extended precision, with an estimate of its error.

    Averages, rotation numbers, exponents and the coordinates of `Points` are of this type. It is an
    `mpmath.mpf` that holds every bit that was computed, whatever mpmath's global precision is. It
    prints at most `digits` digits, and fewer if `error` requires: the last digit printed is right
    to within one unit. An explicit format, such as `f"{x:.40f}"`, prints as many digits as it asks
    for.

    `float(x)` rounds to float64. For a list of numbers, as for Matplotlib, use
    `np.array(xs, float)`. The constructor is private.

    Attributes
    ----------
    error : float
        The estimated absolute error. It is a statistical bound, not a proof. It is 0 for a point of
        an orbit, which has no estimate: each step is right to `digits`, but a chaotic orbit
        amplifies the rounding. In arithmetic, such a number counts as rounded once.
    digits : int
        The number of significant digits with which the value was computed.
    real, imag : mpf
        The number itself, and zero.

    Methods
    -------
    with_error()
        Return the text "value ± error".

    See Also
    --------
    qplib.exact : Make a constant that adds no error to a calculation.

    Notes
    -----
    Python's operators and the NumPy functions that a rule may use keep the digits, and propagate
    the error by ball arithmetic. Any other function gives a plain float, except that mpmath's own
    functions round to mpmath's global precision, which qplib never changes.

    The other operand of an operation is treated as follows.

    - An int, `Fraction`, `Decimal`, `qp.pi` or value of `qp.exact` is exact. So is a float, such as
      0.25, that equals the decimal that it prints as.
    - Any other float or `mpf` is uncertain by half of its last bit, so `x - 0.6` has 16 digits.
    - Another `Number` is uncertain by its `error`, as if the two numbers were independent.
    - A NumPy array is treated item by item, which gives an array of `Number`s and takes about 40 µs
      per item; `float(x)` is faster. If either operand is complex, the result is complex128.
    - A masked array or an astropy `Quantity` keeps its mask or unit, and is computed in float64.

    If the error reaches across a jump, as of `%` or `floor`, the result's error includes the whole
    jump. Comparisons use the values alone, and ignore the errors.

    Examples
    --------
    >>> import numpy as np
    >>> import qplib as qp
    >>> rho = qp.rotation_number(qp.flower(2000)).value
    >>> print(f"{rho:.25f}", float(rho))
    0.6180339887498948482045868 0.6180339887498949

    The exact `qp.pi` keeps the digits, but the float `np.pi` costs half of them:

    >>> np.sin(2 * qp.pi * rho).error < 1e-28
    True
    >>> np.sin(2 * np.pi * rho).error > 1e-17
    True
    """

    __slots__ = ("digits", "error")
    _public_names = ("digits", "error", "imag", "real", "with_error")
    error: float

    __hash__ = mpmath.mpf.__hash__

    # In mpmath's low-level functions, "f", "c" and "n" round to the floor, ceiling and nearest.

    def __floor__(self) -> int:
        return int(libmp.to_int(self._mpf_, "f"))

    def __ceil__(self) -> int:
        return int(libmp.to_int(self._mpf_, "c"))

    def __round__(self, decimals: int | None = None) -> int | float:
        if decimals is None:
            return int(libmp.to_int(self._mpf_, "n"))
        return round(float(self), decimals)

    def __trunc__(self) -> int:
        return int(self)

    @classmethod
    def of(cls, value: Any, digits: int, error: float = 0.0) -> Number:
        """Make a number from a `Fraction`, a float, or an item of a full-precision array."""
        as_float = float(value["hi"] if isinstance(value, np.void) else value)
        if not math.isfinite(as_float):
            return _rebuild(libmp.from_float(as_float), digits, math.inf)
        ratio = value if isinstance(value, Fraction) else to_fraction(value)
        bits = libmp.from_rational(*ratio.as_integer_ratio(), _storage_bits(digits), "n")
        return _rebuild(bits, digits, error)

    def __reduce__(self) -> tuple[object, ...]:
        return _rebuild, (self._mpf_, self.digits, self.error)

    def _decimal(self) -> decimal.Decimal:
        return decimal.Decimal(libmp.to_str(self._mpf_, self.digits + _EXTRA_DECIMALS))

    def __str__(self) -> str:
        if not mpmath.isfinite(self) or not self.error:
            return libmp.to_str(self._mpf_, self.digits)
        if self.error == math.inf:
            return f"{float(f'{float(self):.2g}'):g} ± inf"  # two digits, written as 410
        value = self._decimal()
        leading_place = value.adjusted()  # the power of ten of the first digit
        place = math.ceil(math.log10(self.error))  # the power of ten of the last digit to print
        rounding = abs(Fraction(self.rounded(place)) - Fraction(value))
        if rounding + Fraction(self.error) > Fraction(10) ** place:
            place += 1  # drop a digit, since the last one must be right to within one unit
        if place >= 0 and place >= leading_place:  # at most one digit is known, and no decimal
            return self._with_wide_error()
        return self.rounded(max(place, leading_place + 1 - self.digits) if value else place)

    __repr__ = __str__

    def with_error(self) -> str:
        """Return the value together with its error, as text.

        Returns
        -------
        str
            "value ± error", with the value rounded at the first digit of the error. An error of 10
            or more keeps two digits, as in "410 ± 170". If the error is 0, the text is the value
            alone.

        Examples
        --------
        >>> import numpy as np
        >>> import qplib as qp
        >>> value, error = qp.average(np.cos(np.arange(50)) ** 2).with_error().split(" ± ")
        >>> abs(float(value) - 0.5) < float(error)
        True
        """
        if not mpmath.isfinite(self) or not 0 < self.error < math.inf:
            return str(self)
        if self.error >= min(abs(self), _MIN_WIDE_ERROR):
            return self._with_wide_error()
        return f"{self.rounded(math.floor(math.log10(self.error)))} ± {self.error:.1g}"

    def _with_wide_error(self) -> str:
        """Return "value ± error" with up to two digits of the error, both in the same notation."""
        if self.error < _MIN_WIDE_ERROR and abs(float(self)) < 99.5:  # two digits need no exponent
            return f"{float(self):.2g} ± {self.error:.2g}"
        place = max(math.floor(math.log10(self.error)) - 1, 0)
        parts = [
            decimal.Decimal(x.rounded(place)) for x in (self, Number.of(self.error, self.digits))
        ]
        style = "zf" if max(map(abs, parts)) < _MAX_PLAIN_SIZE else "ze"  # "z" turns −0 into 0
        return " ± ".join(format(part, style) for part in parts)

    def rounded(self, place: int) -> str:
        """Return the value as text, rounded to a multiple of 10^place."""
        unit = decimal.Decimal((0, (1,), place))
        context = decimal.Context(prec=decimal.MAX_PREC)
        return f"{self._decimal().quantize(unit, context=context):g}"

    def __format__(self, spec: str) -> str:
        if not spec or not (spec[-1] in "eEfFgG%" or "." in spec):  # at most a width or alignment
            return format(str(self), f">{spec}" if spec.isdecimal() else spec)
        # With no precision in `spec`, a Decimal would print all its digits, so use a float's six.
        use_decimal = mpmath.isfinite(self) and "." in spec
        return format(self._decimal() if use_decimal else float(self), spec)


def _rebuild(bits: tuple[int, int, int, int], digits: int, error: float) -> Number:
    """Make a `Number` from mpmath's tuple, without rounding. Pickles refer to this function.

    An error that is NaN is unknown, and so becomes infinite.
    """
    result = object.__new__(Number)
    result._mpf_, result.digits = bits, digits
    result.error = math.inf if math.isnan(error) else float(error)
    return result


class NumberArray(ExtendedArray):
    """An array of numbers in extended precision, each with an estimate of its error.

    The `averages`, `values` and `exponents` of a scan are of this type. An index for every axis
    gives a `Number`, which is an `mpf` with all the digits and an `error`. A partial index or a
    slice gives another `NumberArray`.

    Arithmetic on the whole array, NumPy's functions, and `np.asarray` all give plain float64
    arrays. To keep the digits, index first. The constructor is private.

    Attributes
    ----------
    shape : tuple of int
        The shape of the array.
    ndim, size : int
        The number of axes, and the total number of values.
    T : ndarray
        The transpose, in float64.

    Methods
    -------
    to_numpy()
        Return the values as a float64 array.
    sum, mean, std, min, max, argmin, argmax, round
        NumPy's methods of these names, applied to the float64 array.
    astype, flatten, ravel, reshape, squeeze, tolist, transpose
        NumPy's methods of these names, applied to the float64 array.

    Examples
    --------
    The average of cos² over an irrational rotation is 1/2, from any initial condition:

    >>> import numpy as np
    >>> import qplib as qp
    >>> rotation = qp.Map(lambda x: x + 1, periods=2 * qp.pi)
    >>> averages = qp.chaos_test(rotation, [0.1, 0.2], lambda x: np.cos(x) ** 2, n=5000).averages
    >>> print(f"{averages[0]:.20f}")
    0.50000000000000000000
    >>> np.asarray(averages)
    array([0.5, 0.5])
    """

    def __init__(self, values: np.ndarray, digits: int, errors: np.ndarray) -> None:
        self._values, self._digits, self._errors = values, digits, errors

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, tuple) and len(index) == len(self.shape) + 1 and index[-1] == 0:
            # An array of scalars has no axis of components, but still accepts component 0.
            index = index[:-1]
        values, errors = self._values[index], self._errors[index]
        if isinstance(values, np.ndarray):
            return NumberArray(values, self._digits, errors)
        return Number.of(values, self._digits, errors)

    def __repr__(self) -> str:
        if 0 < self._values.size <= _MAX_PRINTED_ITEMS:
            return repr(list(self) if self.shape else self[()])
        return f"<array of numbers, shape {self.shape}>"

    def __format__(self, spec: str) -> str:
        if spec and self.size == 1:
            return format(self[(0,) * self.ndim], spec)
        return super().__format__(spec)


class ComplexNumber(_BallOperand, mpmath.mpc):
    """A complex number in extended precision, whose real and imaginary parts are `Number`s.

    Fourier coefficients, and averages of complex series, are of this type. It is an `mpmath.mpc`.
    Python's operators and NumPy's elementary functions keep its digits and propagate its error, as
    for a `Number`. The constructor is private.

    `complex(z)` rounds to complex128, and `f"{z:.3f}"` formats as for Python's `complex`. Convert a
    list with `np.array(zs, complex)`: for an array of objects, NumPy gives 0 as the `.imag`.

    Attributes
    ----------
    real, imag : Number
        The real and imaginary parts, each with its own `error`.
    error : float
        The estimated absolute error, √(real.error² + imag.error²).
    digits : int
        The number of significant digits with which the value was computed.

    Examples
    --------
    >>> import numpy as np
    >>> import qplib as qp
    >>> z = qp.average(3 + 4j + np.exp(1j * np.arange(1000)))
    >>> print(f"{z:.6f}", f"{abs(z):.6f}")
    3.000000+4.000000j 5.000000
    >>> z.error < 1e-6
    True
    """

    __slots__ = ("_parts",)
    _public_names = ("digits", "error", "imag", "real")
    _parts: tuple[Number, Number]

    real = property(lambda self: self._parts[0])
    imag = property(lambda self: self._parts[1])
    error = property(lambda self: math.hypot(self.real.error, self.imag.error))
    digits = property(lambda self: self.real.digits)  # type: ignore[assignment]

    __hash__ = mpmath.mpc.__hash__

    def __abs__(self) -> Number:
        modulus = libmp.mpc_abs(self._mpc_, _storage_bits(self.digits), "n")
        return _rebuild(modulus, self.digits, self.error)

    def __format__(self, spec: str) -> str:
        """Format like Python's complex: the precision applies to each part, the width to both."""
        if not spec:
            return str(self)
        match = re.fullmatch(r"((?:.?[<>^])?)([-+ ]?)(\d*)(.*)", spec)
        align, sign, width, style = match.groups() if match else ("", "", "", spec)
        real, imag = format(self.real, sign + style), format(self.imag, style)
        return format(f"{real}{'' if imag[0] == '-' else '+'}{imag}j", (align or ">") + width)

    def __reduce__(self) -> tuple[object, ...]:
        return complex_number, self._parts

    def __str__(self) -> str:
        imag = str(self.imag)
        return f"({self.real} {'-' if imag[0] == '-' else '+'} {imag.lstrip('-')}j)"

    __repr__ = __str__


def complex_number(real: Number, imag: Number) -> ComplexNumber:
    """Make a `ComplexNumber` from its two parts. Pickles refer to this function."""
    result = object.__new__(ComplexNumber)
    result._mpc_, result._parts = (real._mpf_, imag._mpf_), (real, imag)
    return result
