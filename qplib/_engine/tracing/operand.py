"""Connect qplib's own number types to Python's operators and to NumPy.

`Operand` is the base class of exact expressions (`Expr`) and of numbers with errors (`Number`).
Every operator, and every NumPy function that is applied to an operand, is routed to the single
method `call`, under the name of the NumPy function: `x + y` becomes `x.call("add", x, y)`. A
subclass therefore defines all of its arithmetic in that method. `OperandArray` does the same for
arrays of operands, one item at a time.

The routing uses NumPy's dispatch protocols, `__array_ufunc__` and `__array_function__`.
"""

import contextvars
import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .primitives import ELEMENTARY_NUMPY_NAMES

if TYPE_CHECKING:
    from .branches import PathExplorer

trace_context: "contextvars.ContextVar[PathExplorer | None]" = contextvars.ContextVar(
    "trace_context", default=None
)
"""The explorer of the rule that this thread is tracing, or None if no rule is being traced."""

# NumPy applies these functions to a plain array of objects by calling the method of the same name
# on each item. `Operand` gets such a method for each name.
_ITEM_METHODS = (
    *ELEMENTARY_NUMPY_NAMES,
    *("exp2", "arctan", "hypot", "rint", "fabs", "fmod"),
    *("deg2rad", "rad2deg", "radians", "degrees", "conjugate"),
)
# For astropy's units and quantities, these operators accept more operands than their ufuncs do.
_UNIT_OPERATORS = dict(
    multiply=operator.mul, divide=operator.truediv, equal=operator.eq, not_equal=operator.ne
)


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    """Return a method that applies the NumPy function `name`, with `self` last if `reflected`."""

    def method(self: "Operand", *others: object) -> object:
        operands = (*others, self) if reflected else (self, *others)
        if any(map(_needs_floats, others)):
            return _UNIT_OPERATORS.get(name, getattr(np, name))(*map(_rounded, operands))
        if others and isinstance(others[0], np.ndarray) and others[0].ndim:
            return self.call_on_arrays(name, *operands)
        return NotImplemented if any(map(_has_own_ufuncs, others)) else self.call(name, *operands)

    return method


def _has_own_ufuncs(value: object) -> bool:
    """Return whether `value` is a container that handles ufuncs itself, like a pandas Series."""
    return hasattr(value, "__array_ufunc__") and not isinstance(value, Operand | np.ndarray)


def _needs_floats(value: object) -> bool:
    """Return whether `value` is a masked array, a unit, or an array with a unit, as in astropy.

    Only its own arithmetic keeps the mask or the unit, and that works on floats. In a rule, where
    nothing may be rounded, such an array counts as its bare numbers.
    """
    if isinstance(value, Operand | OperandArray) or trace_context.get():
        return False
    if not isinstance(value, np.ndarray):  # a unit asks NumPy's arrays to defer to its operators
        return getattr(value, "__array_priority__", 0) > 0 and not _has_own_ufuncs(value)
    overrides_ufuncs = type(value).__array_ufunc__ is not np.ndarray.__array_ufunc__
    return overrides_ufuncs or isinstance(value, np.ma.MaskedArray) or hasattr(value, "unit")


def _rounded(value: object) -> object:
    """Round an `Operand` or an `OperandArray` to float64 or complex128. Return others unchanged."""
    if not isinstance(value, Operand | OperandArray):
        return value
    numbers = np.asarray(value).astype(complex)
    return (numbers if numbers.imag.any() else numbers.real)[()]


class Operand:
    """A number whose operators and NumPy functions are all implemented by its method `call`."""

    __slots__ = ()
    _public_names: ClassVar[tuple[str, ...]] = ("real", "imag")

    def call(self, name: str, *operands: object) -> Any:
        """Apply the NumPy function called `name` to single numbers, of which `self` is one."""
        raise NotImplementedError

    def call_on_arrays(self, name: str, *operands: object) -> object:
        """Apply `call` item by item, broadcasting the operands that are arrays."""
        return OperandArray.of(_broadcast(functools.partial(self.call, name), *operands))

    @property
    def _data(self) -> np.ndarray:
        """This number as an array. The operators of `np.ma` look for this attribute."""
        return np.asarray(self if trace_context.get() else _rounded(self))

    def __dir__(self) -> list[str]:
        """Limit tab completion to `_public_names`, hiding the methods that NumPy requires."""
        return [x for x in super().__dir__() if x.startswith("_") or x in self._public_names]

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _operator("floor_divide", True)
    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __neg__, __pos__, __abs__ = _operator("negative"), _operator("positive"), _operator("absolute")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __and__ = __rand__ = _operator("bitwise_and")
    __or__ = __ror__ = _operator("bitwise_or")
    __xor__ = __rxor__ = _operator("bitwise_xor")
    __invert__ = _operator("invert")

    def __divmod__(self, other: object) -> tuple[object, object]:
        return self // other, self % other

    def __rdivmod__(self, other: object) -> tuple[object, object]:
        return self.__rfloordiv__(other), self.__rmod__(other)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any
    ) -> object:
        if any(map(_has_own_ufuncs, inputs)):
            return NotImplemented
        if any(map(_needs_floats, inputs)):
            return getattr(ufunc, method)(*map(_rounded, inputs), **options)
        if method != "__call__" or options or ufunc.nout != 1:
            return self._general_ufunc(ufunc, method, inputs, options)
        if any(isinstance(x, list | tuple) or getattr(x, "shape", ()) for x in inputs):
            return self.call_on_arrays(ufunc.__name__, *inputs)
        return self.call(ufunc.__name__, *inputs)

    def _general_ufunc(
        self, ufunc: np.ufunc, method: str, inputs: Sequence[object], options: Mapping[str, Any]
    ) -> object:
        """Apply a ufunc that has keyword options or two outputs, or a method such as `reduce`."""
        return _ufunc_on_objects(ufunc, method, inputs, options)

    def __array_function__(
        self, function: Callable[..., object], types: object, args: tuple, options: dict
    ) -> object:
        asks_for_indices = function is np.where and len(args) == 1
        if function in _REPLACEMENTS and not asks_for_indices:
            return _REPLACEMENTS[function](*args, **options)
        try:
            return OperandArray.of(call_without_dispatch(function, args, options))
        except TypeError:
            if not any(isinstance(x, OperandArray) for x in args):
                raise
        # The function needs floats, as np.linalg.inv does. Constants convert, and tracers raise.
        return function(*map(_to_float_array, args), **options)


for _name in _ITEM_METHODS:
    setattr(Operand, _name, _operator(_name))


def _as_object_array(value: object) -> np.ndarray:
    """Return a plain array of objects in which each float keeps its own type.

    `astype(object)` alone would turn a float32 into a Python float, which prints differently and
    has a different rounding error.
    """
    array = np.asarray(value)
    if array.dtype.kind in "fc" and array.dtype not in (float, complex):
        return np.fromiter(array.flat, object, array.size).reshape(array.shape)
    return array.astype(object, copy=False)


def _broadcast(function: Callable[..., object], *operands: object) -> object:
    """Broadcast a function of single numbers. If all results are bools, return a boolean array."""
    # MPFR leaves the processor's floating-point flags set, and NumPy would warn about them.
    with np.errstate(all="ignore"):
        items = np.frompyfunc(function, len(operands), 1)(*map(_as_object_array, operands))
    if isinstance(items, np.ndarray) and all(isinstance(x, bool | np.bool_) for x in items.flat):
        return items.astype(bool) if items.size else items
    return items


def _on_scalars(name: str, *operands: object) -> object:
    """Apply the NumPy function `name` through the first `Operand`, or through NumPy if none is."""
    for operand in operands:
        if isinstance(operand, Operand):
            return operand.call(name, *operands)
    return np.asarray(getattr(np, name)(*operands))[()]


def _on_arrays(name: str, *operands: object) -> object:
    """Apply the NumPy function `name` item by item, to arrays that may hold `Operand`s."""
    return OperandArray.of(_broadcast(functools.partial(_on_scalars, name), *operands))


def _ufunc_on_objects(
    ufunc: np.ufunc, method: str, inputs: Sequence[Any], options: Mapping[str, Any]
) -> object:
    """Apply a ufunc, or a method of a ufunc, to arrays that may hold `Operand`s.

    NumPy's own loops for objects are avoided where possible. They take the truth value of each
    comparison, and in a traced rule every such test is another branch to follow.
    """
    out = options.get("out", [None])[0]
    other_options = {key: value for key, value in options.items() if key != "out"}
    is_elementwise = method == "__call__" and not ufunc.signature
    if not is_elementwise or other_options or not hasattr(np, ufunc.__name__):
        if ufunc in (np.maximum, np.minimum):
            on_pair = functools.partial(_on_scalars, ufunc.__name__)
            ufunc = np.frompyfunc(on_pair, 2, 1, identity=None)
        plain = (np.asarray(x) if isinstance(x, Operand | OperandArray) else x for x in inputs)
        result = OperandArray.of(getattr(ufunc, method)(*plain, **other_options))
    elif ufunc.nout == 1:
        result = _on_arrays(ufunc.__name__, *inputs)
    elif ufunc is np.divmod:
        result = np.floor_divide(*inputs), np.remainder(*inputs)
    else:
        raise TypeError(f"np.{ufunc.__name__} needs plain floats")
    if out is None:
        return result
    out[...] = result
    return out


class OperandArray(np.ndarray):
    """An array of `Operand`s, on which NumPy's functions act item by item through `call`.

    A plain array of objects is not enough. NumPy gives zero for its `.imag`, and `np.where` takes
    the truth value of each condition, which makes a traced rule branch.
    """

    # NumPy gives a result the type of the operand with the highest priority. This makes
    # `matrix.dot(operands)` an `OperandArray` when `matrix` is a plain array.
    __array_priority__ = 1.0

    @classmethod
    def of(cls, value: object) -> Any:
        """View a plain array of objects as an `OperandArray`, and return anything else unchanged.

        For an array of objects with no dimensions, return its only item.
        """
        if type(value) is np.ndarray and value.dtype == object:
            return value.view(cls) if value.ndim else value[()]
        return value

    def astype(self, dtype: DTypeLike | None, *args: Any, **options: Any) -> Any:
        """Convert as NumPy does, except that a cast of tracers to floats just copies them."""
        is_constant = all(getattr(item, "is_constant", True) for item in self.flat)
        if np.dtype(dtype).kind in "fc" and not is_constant:
            return self.copy()
        return np.asarray(self).astype(dtype, *args, **options)

    real: Any = property(lambda self: _on_arrays("real", self))
    imag: Any = property(lambda self: _on_arrays("imag", self))

    def __getitem__(self, index: object) -> Any:
        return super().__getitem__(_resolve_mask(index))

    def __setitem__(self, index: object, value: Any) -> None:
        super().__setitem__(_resolve_mask(index), value)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any
    ) -> object:
        if self.dtype != object:  # np.zeros_like(array, float) keeps the class but holds floats
            plain = [np.asarray(x) if x is self else x for x in inputs]
            if any(x is self for x in options.get("out", ())):
                options["out"] = (np.asarray(self),)
            return getattr(ufunc, method)(*plain, **options)
        if any(map(_needs_floats, inputs)):
            return getattr(ufunc, method)(*map(_rounded, inputs), **options)
        if not hasattr(np, ufunc.__name__):  # ufuncs of other libraries, such as SciPy, need floats
            return getattr(ufunc, method)(*map(_to_float_array, inputs), **options)
        return _ufunc_on_objects(ufunc, method, inputs, options)

    __array_function__: Any = Operand.__array_function__
    _data = Operand._data

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _resolve_mask(index: object) -> Any:
    """Convert an index of traced comparisons, as in u[u < 0], to booleans. Return others unchanged.

    The conversion takes the truth value of each comparison, so the traced rule branches on each.
    """
    is_traced = isinstance(index, OperandArray) and index.dtype == object
    return np.array(index, bool) if is_traced else index


def _to_float_array(value: object) -> object:
    return np.array(value, float) if isinstance(value, OperandArray) else value


# The next five functions replace NumPy's functions of the same names, and keep their keywords.


def _select(
    condlist: Sequence[ArrayLike], choicelist: Sequence[ArrayLike], default: object = 0
) -> object:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _on_arrays("where", condition, choice, default)
    return default


def _clip(
    a: object, a_min: object = None, a_max: object = None, *, min: object = None, max: object = None
) -> object:
    for name, bounds in ("maximum", (a_min, min)), ("minimum", (a_max, max)):
        for bound in bounds:
            a = a if bound is None else _on_arrays(name, a, bound)
    return a


def _angle(z: object, deg: bool = False) -> object:
    radians = _on_arrays("angle", z)
    return _on_arrays("degrees", radians) if deg else radians


def _round(a: object, decimals: int = 0) -> object:
    """Round like `np.round`. The scale is an integer power of ten, so that it is exact."""
    scale, unscale = ("multiply", "divide") if decimals >= 0 else ("divide", "multiply")
    power = 10 ** abs(decimals)
    return _on_arrays(unscale, _on_arrays("rint", _on_arrays(scale, a, power)), power)


def _norm(x: ArrayLike, *args: Any, **options: Any) -> object:
    """Return the norm. Complex items are replaced by their moduli, or NumPy would sum z·z."""
    items = np.asarray(x)
    is_real = all(item.real is item for item in items.flat)
    return OperandArray.of(np.linalg.norm(items if is_real else abs(items), *args, **options))


_REPLACEMENTS: dict[object, Callable[..., object]] = {
    np.where: functools.partial(_on_arrays, "where"),
    np.sinc: functools.partial(_on_arrays, "sinc"),
    np.select: _select,
    np.clip: _clip,
    np.angle: _angle,
    np.linalg.norm: _norm,
    np.round: _round,
    np.around: _round,
}
"""The NumPy functions, other than ufuncs, that need a special implementation for `Operand`s."""


def call_without_dispatch(
    function: Callable[..., object], args: tuple[object, ...], options: Mapping[str, object]
) -> object:
    """Run NumPy's own implementation of `function`, ignoring `__array_function__` on `args`."""
    return np.empty(0).__array_function__(function, (np.ndarray,), args, options)
