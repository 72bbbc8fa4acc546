"""Spikes that run only upward, one layer on each step, through a window that leaks (ours)."""

from dataclasses import dataclass

import numpy as np

from sb3_svpg.network.activity import Activity, no_winners
from sb3_svpg.network.circuitry import Circuitry
from sb3_svpg.network.dynamics import Dynamics
from sb3_svpg.network.ways.spiking import Spikes, Spiking
from sb3_svpg.network.ways.upward import Upward
from sb3_svpg.network.ways.way import AnyBackend


@dataclass(eq=False)
class UpwardSpikes(Spikes):
    """
    :param firing: the spikes of each neuron, and then of each input, over ρ̂ x the decision's steps.
    """

    firing: np.ndarray

    def sent(self) -> tuple[np.ndarray, np.ndarray]:
        """The firing of the inputs, and that of the neurons."""
        n_neurons = self.rates.shape[1]
        return self.firing[:, n_neurons:], self.firing[:, :n_neurons]


class UpwardOnSpikes(Spiking, Upward):
    def __init__(self, dynamics: Dynamics, network: Circuitry) -> None:
        super().__init__(dynamics, network)
        self.feedback_steps = dynamics.eligibility_steps

    def infer(
        self, network: Circuitry, backend: AnyBackend, inputs: np.ndarray, keys: np.ndarray, deterministic: bool
    ) -> UpwardSpikes:
        rates, totals, n_steps = self._fire(backend, network.tuned(inputs), keys)
        counts, firing = backend.effort(totals, n_steps, top_down=False), totals.astype(rates.dtype, copy=False)
        firing /= (self.dynamics.firing_rate * n_steps[:, None]).astype(rates.dtype)
        return UpwardSpikes(inputs, keys, rates, no_winners(keys), counts[:, 0], counts[:, 1], counts[:, 2], firing)

    def presynaptic(self, network: Circuitry, activity: Activity) -> tuple[np.ndarray, np.ndarray]:
        return UpwardSpikes.of(activity).sent()

    def _fire(self, backend: AnyBackend, inputs: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, ...]:
        """The rates, the spikes of each neuron and input, and the steps of each decision."""
        rates, totals, _ = self._simulate(backend, inputs, keys, 0)
        return rates, totals, np.full(len(inputs), self.dynamics.spike_steps)
