"""A rule's parameters. Each is one real number with a name, so that a scan can vary it.

An array or a complex number is a group of them, with names such as "p[0]" and "c.real".
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from .._data.arrays import ExtendedArray
from .._engine.tracing.expression import ComplexExpr, Expr, is_complex, read_constant
from .._engine.tracing.formula import Formula
from .._engine.tracing.operand import OperandArray


def parameter(name: str, value: Expr) -> Expr:
    """A constant that remembers its name. It forgets a long float, which a scan may replace."""
    return Expr("parameter", tuple(Formula.of([value])()), name)


def read_constants(values: Mapping[str, Any]) -> dict[str, Expr]:
    return {name: read_constant(value, f"parameter {name}") for name, value in values.items()}


def _items(name: str, value: Any, advice: str = "") -> np.ndarray:
    """A number or an array of them. A result such as `Points` keeps its digits."""
    if isinstance(value, ExtendedArray) and value.shape:
        value = [_items(name, row).tolist() for row in value]
    items = np.array(value, dtype=object)
    if any(isinstance(item, list | tuple | np.ndarray) for item in items.flat):
        raise ValueError(f"parameter {name}: its entries differ in shape{advice}")
    return items


@dataclass(frozen=True)
class Group:
    """An argument that is an array, or complex, or both."""

    name: str
    shape: tuple[int, ...]
    is_complex: bool

    def _entry(self, place: tuple[int, ...]) -> str:
        return f"{self.name}[{','.join(map(str, place))}]" if place else self.name

    def split(self, value: object) -> dict[str, object]:
        """The value of each member. Axes in front of the group's own are those of a scan."""
        first = self._entry((0,) * len(self.shape))
        advice = f". To vary one entry, name it, as in params={{{first!r}: values}}"
        is_table = isinstance(value, np.ndarray) and value.ndim > len(self.shape)
        table = np.asarray(value) if is_table else _items(self.name, value, advice)
        if table.shape[max(table.ndim - len(self.shape), 0) :] != self.shape:
            raise ValueError(
                f"parameter {self.name} has the shape {self.shape}, so its values must end in "
                f"those axes, not in {table.shape}{advice}"
            )
        members: dict[str, object] = {}
        for place in np.ndindex(self.shape):
            entry, values = self._entry(place), table[(..., *place)]
            if not self.is_complex:
                members[entry] = values[()]
            for part in ("real", "imag") if self.is_complex else ():
                members[f"{entry}.{part}"] = _part(values, part)
        return members

    def value(self, known: Mapping[str, Any]) -> object:
        """What the rule is given."""
        items = np.empty(self.shape, object)
        for place in np.ndindex(self.shape):
            entry = self._entry(place)
            if self.is_complex:
                items[place] = ComplexExpr(known[f"{entry}.real"], known[f"{entry}.imag"])
            else:
                items[place] = known[entry]
        return OperandArray.of(items)


def groups_among(values: Mapping[str, object]) -> tuple[Group, ...]:
    """A group for each value that is more than one real number."""
    groups = []
    for name, value in values.items():
        items = _items(name, value)
        has_complex = any(map(is_complex, items.flat))
        if items.ndim or has_complex:
            groups.append(Group(name, items.shape, has_complex))
    return tuple(groups)


def _part(values: np.ndarray, part: str) -> object:
    if values.dtype != object:
        return getattr(values, part)[()]
    return np.frompyfunc(lambda x: getattr(x, part, x if part == "real" else 0), 1, 1)(values)


class _Packed(OperandArray):
    """A vector whose entries can also be had by name."""

    names: tuple[str, ...] = ()

    def copy(self, order: Any = "C") -> "_Packed":
        copy = super().copy(order)
        copy.names = self.names
        return copy

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"the parameters have no .{name}; read one as p[0] or p['name']")

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, str) and index not in self.names:
            raise KeyError(f"params has no {index!r}")
        return super().__getitem__(self.names.index(index) if isinstance(index, str) else index)


@dataclass(frozen=True)
class Pack:
    """An argument that holds named parameters, in the order in which they were given."""

    name: str
    members: tuple[str, ...]

    def value(self, known: Mapping[str, Any]) -> object:
        items = np.fromiter((known[name] for name in self.members), object, len(self.members))
        packed = items.view(_Packed)
        packed.names = self.members
        return packed


def arguments(params: Mapping[str, Expr], groups: tuple[Group | Pack, ...]) -> dict[str, object]:
    """All that a rule, an observable or a section may ask for by name."""
    known: dict[str, object] = dict(params)
    for group in groups:
        known[group.name] = group.value(known)
    return known


def members(values: Mapping[str, object], groups: tuple[Group | Pack, ...]) -> dict[str, object]:
    """The same values, with those of a group's members in the place of the group's."""
    by_name = {group.name: group for group in groups if isinstance(group, Group)}
    flat: dict[str, object] = {}
    for name, value in values.items():
        parts = by_name[name].split(value) if name in by_name else {name: value}
        for member, part in parts.items():
            if member in flat:
                raise ValueError(f"params gives {member} twice: by its own name, and in its array")
            flat[member] = part
    return flat
