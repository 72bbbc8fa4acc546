"""A network's operations through the plain torch functions. :mod:`sb3_svpg.network.compiled.fast` has the same ones."""

from collections.abc import Iterator

import numpy as np
import torch as th

from sb3_svpg.kernels.arithmetic.random import CHOICE
from sb3_svpg.network import layered, rules
from sb3_svpg.network.backend import Backend, Update, check_shape
from sb3_svpg.network.dynamics import Dynamics
from sb3_svpg.network.layout import Layer, Weights
from sb3_svpg.network.plain import cascade, random, rates, spikes, threshold


class TorchBackend(Backend):
    """It works where the weights are. Settling and its rules run on the dense matrices of the equations."""

    def take(self, name: str, array: np.ndarray, width: int) -> th.Tensor:
        check_shape(name, array, (len(array), width))
        return th.tensor(array, dtype=self.bias.dtype, device=self.bias.device)

    def give(self, array: th.Tensor) -> np.ndarray:
        return array.numpy(force=True)

    def biases(self, n_samples: int) -> th.Tensor:
        return self.bias.repeat(n_samples, 1)

    def compete(self, potentials: th.Tensor, layer: Layer) -> None:
        own, layout = potentials[:, layer.neurons], self.layout
        is_threshold = layout.is_threshold(layer)
        own[:] = threshold.steady_rates(own, layout.circuit_size) if is_threshold else layout.softmax(own, layer)

    def nudge(self, feedback: th.Tensor, rates: th.Tensor, layer: Layer, strength: float) -> None:
        free = rates[:, layer.neurons]
        if self.layout.is_threshold(layer):
            feedback[:, layer.neurons] = threshold.rate_changes(feedback[:, layer.neurons], free, self.layout)
            return
        nudged = self.layout.softmax(free.log() + strength * feedback[:, layer.neurons], layer)
        feedback[:, layer.neurons] = (nudged - free) / strength

    def as_spikes(
        self, changes: th.Tensor, rates: th.Tensor, layer: Layer, strength: float, feedback: layered.Feedback
    ) -> None:
        own = changes[:, layer.neurons]
        own[:] = cascade.spike_differences(own, rates[:, layer.neurons], strength, feedback, self.layout, layer)

    def modulate(self, changes: th.Tensor, modulators: np.ndarray) -> th.Tensor:
        return changes.mul_(self._tensor(modulators)[:, None]).sum(0)

    def settle(
        self, drive: np.ndarray, start: np.ndarray, keys: np.ndarray, schedule: rates.Schedule
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rates at the fixed point, and the effort."""
        batch = self._tensor(drive), self._tensor(start), self._tensor(keys)
        settled, effort = rates.settle(*batch, self.dense(schedule.top_down).j_rec, self.layout, schedule)
        return self.give(settled), self.give(effort)

    def choose(self, odds: np.ndarray, keys: np.ndarray, greedy: bool, first: int = 0) -> np.ndarray:
        """A winner in each circuit from ``first`` on."""
        if greedy:
            return self.give(rates.most_active(self._tensor(odds), self.layout)[:, first:])
        draws = random.uniform(self._tensor(keys), CHOICE, 0, len(self.layout.sizes)).roll(first, 1)
        return self.give(rates.pick(self._tensor(odds), draws, self.layout)[:, first:])

    def simulate(
        self, inputs: np.ndarray, keys: np.ndarray, held: np.ndarray, dynamics: Dynamics, n_recorded: int
    ) -> tuple[np.ndarray, ...]:
        def drive(arriving: th.Tensor, firing: th.Tensor) -> th.Tensor:
            potentials = self.biases(len(firing))
            for layer in self.layout.layers:
                layered.add_input(self, layer, potentials, arriving, firing)
                for one in self.outgoing[layer.name] if dynamics.top_down else ():
                    if not one.path.is_lateral:
                        one.add_drive_back(potentials[:, layer.neurons], firing[:, one.target.neurons])
            return potentials

        batch = self.take("inputs", inputs, self.layout.n_inputs), self._tensor(keys), self._tensor(held)
        return tuple(map(self.give, spikes.simulate(*batch, drive, self.layout, dynamics, n_recorded)))

    def cascade(
        self, inputs: np.ndarray, keys: np.ndarray, dynamics: Dynamics, records: bool
    ) -> tuple[np.ndarray, ...]:
        batch = self.take("inputs", inputs, self.layout.n_inputs), self._tensor(keys)
        *results, record = map(self.give, cascade.run(self, *batch, dynamics))
        return *results, record if records else record[:, :0]

    def hebbian_update(self, inputs: np.ndarray, pre: np.ndarray, post: np.ndarray) -> Update:
        return self._finish(rules.hebbian_update(*map(self._tensor, (inputs, pre, post))))

    def stdp_update(
        self,
        inputs: np.ndarray,
        keys: np.ndarray,
        free: np.ndarray,
        held: np.ndarray | None,
        state: np.ndarray,
        modulators: np.ndarray,
        dynamics: Dynamics,
    ) -> Update:
        input_rates, seeds = self._tensor(inputs), self._tensor(keys)

        def scaled(record: np.ndarray, row: int) -> th.Tensor:
            return spikes.one_hot(self._tensor(record[:, row]), self.layout).to(input_rates) / dynamics.firing_rate

        def steps() -> Iterator[tuple[th.Tensor, th.Tensor, th.Tensor | None]]:
            for row in range(-free.shape[1], 0):
                arriving = spikes.input_spikes(input_rates, seeds, dynamics.spike_steps + row, dynamics)
                yield arriving / dynamics.firing_rate, scaled(free, row), None if held is None else scaled(held, row)

        return self._finish(rules.stdp_update(steps(), self._tensor(state), self._tensor(modulators), dynamics))

    def _tensor(self, array: np.ndarray) -> th.Tensor:
        return th.tensor(array, dtype=self.bias.dtype if array.dtype.kind == "f" else None, device=self.bias.device)

    def dense(self, top_down: bool) -> Weights:
        blocks = {projection.name: projection.effective() for projection in self.projections}
        return self.layout.join({**blocks, "bias": self.bias}, top_down)

    def _finish(self, sums: Weights) -> Update:
        blocks = self.layout.split(sums)
        update = {one.name: one.finish(blocks[one.name], sums.bias[one.target.neurons]) for one in self.projections}
        return {**update, "bias": sums.bias}
