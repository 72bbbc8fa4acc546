"""A network's operations through the plain torch functions. :mod:`sb3_svpg.network.fast` has the same ones."""

from collections.abc import Iterator, Mapping

import numpy as np
import torch as th

from sb3_svpg.kernels.random import CHOICE
from sb3_svpg.network import random, rates, rules, spikes
from sb3_svpg.network.dynamics import Dynamics
from sb3_svpg.network.layout import Layout, Weights


class TorchBackend:
    """The weights, for one call. Activity comes and goes as arrays, and is worked on where the weights are.

    State neurons transmit ``x = gain * (input rate - centre)``.
    """

    def __init__(
        self, layout: Layout, blocks: Mapping[str, th.Tensor], connected: th.Tensor, centre: th.Tensor, gain: float
    ) -> None:
        self.layout, self.connected, self.centre, self.gain = layout, connected, centre, gain
        self.names, self.weights = list(blocks), layout.join(blocks)

    def decide(
        self, inputs: np.ndarray, keys: np.ndarray, schedule: rates.Schedule, greedy: bool
    ) -> tuple[np.ndarray, ...]:
        """Rate inference: the rates, the winners, the input drive, and the effort."""
        drive = self._state(self._tensor(inputs)) @ self.weights.j_in + self.weights.bias
        start = self._tensor(self.layout.even_rates)
        result = rates.settle(drive, start, self._tensor(keys), self.weights.j_rec, self.layout, schedule)
        settled, effort = (part.numpy(force=True) for part in result)
        return settled, self.choose(settled, keys, greedy), drive.numpy(force=True), effort

    def settle(self, drive: np.ndarray, start: np.ndarray, keys: np.ndarray, schedule: rates.Schedule) -> np.ndarray:
        batch = self._tensor(drive), self._tensor(start), self._tensor(keys)
        return rates.settle(*batch, self.weights.j_rec, self.layout, schedule)[0].numpy(force=True)

    def choose(self, odds: np.ndarray, keys: np.ndarray, greedy: bool) -> np.ndarray:
        if greedy:
            return rates.most_active(self._tensor(odds), self.layout).numpy(force=True)
        draws = random.uniform(self._tensor(keys), CHOICE, 0, len(self.layout.sizes))
        return rates.pick(self._tensor(odds), draws, self.layout).numpy(force=True)

    def simulate(
        self, inputs: np.ndarray, keys: np.ndarray, held: np.ndarray, dynamics: Dynamics, n_recorded: int
    ) -> tuple[np.ndarray, ...]:
        j_in, j_rec, bias = self.weights
        folded = Weights(self.gain * j_in, j_rec, bias - self.gain * self.centre @ j_in)
        batch = self._tensor(inputs), self._tensor(keys), self._tensor(held)
        trains = spikes.simulate(*batch, folded, self.layout, dynamics, n_recorded)
        return tuple(part.numpy(force=True) for part in trains)

    def hebbian_update(self, inputs: np.ndarray, pre: np.ndarray, post: np.ndarray) -> dict[str, th.Tensor]:
        state = self._state(self._tensor(inputs))
        return self._blocks(rules.hebbian_update(state, self._tensor(pre), self._tensor(post)))

    def stdp_update(
        self,
        inputs: np.ndarray,
        keys: np.ndarray,
        free: np.ndarray,
        held: np.ndarray | None,
        state: np.ndarray,
        modulators: np.ndarray,
        dynamics: Dynamics,
    ) -> dict[str, th.Tensor]:
        input_rates, seeds = self._tensor(inputs), self._tensor(keys)

        def scaled(record: np.ndarray, row: int) -> th.Tensor:
            return spikes.one_hot(self._tensor(record[:, row]), self.layout).to(input_rates) / dynamics.firing_rate

        def steps() -> Iterator[tuple[th.Tensor, th.Tensor, th.Tensor | None]]:
            for row in range(-free.shape[1], 0):
                arriving = spikes.input_spikes(input_rates, seeds, dynamics.spike_steps + row, dynamics.firing_rate)
                held_spikes = None if held is None else scaled(held, row)
                yield self._state(arriving / dynamics.firing_rate), scaled(free, row), held_spikes

        return self._blocks(rules.stdp_update(steps(), self._tensor(state), self._tensor(modulators), dynamics))

    def _tensor(self, array: np.ndarray) -> th.Tensor:
        bias = self.weights.bias
        return th.tensor(array, dtype=bias.dtype if array.dtype.kind == "f" else None, device=bias.device)

    def _state(self, inputs: th.Tensor) -> th.Tensor:
        return self.gain * (inputs - self.centre)

    def _blocks(self, update: Weights) -> dict[str, th.Tensor]:
        update = update._replace(j_rec=update.j_rec * self.layout.per_synapse(self.connected))
        return {name: block.contiguous() for name, block in self.layout.split(update).items() if name in self.names}
