"""What the two ways of settling share. Every synapse carries activity both ways, during the decision itself."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from sb3_svpg.network.activity import Activity
from sb3_svpg.network.backend import Update
from sb3_svpg.network.circuitry import Circuitry
from sb3_svpg.network.plain.rates import plan
from sb3_svpg.network.ways.way import Way


class Settling(Way):
    first_chosen = 0

    def check(self, network: Circuitry) -> None:
        if self.layout.windows:
            raise ValueError("Convolutions need settling='upward', with no rate_noise")
        if self.layout.has_threshold_neurons:
            raise ValueError("neurons='threshold' needs settling='upward'")
        if network.feedback_synapses == "learned":
            self.check_learned_feedback()

    def check_learned_feedback(self) -> None:
        raise ValueError(
            f"feedback_synapses='learned' needs settling='upward'. With settling={self.dynamics.settling!r} each "
            "synapse acts both ways in a decision, so it must be symmetric"
        )

    def replay(self, network: Circuitry, inputs: np.ndarray, keys: np.ndarray, chosen: np.ndarray) -> Activity:
        activity = self.decide(network, inputs, keys, False)
        activity.winners[:, self.layout.n_circuits :] = chosen
        return activity

    def update(self, network: Circuitry, activity: Activity, modulators: np.ndarray, feedback: bool) -> Update:
        if not modulators.all():
            # A sample with no modulator changes nothing: a clipped one, or a right answer under a baseline of 1.
            rows = np.flatnonzero(modulators)
            activity, modulators = activity.select(rows), modulators[rows]
        state = np.zeros(activity.rates.shape, activity.rates.dtype)
        state[np.arange(len(state))[:, None], activity.winners] = 1
        return self._update(network, activity, state, modulators, feedback)

    @abstractmethod
    def _update(
        self, network: Circuitry, activity: Activity, state: np.ndarray, modulators: np.ndarray, feedback: bool
    ) -> Update:
        """``state`` is v, which is 1 at each winner. It may be overwritten."""

    def rates_by_iteration(self, network: Circuitry, inputs: np.ndarray, n_iterations: int) -> np.ndarray:
        layout, backend, keys = self.layout, network.backend(), np.zeros(len(inputs), np.int64)
        stopped = (replace(self.dynamics, max_iterations=count + 1, tolerance=0.0) for count in range(n_iterations))
        schedules = (plan(dynamics, layout, self.blocks, True, False) for dynamics in stopped)
        drive = backend.drive(network.tuned(inputs))
        return np.stack([backend.settle(drive, layout.even_rates, keys, schedule)[0] for schedule in schedules])
