"""Sixteen single-precision numbers as one value in a Numba kernel.

Rows of a grid are short, and the loops that LLVM vectorises itself spend much of each on overlap checks and
remainders. LLVM splits these vectors into whatever registers the host has.
"""

import operator
import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_WORD = ir.IntType(32)
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@intrinsic
def _pointer(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def _load(_: Any, start: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), _VECTOR.as_pointer())
        return builder.load(address, align=4, typ=_VECTOR)

    return _LANES(start, types.intp), emit


@intrinsic
def _store(_: Any, start: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), _VECTOR.as_pointer())
        builder.store(arguments[2], address, align=4)
        return context.get_dummy_value()

    return types.void(start, types.intp, _LANES), emit


@intrinsic
def _prefetch(_: Any, start: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.gep(arguments[0], [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [address.type, _WORD, _WORD, _WORD])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _WORD(0), _WORD(2), _WORD(1)])  # to read, into the second level, data
        return context.get_dummy_value()

    return types.void(start, types.intp), emit


@intrinsic
def _splat(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], _WORD(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_WORD, WIDTH)([0] * WIDTH))

    return _LANES(types.float32), emit


@intrinsic
def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDTH}f32"), arguments
        )

    return _LANES(_LANES, _LANES, _LANES), emit


def _shifter(by: int) -> Any:
    @intrinsic
    def shift(_: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.shuffle_vector(*arguments, ir.VectorType(_WORD, WIDTH)(list(range(by, by + WIDTH))))

        return _LANES(_LANES, _LANES), emit

    return shift


def _define(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            # A flag of our own keeps out the kernel's fast-math ones: a cell must round alike on every path and rank.
            return getattr(builder, instruction)(*arguments, flags=("nsz",))

        return _LANES(_LANES, _LANES), emit

    @overload(symbol)
    def on_lanes(a: Any, b: Any) -> Any:
        def implementation(a: Any, b: Any) -> Any:
            return apply(a, b)  # type: ignore[call-arg]

        return implementation if a == b == _LANES else None


_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@intrinsic
def _swap_float_mode(_: Any, keep: Any, add: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not _IS_X86:
            return _WORD(0)
        slot = cgutils.alloca_once(builder, _WORD)
        kind = ir.FunctionType(ir.VoidType(), [slot.type])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse.stmxcsr"), [slot])
        before = builder.load(slot)
        builder.store(builder.or_(builder.and_(before, arguments[0]), arguments[1]), slot)
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse.ldmxcsr"), [slot])
        return before

    return types.int32(types.int32, types.int32), emit


pointer: Any = _pointer  # (array): its first element's address, which costs no reference count to pass on
load: Any = _load  # (pointer, offset)
store: Any = _store  # (pointer, offset, lanes)
prefetch: Any = _prefetch  # (pointer, offset): a hint, harmless at any address
splat: Any = _splat  # (number)
multiply_add: Any = _multiply_add  # (a, b, c): a·b + c
ahead: Any = _shifter(1)  # (lanes, the next lanes): the number after each of the first
behind: Any = _shifter(WIDTH - 1)  # (the previous lanes, lanes): the number before each of the second
swap_float_mode: Any = _swap_float_mode  # (keep, add): set x86's MXCSR to (MXCSR & keep) | add, and give the old one
FLUSH_SUBNORMALS = 0x8040
