"""Refusing spaces that are too large, before the seconds that it takes to lay them out."""

import math
from typing import Any

from gymnasium import spaces

from sb3_svpg.network.circuitry import MAX_SYNAPSES
from sb3_svpg.network.layout import MAX_NEURONS, Layout
from sb3_svpg.policy.actions import ActionDecoder, is_continuous
from sb3_svpg.policy.memory import TRACES_PER_READING
from sb3_svpg.policy.options import resolve_options
from sb3_svpg.policy.parts import MAX_INPUTS, parts_of


def check_actions(space: spaces.Space, n_bins: int = 1) -> None:
    """:param n_bins: of each dimension of a Box of floats."""
    if (n_neurons := math.prod(space.shape or ()) * (n_bins if is_continuous(space) else 1)) > MAX_NEURONS:
        raise ValueError(f"The action space needs {n_neurons:,} neurons or more; the limit is {MAX_NEURONS:,}")


def check_inputs(observation_space: spaces.Space, action_space: spaces.Space, options: dict[str, Any]) -> None:
    """It counts too few inputs and weights, if anything: the network makes the exact check."""
    check_actions(action_space)
    parts = parts_of(observation_space)
    n_inputs = sum(part.width for part in parts)
    is_dense, own = options["convolutions"] is None, resolve_options(options, n_inputs, action_space)
    check_actions(action_space, own["action_bins"])
    if own["memory"] and is_dense:
        readings = (part for part in parts if part.is_box and not part.is_picture(strictly=len(part.shape) < 2))
        n_inputs += TRACES_PER_READING * sum(part.width for part in readings)
    name = "The observation and its memory need" if own["memory"] else "The observation needs"
    if n_inputs > MAX_INPUTS:
        raise ValueError(f"{name} {n_inputs:,} inputs or more; the limit is {MAX_INPUTS:,}")
    if is_dense:
        sizes = ActionDecoder(action_space, own["action_bins"]).sizes
        layout = Layout(n_inputs, own["n_circuits"], own["circuit_size"], sizes)
        paths = layout.connect([blocks] if isinstance(blocks := own["connections"], str) else list(blocks))
        if (n_weights := sum(math.prod(path.shape) for path in paths)) > MAX_SYNAPSES:
            raise ValueError(
                f"{name} {n_inputs:,} inputs and {n_weights:,} weights or more; the limit is {MAX_SYNAPSES:,}. Use "
                "fewer inputs, a lower n_circuits, or fewer connections"
            )
