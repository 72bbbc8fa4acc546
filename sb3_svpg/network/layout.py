"""Which neuron is where: hidden circuits first, then action circuits."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch as th

from sb3_svpg.common.checks import check_integer

BLOCKS = ("state_hidden", "state_action", "hidden_hidden", "hidden_action")
MAX_NEURONS = 32_767  # spike records are 16-bit


class Weights(NamedTuple):
    """A network, or an update of one, as the dense matrices of the equations."""

    j_in: th.Tensor
    j_rec: th.Tensor
    bias: th.Tensor


class Layout:
    def __init__(self, n_inputs: int, n_circuits: int, circuit_size: int, action_sizes: Sequence[int]) -> None:
        check_integer("the number of inputs", n_inputs, 1)
        check_integer("n_circuits", n_circuits, 0)
        check_integer("circuit_size", circuit_size, 1)
        self.n_inputs, self.n_circuits = n_inputs, n_circuits
        self.n_hidden, self.n_action = n_circuits * circuit_size, int(sum(action_sizes))
        self.n_neurons = self.n_hidden + self.n_action
        if self.n_neurons > MAX_NEURONS:
            raise ValueError(
                f"n_circuits={n_circuits} x circuit_size={circuit_size} and {self.n_action} action neurons make "
                f"{self.n_neurons:,} neurons; the limit is {MAX_NEURONS:,}"
            )
        self.sizes = [circuit_size] * n_circuits + [int(size) for size in action_sizes]
        self.offsets = np.cumsum([0, *self.sizes]).astype(np.uint64)
        self.even_rates = np.repeat(1 / np.array(self.sizes, np.float32), self.sizes)[None]
        self.shapes = {
            "state_hidden": (n_inputs, self.n_hidden),
            "state_action": (n_inputs, self.n_action),
            "hidden_hidden": (self.n_hidden, self.n_hidden),
            "hidden_action": (self.n_hidden, self.n_action),
        }

    @cached_property
    def circuit_of(self) -> th.Tensor:
        """The circuit of each neuron."""
        return th.repeat_interleave(th.tensor(self.sizes))

    def per_circuit(self, function: Callable[[th.Tensor], th.Tensor], values: th.Tensor) -> th.Tensor:
        """Apply a function of the last dimension to each circuit, and join the results along that dimension."""
        hidden, *actions = values.split([self.n_hidden, *self.sizes[self.n_circuits :]], dim=-1)
        parts = [function(hidden.unflatten(-1, (self.n_circuits, -1))).flatten(-2)] if self.n_circuits else []
        return th.cat(parts + [function(action) for action in actions], dim=-1)

    def softmax(self, potentials: th.Tensor) -> th.Tensor:
        return self.per_circuit(lambda circuit: circuit.softmax(-1), potentials)

    def per_synapse(self, per_pair: th.Tensor) -> th.Tensor:
        """Expand a matrix over pairs of circuits to one over pairs of neurons."""
        circuit_of = self.circuit_of.to(per_pair.device)
        return per_pair[circuit_of][:, circuit_of]

    def split(self, dense: Weights) -> dict[str, th.Tensor]:
        """Views of the four blocks, and the bias."""
        hidden, action = slice(self.n_hidden), slice(self.n_hidden, None)
        views = (dense.j_in[:, hidden], dense.j_in[:, action], dense.j_rec[hidden, hidden], dense.j_rec[hidden, action])
        return {**dict(zip(BLOCKS, views, strict=True)), "bias": dense.bias}

    def join(self, blocks: Mapping[str, th.Tensor]) -> Weights:
        """The inverse of :meth:`split`, with zeros for the blocks that are left out."""
        bias = blocks["bias"]
        state_hidden, state_action, hidden_hidden, hidden_action = (
            blocks[name] if name in blocks else bias.new_zeros(shape) for name, shape in self.shapes.items()
        )
        from_action = th.cat([hidden_action.T, bias.new_zeros(self.n_action, self.n_action)], 1)
        j_rec = th.cat([th.cat([hidden_hidden, hidden_action], 1), from_action])
        return Weights(th.cat([state_hidden, state_action], 1), j_rec, bias)
