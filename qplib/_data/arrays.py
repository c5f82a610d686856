"""Arrays in full precision, which behave as float64 arrays do."""

import abc
import decimal
import numbers
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._engine.arithmetic.precision import to_float64
from .._engine.tracing.expression import ComplexExpr, Expr


def to_builtin(value: object) -> Any:
    """A result or an exact number as a float or a complex, and an array of them likewise."""
    if isinstance(value, list | tuple):
        return [to_builtin(item) for item in value]
    if isinstance(value, ExtendedArray):
        return np.asarray(value)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.array(to_builtin(value.tolist()))
    if isinstance(value, int | float | complex | np.generic):
        return value
    if isinstance(value, numbers.Real | decimal.Decimal | Expr):
        return float(value)
    return complex(value) if isinstance(value, numbers.Complex | ComplexExpr) else value


def _in_floats(apply: Callable[..., Any], swapped: bool = False) -> Callable[..., Any]:
    def method(self: "ExtendedArray", *others: object) -> np.ndarray:
        operands = [np.asarray(self), *map(to_builtin, others)]
        return apply(*reversed(operands) if swapped else operands)

    return method


def _float_attribute(name: str) -> property:
    return property(lambda self: getattr(np.asarray(self), name), doc="That of the float64 array.")


class ExtendedArray(abc.ABC):
    """Numbers in full precision that NumPy sees as float64.

    Arithmetic on the whole array, and NumPy's functions and methods, give plain float64 arrays.
    """

    _values: np.ndarray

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

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(to_float64(self._values), dtype=dtype)

    def to_numpy(self) -> np.ndarray:
        """The float64 array. Matplotlib looks for this."""
        return np.asarray(self)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any
    ) -> object:
        if any(isinstance(x, ExtendedArray) for x in options.get("out", ())):
            return NotImplemented
        return getattr(ufunc, method)(*map(to_builtin, inputs), **options)

    def __float__(self) -> float:
        if self.size != 1:
            raise TypeError(f"an array of shape {self.shape} is no single number; index it")
        return float(np.asarray(self).item())

    __add__, __radd__ = _in_floats(operator.add), _in_floats(operator.add, True)
    __sub__, __rsub__ = _in_floats(operator.sub), _in_floats(operator.sub, True)
    __mul__, __rmul__ = _in_floats(operator.mul), _in_floats(operator.mul, True)
    __mod__, __rmod__ = _in_floats(operator.mod), _in_floats(operator.mod, True)
    __pow__, __rpow__ = _in_floats(operator.pow), _in_floats(operator.pow, True)
    __truediv__, __rtruediv__ = _in_floats(operator.truediv), _in_floats(operator.truediv, True)
    __floordiv__, __rfloordiv__ = _in_floats(operator.floordiv), _in_floats(operator.floordiv, True)
    __matmul__, __rmatmul__ = _in_floats(operator.matmul), _in_floats(operator.matmul, True)
    __neg__, __pos__, __abs__ = _in_floats(np.negative), _in_floats(np.positive), _in_floats(abs)
    __lt__, __le__ = _in_floats(operator.lt), _in_floats(operator.le)
    __gt__, __ge__ = _in_floats(operator.gt), _in_floats(operator.ge)

    def __eq__(self, other: object) -> Any:
        """Item by item against a number. Two wide arrays are equal only if they are one."""
        return np.equal(self, other) if isinstance(other, numbers.Number) else NotImplemented  # type: ignore[call-overload]

    def __ne__(self, other: object) -> Any:
        return ~(self == other) if isinstance(other, numbers.Number) else NotImplemented

    __hash__ = object.__hash__

    T, transpose, reshape, ravel = map(_float_attribute, ("T", "transpose", "reshape", "ravel"))
    flatten, squeeze, astype = map(_float_attribute, ("flatten", "squeeze", "astype"))
    tolist, round, sum, mean = map(_float_attribute, ("tolist", "round", "sum", "mean"))
    std, min, max = map(_float_attribute, ("std", "min", "max"))
    argmin, argmax = map(_float_attribute, ("argmin", "argmax"))
