"""BP: an MLP policy trained by backpropagation."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, ClassVar

import numpy as np
import torch as th
from gymnasium import spaces
from stable_baselines3 import A2C
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.preprocessing import is_image_space
from stable_baselines3.common.type_aliases import GymEnv, Schedule
from torch import nn

from sb3_svpg.algorithms.rehearsal import Rehearsal
from sb3_svpg.baselines.base import Baseline
from sb3_svpg.baselines.features import CentredInputs, ReLUConvolutions
from sb3_svpg.common.checks import check_choice, check_number
from sb3_svpg.common.saving import SafePolicy


class ReLUPolicy(SafePolicy, ActorCriticPolicy):
    """SB3's MLP policy with ReLU and, by default, the paper's one hidden layer.

    :param input_centring: ``"none"``, ``"midpoint"`` (of [0, 1]) or ``"mean"``, as for ``RWTAPolicy``.
    :param input_gain: likewise.
    :param input_contrast: likewise.
    :param convolutions: as for ``CnnRWTAPolicy``; None for none.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        input_centring: str = "none",
        input_gain: float = 1.0,
        input_contrast: float = 1.0,
        convolutions: Sequence[Sequence[int]] | str | None = None,
        **kwargs: Any,
    ) -> None:
        inputs = {"centring": input_centring, "gain": input_gain, "contrast": input_contrast}
        defaults: dict[str, Any] = {
            "net_arch": {"pi": [64], "vf": [64, 64]},
            "activation_fn": nn.ReLU,
            "features_extractor_class": CentredInputs if convolutions is None else ReLUConvolutions,
            "features_extractor_kwargs": inputs if convolutions is None else {"convolutions": convolutions, **inputs},
        }
        super().__init__(observation_space, action_space, lr_schedule, **{**defaults, **kwargs})


class BP(Baseline, A2C):
    """SB3's A2C, or REINFORCE on a one-step task. Other arguments are A2C's.

    :param estimator: ``"actor_critic"`` or ``"reinforce"``.
    :param baseline: what REINFORCE takes from its rewards: None, a number, or ``"mean"``.
    :param entropy_reward: adds this times the action entropy to each reward: the paper's intrinsic reward.
    :param rehearsal: SVPG's robust training, by backprop. It needs Discrete actions, and bytes or inputs in [0, 1].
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
        rehearsal: dict[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        check_choice("estimator", estimator, ("actor_critic", "reinforce"))
        if baseline not in (None, "mean"):
            check_number("baseline, unless None or 'mean',", baseline, -np.inf)
        check_number("entropy_reward", entropy_reward)
        self.estimator, self.baseline, self.entropy_reward = estimator, baseline, entropy_reward
        self.rehearsal = rehearsal
        # A2C writes its optimizer into the dict that it is given.
        kwargs["policy_kwargs"] = dict(kwargs.get("policy_kwargs") or {})
        super().__init__(policy, env, **({**kwargs, "vf_coef": 0.0} if estimator == "reinforce" else kwargs))

    def _setup_model(self) -> None:
        super()._setup_model()
        space = self.observation_space
        is_unit = isinstance(space, spaces.Box) and bool((space.low == 0).all() and (space.high == 1).all())
        if Rehearsal.of(self.rehearsal) and not (
            isinstance(self.action_space, spaces.Discrete) and (is_unit or is_image_space(space))
        ):
            raise ValueError(f"BP's rehearsal needs Discrete actions, and images or inputs in [0, 1]; got {space}")

    def train(self) -> None:
        if self.entropy_reward:
            self._add_entropy_reward()
        if self.estimator == "reinforce":
            buffer = self.rollout_buffer
            if not (buffer.episode_starts.all() and np.all(self._last_episode_starts)):
                raise ValueError("BP's estimator='reinforce' is for one-step episodes; use 'actor_critic' on this env")
            baseline = buffer.rewards.mean() if self.baseline == "mean" else self.baseline or 0.0
            buffer.advantages = buffer.rewards - baseline
        if (rehearsal := Rehearsal.of(self.rehearsal)) is None:
            super().train()
            return
        # A2C clears the gradients before its own backward pass, so the rehearsal's join them within that.
        with ExitStack() as hooks:
            for parameter, gradient in self._rehearse(rehearsal.at(1 - self._current_progress_remaining)).items():
                hooks.enter_context(parameter.register_hook(gradient.add))
            super().train()

    def _rehearse(self, rehearsal: Rehearsal) -> dict[th.Tensor, th.Tensor]:
        """The gradient of the cross-entropy between the undisturbed decisions and the disturbed ones."""
        policy, buffer, unit = self.policy, self.rollout_buffer, 255 if is_image_space(self.observation_space) else 1
        inputs = np.divide(buffer.observations.reshape(-1, *buffer.obs_shape), unit, dtype=np.float32)
        policy.set_training_mode(False)

        def log_chances(rates: th.Tensor) -> th.Tensor:
            return policy.get_distribution(rates.to(self.device) * unit).distribution.logits  # type: ignore[union-attr]

        def loss(rates: th.Tensor) -> th.Tensor:
            return -rehearsal.weight * (wanted * log_chances(rates)).sum(1).mean()

        def away(moved: np.ndarray) -> np.ndarray:
            rates = th.from_numpy(moved).requires_grad_()
            return th.autograd.grad(loss(rates), rates)[0].numpy()

        with th.no_grad():
            wanted = log_chances(th.from_numpy(inputs)).exp()
        parameters: list[th.Tensor] = list(policy.parameters())
        matrices, rng = [one for one in parameters if one.ndim > 1], np.random.default_rng(int(th.randint(2**62, ())))
        totals = {one: th.zeros_like(one) for one in parameters}
        for kind in rehearsal.disturbances:
            with rehearsal.disturbed(kind, inputs, matrices, away, rng) as (disturbed, works):
                gradients = th.autograd.grad(loss(th.from_numpy(disturbed)), parameters, materialize_grads=True)
            masks = dict(zip(matrices, works, strict=False))
            for one, gradient in zip(parameters, gradients, strict=True):
                totals[one] += gradient * masks.get(one, 1)
        return totals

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
