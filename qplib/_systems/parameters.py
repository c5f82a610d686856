"""The parameters of a rule.

A system stores each parameter as one real number with a name, so that a scan can vary it. An
argument of the rule can hold several of these, which are called its *members*:

- a `Group` is an array or a complex number, whose members have names such as "p[0]" and "c.real";
- a `Pack` is a vector, such as p in f(u, p), of parameters that the user has named individually.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NoReturn, cast

import numpy as np

from .._data.arrays import ExtendedArray
from .._engine.tracing.expression import ComplexExpr, Expr, RealLike, is_complex, read_constant
from .._engine.tracing.formula import Formula
from .._engine.tracing.operand import OperandArray


def parameter(name: str, value: Expr) -> Expr:
    """Return the constant `value` with a name attached, by which a formula can replace it.

    The value is rebuilt without its `Formula.long_floats`, the constants that look rounded to
    float64. A system stores them apart, because no warning is due if a scan replaces the value.
    """
    return Expr("parameter", tuple(Formula.of([value])()), name)


def read_constants(values: Mapping[str, object]) -> dict[str, Expr]:
    return {k: read_constant(cast(RealLike, v), f"parameter {k}") for k, v in values.items()}


@dataclass(frozen=True)
class Group:
    """An argument of a rule that is an array, a complex number, or an array of complex numbers."""

    name: str
    shape: tuple[int, ...]
    is_complex: bool

    def _entry_name(self, index: tuple[int, ...]) -> str:
        return f"{self.name}[{','.join(map(str, index))}]" if index else self.name

    def split(self, value: object) -> dict[str, object]:
        """Return the value of each member, given a value for the whole group.

        If `value` has extra leading axes, as in a scan, each member gets an array with those axes.
        """
        first = self._entry_name((0,) * len(self.shape))
        advice = f". To vary one entry, name it, as in params={{{first!r}: values}}"
        is_scan_array = isinstance(value, np.ndarray) and value.ndim > len(self.shape)
        table = np.asarray(value) if is_scan_array else _object_array(self.name, value, advice)
        if table.shape[max(table.ndim - len(self.shape), 0) :] != self.shape:
            raise ValueError(
                f"parameter {self.name} has the shape {self.shape}, so its values must end in "
                f"those axes, not in {table.shape}{advice}"
            )
        members: dict[str, object] = {}
        for index in np.ndindex(self.shape):
            entry, values = self._entry_name(index), table[(..., *index)]
            if self.is_complex:
                members |= {f"{entry}.{part}": _part(values, part) for part in ("real", "imag")}
            else:
                members[entry] = values[()]
        return members

    def argument(self, known: Mapping[str, Any]) -> object:
        """Return the value that the rule receives, assembled from the members in `known`."""
        items = np.empty(self.shape, object)
        for index in np.ndindex(self.shape):
            entry = self._entry_name(index)
            if self.is_complex:
                items[index] = ComplexExpr(known[f"{entry}.real"], known[f"{entry}.imag"])
            else:
                items[index] = known[entry]
        return OperandArray.of(items)


@dataclass(frozen=True)
class Pack:
    """An argument of a rule that holds named parameters, in the order in which they were given."""

    name: str
    members: tuple[str, ...]

    def argument(self, known: Mapping[str, object]) -> object:
        items = np.fromiter((known[name] for name in self.members), object, len(self.members))
        vector = items.view(_NamedVector)
        vector.names = self.members
        return vector


class _NamedVector(OperandArray):
    """A vector that can be indexed by position, as p[0], or by name, as p["a"]."""

    names: tuple[str, ...] = ()

    def copy(self, order: Literal["K", "A", "C", "F"] | None = "C") -> "_NamedVector":
        copy = super().copy(order)
        copy.names = self.names
        return copy

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"the parameters have no .{name}; read one as p[0] or p['name']")

    def __getitem__(self, index: object) -> Any:
        if isinstance(index, str) and index not in self.names:
            raise KeyError(f"params has no {index!r}")
        return super().__getitem__(self.names.index(index) if isinstance(index, str) else index)


def find_groups(values: Mapping[str, object]) -> tuple[Group, ...]:
    """Return a `Group` for each value that is an array or is complex."""
    groups = []
    for name, value in values.items():
        items = _object_array(name, value)
        has_complex = any(map(is_complex, items.flat))
        if items.ndim or has_complex:
            groups.append(Group(name, items.shape, has_complex))
    return tuple(groups)


def named_arguments(
    params: Mapping[str, Expr], groups: tuple[Group | Pack, ...]
) -> dict[str, object]:
    """Return the parameters, groups and packs that a traced function may name as arguments."""
    known: dict[str, object] = dict(params)
    for group in groups:
        known[group.name] = group.argument(known)
    return known


def flatten_params(
    values: Mapping[str, object], groups: tuple[Group | Pack, ...]
) -> dict[str, object]:
    """Return `values` with the value of each `Group` replaced by the values of its members."""
    by_name = {group.name: group for group in groups if isinstance(group, Group)}
    flat: dict[str, object] = {}
    for name, value in values.items():
        parts = by_name[name].split(value) if name in by_name else {name: value}
        for member, part in parts.items():
            if member in flat:
                raise ValueError(f"params gives {member} twice: by its own name, and in its array")
            flat[member] = part
    return flat


def _object_array(name: str, value: object, advice: str = "") -> np.ndarray:
    """Return a number or a rectangular array as an array of objects, without losing digits.

    `name` and `advice` go into the error for a ragged array.
    """
    if isinstance(value, ExtendedArray) and value.shape:
        value = [_object_array(name, row).tolist() for row in value]
    items = np.array(value, dtype=object)
    if any(isinstance(item, list | tuple | np.ndarray) for item in items.flat):
        raise ValueError(f"parameter {name}: its entries differ in shape{advice}")
    return items


def _part(values: np.ndarray, part: str) -> object:
    """Return the "real" or "imag" part of each value. A value without such attributes is real."""
    if values.dtype != object:
        return getattr(values, part)[()]
    return np.frompyfunc(lambda x: getattr(x, part, x if part == "real" else 0), 1, 1)(values)
