"""What the ways that decide bottom up share (ours). They send feedback only to learn, by the layered rule."""

from abc import abstractmethod

import numpy as np

from sb3_svpg.network.activity import Activity, places
from sb3_svpg.network.backend import Update
from sb3_svpg.network.circuitry import Circuitry
from sb3_svpg.network.dynamics import Dynamics
from sb3_svpg.network.layered import Feedback
from sb3_svpg.network.ways.way import Way


class Upward(Way):
    # Steps of the spike trains that carry each Δ; None if it travels as a rate.
    feedback_steps: int | None = None

    def __init__(self, dynamics: Dynamics, network: Circuitry) -> None:
        super().__init__(dynamics, network)
        self.first_chosen = self.layout.n_circuits

    def check(self, network: Circuitry) -> None:
        if any(path.is_lateral for path in network.paths):
            raise ValueError("settling='upward' has no loop in which 'hidden_hidden' connections could act")
        if self.layout.windows and self.dynamics.rate_noise:
            raise ValueError("Convolutions need settling='upward', with no rate_noise")
        if self.layout.has_threshold_neurons and self.dynamics.rate_noise:
            raise ValueError("neurons='threshold' does not go with rate_noise")

    def check_learned_feedback(self) -> None:
        """They serve, since no decision sends anything down."""

    @abstractmethod
    def presynaptic(self, network: Circuitry, activity: Activity) -> tuple[np.ndarray, np.ndarray]:
        """The activity of the inputs and of the neurons, as the synapses that leave them saw it."""

    def replay(self, network: Circuitry, inputs: np.ndarray, keys: np.ndarray, chosen: np.ndarray) -> Activity:
        activity = self.infer(network, network.backend(), inputs, keys, False)
        activity.winners = chosen
        return activity

    def update(self, network: Circuitry, activity: Activity, modulators: np.ndarray, feedback: bool) -> Update:
        """Δ = v - q in the action circuits; under the paper's rule, in the hidden ones too."""
        rates, winners, layout = activity.rates, activity.winners, self.layout
        if not feedback:
            # Other keys than the action's, so that the hidden winners are independent of it.
            hidden = network.backend().choose(rates, activity.keys ^ 0xFFFFFFFF, False)[:, : layout.n_circuits]
            winners = np.concatenate([hidden, winners], 1)
        changes, held = np.zeros(rates.shape, rates.dtype), slice(layout.n_hidden if feedback else 0, None)
        np.negative(rates[:, held], changes[:, held])
        changes.ravel()[places(winners, rates.shape[1])] += 1
        return self._update(network, activity, changes, modulators, feedback)

    def output_update(
        self, network: Circuitry, activity: Activity, outputs: np.ndarray, modulators: np.ndarray
    ) -> Update:
        return self._update(network, activity, self._at_the_output(activity, outputs), modulators, True)

    def input_feedback(self, network: Circuitry, activity: Activity, outputs: np.ndarray) -> np.ndarray:
        if network.feedback_synapses == "learned" and not network.n_steered:
            raise ValueError("With feedback_synapses='learned', no synapse carries feedback to the inputs")
        changes = self._at_the_output(activity, outputs)
        return network.backend().input_feedback(activity.rates, changes, self._feedback(activity, True))

    def rates_by_iteration(self, network: Circuitry, inputs: np.ndarray, n_iterations: int) -> np.ndarray:
        return network.backend().upward(network.tuned(inputs))[None]

    def _at_the_output(self, activity: Activity, outputs: np.ndarray) -> np.ndarray:
        changes = np.zeros(activity.rates.shape, activity.rates.dtype)
        changes[:, self.layout.output.neurons] = outputs
        return changes

    def _feedback(self, activity: Activity, reaches_hidden: bool) -> Feedback:
        strength = float(self.dynamics.feedback_strength) if reaches_hidden else None
        return Feedback(strength, self.feedback_steps, activity.keys)

    def _update(
        self, network: Circuitry, activity: Activity, changes: np.ndarray, modulators: np.ndarray, reaches_hidden: bool
    ) -> Update:
        backend = network.backend()
        post = backend.send_down(activity.rates, changes, self._feedback(activity, reaches_hidden))
        return backend.layered_update(*self.presynaptic(network, activity), post, modulators)
