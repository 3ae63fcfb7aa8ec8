"""A Numba type that holds one number for each of sixteen paths, in vector registers.

The drift reads two scattered variables for each term. A loop over paths inside the loop over terms
keeps its sums in memory, and these stay in registers. LLVM splits them to fit any processor.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from llvmlite.ir import IRBuilder, Value  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

#: Paths that advance together. With more, 220 variables no longer fit a 32 KiB first-level cache.
LANES = 16

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
# Callers do not pass the first argument, which Numba's annotations do not know.
_intrinsic: Any = intrinsic
#: How kernels name the type.
Lanes = Any
_Values = Sequence[Value]
#: What an intrinsic returns: its signature, and the function that emits its code.
_Typed = tuple[Signature, Callable[..., Value]]


class _Lanes(types.Type):
    pass


_lanes = _Lanes("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: BaseContext, builder: IRBuilder, call: Signature, given: _Values) -> Value:
    data = context.make_array(call.args[0])(context, builder, given[0]).data
    offset = context.cast(builder, given[1], call.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


@_intrinsic
def load(_: object, array: types.Array, offset: types.Integer) -> _Typed:
    """The numbers of a contiguous float64 array from flat position ``offset`` on."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, given: _Values) -> Value:
        return builder.load(_address(context, builder, call, given), align=8)

    return _lanes(array, offset), emit


@_intrinsic
def store(_: object, array: types.Array, offset: types.Integer, value: _Lanes) -> _Typed:
    """The reverse of ``load``."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, given: _Values) -> None:
        builder.store(given[2], _address(context, builder, call, given), align=8)

    return types.void(array, offset, _lanes), emit


@_intrinsic
def repeat(_: object, number: types.Float) -> _Typed:
    """One number in every lane."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, given: _Values) -> Value:
        first = builder.insert_element(_VECTOR(None), given[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(types.float64), emit


@_intrinsic
def multiply_add(_: object, a: _Lanes, b: _Lanes, c: _Lanes) -> _Typed:
    """``a * b + c``, in one instruction where the processor has it."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, given: _Values) -> Value:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        return builder.call(fused, given)

    return _lanes(_lanes, _lanes, _lanes), emit


@_intrinsic
def all_within(_: object, a: _Lanes, b: _Lanes) -> _Typed:
    """Whether ``a <= b`` in every lane. A NaN fails."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, given: _Values) -> Value:
        mask = builder.bitcast(builder.fcmp_ordered("<=", *given), ir.IntType(LANES))
        return builder.icmp_unsigned("==", mask, ir.IntType(LANES)(2**LANES - 1))

    return types.boolean(_lanes, _lanes), emit


def _define(operation: Callable[..., object], instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: _lanes if a == b == _lanes else None)
    lower_builtin(operation, _Lanes, _Lanes)(
        lambda context, builder, call, given: getattr(builder, instruction)(*given)
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
