"""Keeping a rollout's decisions, and turning them into the experience that an update learns from."""

from typing import Any

import numpy as np
import torch as th
from gymnasium import spaces
from stable_baselines3.common.buffers import DictRolloutBuffer, RolloutBuffer

from sb3_svpg.algorithms.common.curiosity import Curiosity
from sb3_svpg.algorithms.common.reading import Step
from sb3_svpg.algorithms.rollouts.experience import Experience, OpenSteps, complete_returns, episode_ages
from sb3_svpg.kernels.arithmetic.learning import discounted_sums
from sb3_svpg.kernels.learners.modulation import GOES_ON, TRUNCATED
from sb3_svpg.network.activity import Activity, as_rates, join_activities, join_masks
from sb3_svpg.network.dynamics import Dynamics
from sb3_svpg.network.network import RWTANetwork
from sb3_svpg.policy import RWTAPolicy


class RolloutCollector:
    """It keeps what SB3's buffer has no place for, and asks the critic once per rollout.

    For each rollout: :meth:`prepare`, :meth:`begin`, :meth:`add` for each step, :meth:`evaluate` and :meth:`finish`.
    A callback may change the network between any two, so the collector knows
    whether its activity :meth:`is_stale`.
    """

    def __init__(self) -> None:
        # What the next update learns from, and REINFORCE's steps that must wait longer for their returns.
        self.experience: Experience | None = None
        self.open_steps: OpenSteps | None = None
        self._waiting: OpenSteps | None = None
        # The last rollout's TD errors.
        self.errors = np.zeros(1, np.float32)
        self._steps: list[Step] = []
        self._decisions: list[Activity] = []
        # Of each step and env, once the rollout is whole.
        self._endings: np.ndarray = np.empty((0, 0), np.uint8)
        # The observations that the encoder has still to count, and each env's step number.
        self._uncounted: np.ndarray | None = None
        self._ages: np.ndarray | None = None
        # All the activity that is kept ran under these dynamics.
        self._dynamics: Dynamics | None = None
        self._weights_moved = False

    def is_stale(self, network: RWTANetwork) -> bool:
        """Whether the network would now give other activity than that which is kept."""
        return self._weights_moved or self._dynamics is not network.dynamics

    def mark_stale(self) -> None:
        self._weights_moved = True

    def forget_episodes(self) -> None:
        self.open_steps = self._waiting = self._ages = None

    def prepare(self, policy: RWTAPolicy, buffer: RolloutBuffer, n_steps: int, gamma: float, gae_lambda: float) -> None:
        # A rollout that stops early loses rewards, so steps that wait for them are put back only after a whole one.
        self._waiting, self.open_steps, self.experience, self._decisions = self.open_steps, None, None, []
        if self._uncounted is not None:
            # Between rollouts, so that a rollout and its update share one encoding.
            policy.adapt_encoding(self._uncounted)
        self._uncounted, buffer.buffer_size, buffer.gamma = None, n_steps, gamma
        buffer.gae_lambda = 1.0 if policy.critic is None else gae_lambda
        buffer.reset()
        # They are worked out when the rollout ends, and a callback must not take a 0 for one.
        buffer.values[:] = buffer.log_probs[:] = np.nan

    def begin(self, policy: RWTAPolicy) -> None:
        self._steps, self._weights_moved = [], False
        self._follow_dynamics(policy.network)

    def add(self, decision: Activity, step: Step) -> None:
        self._decisions.append(decision)
        self._steps.append(step)

    def bonuses(self, curiosity: Curiosity) -> np.ndarray:
        """For each step and env."""
        columns = (self._column(name) for name in ("actions", "raw_rewards", "endings"))
        weights = curiosity.weigh(*columns).reshape(len(self._steps), -1)
        for time in np.flatnonzero(weights.any(1)):
            weights[time] *= curiosity.novelty(self._steps[time].reached, self._steps[time].endings)
        return weights

    def evaluate(
        self,
        policy: RWTAPolicy,
        buffer: RolloutBuffer,
        entropy_reward: float,
        actor_lambda: float | None = None,
    ) -> None:
        """Fill in the buffer's log-probabilities, values, returns and advantages.

        :param actor_lambda: for the advantages, if it is lower than the buffer's ``gae_lambda``. The returns keep that.
        """
        network, by_step = policy.network, buffer.rewards.shape
        activity, self._endings = self._join_decisions(policy), self._column("endings").reshape(by_step)
        buffer.log_probs[:] = network.log_prob(activity).reshape(by_step)
        if entropy_reward:
            buffer.rewards += entropy_reward * network.action_entropy(activity).reshape(by_step)
        next_values = self._fill_values(policy, buffer, activity)
        discounts = np.float32(buffer.gamma) * (self._endings == GOES_ON)
        errors = buffer.rewards + discounts * np.concatenate([buffer.values[1:], next_values[None]]) - buffer.values
        buffer.advantages[:] = self.errors = errors
        discounted_sums(buffer.advantages, np.float32(buffer.gae_lambda) * discounts)
        buffer.returns = buffer.advantages + buffer.values
        if actor_lambda is not None:
            buffer.advantages[:] = errors
            discounted_sums(buffer.advantages, np.float32(actor_lambda) * discounts)

    def finish(self, policy: RWTAPolicy, buffer: RolloutBuffer) -> None:
        """Make the experience, from the buffer as the callbacks have left it."""
        columns = [buffer.log_probs, buffer.returns, buffer.advantages]
        if buffer.generator_ready:
            # A callback's `get` has put them in order of env, then time.
            columns = [column.reshape(buffer.n_envs, -1).T for column in columns]
        self._follow_dynamics(policy.network)
        ages, self._ages = episode_ages(buffer.episode_starts > 0, self._ages)
        overridden = np.zeros(ages.shape, bool)
        for time, step in enumerate(self._steps):
            if step.overridden is not None:
                overridden[time] = step.overridden
        self.experience = Experience(self._decisions.pop(), *(one.ravel() for one in (*columns, ages, overridden)))
        waiting, self._waiting, self._steps = self._waiting, None, []
        if waiting is not None:
            self.mark_stale()
        if policy.critic is None:
            ended = self._endings != GOES_ON
            self.experience, self.open_steps = complete_returns(waiting, self.experience, ended, buffer.gamma)

    def _column(self, name: str) -> np.ndarray:
        parts = [getattr(step, name) for step in self._steps]
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def _follow_dynamics(self, network: RWTANetwork) -> None:
        """Activity from other dynamics has another form, and could not be joined to the new."""
        if self._dynamics is network.dynamics:
            return
        self._dynamics = network.dynamics
        self._decisions = [network.replay(decision) for decision in self._decisions]
        if self._waiting is not None:
            steps = self._waiting.experience
            self._waiting = self._waiting._replace(experience=steps._replace(activity=network.replay(steps.activity)))

    def _join_decisions(self, policy: RWTAPolicy) -> Activity:
        network, decisions = policy.network, self._decisions
        observations = self._uncounted = self._column("rows")
        if network.input_gain is None and not policy.encoder.count and "encoder" not in policy.frozen:
            # The gains are a guess until now, and the first update should not learn a guess.
            self._uncounted = None
            policy.adapt_encoding(observations)
            self.mark_stale()
        if self.is_stale(network):
            activity = _decide_again(network, policy.encoder.rates(observations), decisions)
        else:
            activity = join_activities(decisions)
        self._decisions, self._weights_moved = [], False
        self._follow_dynamics(network)
        self._decisions = [activity]
        return activity

    def _fill_values(self, policy: RWTAPolicy, buffer: RolloutBuffer, activity: Activity) -> np.ndarray:
        """Also add to each step that a time limit ended the value still to come. Return the next step's values."""
        buffer.values[:] = policy.state_values(activity.inputs).reshape(buffer.values.shape)
        if policy.critic is None:
            return np.zeros(buffer.n_envs, np.float32)
        times, envs = np.nonzero(self._endings == TRUNCATED)
        lasts = [self._steps[time].reached[env : env + 1] for time, env in zip(times, envs, strict=True)]
        later = np.concatenate([self._steps[-1].reached, *lasts])
        later_values = policy.state_values(as_rates(policy.encoder.rates(later)))
        buffer.rewards[times, envs] += buffer.gamma * later_values[buffer.n_envs :]
        return later_values[: buffer.n_envs]


def make_buffer(
    n_steps: int, observation_space: spaces.Space, action_space: spaces.Space, device: th.device, n_envs: int
) -> RolloutBuffer:
    kind: Any = DictRolloutBuffer if isinstance(observation_space, spaces.Dict) else RolloutBuffer
    return kind(n_steps, _storable(observation_space), _storable(action_space), device, n_envs=n_envs)


def add_step(buffer: Any, observations: Any, actions: np.ndarray, rewards: np.ndarray, starts: Any) -> None:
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


def _decide_again(network: RWTANetwork, inputs: np.ndarray, decisions: list[Activity]) -> Activity:
    """One batch, with the keys and actions of decisions that may each have run under other dynamics."""
    keys = np.concatenate([one.keys for one in decisions])
    chosen = np.concatenate([network.chosen(one) for one in decisions])
    return network.replay(Activity.to_replay(inputs, keys, chosen).within(join_masks(decisions)))


def _storable(space: spaces.Space) -> spaces.Space:
    """SB3's buffers have no shape for a MultiDiscrete or a MultiBinary of several dimensions, so those are flat."""
    if isinstance(space, spaces.Dict):
        return spaces.Dict({key: _storable(part) for key, part in space.items()})
    if isinstance(space, spaces.MultiDiscrete):
        return spaces.MultiDiscrete(space.nvec.ravel(), space.dtype, start=space.start.ravel())
    return spaces.MultiBinary(int(np.prod(space.shape))) if isinstance(space, spaces.MultiBinary) else space
