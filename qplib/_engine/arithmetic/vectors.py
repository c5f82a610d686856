"""Numba types for SIMD vectors, which hold one number for each of several orbits.

A plain loop over orbits relies on the compiler to vectorise it, and passes through memory at each
operation. The types here are LLVM vectors, so they are SIMD code by construction, and a running sum
of them stays in registers. Each position in a vector is called a *lane*.

Vectors support the operators of a float, and a comparison gives a *mask*, with one boolean per
lane. A vector of double-doubles has the attributes `real` and `imag`, so the code in
`double_double` works on it unchanged. A *table* is an array of vectors, whose entries are called
*slots*. This module defines the types and their operators; `lanes` defines their functions.
"""

import math
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

if TYPE_CHECKING:  # These are internal to Numba and may move, so they are not imported at run time.
    from numba.core.base import BaseContext
    from numba.core.typing import Signature

Function = TypeVar("Function", bound=Callable[..., object])

DOUBLE, INT64 = ir.DoubleType(), ir.IntType(64)


class SimdType(types.Type):
    """The base class of the Numba types that have `width` lanes."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{type(self).__name__}{width}")


class Float64Vector(SimdType):
    """A float64 in each lane."""


class DoubleDoubleVector(SimdType):
    """A double-double in each lane, stored as a vector of high parts and a vector of low parts."""


class MaskVector(SimdType):
    """A boolean in each lane."""


class TableType(SimdType):
    """A table that stores `stride` lanes per slot, of which the first `width` are accessed."""

    def __init__(self, width: int, stride: int) -> None:
        self.width, self.stride = width, stride
        types.Type.__init__(self, f"{type(self).__name__}{width}of{stride}")


class Float64Table(TableType):
    """A table of float64 vectors. It is a raw pointer: cheap to pass, and never bounds-checked."""


class DoubleDoubleTable(TableType):
    """A table of double-double vectors: a pointer to the high parts and one to the low parts."""


@register_model(Float64Vector)
@register_model(MaskVector)
@register_model(Float64Table)
class _PrimitiveModel(models.PrimitiveModel):
    """Represents these types by a single LLVM vector or pointer."""

    def __init__(self, manager: object, kind: SimdType) -> None:
        element = ir.IntType(1) if isinstance(kind, MaskVector) else DOUBLE
        vector = ir.VectorType(element, kind.width)
        is_table = isinstance(kind, Float64Table)
        super().__init__(manager, kind, DOUBLE.as_pointer() if is_table else vector)


@register_model(DoubleDoubleVector)
@register_model(DoubleDoubleTable)
class _DoubleDoubleModel(models.StructModel):
    """Represents these types by a struct of their high and low parts."""

    def __init__(self, manager: object, kind: SimdType) -> None:
        part: SimdType = Float64Vector(kind.width)
        if isinstance(kind, DoubleDoubleTable):
            part = Float64Table(kind.width, kind.stride)
        super().__init__(manager, kind, [("real", part), ("imag", part)])


extending.make_attribute_wrapper(DoubleDoubleVector, "real", "real")
extending.make_attribute_wrapper(DoubleDoubleVector, "imag", "imag")


class CallSite:
    """One call in compiled code, with helpers that emit LLVM instructions for it.

    `args` holds the LLVM values of the arguments, and `width` is their number of lanes, or 0 if the
    call involves only scalars. The methods refer to an argument by its position.
    """

    def __init__(
        self,
        context: "BaseContext",
        builder: ir.IRBuilder,
        signature: "Signature",
        args: list[ir.Value],
    ) -> None:
        self.context, self.builder, self.args = context, builder, args
        self.arg_types, self.return_type = signature.args, signature.return_type
        self.width = _width(*self.arg_types, self.return_type)

    def vector(self, position: int) -> ir.Value:
        """Return an argument as a vector. A scalar is broadcast to the call's lanes, if any."""
        value, kind = self.args[position], self.arg_types[position]
        if isinstance(kind, SimdType):
            return value
        value = self.context.cast(self.builder, value, kind, types.float64)
        if not self.width:
            return value
        blank = ir.Constant(ir.VectorType(DOUBLE, self.width), ir.Undefined)
        first = self.builder.insert_element(blank, value, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, blank, self.constant(ir.IntType(32), 0))

    def vectors(self) -> list[ir.Value]:
        return [self.vector(position) for position in range(len(self.args))]

    def array(self, position: int) -> cgutils.Structure:
        """Return a NumPy array argument as a struct, with fields such as `data` and `shape`."""
        struct = self.context.make_array(self.arg_types[position])
        return struct(self.context, self.builder, self.args[position])

    def constant(self, kind: ir.Type, value: float) -> ir.Value:
        """Return a constant: the same in every lane, or a scalar if the call has no lanes."""
        scalar, width = kind(value), self.width
        return ir.Constant(ir.VectorType(kind, width), [scalar] * width) if width else scalar

    def parts(self, position: int) -> list[ir.Value]:
        """Return [high, low] for a double-double argument, and [argument] for any other."""
        value, kind = self.args[position], self.arg_types[position]
        if isinstance(kind, DoubleDoubleVector | DoubleDoubleTable | types.Complex):
            return [self.builder.extract_value(value, part) for part in range(2)]
        return [value]

    def pack(self, parts: list[ir.Value]) -> ir.Value:
        """Return the value that has these parts. This is the inverse of `parts`."""
        return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(self.builder, parts)

    def intrinsic(self, name: str, *values: ir.Value) -> ir.Value:
        """Call an LLVM intrinsic, such as "sqrt", whose arguments and result have the same type."""
        symbol = f"llvm.{name}.v{self.width}f64" if self.width else f"llvm.{name}.f64"
        kind = ir.FunctionType(values[0].type, [value.type for value in values])
        function = cgutils.get_or_insert_function(self.builder.module, kind, symbol)
        return self.builder.call(function, values)

    def _addresses(self, one_lane: bool) -> list[ir.Value]:
        """Return a pointer to each part of a slot, for a call with the arguments (table, slot, …).

        With `one_lane`, the third argument is a lane, and the pointers are to that lane alone.
        """
        builder = self.builder

        def integer(position: int) -> ir.Value:
            value, kind = self.args[position], self.arg_types[position]
            return self.context.cast(builder, value, kind, types.int64)

        offset = builder.mul(integer(1), INT64(self.arg_types[0].stride))
        if one_lane:
            return [builder.gep(part, [builder.add(offset, integer(2))]) for part in self.parts(0)]
        pointer = ir.VectorType(DOUBLE, self.width).as_pointer()
        return [builder.bitcast(builder.gep(part, [offset]), pointer) for part in self.parts(0)]

    def load(self, one_lane: bool = False) -> ir.Value:
        """Read the slot, or the one lane of it, that the arguments (table, slot[, lane]) name."""
        return self.pack([self.builder.load(at, align=8) for at in self._addresses(one_lane)])

    def store(self, one_lane: bool = False) -> ir.Value:
        """Write a slot, or one lane of it, given the arguments (table, slot[, lane], value)."""
        for part, at in zip(self.parts(-1), self._addresses(one_lane), strict=True):
            self.builder.store(part, at, align=8)
        return self.context.get_dummy_value()


def _width(*kinds: types.Type) -> int:
    """Return the number of lanes of the first SIMD type among `kinds`, or 0 if there is none."""
    return next((kind.width for kind in kinds if isinstance(kind, SimdType)), 0)


def compiled_as(
    return_type: Callable[..., types.Type | None],
    emit: Callable[[CallSite], ir.Value],
    *signatures: tuple[type, ...],
) -> Callable[[Function], Function]:
    """Return a decorator that makes compiled code use LLVM instructions in place of a function.

    `return_type` maps the argument types to the type of the result, and `emit` generates the LLVM
    code. Each signature is an accepted combination of the classes of the argument types. Numba's
    `overload` would build a function for each combination, and take many times longer to compile.
    """

    def checked(*kinds: types.Type) -> types.Type | None:
        accepted = any(all(map(isinstance, kinds, signature)) for signature in signatures)
        return return_type(*kinds) if accepted else None

    # Numba reads the number of arguments from the typing function, so that cannot take *args.
    typers: dict[int, Callable[..., types.Type | None]] = {
        1: lambda a: checked(a),
        2: lambda a, b: checked(a, b),
        3: lambda a, b, c: checked(a, b, c),
        4: lambda a, b, c, d: checked(a, b, c, d),
    }

    def register(function: Function) -> Function:
        extending.type_callable(function)(lambda context: typers[len(signatures[0])])
        for signature in signatures:
            extending.lower_builtin(function, *signature)(lambda *call: emit(CallSite(*call)))
        return function

    return register


def float64_type(*kinds: types.Type) -> types.Type:
    """Return the type of a float64 result: a vector if any of `kinds` has lanes, else a scalar."""
    return Float64Vector(_width(*kinds)) if _width(*kinds) else types.float64


def _mask_type(*kinds: types.Type) -> types.Type:
    return MaskVector(_width(*kinds))


def _double_double_type(*kinds: types.Type) -> types.Type:
    return DoubleDoubleVector(_width(*kinds))


def _define_operators() -> None:
    """Define arithmetic and comparisons on vectors, logic on masks, and indexing of tables."""
    vector = Float64Vector
    binary = (vector, vector), (vector, types.Number), (types.Number, vector)

    def instruction(name: str) -> Callable[[CallSite], ir.Value]:
        return lambda call: getattr(call.builder, name)(*call.vectors())

    def comparison(sign: str) -> Callable[[CallSite], ir.Value]:
        return lambda call: call.builder.fcmp_ordered(sign, *call.vectors())

    def extremum(sign: str) -> Callable[[CallSite], ir.Value]:
        # Like Python's min and max, this returns the first argument if either is NaN.
        def emit(call: CallSite) -> ir.Value:
            first, second = call.vectors()
            take_second = call.builder.fcmp_ordered(sign, second, first)
            return call.builder.select(take_second, second, first)

        return emit

    def negate_parts(call: CallSite) -> ir.Value:
        return call.pack([call.builder.fneg(part) for part in call.parts(0)])

    for name, llvm in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for function in (getattr(operator, name), getattr(operator, f"i{name}")):
            compiled_as(float64_type, instruction(llvm), *binary)(function)
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        compiled_as(_mask_type, comparison(sign), *binary)(getattr(operator, name))
    compiled_as(float64_type, extremum("<"), *binary)(min)
    compiled_as(float64_type, extremum(">"), *binary)(max)
    compiled_as(float64_type, instruction("fneg"), (vector,))(operator.neg)
    compiled_as(float64_type, lambda call: call.intrinsic("fabs", *call.args), (vector,))(abs)
    compiled_as(float64_type, lambda call: call.intrinsic("sqrt", *call.args), (vector,))(math.sqrt)
    compiled_as(_mask_type, instruction("and_"), (MaskVector, MaskVector))(operator.and_)
    compiled_as(_mask_type, instruction("or_"), (MaskVector, MaskVector))(operator.or_)
    compiled_as(_mask_type, instruction("not_"), (MaskVector,))(operator.invert)
    compiled_as(_double_double_type, lambda call: call.pack(call.vectors()), *binary)(complex)
    compiled_as(_double_double_type, negate_parts, (DoubleDoubleVector,))(operator.neg)
    float64_slot = Float64Table, types.Integer
    double_double_slot = DoubleDoubleTable, types.Integer
    compiled_as(float64_type, CallSite.load, float64_slot)(operator.getitem)
    compiled_as(_double_double_type, CallSite.load, double_double_slot)(operator.getitem)
    stores = (*float64_slot, Float64Vector), (*double_double_slot, DoubleDoubleVector)
    compiled_as(lambda *_: types.none, CallSite.store, *stores)(operator.setitem)


_define_operators()
