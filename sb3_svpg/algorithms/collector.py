"""Collecting rollouts with an RWTA policy. :class:`sb3_svpg.SVPG` adds the learning."""

from itertools import compress
from typing import Any

import numpy as np
import torch as th
from gymnasium import spaces
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from sb3_svpg.algorithms.experience import Experience, OpenSteps, complete_returns, join_activities
from sb3_svpg.algorithms.logs import speed_up_tensorboard
from sb3_svpg.network.network import Activity
from sb3_svpg.policy import RWTAPolicy


class RolloutCollector(OnPolicyAlgorithm):
    """SB3's rollout loop, but it keeps each decision's activity, and asks the critic once per rollout."""

    policy: RWTAPolicy  # type: ignore[assignment]
    estimator: str
    entropy_reward: float
    # What the next train() learns from, whether the present weights produced it, and what must wait longer.
    _experience: Experience | None = None
    _experience_is_fresh = True
    _open_steps: OpenSteps | None = None

    def _make_rollout_buffer(self) -> RolloutBuffer:
        """A buffer of flat observations and actions, which serves every space."""
        encoder = self.policy.encoder
        return RolloutBuffer(
            self.n_steps,
            spaces.Box(-np.inf, np.inf, (encoder.n_inputs,), encoder.dtype),
            spaces.Box(-np.inf, np.inf, (len(self.policy.decoder.sizes),)),
            self.device,
            gae_lambda=1.0 if self.estimator == "reinforce" else self.gae_lambda,
            gamma=self.gamma,
            n_envs=self.n_envs,
        )

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: RolloutBuffer, n_rollout_steps: int
    ) -> bool:
        policy = self.policy
        # A rollout that stops early loses rewards, so steps that wait for them are put back only after a whole one.
        waiting, self._open_steps = self._open_steps, None
        if rollout_buffer.full:
            # Between rollouts, so that a rollout and its update share one encoding.
            policy.adapt_encoding(rollout_buffer.observations.reshape(-1, policy.encoder.n_inputs))
        rollout_buffer.reset()
        callback.on_rollout_start()
        decisions: list[Activity] = []
        cut_short: dict[tuple[int, int], np.ndarray] = {}
        flat_obs = policy.encoder.flatten(self._last_obs)[0]
        for n_steps in range(n_rollout_steps):
            actions, activity = policy.decide(flat_obs)
            rollout_buffer.observations[n_steps] = flat_obs
            clipped_actions = actions  # SB3's name, which callbacks may read from locals
            new_obs, rewards, dones, infos = env.step(clipped_actions)
            self.num_timesteps += env.num_envs
            _check_rewards(rewards)
            flat_obs = policy.encoder.flatten(new_obs)[0]
            callback.update_locals(locals())
            go_on = callback.on_step()
            rollout_buffer.episode_starts[n_steps] = self._last_episode_starts
            self._last_obs, self._last_episode_starts = new_obs, dones  # type: ignore[assignment]
            if not go_on:
                return False
            self._update_info_buffer(infos, dones)
            decisions.append(activity)
            rollout_buffer.actions[n_steps] = actions.reshape(env.num_envs, -1)
            rollout_buffer.rewards[n_steps] = rewards
            if policy.critic is not None and dones.any():
                for index, last_obs in _truncated_observations(infos, dones).items():
                    cut_short[n_steps, index] = policy.encoder.flatten(last_obs)[0]
        rollout_buffer.pos, rollout_buffer.full = n_rollout_steps, True
        activity = join_activities(decisions)
        self._evaluate_rollout(rollout_buffer, activity, cut_short, flat_obs, dones)
        callback.update_locals(locals())
        callback.on_rollout_end()
        self._keep_experience(rollout_buffer, activity, dones, waiting)
        return True

    def _evaluate_rollout(
        self,
        buffer: RolloutBuffer,
        activity: Activity,
        cut_short: dict[tuple[int, int], np.ndarray],
        next_obs: np.ndarray,
        dones: np.ndarray,
    ) -> None:
        """Fill in log-probabilities, values, returns and advantages."""
        policy, by_step = self.policy, buffer.rewards.shape
        buffer.log_probs[:] = policy.network.log_prob(activity).reshape(by_step)
        if self.entropy_reward:
            buffer.rewards += self.entropy_reward * policy.network.action_entropy(activity).reshape(by_step)
        next_values = np.zeros(self.n_envs, np.float32)
        if policy.critic is not None:
            later_inputs = policy.encoder.rates(np.concatenate([next_obs, *cut_short.values()]))
            values = policy.state_values(np.concatenate([activity.inputs, later_inputs]))
            values, later_values = values[: buffer.values.size], values[buffer.values.size :]
            buffer.values[:], next_values = values.reshape(by_step), later_values[: self.n_envs]
            for place, value in zip(cut_short, later_values[self.n_envs :], strict=True):
                buffer.rewards[place] += self.gamma * value
        buffer.compute_returns_and_advantage(th.from_numpy(next_values), dones)

    def _keep_experience(
        self, buffer: RolloutBuffer, activity: Activity, dones: np.ndarray, waiting: OpenSteps | None
    ) -> None:
        self._experience = Experience(
            activity, buffer.log_probs.ravel(), buffer.returns.ravel(), buffer.advantages.ravel()
        )
        self._experience_is_fresh = waiting is None
        if self.estimator == "reinforce":
            ended = np.concatenate([buffer.episode_starts[1:] > 0, dones[None]]).astype(bool)
            self._experience, self._open_steps = complete_returns(waiting, self._experience, ended, self.gamma)

    def _update_info_buffer(self, infos: list[dict[str, Any]], dones: np.ndarray | None = None) -> None:
        # SB3's, without its Python call per env: a bandit ends an episode in every env on every step.
        assert self.ep_info_buffer is not None and self.ep_success_buffer is not None and dones is not None
        self.ep_info_buffer.extend([info["episode"] for info in infos if "episode" in info])
        successes = [
            info["is_success"] for info in compress(infos, dones.tolist()) if info.get("is_success") is not None
        ]
        self.ep_success_buffer.extend(successes)
        if successes and "label" in infos[0]:
            self.logger.record_mean("rollout/accuracy", sum(successes) / len(successes))

    def _setup_learn(
        self, total_timesteps: int, callback: Any = None, reset_num_timesteps: bool = True, *args: Any, **kwargs: Any
    ) -> tuple[int, BaseCallback]:
        if reset_num_timesteps or self._last_obs is None:
            self._open_steps = None
        prepared = super()._setup_learn(total_timesteps, callback, reset_num_timesteps, *args, **kwargs)
        speed_up_tensorboard(self.logger)
        return prepared

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_experience", "_open_steps"]


def _check_rewards(rewards: np.ndarray) -> None:
    if not np.isfinite(rewards).all():
        index = np.flatnonzero(~np.isfinite(rewards))[0]
        raise ValueError(f"The reward is not finite: env {index} gave {rewards[index]}")


def _truncated_observations(infos: list[dict[str, Any]], dones: np.ndarray) -> dict[int, Any]:
    """The last observation of each episode that a time limit ended: its value is still to come."""
    return {
        index: infos[index]["terminal_observation"]
        for index in np.flatnonzero(dones).tolist()
        if infos[index].get("TimeLimit.truncated") and infos[index].get("terminal_observation") is not None
    }
