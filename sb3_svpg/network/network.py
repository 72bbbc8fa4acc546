"""The recurrent winner-take-all network: its weights, and a thin layer over inference and the rules."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch as th
from torch import nn

from sb3_svpg.common.checks import check_choice, check_known, check_number
from sb3_svpg.network import rules
from sb3_svpg.network.dynamics import Dynamics
from sb3_svpg.network.fast import NumbaBackend
from sb3_svpg.network.layout import BLOCKS, Layout
from sb3_svpg.network.rates import Schedule, plan
from sb3_svpg.network.reference import TorchBackend

MAX_SYNAPSES = 100_000_000  # 1.6 GB with an update and Adam's state
_LEAST_RATE = 1e-20

Backend = NumbaBackend | TorchBackend


class Activity(NamedTuple):
    """What the network did for a batch of decisions: all that the rules need. These are arrays on the host, since a
    tensor operation costs more than a small network's whole inference.

    :param inputs: input rates in [0, 1].
    :param keys: the seed of each decision.
    :param rates: q. In spike coding, each neuron's share of its circuit's spikes.
    :param winners: the neuron that is on in each circuit; those of the action circuits are the action.
    :param memory: the input drive in rate coding, the spikes of the eligible steps in spike coding.
    :param effort: (iterations, converged) in rate coding, (spikes, synaptic operations) in spike coding.
    """

    inputs: np.ndarray
    keys: np.ndarray
    rates: np.ndarray
    winners: np.ndarray
    memory: np.ndarray
    effort: np.ndarray


class RWTANetwork(nn.Module):
    """Its parameters are the connected blocks of J, one weight per synapse, and the bias. None requires grad.

    State neurons transmit ``input_gain * (input rate - input_centre)``. See ``RWTAPolicy`` for the options.
    """

    bias: nn.Parameter
    input_centre: th.Tensor
    connected: th.Tensor

    def __init__(
        self,
        n_inputs: int,
        action_sizes: Sequence[int],
        n_circuits: int = 8,
        circuit_size: int = 8,
        connections: Collection[str] = BLOCKS,
        unconnected_share: float = 0.0,
        init_scale: float = 0.0,
        input_centre: float = 0.0,
        input_gain: float = 1.0,
        dynamics: Dynamics | None = None,
    ) -> None:
        super().__init__()
        self.layout = layout = Layout(n_inputs, n_circuits, circuit_size, action_sizes)
        connections = [connections] if isinstance(connections, str) else list(connections)
        check_known("block in connections", connections, BLOCKS)
        check_number("unconnected_share", unconnected_share, 0, 1)
        check_number("init_scale", init_scale)
        check_number("input_gain", input_gain, above=True)
        shapes = {name: shape for name, shape in layout.shapes.items() if name in connections and all(shape)}
        if (n_synapses := sum(map(math.prod, shapes.values()))) > MAX_SYNAPSES:
            raise ValueError(
                f"{n_inputs:,} inputs and {layout.n_neurons:,} neurons need {n_synapses:,} weights; the limit is "
                f"{MAX_SYNAPSES:,}. Use fewer inputs, a lower n_circuits, or fewer connections"
            )
        self.dynamics, self.input_gain = dynamics or Dynamics(), input_gain
        self.use_kernels = True
        self._view: tuple[list[Any], NumbaBackend] | None = None
        self.register_buffer("input_centre", th.full((n_inputs,), float(input_centre)))
        self.register_buffer("connected", _connect_circuits(layout, unconnected_share))
        for name, shape in {**shapes, "bias": (layout.n_neurons,)}.items():
            self.register_parameter(name, nn.Parameter(th.zeros(shape), requires_grad=False))
        for name in shapes:
            std = init_scale / math.sqrt(shapes[name][0])
            self.blocks()[name].copy_(self.on_synapses(name, th.randn(shapes[name]) * std))

    def blocks(self) -> dict[str, th.Tensor]:
        """The connected blocks by name, and the bias."""
        return dict(self._parameters)  # type: ignore[arg-type]

    def on_synapses(self, name: str, values: th.Tensor) -> th.Tensor:
        """Turn independent values, in a block's shape, into one value per existing synapse."""
        if name == "hidden_hidden":
            values = values.triu(1) + values.triu(1).T
        if not name.startswith("hidden"):
            return values
        connected = self.layout.per_synapse(self.connected)
        hidden, action = slice(self.layout.n_hidden), slice(self.layout.n_hidden, None)
        return values * connected[hidden, hidden if name == "hidden_hidden" else action]

    def backend(self) -> Backend:
        """The kernels' view of the weights is kept for as long as the weights stay at the same place in memory."""
        tensors: Any = (*self._parameters.values(), *self._buffers.values())
        places = [self.use_kernels, self.input_gain, *[(tensor.data_ptr(), tensor.stride()) for tensor in tensors]]
        if self._view is not None and self._view[0] == places:
            return self._view[1]
        arguments = self.layout, self.blocks(), self.connected, self.input_centre, self.input_gain
        if not (self.use_kernels and self.bias.is_cpu and self.bias.dtype == th.float32):
            return TorchBackend(*arguments)
        backend = NumbaBackend(*arguments)
        self._view = (places, backend) if backend.is_view else None
        return backend

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_view": None}

    def forward(self, inputs: np.ndarray, keys: np.ndarray, deterministic: bool = False) -> Activity:
        """Infer the rates, and choose a winner in each circuit.

        :param deterministic: no random start and no rate noise, and the most active neurons win. Spikes still follow
            from ``keys``.
        """
        backend, dynamics = self.backend(), self.dynamics
        if dynamics.coding == "rate":
            return Activity(inputs, keys, *backend.decide(inputs, keys, self._plan(deterministic), deterministic))
        nothing_held = np.empty((len(keys), 0), np.int16)
        counts, totals, record = backend.simulate(inputs, keys, nothing_held, dynamics, dynamics.n_eligible)
        rates = self._shares(counts)
        effort = np.stack([totals.sum(1), totals @ self._fan_out()], 1)
        return Activity(inputs, keys, rates, backend.choose(rates, keys, deterministic), record, effort)

    def replay(self, activity: Activity) -> Activity:
        """The same decisions under the present weights: the same inputs, keys and actions."""
        again, actions = self.forward(activity.inputs, activity.keys), slice(self.layout.n_circuits, None)
        again.winners[:, actions] = activity.winners[:, actions]
        return again

    def local_update(self, activity: Activity, modulators: np.ndarray, hidden_credit: str) -> dict[str, th.Tensor]:
        """The rule's change of each block, averaged over the batch."""
        check_choice("hidden_credit", hidden_credit, rules.HIDDEN_CREDITS)
        if modulators.shape != activity.keys.shape:
            raise ValueError(f"modulators must have shape {activity.keys.shape}; got {modulators.shape}")
        backend, dynamics, feedback = self.backend(), self.dynamics, hidden_credit == "feedback"
        # A sample with no modulator changes nothing: a clipped one, or a right answer under a baseline of 1.
        rows = slice(None) if modulators.all() else np.flatnonzero(modulators)
        modulators = modulators[rows] / len(modulators)
        inputs, keys, rates, winners, memory, _ = (part[rows] for part in activity)
        state = np.zeros(rates.shape, rates.dtype)
        state[np.arange(len(state))[:, None], winners] = 1
        if dynamics.coding == "spike":
            # The same keys give the same draws, so the two phases differ only by the held action's effect.
            action = winners[:, self.layout.n_circuits :]
            held = backend.simulate(inputs, keys, action, dynamics, dynamics.n_eligible)[2] if feedback else None
            return backend.stdp_update(inputs, keys, memory, held, state, modulators, dynamics)
        if feedback:
            state[:, : self.layout.n_hidden] = rates[:, : self.layout.n_hidden]
            held = backend.settle(memory, state, keys, self._plan(held=True))
            return backend.hebbian_update(inputs, *rules.feedback_factors(rates, held, modulators))
        return backend.hebbian_update(inputs, *rules.sampled_factors(rates, state, modulators))

    def log_prob(self, activity: Activity) -> np.ndarray:
        """log π of the action. An action that got no spike counts as half a spike."""
        floor = 0.5 / self.dynamics.n_counted if self.dynamics.coding == "spike" else _LEAST_RATE
        chosen = activity.rates[np.arange(len(activity.rates))[:, None], activity.winners[:, self.layout.n_circuits :]]
        return np.log(np.maximum(chosen, floor)).sum(1)

    def action_entropy(self, activity: Activity) -> np.ndarray:
        return _entropy(activity.rates[:, self.layout.n_hidden :])

    def hidden_entropy(self, activity: Activity) -> np.ndarray:
        """The mean entropy of a hidden circuit."""
        return _entropy(activity.rates[:, : self.layout.n_hidden]) / max(self.layout.n_circuits, 1)

    def _plan(self, deterministic: bool = False, held: bool = False) -> Schedule:
        return plan(self.dynamics, self.layout, tuple(self._parameters), deterministic, held)

    def _shares(self, counts: np.ndarray) -> np.ndarray:
        totals = np.add.reduceat(counts, self.layout.offsets[:-1].astype(np.intp), 1).repeat(self.layout.sizes, 1)
        return np.where(totals > 0, counts / np.maximum(totals, 1), self.layout.even_rates).astype(np.float32)

    def _fan_out(self) -> np.ndarray:
        """The outgoing synapses of each neuron, and then those of an input."""
        layout, blocks = self.layout, self._parameters
        hidden = np.arange(len(layout.sizes)) < layout.n_circuits
        exists = np.where(hidden[:, None] & hidden, "hidden_hidden" in blocks, "hidden_action" in blocks)
        per_circuit = (self.connected.numpy(force=True) & exists) @ layout.sizes
        per_input = layout.n_hidden * ("state_hidden" in blocks) + layout.n_action * ("state_action" in blocks)
        return np.append(per_circuit.repeat(layout.sizes), per_input)


def _entropy(rates: np.ndarray) -> np.ndarray:
    return -np.vecdot(rates, np.log(np.maximum(rates, _LEAST_RATE)))


def _connect_circuits(layout: Layout, unconnected_share: float) -> th.Tensor:
    """Which pairs of circuits share synapses: all that include a hidden one, less a random share."""
    n_circuits = len(layout.sizes)
    pairs = th.ones(n_circuits, n_circuits, dtype=th.bool).triu(1)
    pairs[layout.n_circuits :] = False
    if unconnected_share:
        candidates = pairs.nonzero()
        cut = candidates[th.randperm(len(candidates))[: round(unconnected_share * len(candidates))]]
        pairs[cut[:, 0], cut[:, 1]] = False
    return pairs | pairs.T
