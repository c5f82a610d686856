"""Numbers handed to the user: `mpf`s that print the digits that they have earned."""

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
from .._engine.tracing.operand import Operand, undispatched
from . import balls
from .arrays import ExtendedArray, to_builtin
from .balls import Ball

_COUNTING = ("floor", "ceil", "trunc", "sign")  # they give an int where it is certain
_DIVISIONS = ("divide", "remainder", "floor_divide")


def _bits(digits: int) -> int:
    """The precision in which a result is held: far more than its digits, at 3.3 bits each."""
    return 4 * digits + 128


def _parts(value: Any) -> list[Ball]:
    """An operand as one ball, or as two if it is complex."""
    if isinstance(value, Number):  # one with no error, such as a point, still has its rounding
        centre = balls.from_mpf(value._mpf_)
        return [Ball(centre, value.error or abs(centre) * Precision(value.digits).epsilon)]
    if isinstance(value, np.ndarray):
        return _parts(value[()])
    if is_complex(value):
        return [*_parts(value.real), *_parts(value.imag)]
    return [balls.read(value)]


def _number(ball: Ball, digits: int) -> "Number":
    if not gmpy2.is_finite(ball.centre):
        return Number.of(float(ball.centre), digits)
    mantissa, exponent = ball.centre.as_mantissa_exp()
    error = math.nextafter(float(ball.radius), math.inf) if ball.radius else 0.0
    return _rebuild(libmp.from_man_exp(mantissa, int(exponent)), digits, error)


def _compare(name: str, operands: list[list[Ball]]) -> bool:
    """The values as they are held, whatever their errors."""
    a, b = ([ball.centre for ball in parts] for parts in operands)
    if len(a) == len(b) == 1:
        return COMPARISONS[name](*a, *b)
    if name not in ("equal", "not_equal"):
        raise TypeError("complex numbers have no order")
    return COMPARISONS[name]([*a, 0][:2], [*b, 0][:2])


def _leaves_the_reals(name: str, given: list[list[Ball]]) -> bool:
    """A root of a negative number is complex, as it is in mpmath."""
    if name not in ("sqrt", "power") or len(given[0]) > 1 or not given[0][0].centre < 0:
        return False
    return name == "sqrt" or not gmpy2.is_integer(given[1][0].centre)


class _Result(Operand):
    """Arithmetic that keeps the digits, which mpmath's would cut to its global precision."""

    __slots__ = ()
    digits: int

    def call(self, name: str, *operands: object) -> Any:
        if not all(map(is_number, operands)):
            return NotImplemented
        for x in operands:
            if isinstance(x, Expr | ComplexExpr) and (
                expression.trace_context.get() or not x.is_constant
            ):
                return expression.call(name, *operands)
        digits = min(x.digits for x in operands if isinstance(x, _Result))
        with gmpy2.context(precision=max(_bits(digits), mpmath.mp.prec)):
            given = list(map(_parts, operands))
            if name in COMPARISONS:
                return _compare(name, given)
            if name in _DIVISIONS and not any(ball.centre for ball in given[1]):
                raise ZeroDivisionError("division by zero")
            if _leaves_the_reals(name, given):
                given[0].append(Ball(gmpy2.mpfr(0), 0))
            if not balls.knows(name, given):
                return np.asarray(getattr(np, name)(*map(to_builtin, operands)))[()]
            found = balls.call(name, given)
        if name in _COUNTING and not found[0].radius and gmpy2.is_finite(found[0].centre):
            return int(found[0].centre)
        parts = [_number(ball, digits) for ball in found]
        return complex_number(*parts) if len(parts) == 2 else parts[0]

    def call_on_arrays(self, name: str, *operands: Any) -> object:
        """Real items keep their digits. Complex ones are mostly waves, for plots and sums."""
        if any(is_complex(x) or np.iscomplexobj(x) for x in operands):
            return getattr(np, name)(*map(to_builtin, operands))
        return super().call_on_arrays(name, *operands)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any
    ) -> object:
        if not hasattr(np, ufunc.__name__):  # such as SciPy's
            return getattr(ufunc, method)(*map(to_builtin, inputs), **options)
        return super().__array_ufunc__(ufunc, method, *inputs, **options)

    def other_ufunc(
        self, ufunc: np.ufunc, method: str, inputs: Sequence[object], options: Mapping[str, Any]
    ) -> object:
        if all(x.dtype == object for x in options.get("out", ())):
            with contextlib.suppress(TypeError):  # if NumPy has no form of it for objects
                return super().other_ufunc(ufunc, method, inputs, options)
        return getattr(ufunc, method)(*map(to_builtin, inputs), **options)

    def __array_function__(
        self,
        function: Callable[..., object],
        types: object,
        args: tuple[object, ...],
        options: dict[str, object],
    ) -> object:
        if function in (np.angle, np.sinc) or any(isinstance(x, Expr) for x in args):
            return super().__array_function__(function, types, args, options)
        try:
            return undispatched(function, args, options)
        except (TypeError, AttributeError):  # NumPy has no form of it for objects
            return function(
                *map(to_builtin, args), **{k: to_builtin(v) for k, v in options.items()}
            )


class Number(_Result, mpmath.mpf):
    """An `mpf` that holds every bit computed, whatever mpmath's global precision is.

    It prints at most `digits` digits, and none that `error` puts in doubt. Python's operators
    and NumPy's elementary functions keep both. Any other function gives a plain float.
    """

    __slots__ = ("digits", "error")
    error: float

    __hash__ = mpmath.mpf.__hash__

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
    def of(cls, value: Any, digits: int, error: float = 0.0) -> "Number":
        """From a `Fraction`, a float, or an item of a wide array."""
        rough = float(value["hi"] if isinstance(value, np.void) else value)
        if not math.isfinite(rough):
            return _rebuild(libmp.from_float(rough), digits, math.inf)
        ratio = value if isinstance(value, Fraction) else to_fraction(value)
        bits = libmp.from_rational(*ratio.as_integer_ratio(), _bits(digits), "n")
        return _rebuild(bits, digits, error)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._mpf_, self.digits, self.error)

    def _decimal(self) -> decimal.Decimal:
        return decimal.Decimal(libmp.to_str(self._mpf_, self.digits + 20))

    def __str__(self) -> str:
        if not mpmath.isfinite(self) or not self.error:
            return libmp.to_str(self._mpf_, self.digits)
        if self.error == math.inf:
            return f"{float(self):.2g} ± inf"
        value = self._decimal()
        place = math.ceil(math.log10(self.error))
        rounding = abs(Fraction(self.rounded(place)) - Fraction(value))
        if rounding + Fraction(self.error) > Fraction(10) ** place:
            place += 1  # the last digit must be right to a unit
        if place >= 0 and place > value.adjusted() - 1:
            return f"{float(self):.2g} ± {self.error:.2g}"
        return self.rounded(max(place, value.adjusted() + 1 - self.digits) if value else place)

    __repr__ = __str__

    def with_error(self) -> str:
        """The value down to the first digit of its error, and the error."""
        if not mpmath.isfinite(self) or not 0 < self.error < math.inf:
            return str(self)
        if self.error >= abs(self):
            return f"{float(self):.2g} ± {self.error:.2g}"
        return f"{self.rounded(math.floor(math.log10(self.error)))} ± {self.error:.1g}"

    def rounded(self, place: int) -> str:
        """The value, rounded to a multiple of 10^place."""
        unit, context = decimal.Decimal((0, (1,), place)), decimal.Context(prec=decimal.MAX_PREC)
        return f"{self._decimal().quantize(unit, context=context):g}"

    def __format__(self, spec: str) -> str:
        if not spec or not (spec[-1] in "eEfFgG%" or "." in spec):
            return format(str(self), f">{spec}" if spec.isdecimal() else spec)
        in_full = mpmath.isfinite(self) and "." in spec  # a Decimal has no default of 6 digits
        return format(self._decimal() if in_full else float(self), spec)


def _rebuild(bits: tuple[Any, ...], digits: int, error: float) -> Number:
    result = object.__new__(Number)
    result._mpf_, result.digits, result.error = bits, digits, float(error)
    return result


class NumberArray(ExtendedArray):
    """An array of estimates: `np.asarray` gives float64, and a full index gives the `mpf`."""

    def __init__(self, values: np.ndarray, digits: int, errors: np.ndarray) -> None:
        self._values, self._digits, self._errors = values, digits, errors

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, tuple) and len(index) == len(self.shape) + 1 and index[-1] == 0:
            index = index[:-1]  # a lone value is its own component 0
        values, errors = self._values[index], self._errors[index]
        if isinstance(values, np.ndarray):
            return NumberArray(values, self._digits, errors)
        return Number.of(values, self._digits, errors)

    def __repr__(self) -> str:
        if 0 < self._values.size <= 12:
            return repr(list(self) if self.shape else self[()])
        return f"<array of numbers, shape {self.shape}>"

    def __format__(self, spec: str) -> str:
        return (
            format(self[(0,) * self.ndim], spec)
            if spec and self.size == 1
            else super().__format__(spec)
        )


class ComplexNumber(_Result, mpmath.mpc):
    """An `mpc` whose parts are `Number`s."""

    __slots__ = ("_parts",)
    _parts: tuple[Number, Number]

    real = property(lambda self: self._parts[0])
    imag = property(lambda self: self._parts[1])
    error = property(lambda self: math.hypot(self.real.error, self.imag.error))

    digits = property(lambda self: self.real.digits)  # type: ignore[assignment]

    __hash__ = mpmath.mpc.__hash__

    def __abs__(self) -> Number:
        size = libmp.mpc_abs(self._mpc_, _bits(self.digits), "n")
        return _rebuild(size, self.digits, self.error)

    def __format__(self, spec: str) -> str:
        """As for Python's complex: each part gets the precision, and the whole the width."""
        if not spec:
            return str(self)
        match = re.fullmatch(r"((?:.?[<>^])?)([-+ ]?)(\d*)(.*)", spec)
        align, sign, width, style = match.groups() if match else ("", "", "", spec)
        real, imag = format(self.real, sign + style), format(self.imag, style)
        return format(f"{real}{'' if imag[0] == '-' else '+'}{imag}j", (align or ">") + width)

    def __reduce__(self) -> tuple[Any, ...]:
        return complex_number, self._parts

    def __str__(self) -> str:
        imag = str(self.imag)
        return f"({self.real} {'-' if imag[0] == '-' else '+'} {imag.lstrip('-')}j)"

    __repr__ = __str__


def complex_number(real: Number, imag: Number) -> ComplexNumber:
    result = object.__new__(ComplexNumber)
    result._mpc_, result._parts = (real._mpf_, imag._mpf_), (real, imag)
    return result
