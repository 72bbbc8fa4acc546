"""Refusing spaces that are too large, before the seconds that it takes to lay them out."""

import math
from typing import Any

from gymnasium import spaces

from sb3_svpg.network.circuitry import MAX_SYNAPSES
from sb3_svpg.network.geometry import Picture
from sb3_svpg.network.layout import MAX_NEURONS, Layout
from sb3_svpg.policy.actions import ActionDecoder, is_continuous
from sb3_svpg.policy.memory import TRACES_PER_READING
from sb3_svpg.policy.options import resolve_options
from sb3_svpg.policy.parts import MAX_INPUTS, parts_of


def check_actions(space: spaces.Space, n_bins: int = 1) -> None:
    """:param n_bins: of each dimension of a Box of floats."""
    if (n_neurons := math.prod(space.shape or ()) * (n_bins if is_continuous(space) else 1)) > MAX_NEURONS:
        raise ValueError(f"The action space needs {n_neurons:,} neurons or more; the limit is {MAX_NEURONS:,}")


def check_inputs(
    observations: spaces.Space, actions: spaces.Space, options: dict[str, Any], picture: Picture | None
) -> None:
    """It counts too few inputs and weights, if anything: the network makes the exact check."""
    check_actions(actions)
    parts = parts_of(observations)
    n_inputs = sum(part.width for part in parts)
    options = resolve_options(options, n_inputs, actions)
    check_actions(actions, options["action_bins"])
    name = "The observation and its memory need" if options["memory"] else "The observation needs"
    if options["memory"]:
        readings = (part for part in parts if part.is_box and not part.is_picture(strictly=len(part.shape) < 2))
        n_pooled = 0 if picture is None else picture.pixels.size
        n_inputs += TRACES_PER_READING * max(sum(part.width for part in readings) - n_pooled, 0)
    if n_inputs > MAX_INPUTS:
        raise ValueError(f"{name} {n_inputs:,} inputs or more; the limit is {MAX_INPUTS:,}")
    sizes, blocks = ActionDecoder(actions, options["action_bins"]).sizes, options["connections"]
    layout = Layout(n_inputs, options["n_circuits"], options["circuit_size"], sizes, picture)
    paths = layout.connect([blocks] if isinstance(blocks, str) else list(blocks))
    if (n_weights := sum(math.prod(path.shape) for path in paths)) > MAX_SYNAPSES:
        raise ValueError(
            f"{name} {n_inputs:,} inputs and {n_weights:,} weights or more; the limit is {MAX_SYNAPSES:,}. Use fewer "
            "inputs, a lower n_circuits, or fewer connections"
        )
