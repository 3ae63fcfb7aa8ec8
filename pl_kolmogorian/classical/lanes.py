"""What the kernels are built from: a vector type for sixteen paths, and their random numbers.

The drift reads two scattered variables for each term. A loop over paths inside the loop over terms
keeps its sums in memory, and ``Lanes`` stay in registers. LLVM splits them to fit any processor.

The normals are NumPy's from an SFC64 stream, bit for bit, with the state kept in registers. Through
a ``Generator``, each one costs a call by pointer, and they are most of a small equation's work.
The method is Marsaglia and Tsang's ziggurat, with 256 layers.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from llvmlite.ir import IRBuilder, Value  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..numerics.compiled import in_place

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
class _LanesModel(models.PrimitiveModel):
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


def _each(builder: IRBuilder, name: str, value: Value) -> Value:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, [value])


@_intrinsic
def nearest(_: object, a: _Lanes) -> _Typed:
    """The nearest whole number."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, given: _Values) -> Value:
        return _each(builder, "rint", given[0])

    return _lanes(_lanes), emit


@_intrinsic
def square_root(_: object, a: _Lanes) -> _Typed:
    """It is 0 below 0."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, given: _Values) -> Value:
        is_below = builder.fcmp_ordered("<", given[0], _VECTOR(None))
        return _each(builder, "sqrt", builder.select(is_below, _VECTOR(None), given[0]))

    return _lanes(_lanes), emit


@_intrinsic
def power_of_two(_: object, a: _Lanes) -> _Typed:
    """``2^a``, for whole numbers from -1022 to 1023."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, given: _Values) -> Value:
        words = ir.VectorType(ir.IntType(64), LANES)
        # The sum holds the biased exponent in its lowest bits.
        bits = builder.bitcast(builder.fadd(given[0], _VECTOR([2.0**52 + 1023] * LANES)), words)
        return builder.bitcast(builder.shl(bits, words([52] * LANES)), _VECTOR)

    return _lanes(_lanes), emit


@_intrinsic
def binary_exponent(_: object, a: _Lanes) -> _Typed:
    """The whole part of ``log2(a)``, for normal numbers above 0."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, given: _Values) -> Value:
        words, large = ir.VectorType(ir.IntType(64), LANES), _VECTOR([2.0**52] * LANES)
        biased = builder.lshr(builder.bitcast(given[0], words), words([52] * LANES))
        total = builder.bitcast(builder.or_(biased, builder.bitcast(large, words)), _VECTOR)
        return builder.fsub(total, _VECTOR([2.0**52 + 1023] * LANES))

    return _lanes(_lanes), emit


def _define(operation: Callable[..., object], instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: _lanes if a == b == _lanes else None)
    lower_builtin(operation, _Lanes, _Lanes)(
        lambda context, builder, call, given: getattr(builder, instruction)(*given)
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


_LAYERS, _BITS = 256, 52
_Word = np.uint64
_State = tuple[_Word, _Word, _Word, _Word]


def _widths() -> np.ndarray:
    """Each layer's width over ``2**52``: what NumPy returns for the least draw in that layer."""
    bits = np.random.SFC64(0)
    rng, state, widths = np.random.Generator(bits), bits.state, np.empty(_LAYERS)
    for layer in range(_LAYERS):
        # The next word is the sum of the first two of these and the last.
        state["state"]["state"][:] = 1 << 9 | layer, 0, 0, 0
        bits.state = state
        widths[layer] = rng.standard_normal()
    return widths


_WIDTHS = _widths()
_EDGES = _WIDTHS * 2.0**_BITS
_TAIL = float(_EDGES[-1])
_HEIGHTS = np.append(1.0, np.exp(-(_EDGES[1:] ** 2) / 2))
# A draw below this lies under the curve for sure.
_SURE = (np.concatenate([[_TAIL, 0], _EDGES[1:-1]]) / _WIDTHS).astype(np.int64)
_SIGNED_WIDTHS = np.concatenate([_WIDTHS, -_WIDTHS])


def new_stream(seed: np.random.SeedSequence) -> np.ndarray:
    return np.random.SFC64(seed).state["state"]["state"]


@in_place
def _next(state: _State) -> tuple[_Word, _State]:
    a, b, c, count = state
    word = a + b + count
    turned = (c << _Word(24)) | (c >> _Word(40))
    return word, (b ^ (b >> _Word(11)), c + (c << _Word(3)), turned + word, count + _Word(1))


@in_place
def _uniform(state: _State) -> tuple[float, _State]:
    word, state = _next(state)
    return np.int64(word >> _Word(11)) * 2.0**-53, state


@in_place
def _doubtful(x: float, layer: np.int64, draw: np.int64, state: _State) -> tuple[float, _State]:
    """A point of the tail, or ``x`` if it lies under the curve, or else NaN."""
    if layer:
        share, state = _uniform(state)
        height = (_HEIGHTS[layer - 1] - _HEIGHTS[layer]) * share + _HEIGHTS[layer]
        return x if height < math.exp(-0.5 * x * x) else math.nan, state
    while True:
        first, state = _uniform(state)
        second, state = _uniform(state)
        beyond = -(1 / _TAIL) * math.log1p(-first)
        if -2 * math.log1p(-second) > beyond * beyond:
            return -(_TAIL + beyond) if (draw >> 8) & 1 else _TAIL + beyond, state


@in_place
def fill(stream: np.ndarray, out: np.ndarray, count: int) -> None:
    """Write the stream's next ``count`` normals to the start of the flat array ``out``."""
    state, done = (stream[0], stream[1], stream[2], stream[3]), 0
    while done < count:
        # A loop with no call in it, so that nothing leaves its register.
        while done < count:
            word, state = _next(state)
            layer = word & _Word(_LAYERS - 1)
            draw = np.int64((word >> _Word(9)) & _Word(2**_BITS - 1))
            out[_Word(done)] = draw * _SIGNED_WIDTHS[word & _Word(2 * _LAYERS - 1)]
            if draw >= _SURE[layer]:
                break
            done += 1
        if done < count:
            out[done], state = _doubtful(out[done], np.int64(layer), draw, state)
            done += not math.isnan(out[done])
    stream[0], stream[1], stream[2], stream[3] = state
