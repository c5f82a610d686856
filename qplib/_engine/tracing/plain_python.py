"""Inspect a user's function, and adapt it so that it can be traced.

A rule that was written for floats may call functions that Numba has compiled, or fill an array made
by `np.zeros`. Neither accepts a tracer. `traceable_copy` returns a copy of the rule in which these
names refer to the original Python functions, and to constructors of arrays of objects.

`random_states` finds the random number generators that a rule can reach, so that a rule which draws
random numbers can be detected and refused.
"""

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
"""A function that qplib traces, such as a rule, an observable or a section. It is written with
arithmetic and NumPy's elementary functions, and returns a number or a sequence of numbers."""

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "numba", "mpmath", "sympy", "qplib"}
_GENERATORS = np.random.Generator | np.random.RandomState | random.Random


def is_library(namespace: Mapping[str, object]) -> bool:
    """Return whether `namespace` holds the globals of a known library, and not of user code."""
    return str(namespace.get("__name__")).partition(".")[0] in _LIBRARIES


def _is_user_function(value: object) -> bool:
    return isinstance(value, FunctionType) and not is_library(value.__globals__)


def python_function(function: Function) -> Function:
    """Return the Python function behind a user's callable object or a Numba decorator."""
    if _is_user_function(type(function).__call__):
        return function.__call__  # type: ignore[operator]
    return _without_numba(function)


def _without_numba(function: Function) -> Function:
    """Return the Python function that Numba has compiled, or any other value unchanged."""
    if type(function).__module__.startswith("numba."):
        return getattr(function, "__wrapped__", function)
    return function


def _names_used(code: CodeType) -> Iterator[str]:
    """Yield the global and attribute names that occur in `code` and in its nested functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_used(constant)


def _closure_values(function: FunctionType) -> Iterator[tuple[int, object]]:
    for index, cell in enumerate(function.__closure__ or ()):
        with contextlib.suppress(ValueError):  # the variable has not been assigned yet
            yield index, cell.cell_contents


def _reachable(value: Any, seen: set[int]) -> Iterator[object]:
    """Yield `value` and, recursively, the objects that it refers to, skipping the ids in `seen`.

    References are followed through the user's functions, bound methods and `functools.partial`.
    """
    value = _without_numba(value)
    if id(value) in seen:
        return
    seen.add(id(value))
    yield value
    referents: list[object] = []
    if _is_user_function(value):
        referents += [value.__globals__.get(name) for name in _names_used(value.__code__)]
        referents += [content for _, content in _closure_values(value)]
        referents += value.__defaults__ or ()
    elif isinstance(value, MethodType):
        referents += [value.__func__, value.__self__]
        referents += getattr(value.__self__, "__dict__", {}).values()
    elif isinstance(value, functools.partial):
        referents += [value.func, *value.args, *value.keywords.values()]
    for item in referents:
        yield from _reachable(item, seen)


def random_states(function: Function) -> list[object]:
    """Return the states of the global random generators, and of any that `function` refers to."""
    generators = [x for x in _reachable(function, set()) if isinstance(x, _GENERATORS)]
    with_state = [x for x in generators if not isinstance(x, random.SystemRandom)]
    return [random.getstate(), *map(pickle.dumps, [np.random.get_state(), *with_state])]


def _with_object_dtype(constructor: Function) -> Function:
    """Wrap a constructor such as np.zeros, so that its arrays of floats can hold tracers."""

    def construct(*args: object, **options: object) -> object:
        array = np.asarray(constructor(*args, **options))
        if array.dtype.kind not in "fc":
            return array
        if constructor in _ZERO_FILLED:
            return OperandArray.of(np.full(array.shape, exact(0), object))
        return OperandArray.of(array.astype(object))

    return construct


def _array(values: object, dtype: object = None, **options: object) -> object:
    """Replace np.array: keep tracers whatever `dtype` is, and store floats as objects."""
    items = np.array(values, dtype=object)
    if any(isinstance(item, Operand) for item in items.flat):
        return OperandArray.of(items)
    return _with_object_dtype(np.array)(values, dtype, **options)


_ZERO_FILLED = (np.empty, np.zeros, np.empty_like, np.zeros_like)
"""The constructors whose replacements fill an array with exact zeros."""
_CONSTRUCTORS: dict[int, Function] = {
    **{id(make): _with_object_dtype(make) for make in (*_ZERO_FILLED, np.ones, np.full, np.eye)},
    **{id(make): _array for make in (np.array, np.asarray)},
}
"""The replacement for each of NumPy's array constructors, keyed by the id of the original."""


class _TraceableProxy:
    """A proxy for a module, or for a method's `self`, that returns traceable attributes."""

    def __init__(self, target: object) -> None:
        vars(self)["_proxied"] = target

    def __getattr__(self, name: str) -> object:
        return traceable_copy(getattr(self._proxied, name))

    def __setattr__(self, name: str, value: object) -> None:
        setattr(self._proxied, name, value)

    # super() checks `__class__`, so a method that calls it still accepts the proxy as its `self`.
    __class__: Any = property(lambda self: type(self._proxied))


def traceable_copy(value: Any) -> Any:
    """Return a version of a function that calls no Numba code, and whose new arrays hold objects.

    Without this, `du = np.zeros(2); du[0] = x` would try to convert the tracer x to a float. The
    functions and modules that the function refers to are adapted in the same way, and other values
    are returned as they are. The original function is not changed.
    """
    value = _without_numba(value)
    if id(value) in _CONSTRUCTORS:
        return _CONSTRUCTORS[id(value)]
    if isinstance(value, ModuleType):
        return _TraceableProxy(value)
    if isinstance(value, MethodType) and _is_user_function(value.__func__):
        return MethodType(traceable_copy(value.__func__), _TraceableProxy(value.__self__))
    if isinstance(value, functools.partial):
        return functools.partial(traceable_copy(value.func), *value.args, **value.keywords)
    if _is_user_function(value):
        # Copy the function only when it is called, or a recursive one would be copied without end.
        return lambda *args, **options: _with_traceable_names(value)(*args, **options)
    return value


def _with_traceable_names(function: FunctionType) -> FunctionType:
    """Return a copy of `function`, with `traceable_copy` applied to its globals and its closure."""
    namespace = dict(function.__globals__)
    used = (name for name in _names_used(function.__code__) if name in namespace)
    namespace |= {name: traceable_copy(namespace[name]) for name in used}
    cells = list(function.__closure__ or ())
    for index, content in _closure_values(function):
        if (replacement := traceable_copy(content)) is not content:
            cells[index] = CellType(replacement)
    copy = FunctionType(function.__code__, namespace, None, function.__defaults__, tuple(cells))
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy
