"""A policy whose spikes Brian2 simulates."""

from copy import deepcopy
from typing import Any

import numpy as np
import torch as th

from sb3_svpg.export.describing import describe_for_export, policy_of
from sb3_svpg.export.description import Description
from sb3_svpg.kernels.neurons.circuits import LEAST_RATE
from sb3_svpg.network.plain.cascade import lead
from sb3_svpg.network.plain.spikes import shares
from sb3_svpg.policy import RWTAPolicy


def to_brian2(model: Any) -> "Brian2Policy":
    """Build a dense model's spiking network out of Brian2's neuron groups and synapses, with its present weights and
    spike options, whatever its ``coding``.

    :param model: an SVPG model or an RWTAPolicy.
    """
    return Brian2Policy(policy_of(model, "to_brian2"))


def _check(described: Description) -> None:
    if any(one.windows for one in described.network.projections):
        raise ValueError("to_brian2 takes dense networks, and this one has convolutions")
    if described.memory is not None:
        raise ValueError("to_brian2 does not take a policy with memory=True; to_onnx and to_c do")
    if described.network.threshold is not None:
        raise ValueError("to_brian2 does not take neurons='threshold'; to_nir writes those for spiking simulators")


class Brian2Policy:
    """``network`` is the ``brian2.Network``, and ``groups`` has its ``NeuronGroup`` for each layer by name.

    A step lasts 1 ms. :meth:`show` gives ``network.run`` its inputs, which are silent until then.
    """

    def __init__(self, policy: RWTAPolicy) -> None:
        _check(described := describe_for_export(policy, "to_brian2"))
        from sb3_svpg.export.brian2.network import Circuitry

        self.policy, self.layout, self.dynamics = policy, policy.network.layout, described.network.dynamics
        self._encoding, self._decoder = described.encoding, deepcopy(policy.decoder)
        self.observation_space, self.action_space = policy.observation_space, policy.action_space
        self._circuitry = Circuitry(described.network)
        self.network, self.groups = self._circuitry.network, self._circuitry.groups
        self.network.store()

    def show(self, observation: Any) -> Any:
        """Show an observation from the network's present time on, or a batch of them for one decision each. The last
        one stays. Return the time that their decisions take, to give to ``network.run``.
        """
        from sb3_svpg.export.brian2.network import STEP

        rates = self._encoding.rates(self.policy.encoder.flatten(observation)[0])
        self._circuitry.show(rates)
        return len(rates) * self.dynamics.spike_steps * STEP

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> Any:
        """As a model's ``predict``, for the likeliest actions."""
        if not deterministic:
            raise ValueError("A Brian2Policy gives only the likeliest actions; pass deterministic=True")
        values, is_batch = self.policy.encoder.flatten(observation)
        allowed = self.policy.masks.for_prediction(action_masks, observation, len(values), episode_start)
        rates = self.run(observation)[1]
        actions = self._decoder.best(rates if allowed is None else np.maximum(rates, LEAST_RATE) * allowed)
        return (actions if is_batch else actions.squeeze(0)), state

    def run(self, observation: Any) -> tuple[np.ndarray, np.ndarray]:
        """For each observation: the spikes as (step, neuron), hidden neurons first; and the action neurons' rates."""
        layout, dynamics = self.layout, self.dynamics
        spikes, potentials = self._simulate(self.show(observation))
        if not self._circuitry.fires_in_turn:
            return spikes, shares(spikes[:, -dynamics.n_counted :].sum(1), layout)[:, layout.n_hidden :]
        steps = np.arange(dynamics.spike_steps)
        leads = lead(potentials.flatten(0, 1), layout).reshape(len(spikes), -1).numpy() * (steps + 1)
        is_over = (leads >= (np.inf if dynamics.decision_margin is None else dynamics.decision_margin)) | (
            steps == steps[-1]
        )
        last = is_over.argmax(1)
        spikes[steps > last[:, None]] = False
        return spikes, layout.softmax(potentials[np.arange(len(last)), last], layout.output).numpy()

    def _simulate(self, duration: Any) -> tuple[np.ndarray, th.Tensor]:
        from sb3_svpg.export.brian2.network import STEP, brian2

        layout, n_steps, start = self.layout, self.dynamics.spike_steps, self.network.t
        monitors = [brian2.SpikeMonitor(self.groups[layer.name], when="end") for layer in layout.layers]
        readout = brian2.StateMonitor(self.groups[layout.output.name], "u", record=True, when="end")
        self.network.add(*monitors, readout)
        try:
            self.network.run(duration, namespace={})
        finally:
            self.network.remove(*monitors, readout)
        if not np.isfinite(readout.u).all():
            raise ValueError(
                "The action neurons' potentials are not finite: see what was changed in the Brian2 network"
            )
        spikes = np.zeros((len(readout.t), layout.n_neurons), bool)
        for layer, monitor in zip(layout.layers, monitors, strict=True):
            spikes[np.rint((monitor.t - start) / STEP).astype(int), layer.neurons.start + monitor.i[:]] = True
        return spikes.reshape(-1, n_steps, layout.n_neurons), th.tensor(readout.u.T).unflatten(0, (-1, n_steps))
