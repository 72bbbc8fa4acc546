"""The layered rule for a band of samples in a dense network: up, down, and the sums ``xᵀ m Δ``.

It works on copies of the weights, cut into strips that stay in the cache and padded with zeros to whole vectors. So a
product may run past the end of a layer, where it adds nothing, and every row of a band has room to spare.
"""

from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.kernels.circuits import compete
from sb3_svpg.kernels.jit import inner
from sb3_svpg.kernels.single import Net, transmit
from sb3_svpg.kernels.tiles import TILE_COLUMNS, TILE_ROWS, WHOLE_VECTOR, add_all_to_four
from sb3_svpg.kernels.vectors import FLOAT_BYTES, address, floats

BAND = 64
# For each projection, the addresses of its strips going up and going down, of its sums, and of what its sources sent.
COPIES = np.dtype([(name, np.intp) for name in ("up", "down", "sums", "sent")])


class Band(NamedTuple):
    """
    :param rates: a row for each sample, as ``changes`` has for their Δ, and as what was sent has. All are as long.
    :param bias_sums: ``Σ m Δ``.
    """

    copies: np.ndarray
    rates: np.ndarray
    changes: np.ndarray
    bias_sums: np.ndarray


@inner
def padded(count: int) -> int:
    return (count + WHOLE_VECTOR - 1) & -WHOLE_VECTOR


@inner
def copy_weights(net: Net, band: Band) -> None:
    for entry in range(len(net.projections)):
        one, copies = net.projections[entry], band.copies[entry]
        weights, gain, n_sources, n_targets = floats(one.weights), floats(one.gain), one.n_sources, one.n_targets
        for first in range(0, n_targets, TILE_COLUMNS):
            strip = floats(copies.up + first * n_sources * FLOAT_BYTES)
            for source in range(n_sources):
                for column in range(min(TILE_COLUMNS, n_targets - first)):
                    strip[source * TILE_COLUMNS + column] = weights[source * n_targets + first + column]
        for source in range(0 if one.from_inputs else n_sources):
            column = source % TILE_COLUMNS
            strip = floats(copies.down + ((source - column) * n_targets + column) * FLOAT_BYTES)
            for target in range(n_targets):
                strip[target * TILE_COLUMNS] = gain[source] * weights[source * n_targets + target]


@inner
def _multiply(out: Any, left: Any, right: Any, shape: Any) -> None:
    """``out += left @ right``, for a shape of (rows, terms, columns).

    :param out: its address and stride; ``left`` has those and its step.
    :param right: its address, its stride, and how far a strip starts from the first, for each column before it.
    """
    n_rows, n_terms, n_columns = shape
    for column in range(0, n_columns, TILE_COLUMNS):
        for row in range(0, n_rows, TILE_ROWS):
            add_all_to_four(
                (out[0] + (row * out[1] + column) * FLOAT_BYTES, out[1]),
                (left[0] + row * left[1] * FLOAT_BYTES, left[1], left[2]),
                (right[0] + column * right[2] * FLOAT_BYTES, right[1]),
                n_terms,
                padded(min(TILE_COLUMNS, n_columns - column)),
            )


@inner
def pass_up(net: Net, band: Band, inputs: np.ndarray, rows: np.ndarray) -> None:
    """:func:`sb3_svpg.network.layered.pass_up`, for these rows of the inputs."""
    rates, width, count = address(band.rates), band.rates.shape[1], len(rows)
    stride, bias = width * FLOAT_BYTES, floats(address(net.bias))
    for sample in range(BAND):
        own = floats(rates + sample * stride)
        for neuron in range(len(net.bias)):
            own[neuron] = bias[neuron]
    for depth in range(len(net.layers)):
        layer = net.layers[depth]
        for entry in range(len(net.projections)):
            one, copies = net.projections[entry], band.copies[entry]
            if one.target != layer.neuron:
                continue
            for sample in range(count):
                given = address(inputs) + rows[sample] * inputs.strides[0]
                transmit(copies.sent + sample * stride, one, given, rates + sample * stride)
            out, left = (rates + one.target * FLOAT_BYTES, width), (copies.sent, width, np.intp(1))
            right = copies.up, np.intp(TILE_COLUMNS), one.n_sources
            _multiply(out, left, right, (count, one.n_sources, one.n_targets))
        for sample in range(count):
            row = rates + sample * stride
            compete(row, row, np.intp(0), np.float32(1), net.circuits, layer.first, layer.stop)


@inner
def pass_down(net: Net, band: Band, count: int, strength: float) -> None:
    """:func:`sb3_svpg.network.layered.pass_down`. The changes come in holding the output's Δ, and else zeros."""
    changes, width = address(band.changes), band.changes.shape[1]
    for depth in range(len(net.layers) - 2, -1, -1):
        layer = net.layers[depth]
        for entry in range(len(net.projections)):
            one = net.projections[entry]
            if one.source == layer.neuron and not one.from_inputs:
                out = changes + one.source * FLOAT_BYTES, width
                left = changes + one.target * FLOAT_BYTES, width, np.intp(1)
                right = band.copies[entry].down, np.intp(TILE_COLUMNS), one.n_targets
                _multiply(out, left, right, (count, one.n_targets, one.n_sources))
        for sample in range(count):
            row, rates = changes + sample * width * FLOAT_BYTES, address(band.rates) + sample * width * FLOAT_BYTES
            compete(row, row, rates, np.float32(strength), net.circuits, layer.first, layer.stop)


@inner
def add_sums(net: Net, band: Band, modulators: np.ndarray) -> None:
    """``xᵀ m Δ`` for each projection, and ``m Δ`` for the biases."""
    changes, width, total = address(band.changes), band.changes.shape[1], floats(address(band.bias_sums))
    for sample in range(len(modulators)):
        own, factor = floats(changes + sample * width * FLOAT_BYTES), modulators[sample]
        for neuron in range(len(net.bias)):
            own[neuron] *= factor
            total[neuron] += own[neuron]
    for entry in range(len(net.projections)):
        one, copies = net.projections[entry], band.copies[entry]
        out, left = (copies.sums, padded(one.n_targets)), (copies.sent, np.intp(1), width)
        right = changes + one.target * FLOAT_BYTES, width, np.intp(1)
        _multiply(out, left, right, (one.n_sources, len(modulators), one.n_targets))
