"""The inner loop of every product, written in LLVM IR.

It holds a tile of the result in vector registers while all the rows are added. No plain loop compiles to that.
"""

from itertools import chain
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _splat(builder: Any, value: Any, tile: ir.VectorType) -> Any:
    lanes = builder.insert_element(tile(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(lanes, lanes, ir.VectorType(ir.IntType(32), tile.count)(None))


def row_adder(n_outputs: int, widths: tuple[int, ...]) -> Any:
    """Make ``add(out, matrix, column, rows, scales, count)``, which for each output o does
    ``out[o] += Σ_k scales[k, o] * matrix[rows[k], column : column + len(out[o])]`` over the first ``count`` entries.

    :param widths: of the tiles, widest first. The last must divide an output's length.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out, matrix, rows, scales = (
            context.make_array(signature.args[position])(context, builder, arguments[position])
            for position in (0, 1, 3, 4)
        )
        column, count, index = arguments[2], arguments[5], arguments[2].type
        length, stride = builder.udiv(out.nitems, index(n_outputs)), builder.extract_value(matrix.shape, 1)

        def address(array: Any, row: Any, row_length: Any, offset: Any, kind: Any) -> Any:
            place = builder.gep(array.data, [builder.add(builder.mul(row, row_length), offset)])
            return builder.bitcast(place, kind.as_pointer())

        start = index(0)
        for width in widths:
            # In vectors whose length is a power of two: LLVM would pad any other, and run out of registers.
            vector = ir.VectorType(ir.FloatType(), width & -width)
            stop = builder.sub(length, builder.urem(builder.sub(length, start), index(width)))
            with cgutils.for_range_slice(builder, start, stop, index(width)) as (offset, _):
                parts = [builder.add(offset, index(part)) for part in range(0, width, vector.count)]
                homes = [[address(out, index(o), length, part, vector) for part in parts] for o in range(n_outputs)]
                totals = [
                    [cgutils.alloca_once_value(builder, builder.load(at, align=4)) for at in own] for own in homes
                ]
                with cgutils.for_range(builder, count) as loop:
                    row = builder.sext(builder.load(builder.gep(rows.data, [loop.index])), index)
                    sources = [address(matrix, row, stride, builder.add(column, part), vector) for part in parts]
                    values = [builder.load(source, align=4) for source in sources]
                    for output, own in enumerate(totals):
                        at = address(scales, loop.index, index(n_outputs), index(output), vector.element)
                        scale = _splat(builder, builder.load(at), vector)
                        for total, value in zip(own, values, strict=True):
                            term = builder.fmul(scale, value, flags=["contract"])
                            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
                for total, home in zip(chain(*totals), chain(*homes), strict=True):
                    builder.store(builder.load(total), home, align=4)
            start = stop
        return context.get_dummy_value()

    def add(typing_context: Any, out: Any, matrix: Any, column: Any, rows: Any, scales: Any, count: Any) -> Any:
        expected = ((out, types.float32), (matrix, types.float32), (rows, types.int32), (scales, types.float32))
        if any(array.layout != "C" or array.dtype != dtype for array, dtype in expected):
            return None
        return types.void(out, matrix, types.intp, rows, scales, types.intp), generate

    return intrinsic(add)
