""":mod:`sb3_svpg.kernels.inputs.memory` as ONNX nodes."""

from typing import TYPE_CHECKING

import numpy as np

from sb3_svpg.export.description import Memory
from sb3_svpg.kernels.inputs.memory import FIRST_CHANNEL, IS_RUNNING

if TYPE_CHECKING:
    from sb3_svpg.export.onnx.graph import Graph


def perceive(graph: "Graph", memory: Memory, state: str, columns: str) -> tuple[str, str]:
    """The state once it has taken in an observation's columns, and what the network sees of its traces."""
    taps, traces, first = memory.taps, memory.traces, memory.size - len(memory.traces)
    # No reading is beyond float32's range where the graph has no float64.
    widest = np.inf if graph.float64 else np.finfo(np.float32).max
    limited = graph.clip(columns, *(taps[end].clip(-widest, widest) for end in ("low", "high")))
    running = graph.columns(state, slice(IS_RUNNING, FIRST_CHANNEL))
    acted = graph.columns(state, slice(FIRST_CHANNEL + memory.n_channels, first))
    head = graph("Concat", running, _pool(graph, limited, taps, memory.n_channels), acted, axis=1)
    origins = graph("Gather", head, traces["origin"], axis=1)
    old = graph.columns(state, slice(first, memory.size))
    own = graph("Where", graph.cast(running, bool), old, graph("Mul", origins, traces["start"]))
    return graph("Concat", head, own, axis=1), graph("Add", own, graph("Mul", origins, traces["shown"]))


def remember(graph: "Graph", memory: Memory, state: str, action_columns: str) -> str:
    traces, first = memory.traces, memory.size - len(memory.traces)
    running = graph("Mul", graph.columns(state, slice(IS_RUNNING, FIRST_CHANNEL)), np.float64(0))
    observed = graph.columns(state, slice(FIRST_CHANNEL, FIRST_CHANNEL + memory.n_channels))
    acted = _pool(graph, action_columns, memory.action_taps, memory.n_action_channels)
    head = graph("Concat", graph("Add", running, np.float64(1)), observed, acted, axis=1)
    old = graph.columns(state, slice(first, memory.size))
    sources = graph("Gather", graph("Concat", head, old, axis=1), traces["source"], axis=1)
    new = graph("Add", graph("Mul", old, traces["keep"]), graph("Mul", sources, traces["take"]))
    return graph("Concat", head, new, axis=1)


def _pool(graph: "Graph", columns: str, taps: np.ndarray, n_channels: int) -> str:
    """Each channel gathers its own columns, and fills up with a column of zeros."""
    members = [np.flatnonzero(taps["channel"] == channel) for channel in range(n_channels)]
    table = np.full((n_channels, max(map(len, members))), len(taps))
    for row, own in zip(table, members, strict=True):
        row[: len(own)] = own
    weighted = graph("Pad", graph("Mul", columns, taps["weight"]), [0, 0, 0, 1])
    return graph("ReduceSum", graph("Gather", weighted, table, axis=1), [2], keepdims=0)
