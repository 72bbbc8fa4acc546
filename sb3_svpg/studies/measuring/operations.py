"""What a model's decisions cost, counted alike for spiking networks and for MLPs.

A synaptic operation is a nonzero input meeting a nonzero weight, as in NeuroBench (Yik et al. 2025).
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from gymnasium.spaces import flatdim
from torch import nn

from sb3_svpg.baselines.ann2snn import IFPolicy
from sb3_svpg.baselines.bptt import LIFPolicy, LIFRates
from sb3_svpg.baselines.features import CentredInputs
from sb3_svpg.evaluation.description import EnvSource
from sb3_svpg.evaluation.scoring import score
from sb3_svpg.network.synapses.compression import FLOAT_BITS, stored_bits
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.studies.measuring.torch_products import Product, ProductWatch
from sb3_svpg.studies.models import actor_parameters, has_memory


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
        convolutional layers, such as PPO, BPTT or ANN2SNN. Weights that act in any other way are refused by name.
    """
    counter: _Counter
    if isinstance(policy := getattr(model, "policy", None), RWTAPolicy):
        counter = _SpikeCounter(model)
    elif has_memory(policy):
        raise ValueError(f"The operations of a policy with a memory are not counted; got a {type(policy).__name__}")
    elif isinstance(policy, nn.Module):
        counter = _LayerCounter(model)
    else:
        raise ValueError(f"A {type(model).__name__} has no network whose operations could be counted")
    value, bits = score(counter, env, n_episodes, seed).value, counter.stored_bits()
    return Operations(value, counter.n_operations / counter.n_decisions, counter.n_updates / counter.n_decisions, bits)


class _Counter:
    """It stands in for its model."""

    def __init__(self, model: Any) -> None:
        self.model, self.n_decisions, self.n_operations, self.n_updates = model, 0, 0.0, 0.0

    def __getattr__(self, name: str) -> Any:
        return getattr(self.model, name)

    def predict(self, *arguments: Any, **options: Any) -> Any:
        actions, state = self._act(partial(self.model.predict, *arguments, **options))
        self.n_decisions += len(actions)
        return actions, state

    def stored_bits(self) -> int:
        raise NotImplementedError

    def _act(self, predict: Callable[[], Any]) -> Any:
        raise NotImplementedError


class _SpikeCounter(_Counter):
    def stored_bits(self) -> int:
        return stored_bits(self.model.policy.network)

    def _act(self, predict: Callable[[], Any]) -> Any:
        # Through the model's own predict, which a subclass may have changed.
        policy = self.model.policy
        policy.decide = partial(self._decide, policy.decide)
        try:
            return predict()
        finally:
            del policy.decide

    def _decide(self, decide: Callable[..., Any], *arguments: Any) -> Any:
        policy, (actions, activity) = self.model.policy, decide(*arguments)
        operations, updates = policy.network.way.cost(policy.network, activity)
        if policy.memory is not None:
            # Its traces fire as inputs do, and are counted with them. This is what keeps them up to date.
            operations += len(actions) * policy.memory.n_operations
            updates += len(actions) * len(policy.memory.traces)
        self.n_operations, self.n_updates = self.n_operations + operations, self.n_updates + updates
        return actions, activity


class _LayerCounter(_Counter):
    """A constant current is counted once, and the rates of spiking neurons as the spikes that they are made of."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.parameters, self.n_steps = actor_parameters(model), _spike_steps(model.policy)

    def stored_bits(self) -> int:
        return FLOAT_BITS * sum(one.numel() for one in self.parameters.values())

    def _act(self, predict: Callable[[], Any]) -> Any:
        policy = self.model.policy
        if isinstance(policy, IFPolicy):
            # Any calibration happens first, outside the count.
            predict()
        self.last: Product | None = None
        with ProductWatch(policy, self._count) as watch:
            actions, state = predict()
        if self.last is None:
            raise ValueError(f"A {type(policy).__name__} has no linear or convolutional layers to count")
        self.parameters |= watch.used
        self.n_updates += len(actions) * flatdim(policy.observation_space)
        return actions, state

    def _count(self, product: Product) -> None:
        policy, extractor = self.model.policy, getattr(self.model.policy, "pi_features_extractor", None)
        hears_spikes, fires = self._fires(self.last), self._fires(product)
        # ANN2SNN works out its inner layers on every step, and BPTT once, from the rates.
        is_one_step = hears_spikes and fires and isinstance(policy, IFPolicy)
        if hears_spikes and not is_one_step:
            events = (product.inputs * self.n_steps / (policy.peaks[-1] if isinstance(policy, IFPolicy) else 1)).round()
        elif self.last is None and isinstance(extractor, CentredInputs):
            # Centring is part of the bias, as in our networks, so a dark pixel stays free.
            events = product.inputs != extractor.gain * -extractor.centre
        else:
            events = product.inputs != 0
        self.n_operations += product.meetings(events.double())
        self.n_updates += product.n_outputs * (self.n_steps if fires and not is_one_step else 1)
        self.last = product

    def _fires(self, product: Product | None) -> bool:
        return self.n_steps > 1 and product is not None and product.name.startswith("mlp_extractor.policy_net.")


def _spike_steps(policy: nn.Module) -> int:
    if isinstance(policy, LIFPolicy):
        return next((one.n_steps for one in policy.modules() if isinstance(one, LIFRates)), 1)
    return policy.spike_steps if isinstance(policy, IFPolicy) else 1
