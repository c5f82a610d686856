"""The three precisions, and arrays of numbers in each.

A wide array is a NumPy array of float64, of `DOUBLE_DOUBLE_DTYPE` records, or of MPFR objects.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import gmpy2
import numpy as np

from ..checks import read_integer
from ..messages import warn
from ..tracing.expression import Expr

DOUBLE_DOUBLE_DTYPE = np.dtype([("hi", "<f8"), ("lo", "<f8")])
MAX_DIGITS = 10_000
_GUARD_DIGITS = 6


@dataclass(frozen=True)
class Precision:
    """The arithmetic that serves a number of digits."""

    digits: int

    @classmethod
    def of(cls, digits: Any) -> "Precision":
        digits = read_integer(digits, "digits", 1)
        if digits > MAX_DIGITS:
            raise ValueError(f"digits must be at most {MAX_DIGITS}, not {digits}")
        return cls(digits)

    @property
    def compiled(self) -> bool:
        return self.digits <= 30

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(
            float if self.digits <= 15 else DOUBLE_DOUBLE_DTYPE if self.compiled else object
        )

    @property
    def bits(self) -> int:
        if self.compiled:
            return 53 if self.digits <= 15 else 106
        return math.ceil((self.digits + _GUARD_DIGITS) * math.log2(10))

    @property
    def epsilon(self) -> float:
        """The relative size of one rounding, as far as a float can say it."""
        return max(2.0**-self.bits, 1e-300)

    @property
    def max_zeros(self) -> int:
        """The most zeros that a difference of numbers near 1 can show."""
        return 16 if self.digits <= 15 else 32 if self.compiled else self.digits + 2

    @property
    def min_difference(self) -> float:
        """The difference that has `max_zeros` zeros, as far as a float can say it."""
        return 10.0 ** -min(self.max_zeros, 300)

    @property
    def item_size(self) -> int:
        return self.dtype.itemsize if self.compiled else 100 + self.bits // 8

    @property
    def working(self) -> "Precision":
        """This precision, but at least double-double: that of sums and of final results."""
        return Precision(max(self.digits, 30))

    def context(self) -> Any:
        """An MPFR context, for this thread alone, with at least this precision."""
        return gmpy2.context(precision=160 if self.compiled else self.bits)

    def zeros(self, shape: Any) -> np.ndarray:
        if self.compiled:
            return np.zeros(shape, self.dtype)
        return np.full(shape, gmpy2.mpfr(0), object)

    def array(self, values: Any) -> np.ndarray:
        """A wide array in this precision, from one in another or from exact numbers."""
        source = values if isinstance(values, np.ndarray) else np.array(values, dtype=object)
        if source.dtype == self.dtype and self.compiled:
            return source
        result = self.zeros(source.shape)
        if source.dtype != object and self.compiled:
            to_float64(result)[...] = to_float64(source)
            return result
        with self.context():
            bits = gmpy2.get_context().precision
            if source.dtype == DOUBLE_DOUBLE_DTYPE:
                items = [gmpy2.mpfr(hi) + lo for hi, lo in source.ravel().tolist()]
            else:
                items = [
                    +x.value(bits + 64) if isinstance(x, Expr) else gmpy2.mpfr(x)
                    for x in source.ravel().tolist()
                ]
            if self.dtype == DOUBLE_DOUBLE_DTYPE:
                items = [(hi := float(x), float(x - hi) if hi - hi == 0 else 0.0) for x in items]
            result.reshape(-1)[:] = items
        return result


FLOAT64, DOUBLE_DOUBLE = Precision(15), Precision(30)


def to_float64(values: np.ndarray) -> np.ndarray:
    """A wide array rounded to float64; a view, unless it holds MPFR numbers."""
    if values.dtype == object:
        with np.errstate(invalid="ignore"):  # gmpy2 2.2 raises that flag on a NaN
            return values.astype(float)
    return values["hi"] if values.dtype == DOUBLE_DOUBLE_DTYPE else values.astype(float, copy=False)


def for_kernel(values: np.ndarray) -> np.ndarray:
    """A wide array as kernels take it: contiguous, writable, and pairs as complex128."""
    values = np.require(values, requirements=["C", "W"])
    return values.view(np.complex128) if values.dtype == DOUBLE_DOUBLE_DTYPE else values


def to_fraction(item: Any) -> Fraction:
    """One finite item of a wide array, exactly."""
    if isinstance(item, np.void):
        return Fraction(item["hi"]) + Fraction(item["lo"])
    numerator, denominator = item.as_integer_ratio()
    return Fraction(int(numerator), int(denominator))


def warn_of_long_floats(long_floats: Sequence[float], precision: Precision) -> None:
    """Above 15 digits, a constant that Python rounded to float64 changes the system."""
    if long_floats and precision.digits > 15:
        warn(
            f"the constant {long_floats[0]!r} looks as if it was computed in float64, and then "
            f"only 16 of the {precision.digits} digits are right. Write it exactly, as in "
            'qp.exact("1/3") or np.sqrt(1 - qp.exact(0.24)**2). If it is meant as it stands, '
            f'write qp.exact("{long_floats[0]!r}")'
        )
