"""What lets a kind of number meet Python's operators, NumPy's functions and arrays.

All of them end in one method, `call`, under the name of NumPy's function.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .primitives import ELEMENTARY_NUMPY_NAMES

# NumPy looks for methods of these names on the items of an object array.
_ITEM_METHODS = (
    *ELEMENTARY_NUMPY_NAMES,
    *("exp2", "arctan", "hypot", "rint", "fabs", "fmod"),
    *("deg2rad", "rad2deg", "radians", "degrees", "conjugate"),
)


def _operator(name: str, swapped: bool = False) -> Callable[..., Any]:
    def method(self: "Operand", *others: object) -> object:
        operands = (*others, self) if swapped else (self, *others)
        if others and isinstance(others[0], np.ndarray) and others[0].ndim:
            return self.call_on_arrays(name, *operands)
        return NotImplemented if any(map(_has_own_ufuncs, others)) else self.call(name, *operands)

    return method


def _has_own_ufuncs(value: object) -> bool:
    """Whether this is a container, such as a pandas series, that deals with its own items."""
    return hasattr(value, "__array_ufunc__") and not isinstance(value, Operand | np.ndarray)


class Operand:
    """A number with its own arithmetic. Its operators give whatever `call` gives."""

    __slots__ = ()

    def call(self, name: str, *operands: object) -> Any:
        """NumPy's function of this name, on single numbers, of which `self` is one."""
        raise NotImplementedError

    def call_on_arrays(self, name: str, *operands: object) -> object:
        """The same for each item, where some of the operands are arrays."""
        return OperandArray.of(_each_item(functools.partial(self.call, name), *operands))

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
        if method != "__call__" or options or ufunc.nout != 1:
            return self.other_ufunc(ufunc, method, inputs, options)
        if any(isinstance(x, list | tuple) or getattr(x, "shape", ()) for x in inputs):
            return self.call_on_arrays(ufunc.__name__, *inputs)
        return self.call(ufunc.__name__, *inputs)

    def other_ufunc(
        self, ufunc: np.ufunc, method: str, inputs: Sequence[object], options: Mapping[str, Any]
    ) -> object:
        """A ufunc with options, or one of its methods."""
        return _on_objects(ufunc, method, inputs, options)

    def __array_function__(
        self,
        function: Callable[..., object],
        types: object,
        args: tuple[object, ...],
        options: dict[str, object],
    ) -> object:
        return _array_function(function, args, options)


for _name in _ITEM_METHODS:
    setattr(Operand, _name, _operator(_name))


def _objects(value: object) -> np.ndarray:
    """A plain array of the items as they are: astype(object) would make float64 of a float32."""
    array = np.asarray(value)
    if array.dtype.kind in "fc" and array.dtype not in (float, complex):
        return np.fromiter(array.flat, object, array.size).reshape(array.shape)
    return array.astype(object, copy=False)


def _each_item(function: Callable[..., object], *operands: object) -> object:
    """A function of single numbers, broadcast over arrays. Truths come out as a boolean array."""
    with np.errstate(all="ignore"):  # MPFR leaves the processor's flags set
        items = np.frompyfunc(function, len(operands), 1)(*map(_objects, operands))
    if isinstance(items, np.ndarray) and all(isinstance(x, bool | np.bool_) for x in items.flat):
        return items.astype(bool) if items.size else items
    return items


def _call(name: str, *operands: object) -> Any:
    """NumPy's function of this name, by the first operand that has its own arithmetic."""
    for operand in operands:
        if isinstance(operand, Operand):
            return operand.call(name, *operands)
    return np.asarray(getattr(np, name)(*operands))[()]


def _on_arrays(name: str, *operands: object) -> Any:
    return OperandArray.of(_each_item(functools.partial(_call, name), *operands))


def _on_objects(
    ufunc: np.ufunc, method: str, inputs: Sequence[object], options: Mapping[str, Any]
) -> object:
    """Run a ufunc item by item. NumPy's own loops for objects would branch on each comparison."""
    (out, *_), rest = options.get("out", [None]), {k: v for k, v in options.items() if k != "out"}
    if method == "__call__" and not rest and not ufunc.signature and hasattr(np, ufunc.__name__):
        result = _on_arrays(ufunc.__name__, *inputs) if ufunc.nout == 1 else _pairs(ufunc, inputs)
    else:
        if ufunc in (np.maximum, np.minimum):
            ufunc = np.frompyfunc(functools.partial(_call, ufunc.__name__), 2, 1, identity=None)
        plain = (np.asarray(x) if isinstance(x, Operand | OperandArray) else x for x in inputs)
        result = OperandArray.of(getattr(ufunc, method)(*plain, **rest))
    if out is None:
        return result
    out[...] = result
    return out


def _pairs(ufunc: np.ufunc, inputs: Sequence[Any]) -> tuple[object, object]:
    if ufunc is not np.divmod:
        raise TypeError(f"np.{ufunc.__name__} needs plain floats")
    return np.floor_divide(*inputs), np.remainder(*inputs)


class OperandArray(np.ndarray):
    """An array of `Operand`s, on which NumPy's functions act item by item.

    On a plain array of objects, `.imag` would be zero and `np.where` would have to branch.
    """

    @classmethod
    def of(cls, value: object) -> Any:
        """An array of objects as one of these, and anything else as it is."""
        if type(value) is np.ndarray and value.dtype == object:
            return value.view(cls) if value.ndim else value[()]
        return value

    __array_priority__ = 1.0  # so that matrix.dot(array) is one of these too

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        """Values that depend on a rule's state are as good as floats, and stay what they are."""
        is_constant = all(getattr(item, "is_constant", True) for item in self.flat)
        if np.dtype(dtype).kind in "fc" and not is_constant:
            return self.copy()
        return np.asarray(self).astype(dtype, *args, **options)

    real: Any = property(lambda self: _on_arrays("real", self))
    imag: Any = property(lambda self: _on_arrays("imag", self))

    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(_as_mask(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(_as_mask(index), value)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any
    ) -> object:
        if self.dtype != object:  # as from zeros_like(array, float)
            plain = [np.asarray(x) if x is self else x for x in inputs]
            if any(x is self for x in options.get("out", ())):
                options["out"] = (np.asarray(self),)
            return getattr(ufunc, method)(*plain, **options)
        if not hasattr(np, ufunc.__name__):  # such as SciPy's, which need floats
            return getattr(ufunc, method)(*map(_in_floats, inputs), **options)
        return _on_objects(ufunc, method, inputs, options)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __array_function__(
        self, function: Callable[..., object], types: object, args: Any, options: Any
    ) -> object:
        return _array_function(function, args, options)


def _as_mask(index: object) -> Any:
    """Traced comparisons, as in u[u < 0], become truths by branching. Other indices stay."""
    is_traced = isinstance(index, OperandArray) and index.dtype == object
    return np.array(index, bool) if is_traced else index


def _in_floats(value: object) -> object:
    return np.array(value, float) if isinstance(value, OperandArray) else value


def _select(
    condlist: Sequence[ArrayLike], choicelist: Sequence[ArrayLike], default: object = 0
) -> object:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _on_arrays("where", condition, choice, default)
    return default


def _clip(
    a: object, a_min: object = None, a_max: object = None, *, min: object = None, max: object = None
) -> object:
    for name, ends in ("maximum", (a_min, min)), ("minimum", (a_max, max)):
        for end in ends:
            a = a if end is None else _on_arrays(name, a, end)
    return a


def _angle(z: object, deg: bool = False) -> object:
    radians = _on_arrays("angle", z)
    return _on_arrays("degrees", radians) if deg else radians


def _round(a: object, decimals: int = 0) -> object:
    """Powers of ten are whole numbers here, so that they stay exact."""
    scale = ("multiply", "divide") if decimals >= 0 else ("divide", "multiply")
    scaled = _on_arrays(scale[0], a, 10 ** abs(decimals))
    return _on_arrays(scale[1], _on_arrays("rint", scaled), 10 ** abs(decimals))


def _norm(x: ArrayLike, *args: Any, **options: Any) -> object:
    """NumPy would square complex objects without conjugating them."""
    items = np.asarray(x)
    is_real = all(item.real is item for item in items.flat)
    return OperandArray.of(np.linalg.norm(items if is_real else abs(items), *args, **options))


_FUNCTIONS: dict[object, Callable[..., object]] = {
    np.where: functools.partial(_on_arrays, "where"),
    np.sinc: functools.partial(_on_arrays, "sinc"),
    np.select: _select,
    np.clip: _clip,
    np.angle: _angle,
    np.linalg.norm: _norm,
    np.round: _round,
    np.around: _round,
}


def undispatched(
    function: Callable[..., object], args: tuple[object, ...], options: Mapping[str, object]
) -> object:
    """What a NumPy function does when no argument takes it over."""
    return np.empty(0).__array_function__(function, (np.ndarray,), args, options)


def _array_function(
    function: Callable[..., object], args: tuple[object, ...], options: Mapping[str, object]
) -> object:
    if function in _FUNCTIONS and not (function is np.where and len(args) == 1):
        return _FUNCTIONS[function](*args, **options)
    try:
        return OperandArray.of(undispatched(function, args, options))
    except TypeError:  # it needs floats, as np.linalg.inv does, and constants can be made those
        if not any(isinstance(x, OperandArray) for x in args):
            raise
    return function(*map(_in_floats, args), **options)
