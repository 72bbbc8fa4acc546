"""Spikes that pass up through all layers within a step, into potentials that sum all that has arrived (ours).

Its rates are the softmax of the last potentials, and a decision may end early.
"""

import numpy as np

from sb3_svpg.kernels.neurons.circuits import LEAST_RATE
from sb3_svpg.network.ways.upward_on_spikes import UpwardOnSpikes
from sb3_svpg.network.ways.way import AnyBackend


class Cascade(UpwardOnSpikes):
    @property
    def least_rate(self) -> float:
        return LEAST_RATE

    def _fire(self, backend: AnyBackend, inputs: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, ...]:
        return backend.cascade(inputs, keys, self.dynamics, False)[:3]

    def _trains(self, backend: AnyBackend, inputs: np.ndarray, keys: np.ndarray) -> np.ndarray:
        *_, n_steps, trains = backend.cascade(inputs, keys, self.dynamics, True)
        return trains[0, : n_steps[0]]
