"""Acting for the length of a rollout."""

from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from sb3_svpg.algorithms.common.base import RWTAAlgorithm, is_given
from sb3_svpg.algorithms.common.logs import log_curiosity
from sb3_svpg.algorithms.common.reading import Step
from sb3_svpg.algorithms.rollouts.collector import RolloutCollector, add_step


class RolloutAlgorithm(RWTAAlgorithm, OnPolicyAlgorithm):  # type: ignore[misc]
    entropy_reward: float
    _collector: RolloutCollector

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: RolloutBuffer, n_rollout_steps: int
    ) -> bool:
        """SB3's loop, but it keeps each decision's activity. Callbacks read its variables by SB3's names."""
        policy, collector, normaliser = self.policy, self._collector, self.get_vec_normalize_env()
        collector.prepare(policy, rollout_buffer, n_rollout_steps, self.gamma, self.gae_lambda)
        callback.on_rollout_start()
        self._look_again()
        reader, has_callback = self._reader, is_given(callback)
        collector.begin(policy)
        for n_steps in range(n_rollout_steps):  # noqa: B007
            observation, starts, action_masks = self._last_obs, self._last_episode_starts, reader.allowed
            actions, activity = policy.decide(reader.rows, False, action_masks)
            clipped_actions = actions
            new_obs, rewards, dones, infos, *_ = reply = reader.send(actions)
            self.num_timesteps += env.num_envs
            if has_callback:
                callback.update_locals(locals())
            go_on = not has_callback or callback.on_step()
            step = self._read_step(reply)
            if not go_on:
                return False
            add_step(rollout_buffer, observation, step.actions, rewards, starts)
            collector.add(activity, step)
        self._measure_task(collector._steps)
        if (curiosity := self._curious(env.num_envs)) is not None:
            bonuses = collector.bonuses(curiosity)
            rollout_buffer.rewards += bonuses if normaliser is None else normaliser.normalize_reward(bonuses)
            log_curiosity(self.logger, curiosity)
        collector.evaluate(policy, rollout_buffer, self.entropy_reward, self._actor_lambda)
        callback.update_locals(locals())
        callback.on_rollout_end()
        collector.finish(policy, rollout_buffer)
        return True

    def _start_episodes(self, n_envs: int) -> None:
        super()._start_episodes(n_envs)
        self._collector.forget_episodes()

    def _measure_task(self, steps: list[Step]) -> None:
        """Called after a rollout, while its rewards have no bonus in them and its values are still to come."""

    @property
    def _actor_lambda(self) -> float | None:
        """That of the advantages, if it may be lower than ``gae_lambda``."""
        return None
