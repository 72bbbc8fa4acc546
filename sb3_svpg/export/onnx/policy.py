"""A policy as an ONNX model: raw observations in, actions out."""

import os
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from sb3_svpg.common.checks import check_choice
from sb3_svpg.common.saving import write_atomically
from sb3_svpg.export.describing import describe_for_export
from sb3_svpg.export.description import Encoding, Part
from sb3_svpg.export.onnx.actions import decode, restrict
from sb3_svpg.export.onnx.memory import perceive, remember
from sb3_svpg.export.onnx.network import action_rates

if TYPE_CHECKING:
    from sb3_svpg.export.onnx.graph import Graph


def to_onnx(
    model: Any, path: str | os.PathLike[str], float64: bool = True, *, harmless_wrappers: Collection[type | str] = ()
) -> None:
    """Write the deterministic rate policy, with its observation encoding and action decoding, for any batch size.

    The input is ``observation``, or for a Dict one for each key, in the space's dtype. The output is ``action``, or
    ``action_`` if a key has that name. The statistics of the model's ``VecNormalize`` are included.
    A memory adds the input ``state`` and the output ``next_state``, and masks the input ``action_masks``.
    A run fails on what ``predict`` would refuse: a value that is not finite or not in its choice, or an empty mask.

    :param model: an SVPG model or an RWTAPolicy.
    :param float64: False writes float32 in its place everywhere, inputs and output too, for runtimes that lack it.
    :param harmless_wrappers: classes or names of your wrappers around a ``VecNormalize`` that change no observation.
    """
    from sb3_svpg.export.onnx.graph import Graph

    policy = describe_for_export(model, "to_onnx", harmless_wrappers)
    check_choice("float64", float64, (True, False))
    if not float64:
        policy.encoding.check_float32("to_onnx with float64=False")
    encoding, memory, masks, decoding = policy.encoding, policy.memory, policy.masks, policy.decoding
    names, own = _names(encoding.keys or ["observation"])
    graph, width = Graph({*names.values(), *own.values()}, float64), len(decoding.values)
    by_key = {one.key: (names[one.key], one.dtype, _shape(one)) for one in encoding.parts}
    inputs = [by_key[key] for key in encoding.keys or by_key]
    pieces = {part: _columns(graph, names[part.key], part) for part in encoding.parts}
    checks = [_check(graph, piece, part, names[part.key]) for part, piece in pieces.items() if _can_be_wrong(part)]
    columns = graph("Concat", *(_normalised(graph, piece, part) for part, piece in pieces.items()), axis=1)
    if memory is not None:
        inputs.append((own["state"], np.dtype(np.float64), ["batch", memory.size]))
        checks.append(graph.demand(graph.is_finite(own["state"]), "The state is not finite"))
        state, shown = perceive(graph, memory, own["state"], columns)
        columns = graph("Concat", columns, shown, axis=1)
    # The checks are zeros. Adding them keeps a runtime from leaving them out.
    rates = graph("Sum", action_rates(graph, policy.network, _input_rates(graph, columns, encoding)), *checks)
    if masks is not None:
        if masks.places is None:
            inputs.append((allowed := own["action_masks"], np.dtype(bool), ["batch", width]))
        else:
            flags = graph("Gather", graph("Flatten", names[masks.key]), masks.places, axis=1)
            allowed = graph("Greater", graph.cast(flags, np.float32), np.float32(0))
        rates = restrict(graph, rates, allowed, masks, decoding)
    action = graph("Reshape", decode(graph, rates, decoding), [-1, *decoding.shape], name=own["action"])
    outputs = [(action, decoding.values.dtype, ["batch", *decoding.shape])]
    if memory is not None:
        state = remember(graph, memory, state, _columns(graph, action, memory.action))
        outputs.append((graph("Identity", state, name=own["next_state"]), np.dtype(np.float64), ["batch", memory.size]))
    write_atomically(path, graph.serialise(inputs, outputs))


def _names(keys: Collection[Any]) -> tuple[dict[Any, str], dict[str, str]]:
    """The names of the keys and of our own ends. A key that can be a name keeps it; others get ``_`` until free."""

    def as_text(key: Any) -> str:
        return str(key).encode(errors="backslashreplace").decode() or "observation"

    def free(name: str) -> str:
        return free(f"{name}_") if name in names.values() else name

    names = {key: as_text(key) for key in keys if isinstance(key, str) and as_text(key) == key}
    for key in keys:
        if key not in names:
            names[key] = free(as_text(key))
    return names, {name: free(name) for name in ("action", "state", "next_state", "action_masks")}


def _shape(part: Part) -> list[Any]:
    return ["batch", *([None] * 3 if part.is_image else part.shape)]


def _columns(graph: "Graph", name: str, part: Part) -> str:
    values = graph.reshape(_channels_first(graph, name, part), part.size)
    if part.counts is not None:
        owners, stood_for = part.stood_for()
        values = graph("Equal", graph("Gather", graph.cast(values, np.int64), owners, axis=1), stood_for)
    return graph.cast(values, np.float64)


def _can_be_wrong(part: Part) -> bool:
    return part.counts is not None or part.dtype.kind == "f"


def _check(graph: "Graph", columns: str, part: Part, name: str) -> str:
    if part.counts is None:
        return graph.demand(graph.is_finite(columns), f"A value of {name!r} is not finite")
    n_chosen = graph.cast(graph("ReduceSum", columns, [1]), np.int64)
    return graph.demand(graph("Equal", n_chosen, np.int64(part.size)), f"A value of {name!r} is none of its choices")


def _normalised(graph: "Graph", values: str, part: Part) -> str:
    for one in part.normalisers:
        values = graph.clip(graph("Div", graph.subtract(values, one.mean), one.spread), -one.limit, one.limit)
    return values


def _channels_first(graph: "Graph", name: str, part: Part) -> str:
    """As ``predict`` does, take an image with its channels where the env has them or where SB3 has moved them."""
    if not part.is_image:
        return name
    differences = graph("Abs", graph("Sub", graph("Shape", name, start=1), list(part.shape)))
    moved, kept, dtype, shape = graph.inner(), graph.inner(), part.dtype, [None] * 4
    return graph(
        "If",
        graph.cast(graph("ReduceSum", differences, keepdims=0), bool),
        then_branch=moved.finish([], [(moved("Transpose", name, perm=[0, 3, 1, 2]), dtype, shape)]),
        else_branch=kept.finish([], [(kept("Identity", name), dtype, shape)]),
    )


def _input_rates(graph: "Graph", values: str, encoding: Encoding) -> str:
    def clipped(rates: str) -> str:
        return graph("Clip", rates, np.float32(0), np.float32(1))

    levels = graph.cast(graph("Mul", graph.subtract(values, encoding.low), encoding.scale), np.float32)
    rates = graph("Where", encoding.is_squashed, graph("Sigmoid", levels), clipped(levels))
    if encoding.contrast == 1:
        return rates
    sharp = graph("Mul", graph("Sub", rates, np.float32(0.5)), np.float32(encoding.contrast))
    return clipped(graph("Add", sharp, np.float32(0.5)))
