"""Look behind a user's function: at its Python source, and at the random numbers that it draws."""

import contextlib
import functools
import pickle
import random
import sys
from collections.abc import Callable, Iterator, Mapping
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .expression import exact
from .operand import Operand, OperandArray

Function = Callable[..., object]

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "numba", "mpmath", "sympy", "qplib"}
_GENERATORS = np.random.Generator | np.random.RandomState | random.Random


def is_library(namespace: Mapping[str, object]) -> bool:
    """Whether these are the globals of a module that is not the user's."""
    return str(namespace.get("__name__")).partition(".")[0] in _LIBRARIES


def _is_users(value: object) -> bool:
    return isinstance(value, FunctionType) and not is_library(value.__globals__)


def source_of(function: Function) -> Function:
    """What runs when this is called: `uncompiled`, or the `__call__` of a user's object."""
    return function.__call__ if _is_users(type(function).__call__) else uncompiled(function)  # type: ignore[operator]


def uncompiled(function: Function) -> Function:
    """The Python function under a decorator of Numba's, or the function itself."""
    if type(function).__module__.startswith("numba."):
        return getattr(function, "__wrapped__", function)
    return function


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _enclosed(function: FunctionType) -> Iterator[tuple[int, object]]:
    for place, cell in enumerate(function.__closure__ or ()):
        with contextlib.suppress(ValueError):  # a name that is not bound yet
            yield place, cell.cell_contents


def _reached(value: Any, seen: set[int]) -> Iterator[object]:
    """A value, and what it refers to by name, if it is a function of the user's."""
    value = uncompiled(value)
    if id(value) in seen:
        return
    seen.add(id(value))
    yield value
    further: list[object] = []
    if _is_users(value):
        further += [value.__globals__.get(name) for name in _names(value.__code__)]
        further += [*(content for _, content in _enclosed(value)), *(value.__defaults__ or ())]
    elif isinstance(value, MethodType):
        further += [
            value.__func__,
            value.__self__,
            *getattr(value.__self__, "__dict__", {}).values(),
        ]
    elif isinstance(value, functools.partial):
        further += [value.func, *value.args, *value.keywords.values()]
    for item in further:
        yield from _reached(item, seen)


def random_states(function: Function) -> list[object]:
    """The states of the global generators, and of those that the function names."""
    own = [x for x in _reached(function, set()) if isinstance(x, _GENERATORS)]
    own = [x for x in own if not isinstance(x, random.SystemRandom)]  # which has no state
    return [random.getstate(), *map(pickle.dumps, [np.random.get_state(), *own])]


def _of_objects(make: Function) -> Function:
    """A maker of arrays, such as np.zeros, whose arrays of numbers take traced values."""

    def made(*args: object, **options: object) -> object:
        array = np.asarray(make(*args, **options))
        if array.dtype.kind not in "fc":
            return array
        zeros = (
            np.full(array.shape, exact(0), object) if make in _UNFILLED else array.astype(object)
        )
        return OperandArray.of(zeros)

    return made


def _array(values: object, dtype: object = None, **options: Any) -> object:
    """np.array, which keeps traced values whatever `dtype` says, and has room for them."""
    items = np.array(values, dtype=object)
    if any(isinstance(item, Operand) for item in items.flat):
        return OperandArray.of(items)
    return _of_objects(np.array)(values, dtype, **options)


_UNFILLED = (np.empty, np.zeros, np.empty_like, np.zeros_like)
_STAND_INS: dict[int, Function] = {
    **{id(make): _of_objects(make) for make in (*_UNFILLED, np.ones, np.full, np.eye)},
    **{id(make): _array for make in (np.array, np.asarray)},
}


class _Holder:
    """A module, or the `self` of a method, whose functions are `adapted`."""

    def __init__(self, held: object) -> None:
        vars(self)["_held"] = held

    def __getattr__(self, name: str) -> object:
        return adapted(getattr(self._held, name))

    def __setattr__(self, name: str, value: object) -> None:
        setattr(self._held, name, value)

    __class__: Any = property(lambda self: type(self._held))  # which super() looks at


def adapted(value: Any) -> Any:
    """A copy of a function that calls no compiled helper, and whose new arrays hold objects.

    `du = np.zeros(2); du[0] = ...` would otherwise need a float. The original is not changed.
    """
    value = uncompiled(value)
    if id(value) in _STAND_INS:
        return _STAND_INS[id(value)]
    if isinstance(value, ModuleType):
        return _Holder(value)
    if isinstance(value, MethodType) and _is_users(value.__func__):
        return MethodType(adapted(value.__func__), _Holder(value.__self__))
    if isinstance(value, functools.partial):
        return functools.partial(adapted(value.func), *value.args, **value.keywords)
    if _is_users(value):
        return lambda *args, **options: _rebound(value)(*args, **options)  # late: it may recur
    return value


def _rebound(function: FunctionType) -> FunctionType:
    space, cells = dict(function.__globals__), list(function.__closure__ or ())
    space |= {name: adapted(space[name]) for name in _names(function.__code__) if name in space}
    for place, content in _enclosed(function):
        if (other := adapted(content)) is not content:
            cells[place] = CellType(other)
    copy = FunctionType(function.__code__, space, None, function.__defaults__, tuple(cells))
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy
