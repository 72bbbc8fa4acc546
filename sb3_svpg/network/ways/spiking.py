"""What the ways that run on spikes share. Unless one says otherwise, potentials are the spikes through a window, and
rates are spike counts.
"""

from dataclasses import dataclass

import numpy as np
import torch as th

from sb3_svpg.network.activity import Activity
from sb3_svpg.network.circuitry import Circuitry
from sb3_svpg.network.plain.spikes import Window, input_spikes, one_hot, shares
from sb3_svpg.network.synapses.compression import stored_bits
from sb3_svpg.network.ways.way import AnyBackend, Cost, Course, Way


@dataclass(eq=False)
class Spikes(Activity):
    """
    :param n_spikes: of the inputs and the neurons.
    :param synaptic_operations: each spike counts once for every nonzero weight that it meets.
    :param neuron_updates: every input and every neuron counts once on each step.
    """

    n_spikes: np.ndarray
    synaptic_operations: np.ndarray
    neuron_updates: np.ndarray


class Spiking(Way):
    @property
    def least_rate(self) -> float:
        """An action that got no spike counts as half a spike."""
        return 0.5 / self.dynamics.n_counted

    def cost(self, network: Circuitry, activity: Activity) -> Cost:
        own = Spikes.of(activity)
        return Cost(float(own.synaptic_operations.sum()), float(own.neuron_updates.sum()))

    def summary(self, network: Circuitry, activity: Activity) -> dict[str, float]:
        own = Spikes.of(activity)
        return {
            "spikes": own.n_spikes.mean(),
            "synaptic_operations": own.synaptic_operations.mean(),
            "neuron_updates": own.neuron_updates.mean(),
            "stored_bits": stored_bits(network),
        }

    def course(self, network: Circuitry, activity: Activity) -> Course:
        own, dynamics, inputs = Spikes.of(activity), self.dynamics, network.tuned(activity.inputs)
        spikes = one_hot(th.from_numpy(self._trains(network.backend(), inputs, own.keys)), self.layout)
        window, batch = Window(dynamics), (th.from_numpy(inputs), th.from_numpy(own.keys))
        traces = th.stack([window.step(row / dynamics.firing_rate) for row in spikes])
        arriving = th.cat([input_spikes(*batch, step, dynamics) for step in range(len(spikes))])
        counts = own.n_spikes.item(), own.synaptic_operations.item(), own.neuron_updates.item()
        return Course(traces.numpy(), spikes.numpy() > 0, arriving.numpy() > 0, counts)

    def _simulate(
        self, backend: AnyBackend, inputs: np.ndarray, keys: np.ndarray, n_recorded: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rates, the spikes of each neuron and input, and the trains of the last steps."""
        layout, none_held = self.layout, np.empty((len(inputs), 0), np.int16)
        counts, totals, trains = backend.simulate(inputs, keys, none_held, self.dynamics, n_recorded)
        rates = shares(counts, layout)
        if not layout.output.circuits:
            rates[:, layout.output.neurons] = backend.read_out(inputs, rates)
        return rates, totals, trains

    def _trains(self, backend: AnyBackend, inputs: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """For every step of one decision, the neuron that fired in each circuit."""
        return self._simulate(backend, inputs, keys, self.dynamics.spike_steps)[2][0]
