"""The inner loop of every product, written in LLVM IR: add a few scaled rows of a matrix to some vectors.

It holds a tile of the result in vector registers while all the rows are added. No plain loop compiles to that. Rows
are listed, so silent neurons cost nothing, and are added in order, so a sample gets the same bits in any batch.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sb3_svpg.kernels.vectors import first_lanes, load, pointer, splat, store

TILE_ROWS = 4


def _has_wide_registers() -> bool:
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:
        return False


# As many vectors as fit the registers, four times over.
_LANES, _TILE_VECTORS = (16, 4) if _has_wide_registers() else (8, 3)
TILE_COLUMNS = _LANES * _TILE_VECTORS
_VECTOR = ir.VectorType(ir.FloatType(), _LANES)


def _add_tile(builder: Any, arguments: Any, column: Any, n_outputs: int, n_vectors: int) -> None:
    out, out_stride, scales, scale_stride, scale_step, matrix, stride, rows, count, n_columns = arguments
    index = count.type
    columns = [builder.add(column, index(_LANES * vector)) for vector in range(n_vectors)]
    masks = [*[None] * (n_vectors - 1), first_lanes(builder, builder.sub(n_columns, columns[-1]), _LANES)]

    def places(address: Any, row: Any, row_length: Any) -> list[tuple[Any, Any]]:
        offsets = (builder.add(builder.mul(row, row_length), first) for first in columns)
        return list(zip((pointer(builder, address, offset, _VECTOR) for offset in offsets), masks, strict=True))

    homes = [places(out, index(output), out_stride) for output in range(n_outputs)]
    totals = [
        [cgutils.alloca_once_value(builder, load(builder, at, _VECTOR, mask)) for at, mask in own] for own in homes
    ]
    with cgutils.for_range(builder, count) as loop:
        row = builder.sext(builder.load(pointer(builder, rows, loop.index, ir.IntType(32))), index)
        values = [load(builder, at, _VECTOR, mask) for at, mask in places(matrix, row, stride)]
        entry = builder.mul(row if n_outputs > 1 else loop.index, scale_step)
        for output, own in enumerate(totals):
            at = pointer(builder, scales, builder.add(builder.mul(index(output), scale_stride), entry), ir.FloatType())
            scale = splat(builder, builder.load(at), _LANES)
            for total, value in zip(own, values, strict=True):
                term = builder.fmul(scale, value, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
    for own, own_homes in zip(totals, homes, strict=True):
        for total, (at, mask) in zip(own, own_homes, strict=True):
            store(builder, builder.load(total), at, mask)


def _add_tiles(builder: Any, arguments: Any, n_outputs: int) -> None:
    n_columns = arguments[-1]
    index = n_columns.type
    with cgutils.for_range_slice(builder, index(0), n_columns, index(TILE_COLUMNS)) as (column, _):
        n_left = builder.udiv(builder.add(builder.sub(n_columns, column), index(_LANES - 1)), index(_LANES))
        for n_vectors in range(1, _TILE_VECTORS + 1):
            fits = builder.icmp_signed(">=" if n_vectors == _TILE_VECTORS else "==", n_left, index(n_vectors))
            with builder.if_then(fits):
                _add_tile(builder, arguments, column, n_outputs, n_vectors)


def _add_rows(
    typing_context: Any, out: Any, scales: Any, matrix: Any, stride: Any, rows: Any, count: Any, n_columns: Any
) -> Any:
    """``out += Σ_k scales[k] * matrix[rows[k]]``. Arrays come as addresses, and the stride in floats."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        index = given[0].type
        _add_tiles(builder, [given[0], index(0), given[1], index(0), index(1), *given[2:]], 1)
        return context.get_dummy_value()

    return types.void(*[types.intp] * 7), generate


def _add_rows_to_four(typing_context: Any, out: Any, scales: Any, matrix: Any, rows: Any, n_columns: Any) -> Any:
    """``out[o] += Σ_k scales[o, rows[k]] * matrix[rows[k]]`` for four outputs, which share each load of the matrix.

    ``out`` and ``matrix`` are (address, stride), ``scales`` is (address, stride, step), ``rows`` is (address, count).
    With strides of 0 the four outputs are one.
    """

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        unpacked = [part for group in given[:-1] for part in cgutils.unpack_tuple(builder, group)]
        _add_tiles(builder, [*unpacked, given[-1]], TILE_ROWS)
        return context.get_dummy_value()

    pair, triple = (types.UniTuple(types.intp, length) for length in (2, 3))
    return types.void(pair, triple, pair, pair, types.intp), generate


add_rows: Any = intrinsic(_add_rows)
add_rows_to_four: Any = intrinsic(_add_rows_to_four)
