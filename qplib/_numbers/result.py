"""Numbers handed to the user: `mpf`s that print the digits that they have earned."""

import abc
import decimal
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np
from mpmath import libmp

from .precision import floats, fraction


def _operation(name: str, swapped: bool = False) -> Callable[..., Any]:
    """Arithmetic that keeps the digits, which mpmath's would cut to its global precision."""
    fallback = getattr(mpmath.mpf, f"__{'r' * swapped}{name}__")
    compute = getattr(libmp, f"mpf_{name.removeprefix('true')}")

    def method(self: "Number", other: Any) -> Any:
        bits = max(4 * self.digits + 128, mpmath.mp.prec)
        if hasattr(other, "func") and hasattr(other, "_mpf_"):  # a constant such as mpmath.pi
            theirs = other.func(bits, "n")
        elif hasattr(other, "_mpf_"):
            theirs = other._mpf_
        elif isinstance(other, int | float):
            theirs = libmp.from_int(other) if isinstance(other, int) else libmp.from_float(other)
        else:
            return fallback(self, other)
        doubt = getattr(other, "error", 0.0)
        if isinstance(other, float) and decimal.Decimal(str(other)) != decimal.Decimal(other):
            doubt = math.ulp(other) / 2  # np.pi and 0.1 are not what they stand for
        pair = [(self._mpf_, self.error), (theirs, doubt)]
        (a, da), (b, db) = pair[::-1] if swapped else pair
        result = compute(a, b, bits, "n")
        x, y, z = (abs(libmp.to_float(value)) for value in (a, b, result))
        if name == "mul":
            error = da * y + db * x + da * db
        elif name == "truediv":
            error = (da + db * z) / (y - db) if y > db else math.inf
        else:
            error = da + db * (x // y + 1 if name == "mod" and db else 1)
        return _rebuild(result, min(self.digits, getattr(other, "digits", self.digits)), error)

    return method


class Number(mpmath.mpf):
    """An `mpf` that holds every bit computed, whatever mpmath's global precision is.

    It prints at most `digits` digits, and none that `error` puts in doubt. The operators
    + − × ÷ and % keep both.
    """

    __slots__ = ("digits", "error")
    digits: int
    error: float

    __add__, __radd__ = _operation("add"), _operation("add", True)
    __sub__, __rsub__ = _operation("sub"), _operation("sub", True)
    __mul__, __rmul__ = _operation("mul"), _operation("mul", True)
    __truediv__, __rtruediv__ = _operation("truediv"), _operation("truediv", True)
    __mod__ = _operation("mod")

    def __neg__(self) -> "Number":
        return _rebuild(libmp.mpf_neg(self._mpf_), self.digits, self.error)

    def __abs__(self) -> "Number":
        return _rebuild(libmp.mpf_abs(self._mpf_), self.digits, self.error)

    @classmethod
    def of(cls, value: Any, digits: int, error: float = 0.0) -> "Number":
        """From a `Fraction`, a float, or an item of a wide array."""
        rough = float(value["hi"] if isinstance(value, np.void) else value)
        if not math.isfinite(rough):
            return _rebuild(libmp.from_float(rough), digits, math.inf)
        ratio = value if isinstance(value, Fraction) else fraction(value)
        bits = 4 * digits + 128
        return _rebuild(libmp.from_rational(*ratio.as_integer_ratio(), bits, "n"), digits, error)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._mpf_, self.digits, self.error)

    def _decimal(self) -> decimal.Decimal:
        return decimal.Decimal(libmp.to_str(self._mpf_, self.digits + 20))

    def __str__(self) -> str:
        if not mpmath.isfinite(self) or not self.error:
            return libmp.to_str(self._mpf_, self.digits)
        value = self._decimal()
        place = math.ceil(math.log10(min(self.error, 1e300)))
        rounding = abs(Fraction(self.rounded(place)) - Fraction(value))
        if rounding + Fraction(min(self.error, 1e300)) > Fraction(10) ** place:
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
            return format(str(self), spec)
        return format(self._decimal() if mpmath.isfinite(self) else float(self), spec)


def _rebuild(bits: tuple[Any, ...], digits: int, error: float) -> Number:
    result = object.__new__(Number)
    result._mpf_, result.digits, result.error = bits, digits, float(error)
    return result


class WideArray(abc.ABC):
    """Numbers in full precision that NumPy sees as float64."""

    _values: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self._values.shape

    def __len__(self) -> int:
        return len(self._values)

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    @abc.abstractmethod
    def __getitem__(self, index: Any) -> Any: ...

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(floats(self._values), dtype=dtype)


class Numbers(WideArray):
    """An array of estimates: `np.asarray` gives float64, and a full index gives the `mpf`."""

    def __init__(self, values: np.ndarray, digits: int, errors: np.ndarray) -> None:
        self._values, self._digits, self._errors = values, digits, errors

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, tuple) and len(index) == len(self.shape) + 1 and index[-1] == 0:
            index = index[:-1]  # a lone value is its own component 0
        values, errors = self._values[index], self._errors[index]
        if isinstance(values, np.ndarray):
            return Numbers(values, self._digits, errors)
        return Number.of(values, self._digits, errors)

    def __repr__(self) -> str:
        if 0 < self._values.size <= 12:
            return repr(list(self) if self.shape else self[()])
        return f"<array of numbers, shape {self.shape}>"


class ComplexNumber(mpmath.mpc):
    """An `mpc` whose parts are `Number`s."""

    __slots__ = ("_parts",)
    _parts: tuple[Number, Number]

    real = property(lambda self: self._parts[0])
    imag = property(lambda self: self._parts[1])
    error = property(lambda self: math.hypot(self.real.error, self.imag.error))

    def __abs__(self) -> Number:
        size = libmp.mpc_abs(self._mpc_, 4 * self.real.digits + 128, "n")
        return _rebuild(size, self.real.digits, self.error)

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
