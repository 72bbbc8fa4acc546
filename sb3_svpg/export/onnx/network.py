"""Deterministic rate inference as ONNX nodes."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import TYPE_CHECKING

import numpy as np

from sb3_svpg.export.description import Layer, Network, Projection, Threshold
from sb3_svpg.kernels.settling.mean_field import Schedule

if TYPE_CHECKING:
    from sb3_svpg.export.onnx.graph import Graph

# For each layer: the layers that it hears, each with the matrix that it hears it through.
Pathways = dict[str, list[tuple[str, str]]]


def by_circuit(graph: "Graph", values: str, sizes: Sequence[int]) -> Iterator[tuple[str, int]]:
    """Each run of circuits of one size as (batch, circuit, neuron), and its number of neurons."""
    first = 0
    for size, run in groupby(sizes):
        width = size * len(list(run))
        yield graph.reshape(graph.columns(values, slice(first, first + width)), width // size, size), width
        first += width


def _softmax(graph: "Graph", potentials: str, sizes: Sequence[int]) -> str:
    runs = [graph.reshape(graph("Softmax", run, axis=2), width) for run, width in by_circuit(graph, potentials, sizes)]
    return graph("Concat", *runs, axis=1)


def _steady_rates(graph: "Graph", potentials: str, layer: Layer, threshold: Threshold) -> str:
    """:func:`sb3_svpg.network.plain.threshold.steady_rates`."""
    size, g = layer.sizes[0], np.float32(threshold.inhibition)
    drives = graph.reshape(graph("Div", graph("Add", potentials, np.float32(1)), np.float32(size)), size)
    ordered = graph.top(drives, size)
    sums = graph("Pad", graph("CumSum", ordered, np.int64(1)), [0, 1, 0, 0])
    commons = graph("Mul", graph("Sub", np.float32(1), sums), g / (1 + g * np.arange(size + 1, dtype=np.float32)))
    rates = graph("Add", drives, graph("ReduceMin", commons, axes=[1]))
    return graph.reshape(graph("Clip", rates, np.float32(0), np.float32(threshold.highest_rate)), layer.size)


def _drive(graph: "Graph", projection: Projection, rates: str) -> str:
    sent = graph("Mul", graph("Sub", rates, projection.centre.astype(np.float32)), projection.gain.astype(np.float32))
    if (windows := projection.windows) is None:
        return graph("MatMul", sent, projection.weights.astype(np.float32))
    # The padding reads a column of zeros after the sources.
    source_at = np.full(math.prod(windows.padded), len(windows.places))
    source_at[windows.places] = np.arange(len(windows.places))
    planes = graph(
        "Gather", graph("Pad", sent, [0, 0, 0, 1]), source_at.reshape(windows.padded).transpose(2, 0, 1), axis=1
    )
    drive = graph("Conv", planes, projection.filters().astype(np.float32), strides=[windows.stride] * 2)
    return graph.reshape(graph("Transpose", drive, perm=[0, 2, 3, 1]), windows.n_neurons)


def _pass_up(graph: "Graph", network: Network, inputs: str, zeros: str) -> str:
    rates = {layer.name: graph.columns(inputs, layer.neurons) for layer in network.inputs}
    for layer in network.layers:
        drives = [_drive(graph, one, rates[one.source.name]) for one in network.incoming(layer)]
        potentials = graph("Sum", zeros, network.bias[layer.neurons].astype(np.float32), *drives)
        if layer.is_threshold and network.threshold is not None:
            rates[layer.name] = _steady_rates(graph, potentials, layer, network.threshold)
        else:
            rates[layer.name] = _softmax(graph, potentials, layer.sizes)
    return rates[network.output.name]


def _take_turn(body: "Graph", layer: Layer, turn: slice, drive: str, pathways: Pathways, rates: dict[str, str]) -> str:
    """A layer's rates, after a mean-field step of those of its neurons whose turn it is."""
    own = slice(max(turn.start - layer.neurons.start, 0), min(turn.stop - layer.neurons.start, layer.size))
    if own.start >= own.stop:
        return rates[layer.name]
    first, stop = np.searchsorted(np.cumsum([0, *layer.sizes]), [own.start, own.stop])
    heard = [body("MatMul", rates[source], body.columns(matrix, own)) for source, matrix in pathways[layer.name]]
    stepped = _softmax(body, body("Sum", body.columns(drive, own), *heard), layer.sizes[first:stop])
    before = [body.columns(rates[layer.name], slice(0, own.start))] if own.start else []
    after = [body.columns(rates[layer.name], slice(own.stop, layer.size))] if own.stop < layer.size else []
    return body("Concat", *before, stepped, *after, axis=1)


def _wire(graph: "Graph", network: Network, inputs: str, zeros: str) -> tuple[dict[str, str], Pathways]:
    """Each layer's constant drive, and what it hears from the layers. A projection is stored once for both ways."""
    resting = network.resting[None].astype(np.float32)
    drives = {layer.name: graph("Add", zeros, resting[:, layer.neurons]) for layer in network.layers}
    pathways: Pathways = {layer.name: [] for layer in network.layers}
    for one in network.projections:
        source, target, matrix = one.source.name, one.target.name, graph("Identity", one.effective().astype(np.float32))
        if one.source.is_input:
            arriving = graph("MatMul", graph.columns(inputs, one.source.neurons), matrix)
            drives[target] = graph("Add", drives[target], arriving)
            continue
        pathways[target].append((source, matrix))
        if source != target:
            pathways[source].append((target, graph("Transpose", matrix)))
    return drives, pathways


def _settle(graph: "Graph", network: Network, schedule: Schedule, inputs: str, zeros: str) -> str:
    """:func:`sb3_svpg.network.plain.rates.settle`, as a loop that each sample leaves by itself."""
    drives, pathways = _wire(graph, network, inputs, zeros)
    body = graph.inner()
    turn, go_on, previous, was_moving = (body.new_name() for _ in range(4))
    by_layer = {layer.name: body.columns(previous, layer.neurons) for layer in network.layers}
    for bounds in pairwise(np.cumsum([0, *network.sizes])[schedule.turns].tolist()):
        by_layer = {
            layer.name: _take_turn(body, layer, slice(*bounds), drives[layer.name], pathways, by_layer)
            for layer in network.layers
        }
    rates = body("Where", was_moving, body("Concat", *by_layer.values(), axis=1), previous)
    change = body(
        "ReduceMax" if schedule.every_neuron else "ReduceMean", body("Abs", body("Sub", rates, previous)), axes=[1]
    )
    moving = body("And", was_moving, body("GreaterOrEqual", change, np.float32(schedule.tolerance)))
    any_moving = body.cast(body("ReduceSum", body.cast(moving, np.float32), keepdims=0), bool)
    every, one = (None, network.n_neurons), (None, 1)
    finished = body.finish(
        [(turn, np.int64, ()), (go_on, bool, ()), (previous, np.float32, every), (was_moving, bool, one)],
        [(any_moving, bool, ()), (rates, np.float32, every), (moving, bool, one)],
    )
    start = graph("Add", zeros, network.even_rates()[None]), graph("Equal", zeros, zeros)
    return graph.columns(graph.loop(finished, schedule.max_iterations, *start)[0], network.output.neurons)


def action_rates(graph: "Graph", network: Network, inputs: str) -> str:
    """:param inputs: the rates at which they fire."""
    zeros = graph("Mul", graph.columns(inputs, slice(0, 1)), np.float32(0))
    if network.schedule is None:
        return _pass_up(graph, network, inputs, zeros)
    return _settle(graph, network, network.schedule, inputs, zeros)
