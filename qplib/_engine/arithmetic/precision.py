"""The three precisions, and arrays of numbers in each.

Up to 15 digits, qplib computes in float64, and up to 30 in double-double; both are compiled. For
more digits it uses MPFR numbers in the interpreter. A *full-precision array* is a NumPy array in
any of the three: of float64, of `DOUBLE_DOUBLE_DTYPE` records, or of MPFR objects.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import gmpy2
import numpy as np

from ..checks import read_integer
from ..messages import warn
from ..tracing.expression import Expr

DOUBLE_DOUBLE_DTYPE = np.dtype([("hi", "<f8"), ("lo", "<f8")])
MAX_DIGITS = 10_000
_FLOAT64_DIGITS, _DOUBLE_DOUBLE_DIGITS = 15, 30
# MPFR numbers carry this many digits more than were requested, to absorb rounding errors.
_GUARD_DIGITS = 6


@dataclass(frozen=True)
class Precision:
    """A requested number of decimal digits, and the arithmetic that provides them."""

    digits: int

    @classmethod
    def of(cls, digits: object) -> "Precision":
        """Return the precision for a user's `digits` argument, after validating that argument."""
        count = read_integer(digits, "digits", 1)
        if count > MAX_DIGITS:
            raise ValueError(f"digits must be at most {MAX_DIGITS}, not {count}")
        return cls(count)

    @property
    def compiled(self) -> bool:
        """Whether the arithmetic is float64 or double-double, and not MPFR."""
        return self.digits <= _DOUBLE_DOUBLE_DIGITS

    @property
    def dtype(self) -> np.dtype:
        if not self.compiled:
            return np.dtype(object)
        return np.dtype(float) if self.digits <= _FLOAT64_DIGITS else DOUBLE_DOUBLE_DTYPE

    @property
    def bits(self) -> int:
        """The number of significant bits that the arithmetic carries."""
        if self.compiled:
            return 53 if self.digits <= _FLOAT64_DIGITS else 106
        return math.ceil((self.digits + _GUARD_DIGITS) * math.log2(10))

    @property
    def epsilon(self) -> float:
        """The unit roundoff 2^−bits, but at least 1e-300, so that it fits in a float64."""
        return max(2.0**-self.bits, 1e-300)

    @property
    def max_zeros(self) -> int:
        """The largest value of zeros = −log10|a − b| that is resolved for a and b near 1."""
        if self.compiled:
            return 16 if self.digits <= _FLOAT64_DIGITS else 32
        return self.digits + 2

    @property
    def min_difference(self) -> float:
        """The smallest resolved difference, 10^−max_zeros, but at least 1e-300 to fit a float64."""
        return 10.0 ** -min(self.max_zeros, 300)

    @property
    def item_size(self) -> int:
        """The bytes of memory per number. For MPFR objects this is an estimate."""
        return self.dtype.itemsize if self.compiled else 100 + self.bits // 8

    @property
    def working(self) -> "Precision":
        """The precision for sums and final results: this one, but at least double-double."""
        return Precision(max(self.digits, _DOUBLE_DOUBLE_DIGITS))

    def context(self) -> gmpy2.context:
        """Return a context manager that gives MPFR at least this precision, in this thread only."""
        return gmpy2.context(precision=160 if self.compiled else self.bits)

    def zeros(self, shape: int | Sequence[int]) -> np.ndarray:
        if self.compiled:
            return np.zeros(shape, self.dtype)
        return np.full(shape, gmpy2.mpfr(0), object)

    def array(self, values: np.ndarray | Sequence[object]) -> np.ndarray:
        """Convert a full-precision array, or a sequence of exact numbers, to this precision.

        A float64 or double-double array that already has this precision is returned without a copy.
        """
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
                # An expression is evaluated with 64 guard bits, and the unary plus then rounds it.
                items = [
                    +x.value(bits + 64) if isinstance(x, Expr) else gmpy2.mpfr(x)
                    for x in source.ravel().tolist()
                ]
            if self.dtype == DOUBLE_DOUBLE_DTYPE:
                # The test hi - hi == 0 fails for inf and NaN, whose low part is set to 0.
                items = [(hi := float(x), float(x - hi) if hi - hi == 0 else 0.0) for x in items]
            result.reshape(-1)[:] = items
        return result


FLOAT64, DOUBLE_DOUBLE = Precision(_FLOAT64_DIGITS), Precision(_DOUBLE_DOUBLE_DIGITS)


def to_float64(values: np.ndarray) -> np.ndarray:
    """Return a full-precision array rounded to float64: a view, unless it holds MPFR numbers."""
    if values.dtype == object:
        with np.errstate(invalid="ignore"):  # gmpy2 2.2 sets the "invalid" flag on a NaN.
            return values.astype(float)
    return values["hi"] if values.dtype == DOUBLE_DOUBLE_DTYPE else values.astype(float, copy=False)


def for_kernel(values: np.ndarray) -> np.ndarray:
    """Return a full-precision array in the form that kernels take.

    That form is contiguous and writable, and has double-doubles viewed as complex128.
    """
    values = np.require(values, requirements=["C", "W"])
    return values.view(np.complex128) if values.dtype == DOUBLE_DOUBLE_DTYPE else values


def to_fraction(item: float | np.void | gmpy2.mpfr) -> Fraction:
    """Return the exact value of one finite item of a full-precision array."""
    if isinstance(item, np.void):
        return Fraction(item["hi"]) + Fraction(item["lo"])
    numerator, denominator = item.as_integer_ratio()
    return Fraction(int(numerator), int(denominator))


def warn_of_long_floats(long_floats: Sequence[float], precision: Precision) -> None:
    """Warn if a constant was probably rounded to float64 although more digits are requested.

    `long_floats` lists the floats that have too many digits to have been typed, such as the value
    of 1/3. Above 15 digits, their rounding error changes the system that is being computed.
    """
    if long_floats and precision.digits > _FLOAT64_DIGITS:
        warn(
            f"the constant {long_floats[0]!r} looks as if it was computed in float64, and then "
            f"only 16 of the {precision.digits} digits are right. Write it exactly, as in "
            'qp.exact("1/3") or np.sqrt(1 - qp.exact(0.24)**2). If it is meant as it stands, '
            f'write qp.exact("{long_floats[0]!r}")'
        )
