"""A policy as an ONNX model: raw observations in, actions out."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from sb3_svpg.common.saving import write_atomically
from sb3_svpg.export.onnx_network import action_rates, by_circuit
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.policy.actions import ActionDecoder
from sb3_svpg.policy.observations import ObservationEncoder, Part

if TYPE_CHECKING:
    from sb3_svpg.export.onnx_graph import Graph


def to_onnx(model: Any, path: str | os.PathLike[str]) -> None:
    """Write the deterministic rate policy, with its observation encoding and action decoding, for any batch size.

    The input is ``observation``, or for a Dict one for each key, in the space's dtype. The output is ``action``. The
    statistics of the model's ``VecNormalize`` are included.

    :param model: an SVPG model or an RWTAPolicy.
    """
    from sb3_svpg.export.onnx_graph import Graph

    if not isinstance(policy := getattr(model, "policy", model), RWTAPolicy):
        raise ValueError(f"to_onnx takes an SVPG model or an RWTAPolicy; got a {type(model).__name__}")
    graph, encoder, space, normaliser = Graph(), policy.encoder, policy.observation_space, _normaliser(model)
    named = space.spaces if isinstance(space, spaces.Dict) else {"observation": space}
    columns, inputs = [], {}
    for name, part in zip(encoder.keys or named, encoder.parts, strict=True):
        dtype = named[name].dtype
        values = graph.reshape(graph.cast(_channels_first(graph, name, part, dtype), np.float64), part.size)
        if (statistics := _statistics(normaliser, name)) is not None:
            scores = graph(
                "Div",
                graph("Sub", values, statistics.mean.ravel()),
                np.sqrt(statistics.var.ravel() + normaliser.epsilon),
            )
            values = _clip(graph, scores, -normaliser.clip_obs, normaliser.clip_obs)
        columns.append(values if part.counts is None else _one_hot(graph, values, part))
        inputs[name] = name, dtype, ["batch", *([None] * 3 if part.is_image else part.shape)]
    rates = action_rates(graph, policy.network, _input_rates(graph, graph("Concat", *columns, axis=1), encoder))
    decoder = policy.decoder
    action = graph("Reshape", _decode(graph, rates, decoder), [-1, *decoder.shape], name="action")
    output = action, decoder.values.dtype, ["batch", *decoder.shape]
    write_atomically(path, graph.serialise([inputs[name] for name in named], [output]))


def _normaliser(model: Any) -> Any:
    normaliser = None if isinstance(model, RWTAPolicy) else model.get_vec_normalize_env()
    if normaliser is None or not normaliser.norm_obs:
        if getattr(model, "_is_normalised", False):
            raise ValueError(
                "This model learned behind a VecNormalize. Load it with that env, so that it is exported too"
            )
        return None
    observed = normaliser.obs_rms.values() if isinstance(normaliser.obs_rms, dict) else [normaliser.obs_rms]
    if model.get_env() is not normaliser or any(statistics.mean.ndim == 3 for statistics in observed):
        raise ValueError("A VecNormalize is exported only as the outermost wrapper, and not on pictures")
    return normaliser


def _statistics(normaliser: Any, name: str) -> Any:
    if normaliser is None:
        return None
    return normaliser.obs_rms.get(name) if isinstance(normaliser.obs_rms, dict) else normaliser.obs_rms


def _channels_first(graph: "Graph", name: str, part: Part, dtype: Any) -> str:
    """As ``predict`` does, take an image with its channels where the env has them or where SB3 has moved them."""
    if not part.is_image:
        return name
    differences = graph("Abs", graph("Sub", graph("Shape", name, start=1), list(part.shape)))
    moved, kept, shape = graph.inner(), graph.inner(), [None] * 4
    return graph(
        "If",
        graph.cast(graph("ReduceSum", differences, keepdims=0), bool),
        then_branch=moved.finish([], [(moved("Transpose", name, perm=[0, 3, 1, 2]), dtype, shape)]),
        else_branch=kept.finish([], [(kept("Identity", name), dtype, shape)]),
    )


def _clip(graph: "Graph", values: str, low: Any, high: Any) -> str:
    return graph("Min", graph("Max", values, np.float64(low)), np.float64(high))


def _one_hot(graph: "Graph", values: str, part: Part) -> str:
    assert part.counts is not None
    owners = np.repeat(np.arange(part.size), part.counts)
    stood_for = np.arange(part.width) - part.firsts[owners] + part.start[owners]
    return graph.cast(
        graph("Equal", graph.cast(graph("Gather", values, owners, axis=1), np.int64), stood_for), np.float64
    )


def _input_rates(graph: "Graph", values: str, encoder: ObservationEncoder) -> str:
    low, scale = encoder.to_levels()
    levels = graph.cast(graph("Mul", graph("Sub", values, low), scale), np.float32)
    is_squashed = np.isin(np.arange(encoder.n_inputs), encoder.squashed)
    return graph("Where", is_squashed, graph("Sigmoid", levels), graph("Clip", levels, np.float32(0), np.float32(1)))


def _decode(graph: "Graph", rates: str, decoder: ActionDecoder) -> str:
    if decoder.readout == "winner":
        ranks = [graph("ArgMax", run, axis=2, keepdims=0) for run, _ in by_circuit(graph, rates, decoder.sizes)]
        return graph("Gather", decoder.values, graph("Add", graph("Concat", *ranks, axis=1), decoder.firsts))
    weighted = graph("Mul", graph.cast(rates, np.float64), decoder.values.astype(np.float64))
    means = [graph("ReduceSum", run, [2], keepdims=0) for run, _ in by_circuit(graph, weighted, decoder.sizes)]
    return graph.cast(_clip(graph, graph("Concat", *means, axis=1), decoder.low, decoder.high), decoder.values.dtype)
