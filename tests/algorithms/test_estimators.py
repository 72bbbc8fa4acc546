"""Advantages that are unbiased, at any scale of the rewards."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from helpers import weights_of
from stable_baselines3.common.env_util import make_vec_env

from sb3_svpg import SVPG, FeedbackSVPG
from sb3_svpg.algorithms.rollouts.experience import episode_ages


class FirstChoice(gym.Env):
    """The first action decides the last step's reward: 1 or 2."""

    observation_space, action_space = spaces.Discrete(2), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        self.actions = []
        return 0, {}

    def step(self, action):
        self.actions.append(action)
        ended = len(self.actions) == 20
        return 1, (1.0 + self.actions[0]) * ended, ended, False, {}


@pytest.mark.parametrize("options", [{}, {"normalize_advantage": False, "baseline": "mean"}])
@pytest.mark.parametrize("seed", range(2))
def test_reinforce_prefers_the_better_action_with_one_episode_in_a_batch(seed, options):
    model = SVPG(
        "RWTAPolicy",
        FirstChoice(),
        0.02,
        20,
        gamma=0.9,
        estimator="reinforce",
        seed=seed,
        policy_kwargs={"n_circuits": 0},
        **options,
    )
    assert model.learn(6000).predict(np.zeros(500, int))[0].mean() > 0.65


@pytest.mark.parametrize("algorithm", [SVPG, FeedbackSVPG])
@pytest.mark.parametrize("estimator", ["actor_critic", "reinforce"])
def test_the_scale_of_rewards_changes_nothing(estimator, algorithm):
    def weights(scale):
        env = make_vec_env(lambda: gym.wrappers.TransformReward(gym.make("CartPole-v1"), lambda r: scale * r), 2)
        return weights_of(algorithm("RWTAPolicy", env, n_steps=32, estimator=estimator, seed=0).learn(320))

    # Powers of two, so that not even the rounding differs.
    for scale in (2.0**-20, 2.0**20):
        assert np.array_equal(weights(scale), weights(1.0))


def test_ages_go_on_across_rollouts():
    ages, following = episode_ages(np.array([[0, 1], [0, 0], [1, 0], [0, 0]], bool), np.array([7, 3]))
    assert (ages.T.tolist(), following.tolist()) == ([[7, 8, 0, 1], [0, 1, 2, 3]], [2, 4])
