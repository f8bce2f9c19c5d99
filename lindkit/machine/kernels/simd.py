"""Explicit vectors of doubles for Numba.

LLVM will not keep a row's sums in registers across a sparse loop by itself. These types make it. They
name no instruction set: LLVM splits a vector into whatever registers the processor has.
Loads and stores take flat indices and check nothing.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

_DOUBLE = ir.DoubleType()
_INT = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"Vector{lanes}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_DOUBLE, vector.lanes))


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(order)), order))


def _spread(builder: Any, value: Any, lanes: int) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.Constant(ir.VectorType(_DOUBLE, lanes), None), value, _INT(0))
    return _shuffle(builder, first, first, [0] * lanes)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, lanes: int) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), ir.VectorType(_DOUBLE, lanes).as_pointer())


@intrinsic(prefer_literal=True)
def zeros(typing: Any, lanes: Any) -> Any:
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    zero = ir.Constant(ir.VectorType(_DOUBLE, lanes.literal_value), None)
    return Vector(lanes.literal_value)(lanes), lambda *_: zero


@intrinsic
def load(typing: Any, like: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args[1], args[2], like.lanes), align=8)

    return like(like, array, types.intp), build


@intrinsic
def spread(typing: Any, like: Any, array: Any, index: Any) -> Any:
    """array[index] in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[1]).data
        return _spread(builder, builder.load(builder.gep(data, [args[2]])), like.lanes)

    return like(like, array, types.intp), build


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, args[0], args[1], vector.lanes), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, vector), build


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start fetching array[index], which may lie past the end."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = builder.bitcast(_address(context, builder, array, args[0], args[1], 1), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [place.type, _INT, _INT, _INT])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        builder.call(hint, [place, _INT(0), _INT(2), _INT(1)])  # to be read, into the second cache, data
        return context.get_dummy_value()

    return types.void(array, types.intp), build


@intrinsic
def times(typing: Any, factor: Any, vector: Any) -> Any:
    """factor · vector, for a scalar or vector factor."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(_spread(builder, args[0], vector.lanes), args[1], flags=["contract"])

    return vector(factor, vector), build


@intrinsic
def fma(typing: Any, factor: Any, vector: Any, total: Any) -> Any:
    """factor · vector + total, for a scalar or vector factor."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(_spread(builder, args[0], vector.lanes), args[1], flags=["contract"])
        return builder.fadd(product, args[2], flags=["contract"])

    return vector(factor, vector, total), build


@intrinsic
def times_i(typing: Any, vector: Any) -> Any:
    """i times a vector of interleaved complex numbers."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = vector.lanes
        swapped = _shuffle(builder, args[0], args[0], [lane ^ 1 for lane in range(lanes)])
        return builder.fmul(
            swapped, ir.Constant(swapped.type, [-1.0, 1.0] * (lanes // 2)), flags=["contract"]
        )

    return vector(vector), build


@intrinsic
def transpose_tile(
    typing: Any, source: Any, start: Any, stride: Any, target: Any, place: Any, apart: Any
) -> Any:
    """Write the 8 × 8 tile at source[start], transposed, to target[place]; their rows are `stride` and `apart` long."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def row(array_type: Any, where: Any, i: int) -> Any:
            array, origin, step = where
            index = builder.add(origin, builder.mul(step, cgutils.intp_t(i)))
            return _address(context, builder, array_type, array, index, 8)

        rows = [builder.load(row(source, args[:3], i), align=8) for i in range(8)]
        for bit in (1, 2, 4):  # exchange this bit of the row index with the same bit of the column index
            low = [8 + (j ^ bit) if j & bit else j for j in range(8)]
            high = [8 + j if j & bit else j ^ bit for j in range(8)]
            rows = [
                _shuffle(builder, rows[i & ~bit], rows[i | bit], high if i & bit else low) for i in range(8)
            ]
        for i in range(8):
            builder.store(rows[i], row(target, args[3:], i), align=8)
        return context.get_dummy_value()

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), build
