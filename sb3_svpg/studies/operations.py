"""What a model's decisions cost, counted alike for spiking networks and for MLPs.

A synaptic operation is a nonzero input meeting a nonzero weight, as in NeuroBench (Yik et al. 2025).
"""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch as th
from gymnasium.spaces import flatdim
from torch import nn

from sb3_svpg.baselines.ann2snn import IFPolicy
from sb3_svpg.baselines.bptt import LIFPolicy, LIFRates
from sb3_svpg.baselines.features import CentredInputs
from sb3_svpg.evaluation.description import EnvSource
from sb3_svpg.evaluation.scoring import score
from sb3_svpg.network.compression import FLOAT_BITS, stored_bits
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.studies.actor import actor_parameters, has_memory


class Operations(NamedTuple):
    """A score, and the mean cost of the decisions that earned it.

    :param neuron_updates: each input and each neuron, once for every step on which it is worked out.
    :param stored_bits: of the actor's weights and biases, and of its map of pruned synapses.
    """

    score: float
    synaptic_operations: float
    neuron_updates: float
    stored_bits: int


def count_operations(model: Any, env: EnvSource, n_episodes: int | None = None, seed: int = 0) -> Operations:
    """Play as :func:`sb3_svpg.evaluation.score` does, and count every decision.

    :param model: an SVPG model, on spikes or deciding bottom up on rates; or one made of torch's linear and
        convolutional layers, such as PPO, BPTT or ANN2SNN.
    """
    counter: _Counter
    if isinstance(policy := getattr(model, "policy", None), RWTAPolicy):
        if policy.network.dynamics.top_down and policy.network.dynamics.coding == "rate":
            raise ValueError("A network that settles on rates has no count; call set_dynamics(coding='spike') first")
        counter, bits = _SpikeCounter(model), stored_bits(policy.network)
    elif has_memory(policy):
        raise ValueError(f"The operations of a policy with a memory are not counted; got a {type(policy).__name__}")
    elif isinstance(policy, nn.Module):
        counter, bits = _LayerCounter(model), FLOAT_BITS * sum(one.numel() for one in actor_parameters(model).values())
    else:
        raise ValueError(f"A {type(model).__name__} has no network whose operations could be counted")
    value = score(counter, env, n_episodes, seed).value
    return Operations(value, counter.n_operations / counter.n_decisions, counter.n_updates / counter.n_decisions, bits)


class _Counter:
    """It stands in for its model."""

    def __init__(self, model: Any) -> None:
        self.model, self.n_decisions, self.n_operations, self.n_updates = model, 0, 0.0, 0.0

    def __getattr__(self, name: str) -> Any:
        return getattr(self.model, name)

    def predict(self, observation: Any, state: Any = None, starts: Any = None, deterministic: bool = False) -> Any:
        actions = self._act(observation, deterministic)
        self.n_decisions += len(actions)
        return actions, state

    def _act(self, observation: Any, deterministic: bool) -> np.ndarray:
        raise NotImplementedError


class _SpikeCounter(_Counter):
    def _act(self, observation: Any, deterministic: bool) -> np.ndarray:
        # Through the model's own predict, which a subclass may have changed.
        policy = self.model.policy
        policy.decide = partial(self._decide, policy.decide)
        try:
            return self.model.predict(observation, deterministic=deterministic)[0]
        finally:
            del policy.decide

    def _decide(self, decide: Callable[..., Any], *arguments: Any) -> Any:
        network, (actions, activity) = self.model.policy.network, decide(*arguments)
        if network.dynamics.coding == "spike":
            operations, updates = activity.effort[:, 1:].sum(0)
        else:
            sources = np.concatenate([activity.rates, network.tuned(activity.inputs)], 1)
            operations, updates = np.count_nonzero(sources, 0) @ network.backend().fan_out(False), sources.size
        self.n_operations, self.n_updates = self.n_operations + float(operations), self.n_updates + float(updates)
        return actions, activity


class _LayerCounter(_Counter):
    """A constant current is counted once, and the rates of spiking neurons as the spikes that they are made of."""

    def _act(self, observation: Any, deterministic: bool) -> np.ndarray:
        policy = self.model.policy
        own = set(actor_parameters(self.model).values())
        layers = [one for one in policy.modules() if isinstance(one, nn.Linear | nn.Conv2d) and one.weight in own]
        if not layers:
            raise ValueError(f"A {type(policy).__name__} has no linear or convolutional layers to count")
        if isinstance(policy, IFPolicy):
            # Any calibration happens first, outside the count.
            self.model.predict(observation, deterministic=True)
        self.calls: dict[Any, list[tuple[th.Tensor, int]]] = {}
        with ExitStack() as hooks:
            for layer in layers:
                hooks.enter_context(layer.register_forward_hook(self._note))
            actions = self.model.predict(observation, deterministic=deterministic)[0]
        n_steps, extractor = _spike_steps(policy), getattr(policy, "pi_features_extractor", None)
        # Centring is part of the bias, as in our networks, so a dark pixel stays free.
        silence = extractor.gain * -extractor.centre if isinstance(extractor, CentredInputs) else 0
        for depth, (layer, calls) in enumerate(self.calls.items()):
            is_last = depth == len(self.calls) - 1
            for inputs, _ in calls:
                is_rates = n_steps > 1 and depth > 0 and len(calls) == 1
                is_active = inputs != (0 if depth else silence)
                peak = policy.peaks[-1] if isinstance(policy, IFPolicy) else 1
                self.n_operations += _meetings(layer, (inputs * n_steps / peak).round() if is_rates else is_active)
            self.n_updates += calls[0][1] * (1 if is_last else n_steps)
        self.n_updates += len(actions) * flatdim(policy.observation_space)
        return actions

    def _note(self, layer: nn.Module, inputs: tuple[th.Tensor, ...], outputs: th.Tensor) -> None:
        self.calls.setdefault(layer, []).append((inputs[0].detach(), outputs.numel()))


def _spike_steps(policy: nn.Module) -> int:
    if isinstance(policy, LIFPolicy):
        return next((one.n_steps for one in policy.modules() if isinstance(one, LIFRates)), 1)
    return policy.spike_steps if isinstance(policy, IFPolicy) else 1


def _meetings(layer: Any, events: th.Tensor) -> float:
    events, synapses = events.double(), (layer.weight != 0).double()
    if isinstance(layer, nn.Linear):
        return (events.reshape(-1, layer.in_features).sum(0) @ synapses.sum(0)).item()
    return layer._conv_forward(events.sum(0, keepdim=True), synapses, None).sum().item()
