"""Acting for the length of a rollout."""

from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from sb3_svpg.algorithms.common.base import RWTAAlgorithm, is_given
from sb3_svpg.algorithms.common.env_checks import check_rewards
from sb3_svpg.algorithms.common.logs import log_curiosity
from sb3_svpg.algorithms.rollouts.collector import RolloutCollector, add_step


class RolloutAlgorithm(RWTAAlgorithm, OnPolicyAlgorithm):
    entropy_reward: float
    _collector: RolloutCollector

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: RolloutBuffer, n_rollout_steps: int
    ) -> bool:
        """SB3's loop, but it keeps each decision's activity. Callbacks read its variables by SB3's names."""
        policy, collector, normaliser = self.policy, self._collector, self.get_vec_normalize_env()
        collector.prepare(policy, rollout_buffer, n_rollout_steps, self.gamma, self.gae_lambda)
        callback.on_rollout_start()
        collector.begin(policy, self._last_obs, self._last_memory)
        has_callback = is_given(callback)
        for n_steps in range(n_rollout_steps):  # noqa: B007
            action_masks = self._last_masks
            actions, activity = policy.decide_within(action_masks, collector.observations[-1])
            clipped_actions = actions
            new_obs, rewards, dones, infos = env.step(clipped_actions)
            self.num_timesteps += env.num_envs
            collector.note_outcome(policy, actions, dones, infos, self._last_memory)
            self._last_masks = self._masks.after_step(new_obs, dones, infos)
            if has_callback:
                callback.update_locals(locals())
            go_on = not has_callback or callback.on_step()
            check_rewards(rewards)
            collector.observations.append(policy.perceive(new_obs, self._last_memory))
            if go_on:
                add_step(rollout_buffer, self._last_obs, actions, rewards, self._last_episode_starts)
            self._last_obs, self._last_episode_starts = new_obs, dones  # type: ignore[assignment]
            if not go_on:
                return False
            self._update_info_buffer(infos, dones)
            collector.add(activity, actions, rewards if normaliser is None else normaliser.get_original_reward())
        if (curiosity := self._curious(env.num_envs)) is not None:
            bonuses = collector.bonuses(curiosity)
            rollout_buffer.rewards += bonuses if normaliser is None else normaliser.normalize_reward(bonuses)
            log_curiosity(self.logger, curiosity)
        collector.evaluate(policy, rollout_buffer, dones, self.entropy_reward, self._actor_lambda)
        callback.update_locals(locals())
        callback.on_rollout_end()
        collector.finish(policy, rollout_buffer, dones)
        return True

    @property
    def _actor_lambda(self) -> float | None:
        """That of the advantages, if it may be lower than ``gae_lambda``."""
        return None
