"""The one place that chooses between one compiled call and the plain path, and says why.

Both give the same results. The plain path walks the layers in Python, and serves every network.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch as th

from sb3_svpg.network.compiled.fast import NumbaBackend

# Of inputs and neurons. With more, a band outgrows the caches.
_MOST_ROWS = 16_384
# In a rollout, all of which the kernel needs as floats at once.
_MOST_INPUTS = 2**25
# Each reason for the plain path, and whether it holds.
Obstacles = Mapping[str, Any]


class Engine(NamedTuple):
    """:param obstacle: why the plain path is taken; None if it is not."""

    obstacle: str | None

    @property
    def is_compiled(self) -> bool:
        return self.obstacle is None

    def __str__(self) -> str:
        return "compiled" if self.is_compiled else f"plain and slower, because {self.obstacle}"


def for_samples(network: Any) -> Engine:
    """A pass up for one sample at a time, on rates or on threshold spikes."""
    return _first(_of_weights(network), {"it has convolutions": network.layout.windows})


def for_decisions(network: Any, action_values: np.ndarray) -> Engine:
    """A few decisions, from the observations to the actions."""
    return _first(_of_dynamics(network), _of_samples(network), _of_actions(action_values))


def for_steps(actor: Any, critic: Any, action_values: np.ndarray, hidden_credit: str) -> Engine:
    """A decision and both networks' updates, on every step."""
    own = actor.dynamics
    is_even = own.is_cascade and own.spike_timing == "even" and own.firing_rate == 1 and own.decision_margin is None
    is_even = is_even and own.coding == "spike" and not actor.layout.has_threshold_neurons
    dynamics = {} if is_even else _of_dynamics(actor)
    parts = _of_samples(actor), _of_samples(critic), _of_actions(action_values)
    return _first(_of_credit(hidden_credit), dynamics, *parts)


def for_batches(network: Any, n_samples: int = 1, hidden_credit: str = "feedback", rehearses: bool = False) -> Engine:
    """Updates from minibatches."""
    is_long = network.layout.n_inputs * n_samples > _MOST_INPUTS
    others = {"of rehearsal": rehearses, f"a rollout has over {_MOST_INPUTS:,} input values": is_long}
    return _first(_of_credit(hidden_credit), _of_dynamics(network), others, _of_size(network), _of_weights(network))


def for_replay(actor: Any, critic: Any, optimizer: Any) -> Engine:
    """Drawing a batch, and every network's update from it. An actor that acts on spikes learns on its rates."""
    is_adam = is_plain_adam(optimizer, actor.blocks())
    return _first(
        {"its optimizer is not a plain Adam": not is_adam}, _of_size(actor), _of_size(critic), _of_weights(actor)
    )


def is_plain_adam(optimizer: Any, blocks: dict[str, th.Tensor]) -> bool:
    """Whether a kernel can take its step."""
    if type(optimizer) not in (th.optim.Adam, th.optim.AdamW) or len(optimizer.param_groups) != 1:
        return False
    group, tensors = optimizer.param_groups[0], blocks.values()
    has_hooks = optimizer._optimizer_step_pre_hooks or optimizer._optimizer_step_post_hooks
    has_extras = (
        group["amsgrad"] or group["maximize"] or (group["weight_decay"] and not group["decoupled_weight_decay"])
    )
    if "step" in vars(optimizer) or has_hooks or has_extras or [*map(id, group["params"])] != [*map(id, tensors)]:
        return False
    return all(block.is_cpu and block.dtype == th.float32 and block.is_contiguous() for block in tensors)


def _first(*groups: Obstacles) -> Engine:
    return Engine(next((reason for group in groups for reason, holds in group.items() if holds), None))


def _of_credit(hidden_credit: str) -> Obstacles:
    return {f"of hidden_credit={hidden_credit!r}": hidden_credit != "feedback"}


def _of_dynamics(network: Any) -> Obstacles:
    own = network.dynamics
    return {
        f"of settling={own.settling!r}": own.top_down,
        "it runs on spikes": own.coding == "spike",
        "of rate_noise": own.rate_noise,
    }


def _of_size(network: Any) -> Obstacles:
    n_rows = network.layout.n_inputs + network.layout.n_neurons
    return {f"it has over {_MOST_ROWS:,} inputs and neurons": n_rows > _MOST_ROWS}


def _of_weights(network: Any) -> Obstacles:
    backend = network.backend()
    return {
        "use_kernels is off": not network.use_kernels,
        "the weights are not float32 on the CPU": not isinstance(backend, NumbaBackend),
        "a tensor is not contiguous": backend is not network.backend(),
    }


def _of_samples(network: Any) -> Obstacles:
    obstacle = for_samples(network).obstacle
    return {obstacle or "": obstacle}


def _of_actions(values: np.ndarray) -> Obstacles:
    return {"a float64 cannot hold every action": values.dtype.kind != "f" and abs(values.astype(float)).max() >= 2**53}
