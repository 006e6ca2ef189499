"""SIMD vectors as single values in a Numba kernel, made with Numba's extension API. Each element is a lane.

A loop that LLVM vectorises itself pays for overlap checks and remainders, and passes every intermediate through
memory. These vectors stay in registers, and LLVM splits them to fit the processor's. They support + − * / with each
other and with numbers, and `np.sqrt`, `np.rint`, `np.maximum` and `np.minimum`. The comparison >= gives ones and zeros.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

Lanes: TypeAlias = Any
_WORD = ir.IntType(32)


class LanesType(types.Type):
    """Numba's type for a vector. Operations keep their order, so a value does not depend on its lane.

    A product and a sum may become one fused multiply-add only if `fused` is set.
    """

    def __init__(self, element: Any, width: int, fused: bool = True) -> None:
        self.element, self.width = element, width
        # Numba adds the kernel's fast-math flags only to instructions that have no flag yet.
        self.flags = ("contract",) if fused else ("nsz",)
        self.vector = ir.VectorType(ir.DoubleType() if element == types.float64 else ir.FloatType(), width)
        super().__init__(name=f"Lanes({element}, {width}, {fused})")

    def call(self, builder: Any, name: str, *arguments: Any) -> Any:
        """Emit a call of an LLVM intrinsic on vectors of this type."""
        signature = ir.FunctionType(self.vector, [self.vector] * len(arguments))
        full_name = f"llvm.{name}.v{self.width}f{self.element.bitwidth}"
        return builder.call(builder.module.declare_intrinsic(full_name, fnty=signature), arguments)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


def aligned_rows(rows: int, width: int) -> np.ndarray:
    """Zeros (rows, width) that start on a cache line."""
    room = np.zeros(rows * width + 8)
    start = -room.ctypes.data % 64 // 8
    return room[start : start + rows * width].reshape(rows, width)


def _address(context: Any, builder: Any, kind: LanesType, stride: int, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    first = builder.gep(data, [builder.mul(arguments[1], arguments[1].type(stride))])
    return builder.bitcast(first, kind.vector.as_pointer())


def loader(width: int, stride: int | None = None) -> Any:
    """Make load(array, row), which takes a contiguous array as rows of `width` numbers. Bounds are not checked.

    The rows follow each other, or else they start `stride` numbers apart.
    """

    @intrinsic
    def load(_: Any, array: Any, row: Any) -> Any:
        kind = LanesType(array.dtype, width)

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address = _address(context, builder, kind, stride or width, signature, arguments)
            return builder.load(address, align=4, typ=kind.vector)

        return (kind(array, types.intp), emit) if array.layout == "C" else None

    return load


@intrinsic
def _store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, value, value.width, signature, arguments), align=4)
        return context.get_dummy_value()

    return (types.void(array, types.intp, value), emit) if array.layout == "C" else None


def shuffler(*order: int) -> Any:
    """Make shuffle(lanes), which gives the lanes at these indices, in this order."""

    @intrinsic
    def shuffle(_: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.shuffle_vector(arguments[0], arguments[0], ir.VectorType(_WORD, len(order))(list(order)))

        return LanesType(value.element, len(order))(value), emit

    return shuffle


def constant(*values: float) -> Any:
    """Make a function without arguments that gives these lanes, in double precision."""
    kind = LanesType(types.float64, len(values))

    @intrinsic
    def lanes(_: Any) -> Any:
        return kind(), lambda *_: kind.vector([float(value) for value in values])

    return lanes


@intrinsic
def _lane(_: Any, value: Any, number: Any) -> Any:
    return value.element(value, types.intp), lambda _, builder, __, arguments: builder.extract_element(*arguments)


@intrinsic
def _bits(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.fcmp_ordered("!=", arguments[0], value.vector(None))
        return builder.zext(builder.bitcast(flags, ir.IntType(value.width)), ir.IntType(64))

    return types.int64(value), emit


@intrinsic
def _trailing_zeros(_: Any, value: Any) -> Any:
    return value(value), lambda _, builder, __, arguments: builder.cttz(arguments[0], ir.IntType(1)(0))


bits: Any = _bits  # (lanes): an integer whose bit i is set if lane i is not zero
trailing_zeros: Any = _trailing_zeros  # (integer): the index of its lowest set bit
store: Any = _store  # (array, row, lanes)
lane: Any = _lane  # (lanes, index): one of them


def spread(context: Any, builder: Any, value: Any, given: Any, kind: LanesType) -> Any:
    """Emit a broadcast of a number to all lanes. A vector is returned as it is."""
    if given == kind:
        return value
    first = builder.insert_element(
        kind.vector(ir.Undefined), context.cast(builder, value, given, kind.element), _WORD(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(_WORD, kind.width)([0] * kind.width))


@intrinsic
def _fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return c.call(builder, "fmuladd", *(spread(context, builder, *pair, c) for pair in pairs))

    return c(a, b, c), emit


fma: Any = _fma  # (a, b, lanes): a·b + lanes as a fused multiply-add, for sums whose rounding must be fixed


def _binary(symbols: list[Any], operation: Callable[[Any, LanesType, Any, Any], Any]) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        kind = a if isinstance(a, LanesType) else b

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            return operation(builder, kind, *(spread(context, builder, *pair, kind) for pair in pairs))

        return kind(a, b), emit

    compiled: Any = apply

    def on_lanes(a: Any, b: Any) -> Any:
        return (lambda a, b: compiled(a, b)) if isinstance(a, LanesType) or isinstance(b, LanesType) else None

    for symbol in symbols:
        overload(symbol, strict=False, jit_options={"forceinline": True})(on_lanes)


def _unary(symbols: list[Any], operation: Callable[[Any, LanesType, Any], Any]) -> None:
    @intrinsic
    def apply(_: Any, a: Any) -> Any:
        return a(a), lambda _, builder, __, arguments: operation(builder, a, arguments[0])

    compiled: Any = apply

    def on_lanes(a: Any) -> Any:
        return (lambda a: compiled(a)) if isinstance(a, LanesType) else None

    for symbol in symbols:
        overload(symbol, strict=False, jit_options={"forceinline": True})(on_lanes)


_binary([operator.add, operator.iadd], lambda builder, kind, a, b: builder.fadd(a, b, flags=kind.flags))
_binary([operator.sub, operator.isub], lambda builder, kind, a, b: builder.fsub(a, b, flags=kind.flags))
_binary([operator.mul, operator.imul], lambda builder, kind, a, b: builder.fmul(a, b, flags=kind.flags))
_binary([operator.truediv], lambda builder, kind, a, b: builder.fdiv(a, b, flags=kind.flags))
_binary([np.maximum], lambda builder, _, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))
_binary([np.minimum], lambda builder, _, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))
_binary([operator.ge], lambda builder, kind, a, b: builder.uitofp(builder.fcmp_ordered(">=", a, b), kind.vector))
_unary([operator.neg], lambda builder, kind, a: builder.fneg(a, flags=kind.flags))
_unary([np.sqrt, math.sqrt], lambda builder, kind, a: kind.call(builder, "sqrt", a))
_unary([np.rint], lambda builder, kind, a: kind.call(builder, "rint", a))
