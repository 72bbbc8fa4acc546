"""The recurrent winner-take-all network: its weights, and a thin layer over inference and the rules."""

import math
from collections.abc import Collection, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import torch as th
from torch import nn

from sb3_svpg.checks import check_choice, check_known, check_number
from sb3_svpg.rwta import rules
from sb3_svpg.rwta.dynamics import Dynamics
from sb3_svpg.rwta.fast import NumbaBackend
from sb3_svpg.rwta.layout import BLOCKS, Layout
from sb3_svpg.rwta.rates import Schedule, plan
from sb3_svpg.rwta.reference import TorchBackend

MAX_SYNAPSES = 100_000_000  # 1.6 GB with an update and Adam's state

Backend = NumbaBackend | TorchBackend
Array = TypeVar("Array", th.Tensor, np.ndarray)


class Activity(NamedTuple, Generic[Array]):
    """What the network did for a batch of decisions: all that the rules need.

    :param inputs: input rates in [0, 1].
    :param keys: the seed of each decision.
    :param rates: q. In spike coding, each neuron's share of its circuit's spikes.
    :param winners: the neuron that is on in each circuit; those of the action circuits are the action.
    :param memory: the input drive in rate coding, the spikes of the eligible steps in spike coding.
    :param effort: (iterations, converged) in rate coding, (spikes, synaptic operations) in spike coding.
    """

    inputs: Array
    keys: Array
    rates: Array
    winners: Array
    memory: Array
    effort: Array


class RWTANetwork(nn.Module):
    """Its parameters are the connected blocks of J, one weight per synapse, and the bias. None requires grad.

    State neurons transmit ``input_gain * (input rate - input_centre)``. See ``RWTAPolicy`` for the options.
    """

    bias: nn.Parameter
    input_centre: th.Tensor
    connected: th.Tensor
    fan_out: th.Tensor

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
        self._derive_masks()
        self.register_load_state_dict_post_hook(_after_loading)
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
        mask = self._buffers.get(f"{name}_mask")
        return values if mask is None else values * mask

    def backend(self) -> Backend:
        """The kernels' view of the weights is kept for as long as the weights stay at the same place in memory."""
        tensors: Any = (*self._parameters.values(), self._buffers["input_centre"])
        places = [self.use_kernels, self.input_gain, *[(tensor.data_ptr(), tensor.stride()) for tensor in tensors]]
        if self._view is not None and self._view[0] == places:
            return self._view[1]
        arguments = self.layout, self.blocks(), self.input_centre, self.input_gain
        if not (self.use_kernels and self.bias.is_cpu and self.bias.dtype == th.float32):
            return TorchBackend(*arguments)
        backend = NumbaBackend(*arguments)
        self._view = (places, backend) if backend.is_view else None
        return backend

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_view": None}

    def forward(self, inputs: th.Tensor, keys: th.Tensor, deterministic: bool = False) -> Activity:
        """Infer the rates, and choose a winner in each circuit.

        :param deterministic: no random start and no rate noise, and the most active neurons win. Spikes still follow
            from ``keys``.
        """
        backend, dynamics = self.backend(), self.dynamics
        if dynamics.coding == "rate":
            return Activity(inputs, keys, *backend.decide_by_rates(inputs, keys, self._plan(deterministic), deterministic))
        nothing_held = keys.new_empty(keys.shape[0], 0)
        counts, totals, record = backend.simulate(inputs, keys, nothing_held, dynamics, dynamics.n_eligible)
        rates = self._shares(counts).to(inputs.dtype)
        effort = th.stack([totals.sum(1), (totals * self.fan_out).sum(1)], 1)
        return Activity(inputs, keys, rates, backend.choose(rates, keys, deterministic), record, effort)

    def act(self, inputs: np.ndarray, keys: np.ndarray, deterministic: bool = False) -> Activity[np.ndarray]:
        """:meth:`forward` on arrays. An env's step cannot afford tensors: they cost more than a small network."""
        if self.dynamics.coding == "rate" and isinstance(backend := self.backend(), NumbaBackend):
            return Activity(inputs, keys, *backend.decide_on_arrays(inputs, keys, self._plan(deterministic), deterministic))
        activity = self.forward(th.from_numpy(inputs).to(self.bias), th.from_numpy(keys).to(self.bias.device), deterministic)
        return Activity(*(part.numpy(force=True) for part in activity))

    def replay(self, activity: Activity) -> Activity:
        """The same decisions under the present weights: the same inputs, keys and actions."""
        again, actions = self.forward(activity.inputs, activity.keys), slice(self.layout.n_circuits, None)
        again.winners[:, actions] = activity.winners[:, actions]
        return again

    def local_update(self, activity: Activity, modulators: th.Tensor, hidden_credit: str) -> dict[str, th.Tensor]:
        """The rule's change of each block, averaged over the batch."""
        check_choice("hidden_credit", hidden_credit, rules.HIDDEN_CREDITS)
        backend, feedback = self.backend(), hidden_credit == "feedback"
        inputs, keys, rates, winners, memory, _ = activity
        state, modulators = self.layout.one_hot(winners).to(rates), modulators / rates.shape[0]
        if self.dynamics.coding == "spike":
            held = None
            if feedback:
                # The same keys give the same draws, so the two phases differ only by the held action's effect.
                action = winners[:, self.layout.n_circuits :]
                held = backend.simulate(inputs, keys, action, self.dynamics, self.dynamics.n_eligible).record
            update = backend.stdp_update(inputs, keys, memory, held, state, modulators, self.dynamics)
        elif feedback:
            state[:, : self.layout.n_hidden] = rates[:, : self.layout.n_hidden]
            held = backend.settle(memory, state, keys, self._plan(held=True))
            update = backend.hebbian_update(inputs, *rules.feedback_factors(rates, held, modulators))
        else:
            update = backend.hebbian_update(inputs, *rules.sampled_factors(rates, state, modulators))
        for name, change in update.items():
            if (mask := self._buffers.get(f"{name}_mask")) is not None:
                change.mul_(mask)
        return update

    def log_prob(self, activity: Activity) -> th.Tensor:
        """log π of the action. An action that got no spike counts as half a spike."""
        floor = 0.5 / self.dynamics.n_counted if self.dynamics.coding == "spike" else 1e-20
        return activity.rates.gather(1, activity.winners[:, self.layout.n_circuits :]).clamp(min=floor).log().sum(1)

    def action_entropy(self, activity: Activity) -> th.Tensor:
        return _entropy(activity.rates[:, self.layout.n_hidden :])

    def hidden_entropy(self, activity: Activity) -> th.Tensor:
        """The mean entropy of a hidden circuit."""
        return _entropy(activity.rates[:, : self.layout.n_hidden]) / max(self.layout.n_circuits, 1)

    def _plan(self, deterministic: bool = False, held: bool = False) -> Schedule:
        return plan(self.dynamics, self.layout, tuple(self._parameters), deterministic, held)

    def _shares(self, counts: th.Tensor) -> th.Tensor:
        if self.dynamics.firing_rate == 1:
            return counts / self.dynamics.n_counted
        totals = self.layout.per_circuit(lambda circuit: circuit.sum(-1, keepdim=True).expand_as(circuit), counts)
        return th.where(totals > 0, counts / totals, self.layout.even_rates.to(counts.device))

    def _derive_masks(self) -> None:
        """Expand ``connected`` to neurons, and count each neuron's (and an input's) outgoing synapses."""
        layout, blocks = self.layout, self.blocks()
        circuit_of = layout.circuit_of.to(self.connected.device)
        hidden, action = slice(layout.n_hidden), slice(layout.n_hidden, layout.n_neurons)
        fan_out = circuit_of.new_zeros(layout.n_neurons + 1)
        fan_out[-1] = sum(block.shape[1] for name, block in blocks.items() if name.startswith("state"))
        for name, targets in (("hidden_hidden", hidden), ("hidden_action", action)):
            if name in blocks:
                mask = self.connected[circuit_of[hidden]][:, circuit_of[targets]]
                self.register_buffer(f"{name}_mask", mask.to(self.bias.dtype), persistent=False)
                fan_out[hidden] += mask.sum(1)
                if name == "hidden_action":
                    fan_out[action] += mask.sum(0)
        self.register_buffer("fan_out", fan_out, persistent=False)


def _after_loading(network: RWTANetwork, incompatible_keys: object) -> None:
    network._derive_masks()


def _entropy(rates: th.Tensor) -> th.Tensor:
    return -(rates * rates.clamp(min=1e-20).log()).sum(1)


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
