"""Numba types that hold one number for each of several orbits, as LLVM vectors.

A loop over orbits leaves it to the compiler to find the SIMD code, and goes through memory at
each operation. A vector is SIMD code already, and a running sum of them stays in registers.

Vectors take the operators of a float, and a comparison gives a mask. A vector of double-doubles
has `real` and `imag`, so the code in `pairs` serves it unchanged. `lanes` has their functions.
"""

import math
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    lower_builtin,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
)

if TYPE_CHECKING:  # Numba may move these
    from numba.core.base import BaseContext
    from numba.core.typing import Signature

Function = TypeVar("Function", bound=Callable[..., object])

DOUBLE, INT64 = ir.DoubleType(), ir.IntType(64)


class Laned(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{type(self).__name__}{width}")


class Vector(Laned):
    """The compiled form of `Rough`."""


class PairVector(Laned):
    """The compiled form of `Wide` at 30 digits."""


class Truths(Laned):
    """The compiled form of `Mask`."""


class Slotted(Laned):
    """Its slots lie `stride` numbers apart, and it shows the first `width` lanes of each."""

    def __init__(self, width: int, stride: int) -> None:
        self.width, self.stride = width, stride
        types.Type.__init__(self, f"{type(self).__name__}{width}of{stride}")


class Slots(Slotted):
    """A bare pointer to vectors: a `Table` with no checks, and cheap to pass."""


class PairSlots(Slotted):
    """A pointer to high parts, and one to low parts."""


@register_model(Vector)
@register_model(Truths)
@register_model(Slots)
class _PlainModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: Laned) -> None:
        vector = ir.VectorType(ir.IntType(1) if isinstance(kind, Truths) else DOUBLE, kind.width)
        super().__init__(manager, kind, DOUBLE.as_pointer() if isinstance(kind, Slots) else vector)


@register_model(PairVector)
@register_model(PairSlots)
class _PairModel(models.StructModel):
    def __init__(self, manager: object, kind: Laned) -> None:
        part = Slots(kind.width, kind.stride) if isinstance(kind, PairSlots) else Vector(kind.width)
        super().__init__(manager, kind, [("real", part), ("imag", part)])


make_attribute_wrapper(PairVector, "real", "real")
make_attribute_wrapper(PairVector, "imag", "imag")


class Call:
    """One call, as its LLVM code is being written."""

    def __init__(
        self,
        context: "BaseContext",
        builder: ir.IRBuilder,
        signature: "Signature",
        args: list[ir.Value],
    ) -> None:
        self.context, self.builder, self.args = context, builder, args
        self.kinds, self.result = signature.args, signature.return_type
        self.width = _width(*self.kinds, self.result)

    def vector(self, place: int) -> ir.Value:
        """An argument as a vector. A plain number is copied into each lane."""
        value, kind = self.args[place], self.kinds[place]
        if isinstance(kind, Laned):
            return value
        value = self.context.cast(self.builder, value, kind, types.float64)
        if not self.width:
            return value
        blank = ir.Constant(ir.VectorType(DOUBLE, self.width), ir.Undefined)
        first = self.builder.insert_element(blank, value, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, blank, self.filled(ir.IntType(32), 0))

    def vectors(self) -> list[ir.Value]:
        return [self.vector(place) for place in range(len(self.args))]

    def array(self, place: int) -> cgutils.Structure:
        return self.context.make_array(self.kinds[place])(
            self.context, self.builder, self.args[place]
        )

    def filled(self, kind: ir.Type, value: float) -> ir.Value:
        return ir.Constant(ir.VectorType(kind, self.width), [kind(value)] * self.width)

    def parts(self, place: int) -> list[ir.Value]:
        """An argument's high and low parts, or itself if it has none."""
        if isinstance(self.kinds[place], PairVector | PairSlots | types.Complex):
            return [self.builder.extract_value(self.args[place], part) for part in range(2)]
        return [self.args[place]]

    def joined(self, parts: list[ir.Value]) -> ir.Value:
        return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(self.builder, parts)

    def llvm(self, name: str, *values: ir.Value) -> ir.Value:
        """Call one of LLVM's own functions, whose arguments and result are of one type."""
        suffix = f"v{self.width}f64" if self.width else "f64"
        kind = ir.FunctionType(values[0].type, [value.type for value in values])
        function = cgutils.get_or_insert_function(
            self.builder.module, kind, f"llvm.{name}.{suffix}"
        )
        return self.builder.call(function, values)

    def addresses(self, lane: int | None = None) -> list[ir.Value]:
        """Of the parts of table[slot], the first two arguments; or of the lane that one names."""
        builder = self.builder

        def whole(place: int) -> ir.Value:
            return self.context.cast(builder, self.args[place], self.kinds[place], types.int64)

        offset = builder.mul(whole(1), INT64(self.kinds[0].stride))
        if lane is not None:
            return [builder.gep(part, [builder.add(offset, whole(lane))]) for part in self.parts(0)]
        pointer = ir.VectorType(DOUBLE, self.width).as_pointer()
        return [builder.bitcast(builder.gep(part, [offset]), pointer) for part in self.parts(0)]

    def load(self, lane: int | None = None) -> ir.Value:
        return self.joined([self.builder.load(at, align=8) for at in self.addresses(lane)])

    def store(self, lane: int | None = None) -> ir.Value:
        for part, at in zip(self.parts(-1), self.addresses(lane), strict=True):
            self.builder.store(part, at, align=8)
        return self.context.get_dummy_value()


def _width(*kinds: types.Type) -> int:
    """That of the first type with lanes, or 0."""
    return next((kind.width for kind in kinds if isinstance(kind, Laned)), 0)


def _teach(
    function: Callable[..., object],
    result: Callable[..., types.Type | None],
    code: Callable[[Call], ir.Value],
    *forms: tuple[type, ...],
) -> None:
    """Tell Numba a function's type and its code, for these classes of argument types.

    Numba's `overload` would compile a function for each, which is many times slower.
    """

    def checked(*kinds: types.Type) -> types.Type | None:
        fits = any(all(map(isinstance, kinds, form)) for form in forms)
        return result(*kinds) if fits else None

    # Numba reads the number of arguments from the signature.
    typers: dict[int, Callable[..., types.Type | None]] = {
        1: lambda a: checked(a),
        2: lambda a, b: checked(a, b),
        3: lambda a, b, c: checked(a, b, c),
        4: lambda a, b, c, d: checked(a, b, c, d),
    }
    type_callable(function)(lambda context: typers[len(forms[0])])
    for form in forms:
        lower_builtin(function, *form)(lambda *call: code(Call(*call)))


def compiled_as(
    result: Callable[..., types.Type | None],
    code: Callable[[Call], ir.Value],
    *forms: tuple[type, ...],
) -> Callable[[Function], Function]:
    """Give a function a compiled form: its result's type, its code, and the types that it takes."""

    def register(function: Function) -> Function:
        _teach(function, result, code, *forms)
        return function

    return register


def widest(*kinds: types.Type) -> types.Type:
    """A vector if any of these types has lanes, or else a float64."""
    return Vector(_width(*kinds)) if _width(*kinds) else types.float64


def _truths(*kinds: types.Type) -> types.Type:
    return Truths(_width(*kinds))


def _teach_operators() -> None:
    mixed = (Vector, Vector), (Vector, types.Number), (types.Number, Vector)

    def instruction(name: str) -> Callable[[Call], ir.Value]:
        return lambda call: getattr(call.builder, name)(*call.vectors())

    def comparison(sign: str) -> Callable[[Call], ir.Value]:
        return lambda call: call.builder.fcmp_ordered(sign, *call.vectors())

    def choice(sign: str) -> Callable[[Call], ir.Value]:
        def code(call: Call) -> ir.Value:  # as in Python, the first stays if either is NaN
            first, second = call.vectors()
            better = call.builder.fcmp_ordered(sign, second, first)
            return call.builder.select(better, second, first)

        return code

    for name, llvm in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for function in (getattr(operator, name), getattr(operator, f"i{name}")):
            _teach(function, widest, instruction(llvm), *mixed)
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        _teach(getattr(operator, name), _truths, comparison(sign), *mixed)
    _teach(min, widest, choice("<"), *mixed)
    _teach(max, widest, choice(">"), *mixed)
    _teach(operator.neg, widest, instruction("fneg"), (Vector,))
    _teach(abs, widest, lambda call: call.llvm("fabs", *call.args), (Vector,))
    _teach(math.sqrt, widest, lambda call: call.llvm("sqrt", *call.args), (Vector,))
    _teach(operator.and_, _truths, instruction("and_"), (Truths, Truths))
    _teach(operator.or_, _truths, instruction("or_"), (Truths, Truths))
    _teach(operator.invert, _truths, instruction("not_"), (Truths,))
    _teach(
        complex, lambda *kinds: PairVector(_width(*kinds)), lambda c: c.joined(c.vectors()), *mixed
    )
    _teach(
        operator.neg,
        lambda pair: pair,
        lambda call: call.joined([call.builder.fneg(part) for part in call.parts(0)]),
        (PairVector,),
    )
    for table, item in ((Slots, Vector), (PairSlots, PairVector)):
        _teach(operator.getitem, _item, Call.load, (table, types.Integer))
        _teach(operator.setitem, lambda *_: types.none, Call.store, (table, types.Integer, item))


def _item(table: Laned, slot: types.Type) -> types.Type:
    return (Vector if isinstance(table, Slots) else PairVector)(table.width)


_teach_operators()
