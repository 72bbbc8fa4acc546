"""Collecting rollouts with an RWTA policy. :class:`sb3_svpg.SVPG` adds the learning."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.buffers import DictRolloutBuffer, RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from sb3_svpg.algorithms.experience import Experience, OpenSteps, complete_returns, episode_ages, join_activities
from sb3_svpg.algorithms.logs import speed_up_tensorboard
from sb3_svpg.kernels.learning import discounted_sums
from sb3_svpg.network.activity import as_rates
from sb3_svpg.network.dynamics import Dynamics
from sb3_svpg.network.network import Activity
from sb3_svpg.policy import RWTAPolicy


@dataclass
class Rollout:
    """What SB3's buffer has no place for.

    :param observations: rows from ``encoder.flatten`` for each step, and then for the next one.
    :param dynamics: those that the decisions ran under, unless a callback has changed them since.
    :param cut_short: the last observation of each episode that a time limit ended, by its step and env.
    """

    observations: list[np.ndarray]
    dynamics: Dynamics
    decisions: list[Activity] = field(default_factory=list)
    cut_short: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)


class RolloutCollector(OnPolicyAlgorithm):
    """SB3's rollout loop, but it keeps each decision's activity, and asks the critic once per rollout."""

    policy: RWTAPolicy  # type: ignore[assignment]
    estimator: str
    entropy_reward: float
    # What the next train() learns from, whether the present weights produced it, and what must wait longer.
    _experience: Experience | None = None
    _experience_is_fresh = True
    _open_steps: OpenSteps | None = None
    # The dynamics that those ran under; the observations that the encoder has still to count; each env's step number.
    _experience_dynamics: Dynamics | None = None
    _uncounted: np.ndarray | None = None
    _ages: np.ndarray | None = None

    def _make_rollout_buffer(self) -> RolloutBuffer:
        kind: Any = DictRolloutBuffer if isinstance(self.observation_space, spaces.Dict) else RolloutBuffer
        return kind(
            self.n_steps,
            _storable(self.observation_space),
            _storable(self.action_space),
            self.device,
            n_envs=self.n_envs,
        )

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: RolloutBuffer, n_rollout_steps: int
    ) -> bool:
        policy, encoder = self.policy, self.policy.encoder
        # A rollout that stops early loses rewards, so steps that wait for them are put back only after a whole one.
        waiting, self._open_steps, self._experience, self._experience_is_fresh = self._open_steps, None, None, True
        self._start_rollout(rollout_buffer, n_rollout_steps)
        callback.on_rollout_start()
        rollout = Rollout([encoder.flatten(self._last_obs)[0]], policy.network.dynamics)
        for n_steps in range(n_rollout_steps):
            actions, activity = policy.decide(rollout.observations[-1])
            clipped_actions = actions  # SB3's name, which callbacks may read from locals
            new_obs, rewards, dones, infos = env.step(clipped_actions)
            self.num_timesteps += env.num_envs
            callback.update_locals(locals())
            go_on = callback.on_step()
            _check_rewards(rewards)
            rollout.observations.append(encoder.flatten(new_obs)[0])
            if go_on:
                _add_step(rollout_buffer, self._last_obs, actions, rewards, self._last_episode_starts)
            self._last_obs, self._last_episode_starts = new_obs, dones  # type: ignore[assignment]
            if not go_on:
                return False
            rollout.decisions.append(activity)
            self._update_info_buffer(infos, dones)
            for index in dones.nonzero()[0].tolist() if policy.critic is not None else ():
                if infos[index].get("TimeLimit.truncated") and infos[index].get("terminal_observation") is not None:
                    rollout.cut_short[n_steps, index] = encoder.flatten(infos[index]["terminal_observation"])[0]
        activity = self._evaluate_rollout(rollout_buffer, rollout, dones)
        callback.update_locals(locals())
        callback.on_rollout_end()
        if rollout.dynamics is not policy.network.dynamics:
            activity = policy.network.replay(activity)
        self._keep_experience(rollout_buffer, activity, dones, waiting)
        return True

    def _start_rollout(self, buffer: RolloutBuffer, n_steps: int) -> None:
        if self._uncounted is not None:
            # Between rollouts, so that a rollout and its update share one encoding.
            self.policy.adapt_encoding(self._uncounted)
        self._uncounted, buffer.buffer_size, buffer.gamma = None, n_steps, self.gamma
        buffer.gae_lambda = 1.0 if self.estimator == "reinforce" else self.gae_lambda
        buffer.reset()
        # They are worked out when the rollout ends, and a callback must not take a 0 for one.
        buffer.values[:] = buffer.log_probs[:] = np.nan

    def _evaluate_rollout(self, buffer: RolloutBuffer, rollout: Rollout, dones: np.ndarray) -> Activity:
        """Fill in log-probabilities, values, returns and advantages. Return the rollout's activity."""
        network, by_step = self.policy.network, buffer.rewards.shape
        activity = self._join_decisions(rollout)
        buffer.log_probs[:] = network.log_prob(activity).reshape(by_step)
        if self.entropy_reward:
            buffer.rewards += self.entropy_reward * network.action_entropy(activity).reshape(by_step)
        next_values = self._fill_values(buffer, rollout, activity)
        discounts = np.float32(self.gamma) * ~_episode_ends(buffer.episode_starts, dones)
        errors = buffer.rewards + discounts * np.concatenate([buffer.values[1:], next_values[None]]) - buffer.values
        buffer.advantages[:] = errors
        discounted_sums(buffer.advantages, np.float32(buffer.gae_lambda) * discounts)
        buffer.returns = buffer.advantages + buffer.values
        return activity

    def _fill_values(self, buffer: RolloutBuffer, rollout: Rollout, activity: Activity) -> np.ndarray:
        """Also add to each step that a time limit ended the value still to come. Return the next step's values."""
        policy = self.policy
        buffer.values[:] = policy.state_values(activity.inputs).reshape(buffer.values.shape)
        if policy.critic is None:
            return np.zeros(self.n_envs, np.float32)
        later = [rollout.observations[-1], *rollout.cut_short.values()]
        # An episode's last frame comes as the env made it, which may be in another dtype than its space's.
        later_inputs = np.concatenate([as_rates(policy.encoder.rates(values)) for values in later])
        later_values = policy.state_values(later_inputs)
        for place, value in zip(rollout.cut_short, later_values[self.n_envs :], strict=True):
            buffer.rewards[place] += self.gamma * value
        return later_values[: self.n_envs]

    def _join_decisions(self, rollout: Rollout) -> Activity:
        policy, network, decisions = self.policy, self.policy.network, rollout.decisions
        seen = rollout.observations[:-1]
        observations = self._uncounted = np.concatenate(seen) if len(seen) > 1 else seen[0]
        is_first = network.input_gain is None and not policy.encoder.count and "encoder" not in policy.frozen
        if is_first or not self._experience_is_fresh or rollout.dynamics is not network.dynamics:
            if is_first:
                # The gains are a guess until now, and the first update should not learn a guess.
                self._uncounted = None
                policy.adapt_encoding(observations)
            nothing = np.empty((len(observations), 0))
            keys, chosen = (
                np.concatenate(parts)
                for parts in zip(*((one.keys, network.chosen(one)) for one in decisions), strict=True)
            )
            activity = network.replay(
                Activity(policy.encoder.rates(observations), keys, nothing, chosen, nothing, nothing)
            )
        else:
            activity = join_activities(decisions)
        self._experience_is_fresh, rollout.dynamics = True, network.dynamics
        return activity

    def _keep_experience(
        self, buffer: RolloutBuffer, activity: Activity, dones: np.ndarray, waiting: OpenSteps | None
    ) -> None:
        network, columns = self.policy.network, (buffer.log_probs, buffer.returns, buffer.advantages)
        if buffer.generator_ready:
            # A callback's `get` has put them in order of env, then time.
            columns = tuple(column.reshape(self.n_envs, -1).T for column in columns)  # type: ignore[assignment]
        if waiting is not None and self._experience_dynamics is not network.dynamics:
            waiting = waiting._replace(
                experience=waiting.experience._replace(activity=network.replay(waiting.experience.activity))
            )
        ages, self._ages = episode_ages(buffer.episode_starts > 0, self._ages)
        self._experience = Experience(activity, *(column.ravel() for column in (*columns, ages)))
        self._experience_is_fresh = self._experience_is_fresh and waiting is None
        self._experience_dynamics = network.dynamics
        if self.estimator == "reinforce":
            ended = _episode_ends(buffer.episode_starts, dones)
            self._experience, self._open_steps = complete_returns(waiting, self._experience, ended, self.gamma)

    def _update_info_buffer(self, infos: list[dict[str, Any]], dones: np.ndarray | None = None) -> None:
        # SB3's, without its Python call per env: a bandit ends an episode in every env on every step.
        assert self.ep_info_buffer is not None and self.ep_success_buffer is not None and dones is not None
        self.ep_info_buffer.extend([info["episode"] for info in infos if "episode" in info])
        ended = dones.nonzero()[0].tolist()
        if successes := [success for index in ended if (success := infos[index].get("is_success")) is not None]:
            self.ep_success_buffer.extend(successes)
            if "label" in infos[0]:
                self.logger.record_mean("rollout/accuracy", sum(successes) / len(successes))

    def _setup_learn(
        self, total_timesteps: int, callback: Any = None, reset_num_timesteps: bool = True, *args: Any, **kwargs: Any
    ) -> tuple[int, BaseCallback]:
        if reset_num_timesteps or self._last_obs is None:
            self._open_steps = self._ages = None
        prepared = super()._setup_learn(total_timesteps, callback, reset_num_timesteps, *args, **kwargs)
        speed_up_tensorboard(self.logger)
        return prepared

    def _excluded_save_params(self) -> list[str]:
        own = ["_experience", "_experience_dynamics", "_open_steps", "_uncounted", "_ages"]
        return [*super()._excluded_save_params(), *own]


def _storable(space: spaces.Space) -> spaces.Space:
    """SB3's buffers have no shape for a MultiDiscrete or a MultiBinary of several dimensions, so those are flat."""
    if isinstance(space, spaces.Dict):
        return spaces.Dict({key: _storable(part) for key, part in space.items()})
    if isinstance(space, spaces.MultiDiscrete):
        return spaces.MultiDiscrete(space.nvec.ravel(), space.dtype, start=space.start.ravel())
    return spaces.MultiBinary(int(np.prod(space.shape))) if isinstance(space, spaces.MultiBinary) else space


def _add_step(buffer: Any, observations: Any, actions: np.ndarray, rewards: np.ndarray, starts: Any) -> None:
    """``buffer.add``, without the values and log-probabilities."""
    place = buffer.pos
    if isinstance(observations, dict):
        for key, column in buffer.observations.items():
            column[place] = observations[key].reshape(column.shape[1:])
    else:
        buffer.observations[place] = observations.reshape(buffer.observations.shape[1:])
    buffer.actions[place] = actions.reshape(buffer.actions.shape[1:])
    buffer.rewards[place], buffer.episode_starts[place] = rewards, starts
    buffer.pos += 1
    buffer.full = buffer.pos == buffer.buffer_size


def _episode_ends(starts: np.ndarray, last_dones: np.ndarray) -> np.ndarray:
    return np.concatenate([starts[1:], last_dones[None]]) > 0


def _check_rewards(rewards: np.ndarray) -> None:
    if not np.isfinite(rewards).all():
        index = np.flatnonzero(~np.isfinite(rewards))[0]
        raise ValueError(f"The reward is not finite: env {index} gave {rewards[index]}")
