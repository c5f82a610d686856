"""`ExtendedArray`, the base class of `Points` and `NumberArray`.

Both hold numbers in extended precision, which indexing preserves. To NumPy, Matplotlib and Python's
operators, they look like ordinary float64 arrays.
"""

from __future__ import annotations

import abc
import decimal
import numbers
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._engine.arithmetic.precision import to_float64
from .._engine.tracing.expression import ComplexExpr, Expr


def to_builtin(value: object) -> Any:
    """Round a number, or the items of a list or array, to plain floats or complex numbers.

    Python's and NumPy's own numbers, and values that are not numbers, are returned unchanged.
    """
    if isinstance(value, list | tuple):
        return [to_builtin(item) for item in value]
    if isinstance(value, ExtendedArray):
        return np.asarray(value)
    if isinstance(value, np.ma.MaskedArray) and value.dtype == object:
        return np.ma.array(to_builtin(value.filled(np.nan)), mask=value.mask)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.array(to_builtin(value.tolist()))
    if isinstance(value, int | float | complex | np.generic):
        return value
    if isinstance(value, numbers.Real | decimal.Decimal | Expr):
        return float(value)
    return complex(value) if isinstance(value, numbers.Complex | ComplexExpr) else value


def _float_op(function: Callable[..., np.ndarray], reflected: bool = False) -> Callable[..., Any]:
    """Return an operator method that works in float64, with `self` last if `reflected`."""

    def method(self: ExtendedArray, *others: object) -> np.ndarray:
        operands = [np.asarray(self), *map(to_builtin, others)]
        return function(*reversed(operands) if reflected else operands)

    return method


def _float_attribute(name: str) -> property:
    """Return a property that forwards the attribute `name` to the float64 array."""
    doc = f"The same as `np.asarray(self).{name}`, in float64."
    return property(lambda self: getattr(np.asarray(self), name), doc=doc)


class ExtendedArray(abc.ABC):
    """An array of numbers in extended precision, which NumPy sees as float64.

    Arithmetic on the whole array, and NumPy's functions and methods, give plain float64 arrays.
    """

    _values: np.ndarray
    """The full-precision array: float64, double-double records, or MPFR objects."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self._values.shape

    @property
    def ndim(self) -> int:
        return self._values.ndim

    @property
    def size(self) -> int:
        return self._values.size

    def __len__(self) -> int:
        return len(self._values)

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    @abc.abstractmethod
    def __getitem__(self, index: Any) -> Any: ...

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(to_float64(self._values), dtype=dtype)

    def to_numpy(self) -> np.ndarray:
        """Return the values as a float64 array. Matplotlib calls this method to get the data."""
        return np.asarray(self)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any
    ) -> object:
        if any(isinstance(x, ExtendedArray) for x in options.get("out", ())):
            return NotImplemented
        return getattr(ufunc, method)(*map(to_builtin, inputs), **options)

    def __float__(self) -> float:
        if self.size != 1:
            raise TypeError(f"an array of shape {self.shape} is not a single number; index it")
        return float(np.asarray(self).item())

    __add__, __radd__ = _float_op(operator.add), _float_op(operator.add, True)
    __sub__, __rsub__ = _float_op(operator.sub), _float_op(operator.sub, True)
    __mul__, __rmul__ = _float_op(operator.mul), _float_op(operator.mul, True)
    __mod__, __rmod__ = _float_op(operator.mod), _float_op(operator.mod, True)
    __pow__, __rpow__ = _float_op(operator.pow), _float_op(operator.pow, True)
    __truediv__, __rtruediv__ = _float_op(operator.truediv), _float_op(operator.truediv, True)
    __floordiv__, __rfloordiv__ = _float_op(operator.floordiv), _float_op(operator.floordiv, True)
    __matmul__, __rmatmul__ = _float_op(operator.matmul), _float_op(operator.matmul, True)
    __neg__, __pos__, __abs__ = _float_op(np.negative), _float_op(np.positive), _float_op(abs)
    __lt__, __le__ = _float_op(operator.lt), _float_op(operator.le)
    __gt__, __ge__ = _float_op(operator.gt), _float_op(operator.ge)

    def __eq__(self, other: object) -> Any:
        """Compare each item with a number. Two `ExtendedArray`s are compared by identity."""
        return np.equal(self, other) if isinstance(other, numbers.Number) else NotImplemented  # type: ignore[call-overload]

    def __ne__(self, other: object) -> Any:
        return ~(self == other) if isinstance(other, numbers.Number) else NotImplemented

    __hash__ = object.__hash__

    T, transpose, reshape, ravel = map(_float_attribute, ("T", "transpose", "reshape", "ravel"))
    flatten, squeeze, astype = map(_float_attribute, ("flatten", "squeeze", "astype"))
    tolist, round, sum, mean = map(_float_attribute, ("tolist", "round", "sum", "mean"))
    std, min, max = map(_float_attribute, ("std", "min", "max"))
    argmin, argmax = map(_float_attribute, ("argmin", "argmax"))
