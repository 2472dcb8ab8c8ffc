"""Two operations that numba has no words for. LLVM turns them into what the processor has."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from algorithms.jit import kernel

LANES = 32


def _within(_: Any, array: Any, start: Any, low: Any, width: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.IntType(array.dtype.bitwidth), LANES)
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)

        def spread(value: Any) -> Any:
            one = builder.insert_element(ir.Constant(vector, None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(one, one, zeros)

        data = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())
        offsets = builder.sub(builder.load(address, align=1), spread(values[2]))
        inside = builder.icmp_unsigned("<", offsets, spread(values[3]))
        return builder.zext(builder.bitcast(inside, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(array, types.intp, array.dtype, array.dtype), generate


def _popcount(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])


within = cast(Callable[[Any, int, int, int], int], intrinsic(_within))
"""Bit k is whether ``low <= array[start + k] < low + width``, for the next `LANES` values of a
contiguous unsigned array. They must all exist."""

popcount = cast(Callable[[int], int], intrinsic(_popcount))


@kernel
def first_lanes(count: int) -> int:
    """The bits of that many lanes, or of all."""
    return (1 << min(count, LANES)) - 1
