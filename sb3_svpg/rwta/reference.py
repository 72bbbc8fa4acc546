"""A network's operations through the plain torch functions. :mod:`sb3_svpg.rwta.fast` has the same ones."""

from collections.abc import Iterator, Mapping

import torch as th

from sb3_svpg.kernels.random import CHOICE
from sb3_svpg.rwta import random, rates, rules, spikes
from sb3_svpg.rwta.dynamics import Dynamics
from sb3_svpg.rwta.layout import Layout, Weights


class TorchBackend:
    """A view of the weights for one call. State neurons transmit ``x = gain * (input rate - centre)``."""

    def __init__(self, layout: Layout, blocks: Mapping[str, th.Tensor], centre: th.Tensor, gain: float) -> None:
        self.layout, self.centre, self.gain = layout, centre, gain
        self.names, self.weights = list(blocks), layout.join(blocks)

    def decide_by_rates(
        self, inputs: th.Tensor, keys: th.Tensor, schedule: rates.Schedule, greedy: bool
    ) -> tuple[th.Tensor, ...]:
        """Rates, winners, the input drive, and the effort."""
        drive = self._state(inputs) @ self.weights.j_in + self.weights.bias
        settled, effort = rates.settle(drive, self.layout.even_rates, keys, self.weights.j_rec, self.layout, schedule)
        return settled, self.choose(settled, keys, greedy), drive, effort

    def settle(self, drive: th.Tensor, start: th.Tensor, keys: th.Tensor, schedule: rates.Schedule) -> th.Tensor:
        return rates.settle(drive, start, keys, self.weights.j_rec, self.layout, schedule)[0]

    def choose(self, odds: th.Tensor, keys: th.Tensor, greedy: bool) -> th.Tensor:
        if greedy:
            return rates.most_active(odds, self.layout)
        return rates.pick(odds, random.uniform(keys, CHOICE, 0, len(self.layout.sizes)), self.layout)

    def simulate(
        self, inputs: th.Tensor, keys: th.Tensor, held: th.Tensor, dynamics: Dynamics, n_recorded: int
    ) -> spikes.SpikeTrains:
        j_in, j_rec, bias = self.weights
        folded = Weights(self.gain * j_in, j_rec, bias - self.gain * self.centre @ j_in)
        return spikes.simulate(inputs, keys, held, folded, self.layout, dynamics, n_recorded)

    def hebbian_update(self, inputs: th.Tensor, pre: th.Tensor, post: th.Tensor) -> dict[str, th.Tensor]:
        return self._blocks(rules.hebbian_update(self._state(inputs), pre, post))

    def stdp_update(
        self,
        inputs: th.Tensor,
        keys: th.Tensor,
        free: th.Tensor,
        held: th.Tensor | None,
        state: th.Tensor,
        modulators: th.Tensor,
        dynamics: Dynamics,
    ) -> dict[str, th.Tensor]:
        def scaled(record: th.Tensor, row: int) -> th.Tensor:
            return self.layout.one_hot(record[:, row]).to(inputs) / dynamics.firing_rate

        def steps() -> Iterator[tuple[th.Tensor, th.Tensor, th.Tensor | None]]:
            for row in range(-free.shape[1], 0):
                arriving = spikes.input_spikes(inputs, keys, dynamics.spike_steps + row, dynamics.firing_rate)
                held_spikes = None if held is None else scaled(held, row)
                yield self._state(arriving / dynamics.firing_rate), scaled(free, row), held_spikes

        return self._blocks(rules.stdp_update(steps(), state, modulators, dynamics))

    def _state(self, inputs: th.Tensor) -> th.Tensor:
        return self.gain * (inputs - self.centre)

    def _blocks(self, update: Weights) -> dict[str, th.Tensor]:
        return {name: block.contiguous() for name, block in self.layout.split(update).items() if name in self.names}
