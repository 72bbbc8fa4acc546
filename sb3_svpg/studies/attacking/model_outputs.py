"""A model's outputs, as an attack's objective reads them: with a gradient, and as the model really runs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch as th
from stable_baselines3.common.distributions import BernoulliDistribution, MultiCategoricalDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy

from sb3_svpg.baselines.ann2snn import IFPolicy
from sb3_svpg.baselines.equilibrium import EquilibriumPolicy
from sb3_svpg.kernels.neurons.circuits import LEAST_RATE
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.studies.attacking.differentiable_rwta import action_potentials
from sb3_svpg.studies.attacking.objectives import FarAction, Goal
from sb3_svpg.studies.attacking.observations import Seen, as_arrays

Outputs = Callable[[Seen], th.Tensor]

# EP's outputs lie in [0, 1]; as logits, they would make every wrong answer look about as near.
_EQUILIBRIUM_GAIN = 10
# A winner's value moves in jumps, so a trace of the circuit's mean value shows a search its way between them.
_TRACE_OF_THE_MEAN = 0.01


def twin_of(model: Any, goal: Goal) -> Outputs | None:
    """Differentiable outputs; None for a policy of an unknown kind. Spikes give way to rates, or to surrogates."""
    policy = getattr(model, "policy", None)
    if isinstance(policy, RWTAPolicy):
        return lambda seen: _from_logits(policy, goal, action_potentials(policy, seen).cpu())
    if isinstance(policy, ActorCriticPolicy):
        return _in_torch(policy, lambda seen: _from_distribution(policy, goal, policy.get_distribution(seen)))
    if isinstance(policy, DQNPolicy):
        return _in_torch(policy, policy.q_net)
    if isinstance(policy, SACPolicy | TD3Policy):
        return _in_torch(policy, lambda seen: policy(seen, deterministic=True).flatten(1))
    if isinstance(policy, EquilibriumPolicy):
        # The pull on the outputs, since the outputs themselves are clipped.
        return _in_torch(policy, lambda seen: _EQUILIBRIUM_GAIN * policy.output(policy(seen.flatten(1).float())[1][0]))
    return None


def outputs_of(model: Any, goal: Goal) -> Outputs:
    """The outputs behind a deterministic ``predict``; of a policy of an unknown kind, just its actions."""
    policy = getattr(model, "policy", None)

    def on_spikes(seen: Seen) -> th.Tensor:
        assert isinstance(policy, IFPolicy)
        return _from_distribution(policy, goal, policy.distribution_on_spikes(seen))

    def from_actions(seen: Seen) -> th.Tensor:
        return goal.as_outputs(predicted(model, seen))

    if isinstance(policy, RWTAPolicy):
        return partial(_from_activity, policy, goal)
    outputs = _in_torch(policy, on_spikes) if isinstance(policy, IFPolicy) else twin_of(model, goal)
    return th.no_grad()(outputs or from_actions)


def predicted(model: Any, seen: Seen) -> th.Tensor:
    return th.as_tensor(model.predict(as_arrays(seen, model.observation_space), deterministic=True)[0])


def _in_torch(policy: Any, outputs: Callable[[Any], th.Tensor]) -> Outputs:
    def on_device(seen: Seen) -> th.Tensor:
        policy.set_training_mode(False)
        if isinstance(seen, dict):
            return outputs({key: part.to(policy.device) for key, part in seen.items()}).cpu()
        return outputs(seen.to(policy.device)).cpu()

    return on_device


def _from_distribution(policy: ActorCriticPolicy, goal: Goal, distribution: Any) -> th.Tensor:
    if isinstance(goal, FarAction):
        return distribution.mode() if policy.squash_output else goal.as_outputs(distribution.mode().cpu())
    if isinstance(distribution, MultiCategoricalDistribution):
        return th.cat([own.logits for own in distribution.distribution], 1)
    logits = distribution.distribution.logits
    is_binary = isinstance(distribution, BernoulliDistribution)
    return th.stack([th.zeros_like(logits), logits], -1).flatten(1) if is_binary else logits


def _from_logits(policy: RWTAPolicy, goal: Goal, logits: th.Tensor) -> th.Tensor:
    """For a Box, each circuit's mean value."""
    if not isinstance(goal, FarAction):
        return logits
    sizes = policy.decoder.sizes
    # In float64 the rates saturate much later.
    circuits = zip(logits.double().split(sizes, 1), th.as_tensor(policy.decoder.values).split(sizes), strict=True)
    return goal.as_outputs(th.stack([own.softmax(1) @ values.double() for own, values in circuits], 1))


def _from_activity(policy: RWTAPolicy, goal: Goal, seen: Seen) -> th.Tensor:
    values = policy.encoder.flatten(as_arrays(seen, policy.observation_space))[0]
    actions, activity = policy.decide(values, deterministic=True)
    logits = th.as_tensor(activity.rates[:, policy.network.layout.n_hidden :]).float().clamp(min=LEAST_RATE).log()
    if not isinstance(goal, FarAction):
        return logits
    return goal.as_outputs(th.as_tensor(actions)).lerp(_from_logits(policy, goal, logits), _TRACE_OF_THE_MEAN)
