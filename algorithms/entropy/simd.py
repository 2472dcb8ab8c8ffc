"""Vector and bit operations that numba lacks. LLVM compiles them for the processor at hand."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function, unpack_tuple
from numba.extending import intrinsic

from algorithms.jit import kernel

LANES = 32
WORDS = 8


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


def _overlaps(_: Any, first: Any, second: Any, third: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        vector = ir.VectorType(word, WORDS)

        def call(name: str, result: Any, value: Any) -> Any:
            kind = ir.FunctionType(result, [vector])
            function = get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WORDS}i64")
            return builder.call(function, [value])

        def difference(value: Any) -> Any:
            table, *numbers = unpack_tuple(builder, value)
            data = context.make_array(first[0])(context, builder, table).data
            rows = builder.bitcast(data, vector.as_pointer())
            return builder.xor(*(builder.load(builder.gep(rows, [n]), align=8) for n in numbers))

        two = builder.and_(difference(values[0]), difference(values[1]))
        three = builder.and_(two, difference(values[2]))
        # Both counts share one sum, in the halves of a word.
        upper = builder.shl(call("ctpop", vector, two), ir.Constant(vector, [32] * WORDS))
        both = call("vector.reduce.add", word, builder.add(upper, call("ctpop", vector, three)))
        counts = builder.lshr(both, word(32)), builder.and_(both, word(2**32 - 1))
        return context.make_tuple(builder, signature.return_type, counts)

    rows = types.Tuple((first[0], types.int64, types.int64))
    return types.UniTuple(types.int64, 2)(rows, rows, rows), generate


def _popcount(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])


within = cast(Callable[[Any, int, int, int], int], intrinsic(_within))
"""Bit k is whether ``low <= array[start + k] < low + width``, for the next `LANES` values of a
contiguous unsigned array. They must all exist."""

_Rows = tuple[Any, int, int]
overlaps = cast(Callable[[_Rows, _Rows, _Rows], tuple[int, int]], intrinsic(_overlaps))
"""Each argument is a table with `WORDS` words to a row, and two of its rows: it stands for the bits
in which those differ. It counts the bits that the first two share, and those that all three do."""

popcount = cast(Callable[[int], int], intrinsic(_popcount))


@kernel
def first_lanes(count: int) -> int:
    """The bits of that many lanes, or of all."""
    return (1 << min(count, LANES)) - 1
