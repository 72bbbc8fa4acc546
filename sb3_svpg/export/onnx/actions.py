"""The action neurons' rates to deterministic actions, as ONNX nodes."""

from typing import TYPE_CHECKING

import numpy as np

from sb3_svpg.export.description import Decoding, Grading, Masks
from sb3_svpg.export.onnx.network import by_circuit

if TYPE_CHECKING:
    from sb3_svpg.export.onnx.graph import Graph


def restrict(graph: "Graph", rates: str, allowed: str, masks: Masks, decoder: Decoding) -> str:
    """Rates in which no forbidden neuron can win. They need not add up to 1."""
    runs = by_circuit(graph, graph.cast(allowed, np.float32), decoder.sizes)
    has_choice = graph.cast(graph("Concat", *(graph("ReduceSum", run, [2]) for run, _ in runs), axis=1), bool)
    zero = graph.demand(has_choice, "An action mask is empty")
    return graph("Where", allowed, graph("Max", rates, np.float32(masks.least_rate)), zero)


def decode(graph: "Graph", rates: str, decoder: Decoding) -> str:
    if decoder.grading is not None:
        steps = graph("Mul", _best_places(graph, rates, decoder, decoder.grading), decoder.grading.spacing)
        exact = graph.clip(graph("Add", steps, decoder.low.astype(np.float64)), decoder.low, decoder.high)
        return graph.cast(exact if decoder.values.dtype.kind == "f" else graph("Round", exact), decoder.values.dtype)
    if decoder.readout == "winner":
        ranks = [graph("ArgMax", run, axis=2, keepdims=0) for run, _ in by_circuit(graph, rates, decoder.sizes)]
        return graph("Gather", decoder.values, graph("Add", graph("Concat", *ranks, axis=1), decoder.ends[:-1]))
    weighted = graph("Mul", graph.cast(rates, np.float64), decoder.values.astype(np.float64))
    means = [graph("ReduceSum", run, [2], keepdims=0) for run, _ in by_circuit(graph, weighted, decoder.sizes)]
    return graph.cast(graph.clip(graph("Concat", *means, axis=1), decoder.low, decoder.high), decoder.values.dtype)


def _best_places(graph: "Graph", rates: str, decoder: Decoding, grading: Grading) -> str:
    """:func:`sb3_svpg.kernels.neurons.grading.best_place`, with every circuit padded to the largest by rates of 0."""
    sizes, widths = decoder.sizes, grading.coarseness
    ranks, n_neurons = np.arange(max(sizes)), sum(sizes)
    columns = np.where(ranks < np.array(sizes)[:, None], decoder.ends[:-1, None] + ranks, n_neurons)
    padded = graph.cast(graph("Pad", rates, [0, 0, 0, 1]), np.float64)
    own = graph("Gather", padded, columns, axis=1)
    peak = graph("ArgMax", graph.cast(own, np.float32), axis=2)
    distances = graph("Sub", ranks, peak)

    def valleys(side: str, is_beyond: np.ndarray, reverse: int) -> str:
        """How many valleys lie between the peak and each neuron on one side of it."""
        others = graph("Mul", graph("Unsqueeze", own, [2]), is_beyond.astype(np.float64))
        highest = graph("ReduceMax", others, axes=[3], keepdims=0)
        is_deep = graph("Greater", highest, graph("Mul", own, np.float64(grading.valley_depth)))
        is_valley = graph("And", graph(side, distances, np.int64(0)), is_deep)
        return graph("CumSum", graph.cast(is_valley, np.float32), np.int64(2), exclusive=1, reverse=reverse)

    def mean_place(counted: str) -> str:
        weights = graph("Mul", own, graph.cast(counted, np.float64))
        moment = graph("ReduceSum", graph("Mul", weights, ranks.astype(np.float64)), [2], keepdims=0)
        return graph("Div", moment, graph("ReduceSum", weights, [2], keepdims=0))

    passed = valleys("Greater", ranks > ranks[:, None], 0), valleys("Less", ranks < ranks[:, None], 1)
    on_hill = graph("Equal", graph("Add", *passed), np.float32(0))
    # A circuit with a neuron for every value has a coarseness of 0, and takes its peak alone.
    is_near = graph("LessOrEqual", graph("Abs", distances), (widths > 0).astype(np.int64)[:, None])
    return graph("Add", graph("Mul", mean_place(on_hill), widths), graph("Mul", mean_place(is_near), 1 - widths))
