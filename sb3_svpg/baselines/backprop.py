"""BP: an MLP policy trained by backpropagation."""

from typing import Any, ClassVar

import numpy as np
import torch as th
from gymnasium import spaces
from stable_baselines3 import A2C
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.type_aliases import GymEnv, Schedule
from torch import nn

from sb3_svpg.common.checks import check_choice, check_number
from sb3_svpg.common.saving import SafelySaved


class CentredInputs(FlattenExtractor):
    """``gain * (observation - centre)``, which gives a baseline the inputs that SVPG gets."""

    centre: th.Tensor
    count: th.Tensor

    def __init__(self, observation_space: spaces.Space, centring: str = "none", gain: float = 1.0) -> None:
        super().__init__(observation_space)
        check_choice("input_centring", centring, ("midpoint", "mean", "none"))
        check_number("input_gain", gain, above=True)
        self.follows_mean, self.gain = centring == "mean", gain
        self.register_buffer("centre", th.full((self.features_dim,), 0.5 if centring == "midpoint" else 0.0))
        self.register_buffer("count", th.zeros(()))

    def forward(self, observations: th.Tensor) -> th.Tensor:
        flat = super().forward(observations)
        state = self.gain * (flat - self.centre)
        if self.training and self.follows_mean:
            self.count += 1
            self.centre.lerp_(flat.mean(0), 1 / self.count.item())
        return state


class ReLUPolicy(ActorCriticPolicy):
    """SB3's MLP policy with ReLU and, by default, the paper's one hidden layer.

    :param input_centring: ``"none"``, ``"midpoint"`` (of [0, 1]) or ``"mean"``, as for ``RWTAPolicy``.
    :param input_gain: likewise.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        input_centring: str = "none",
        input_gain: float = 1.0,
        **kwargs: Any,
    ) -> None:
        defaults: dict[str, Any] = {
            "net_arch": {"pi": [64], "vf": [64, 64]},
            "activation_fn": nn.ReLU,
            "features_extractor_class": CentredInputs,
            "features_extractor_kwargs": {"centring": input_centring, "gain": input_gain},
        }
        super().__init__(observation_space, action_space, lr_schedule, **{**defaults, **kwargs})


class BP(SafelySaved, A2C):
    """SB3's A2C, or REINFORCE on a one-step task. Other arguments are A2C's.

    :param estimator: ``"actor_critic"`` or ``"reinforce"``.
    :param baseline: what REINFORCE takes from its rewards: None, a number, or ``"mean"``.
    :param entropy_reward: adds this times the action entropy to each reward: the paper's intrinsic reward.
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {"MlpPolicy": ReLUPolicy}

    def __init__(
        self,
        policy: str | type[ActorCriticPolicy],
        env: GymEnv | str,
        *,
        estimator: str = "actor_critic",
        baseline: float | str | None = None,
        entropy_reward: float = 0.0,
        **kwargs: Any,
    ) -> None:
        check_choice("estimator", estimator, ("actor_critic", "reinforce"))
        if baseline not in (None, "mean"):
            check_number("baseline, unless None or 'mean',", baseline, -np.inf)
        check_number("entropy_reward", entropy_reward)
        self.estimator, self.baseline, self.entropy_reward = estimator, baseline, entropy_reward
        # A2C writes its optimizer into the dict that it is given.
        kwargs["policy_kwargs"] = dict(kwargs.get("policy_kwargs") or {})
        super().__init__(policy, env, **({**kwargs, "vf_coef": 0.0} if estimator == "reinforce" else kwargs))

    def train(self) -> None:
        if self.entropy_reward:
            self._add_entropy_reward()
        if self.estimator == "reinforce":
            buffer = self.rollout_buffer
            if not (buffer.episode_starts.all() and np.all(self._last_episode_starts)):
                raise ValueError("BP's estimator='reinforce' is for one-step episodes; use 'actor_critic' on this env")
            baseline = buffer.rewards.mean() if self.baseline == "mean" else self.baseline or 0.0
            buffer.advantages = buffer.rewards - baseline
        super().train()

    @th.no_grad()
    def _add_entropy_reward(self) -> None:
        buffer, policy = self.rollout_buffer, self.policy
        if isinstance(self.observation_space, spaces.Dict):
            raise ValueError("BP's entropy_reward does not take Dict observations; flatten them")
        observations = buffer.to_torch(buffer.observations.reshape(-1, *buffer.obs_shape))
        entropy = policy.get_distribution(observations).entropy()
        assert entropy is not None
        buffer.rewards += self.entropy_reward * entropy.numpy(force=True).reshape(buffer.rewards.shape)
        last_values = policy.predict_values(buffer.to_torch(np.asarray(self._last_obs)))
        buffer.compute_returns_and_advantage(last_values, np.asarray(self._last_episode_starts))
