"""The one primitive under every product: add a few scaled rows of a matrix to a vector.

Spikes and most image pixels are sparse, so listing rows beats a dense product. It also gives a sample the same bits
in any batch, which BLAS does not.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sb3_svpg.kernels.jit import inner

TILE_WIDTHS = (64, 32, 16, 8, 4, 2, 1)


@intrinsic
def _add_tiles(typing_context: Any, out: Any, matrix: Any, column: Any, rows: Any, scales: Any, count: Any) -> Any:
    """Hold a tile of ``out`` in vector registers while all the rows are added: no plain loop compiles to this."""
    expected = ((out, types.float32), (matrix, types.float32), (rows, types.int32), (scales, types.float32))
    if any(array.layout != "C" or array.dtype != dtype for array, dtype in expected):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, source, indices, factors = (
            context.make_array(signature.args[position])(context, builder, arguments[position])
            for position in (0, 1, 3, 4)
        )
        index = arguments[2].type
        stride = builder.extract_value(source.shape, 1)
        start = index(0)
        for width in TILE_WIDTHS:
            tile = ir.VectorType(ir.FloatType(), width)
            first_lane = ir.Constant(ir.VectorType(ir.IntType(32), width), None)
            stop = builder.and_(target.nitems, index(-width))
            total = cgutils.alloca_once(builder, tile)
            with cgutils.for_range_slice(builder, start, stop, index(width)) as (offset, _):
                destination = builder.bitcast(builder.gep(target.data, [offset]), tile.as_pointer())
                origin = builder.gep(source.data, [builder.add(arguments[2], offset)])
                builder.store(builder.load(destination, align=4), total)
                with cgutils.for_range(builder, arguments[5]) as loop:
                    row = builder.sext(builder.load(builder.gep(indices.data, [loop.index])), index)
                    address = builder.bitcast(builder.gep(origin, [builder.mul(row, stride)]), tile.as_pointer())
                    scale = builder.load(builder.gep(factors.data, [loop.index]))
                    scale = builder.insert_element(tile(ir.Undefined), scale, ir.IntType(32)(0))
                    scale = builder.shuffle_vector(scale, scale, first_lane)
                    term = builder.fmul(scale, builder.load(address, align=4), flags=["contract"])
                    builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
                builder.store(builder.load(total), destination, align=4)
            start = stop
        return context.get_dummy_value()

    return types.void(out, matrix, types.intp, rows, scales, types.intp), generate


@inner
def add_rows(
    out: np.ndarray, matrix: np.ndarray, column: int, rows: np.ndarray, scales: np.ndarray, count: int
) -> None:
    """``out += Σ_k scales[k] * matrix[rows[k], column : column + len(out)]`` over the first ``count`` entries."""
    _add_tiles(out, matrix, column, rows, scales, count)  # type: ignore[call-arg]


@inner
def transmit(
    out: np.ndarray, to_hidden: np.ndarray, to_action: np.ndarray, rows: np.ndarray, scales: np.ndarray, count: int
) -> None:
    """Add the listed neurons' outgoing weights to all neurons' input. A block that is left out has no rows."""
    n_hidden = to_hidden.shape[1]
    if len(to_hidden):
        add_rows(out[:n_hidden], to_hidden, 0, rows, scales, count)
    if len(to_action):
        add_rows(out[n_hidden:], to_action, 0, rows, scales, count)


@inner
def potentiate(
    to_hidden: np.ndarray,
    to_action: np.ndarray,
    neurons: np.ndarray,
    post: np.ndarray,
    rows: np.ndarray,
    scales: np.ndarray,
    counts: np.ndarray,
) -> None:
    """To the update of each listed neuron's outgoing weights, add its own list of rows of postsynaptic activity.

    All the neurons use one strip of ``post`` while it is in the first-level cache.
    """
    n_hidden, width = to_hidden.shape[1], TILE_WIDTHS[0]
    for column in range(0, n_hidden if len(to_hidden) else 0, width):
        for entry in range(len(neurons)):
            if counts[entry]:
                strip = to_hidden[neurons[entry]][column : column + width]
                add_rows(strip, post, column, rows[entry], scales[entry], counts[entry])
    for entry in range(len(neurons) if len(to_action) else 0):
        if counts[entry]:
            add_rows(to_action[neurons[entry]], post, n_hidden, rows[entry], scales[entry], counts[entry])


@inner
def list_nonzero(values: np.ndarray, rows: np.ndarray, scales: np.ndarray) -> int:
    """Fill ``rows`` and ``scales`` with the places and values of the nonzero entries; return how many there are."""
    count = np.uint64(0)
    for place in range(len(values)):
        rows[count] = place
        scales[count] = values[place]
        count += np.uint64(values[place] != 0)
    return np.intp(count)  # type: ignore[return-value]


@inner
def fill(out: np.ndarray, values: np.ndarray) -> None:
    for place in range(len(out)):
        out[place] = values[place]
