"""The inner loop of every product, written in LLVM IR: add a few scaled rows of a matrix to some vectors.

It holds a tile of the result in vector registers while all the rows are added. No plain loop compiles to that. Rows
are listed, so silent neurons cost nothing, and are added in order, so a sample gets the same bits in any batch.
"""

from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from sb3_svpg.kernels.compiling.vectors import (
    FLOAT_BYTES,
    first_lanes,
    load,
    loop,
    pointer,
    splat,
    store,
    unpack,
    variable,
)

TILE_ROWS = 4


def _has_wide_registers() -> bool:
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:
        return False


# As many vectors as fit the registers, four times over.
_LANES, _TILE_VECTORS = (16, 4) if _has_wide_registers() else (8, 3)
TILE_COLUMNS = _LANES * _TILE_VECTORS
# Twelve sums again, in a shape that divides a power of two one way, and threes of neurons the other.
TALL_ROWS, TALL_COLUMNS = 6, 2 * _LANES
# A row of a multiple of so many floats needs no mask.
WHOLE_VECTOR = _LANES
_VECTOR = ir.VectorType(ir.FloatType(), _LANES)
_PAIR, _TRIPLE = (types.UniTuple(types.intp, length) for length in (2, 3))


class _Product(NamedTuple):
    """IR values. Addresses are integers, and strides are in floats.

    :param outs: the address of each output, and ``scales`` that of its scales.
    :param lists_scales: whether the list picks the scales; ``lists_rows``, the matrix's rows. Else they come in order.
    """

    outs: list[Any]
    scales: list[Any]
    scale_step: Any
    matrix: Any
    stride: Any
    listed: Any
    length: Any
    n_columns: Any
    lists_scales: bool
    lists_rows: bool


def _add_tile(builder: Any, product: _Product, column: Any, n_vectors: int, mask: Any = None) -> None:
    outs, scales, scale_step, matrix, stride, listed, count, *_ = product
    index = count.type
    columns = [builder.add(column, index(_LANES * vector)) for vector in range(n_vectors)]
    masks = [*[None] * (n_vectors - 1), mask]

    def places(address: Any, row: Any, row_length: Any) -> list[tuple[Any, Any]]:
        offsets = (builder.add(builder.mul(row, row_length), first) for first in columns)
        return list(zip((pointer(builder, address, offset, _VECTOR) for offset in offsets), masks, strict=True))

    homes = [places(out, index(0), stride) for out in outs]
    totals = [[variable(builder, load(builder, at, _VECTOR, mask)) for at, mask in own] for own in homes]
    with loop(builder, count) as term:
        entry = listed and builder.sext(builder.load(pointer(builder, listed, term, ir.IntType(32))), index)
        row = entry if product.lists_rows else term
        values = [load(builder, at, _VECTOR, mask) for at, mask in places(matrix, row, stride)]
        offset = builder.mul(entry if product.lists_scales else term, scale_step)
        for own_scales, own in zip(scales, totals, strict=True):
            at = pointer(builder, own_scales, offset, ir.FloatType())
            scale = splat(builder, builder.load(at), _LANES)
            for total, value in zip(own, values, strict=True):
                term = builder.fmul(scale, value, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
    for own, own_homes in zip(totals, homes, strict=True):
        for total, (at, mask) in zip(own, own_homes, strict=True):
            store(builder, builder.load(total), at, mask)


def _add_tiles(builder: Any, product: _Product, most_vectors: int = _TILE_VECTORS) -> None:
    n_columns = product.n_columns
    index = n_columns.type
    # A mask takes one of the few narrow registers, and is slow on some CPUs, so there only a row's end has one.
    masks_are_free = _LANES == 16
    n_tiled = n_columns if masks_are_free else builder.and_(n_columns, index(-_LANES))
    with loop(builder, n_tiled, _LANES * most_vectors) as column:
        n_left = builder.sub(n_tiled, column)
        n_wanted = builder.udiv(builder.add(n_left, index(_LANES - 1)), index(_LANES))
        for n_vectors in range(1, most_vectors + 1):
            fits = builder.icmp_signed(">=" if n_vectors == most_vectors else "==", n_wanted, index(n_vectors))
            with builder.if_then(fits):
                n_last = builder.sub(n_left, index(_LANES * (n_vectors - 1)))
                mask = first_lanes(builder, n_last, _LANES) if masks_are_free else None
                _add_tile(builder, product, column, n_vectors, mask)
    if not masks_are_free:
        with builder.if_then(builder.icmp_signed("<", n_tiled, n_columns)):
            _add_tile(builder, product, n_tiled, 1, first_lanes(builder, builder.sub(n_columns, n_tiled), _LANES))


def _adder_of_rows(most_vectors: int) -> Any:
    def add(
        typing_context: Any, out: Any, scales: Any, matrix: Any, stride: Any, rows: Any, count: Any, n_columns: Any
    ) -> Any:
        """``out += Σ_k scales[k] * matrix[rows[k]]``. Arrays come as addresses, and the stride in floats."""

        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            to, own, source, step, listed, length, width = given
            product = _Product([to], [own], to.type(1), source, step, listed, length, width, False, True)
            _add_tiles(builder, product, most_vectors)
            return context.get_dummy_value()

        return types.void(*[types.intp] * 7), generate

    return intrinsic(add)


def _rows(builder: Any, first: Any, stride: Any, rows: Any = range(TILE_ROWS)) -> list[Any]:
    """Their addresses. Each of the ``rows`` is a number, or an IR value."""
    length = builder.mul(stride, stride.type(FLOAT_BYTES))
    return [builder.add(first, builder.mul(length, stride.type(row) if isinstance(row, int) else row)) for row in rows]


def _for_four(builder: Any, given: Any, listed: Any, count: Any) -> None:
    out, (first, stride, step), (source, length) = _unpack(builder, given[:3])
    outs, own, lists = _rows(builder, *out), _rows(builder, first, stride), [listed is not None] * 2
    _add_tiles(builder, _Product(outs, own, step, source, length, listed, count, given[-1], *lists))


def _add_rows_to_four(typing_context: Any, out: Any, scales: Any, matrix: Any, rows: Any, n_columns: Any) -> Any:
    """``out[o] += Σ_k scales[o, rows[k]] * matrix[rows[k]]`` for four outputs, which share each load of the matrix.

    ``out`` and ``matrix`` are (address, stride), ``scales`` is (address, stride, step), ``rows`` is (address, count).
    With strides of 0 the four outputs are one.
    """

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        _for_four(builder, given, *unpack(builder, given[3]))
        return context.get_dummy_value()

    return types.void(_PAIR, _TRIPLE, _PAIR, _PAIR, types.intp), generate


def _add_all_to_four(typing_context: Any, out: Any, scales: Any, matrix: Any, n_rows: Any, n_columns: Any) -> Any:
    """:data:`add_rows_to_four` for the first ``n_rows`` of the matrix, with no list."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        _for_four(builder, given, None, given[3])
        return context.get_dummy_value()

    return types.void(_PAIR, _TRIPLE, _PAIR, types.intp, types.intp), generate


def _copy_strip_row(typing_context: Any, to: Any, row: Any, n_columns: Any) -> Any:
    """``to = row``, for at most ``TILE_COLUMNS`` floats. Both are addresses."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        index = given[2].type
        for first in range(0, TILE_COLUMNS, _LANES):
            mask = first_lanes(builder, builder.sub(given[2], index(first)), _LANES)
            home, own = (pointer(builder, address, index(first), _VECTOR) for address in given[:2])
            store(builder, load(builder, own, _VECTOR, mask), home)
        return context.get_dummy_value()

    return types.void(*[types.intp] * 3), generate


def _add_gathered_to_four(typing_context: Any, out: Any, scales: Any, matrix: Any, places: Any, n_columns: Any) -> Any:
    """``out[o] += Σ_k scales[o][places[k]] * matrix[k]``. As above, but ``scales`` is four addresses."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        out, own, (source, length), (listed, count) = _unpack(builder, given[:-1])
        outs, step = _rows(builder, *out), count.type(1)
        _add_tiles(builder, _Product(outs, own, step, source, length, listed, count, given[-1], True, False))
        return context.get_dummy_value()

    return types.void(_PAIR, types.UniTuple(types.intp, TILE_ROWS), _PAIR, _PAIR, types.intp), generate


def _add_tall_tile(typing_context: Any, out: Any, left: Any, right: Any, n_rows: Any, n_terms: Any) -> Any:
    """``out += left @ right``, for ``TALL_COLUMNS`` columns of up to ``TALL_ROWS`` rows. Each is (address, stride)."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        index, (to, scales, (source, length)) = given[3].type, _unpack(builder, given[:3])
        last = builder.sub(given[3], index(1))
        # A row past the end repeats the last one, and so stores the same sums in the same place.
        rows = [
            builder.select(builder.icmp_signed("<", index(row), last), index(row), last) for row in range(TALL_ROWS)
        ]
        outs, own = (_rows(builder, first, stride, rows) for first, stride in (to, scales))
        product = _Product(outs, own, index(1), source, length, None, given[4], None, False, False)
        _add_tile(builder, product, index(0), TALL_COLUMNS // _LANES)
        return context.get_dummy_value()

    return types.void(_PAIR, _PAIR, _PAIR, types.intp, types.intp), generate


def _unpack(builder: Any, groups: Any) -> list[Any]:
    return [unpack(builder, group) for group in groups]


add_gathered_to_four: Any = intrinsic(_add_gathered_to_four)
add_tall_tile: Any = intrinsic(_add_tall_tile)
add_rows: Any = _adder_of_rows(_TILE_VECTORS)
# One output leaves registers free for more sums, which do not wait for each other. It takes longer to compile.
add_many_rows: Any = _adder_of_rows(64 // _LANES)
add_all_to_four: Any = intrinsic(_add_all_to_four)
add_rows_to_four: Any = intrinsic(_add_rows_to_four)
copy_strip_row: Any = intrinsic(_copy_strip_row)
