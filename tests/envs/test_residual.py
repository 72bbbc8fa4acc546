import gymnasium as gym
import numpy as np
import pytest
from svpg_envs import Residual

from sb3_svpg import FeedbackSVPG, ReplaySVPG


def damping(observation):
    return [-observation[2]]


@pytest.mark.parametrize("action, correction", [(0, 0), (0.5, 0.2), (-1, -0.4), (-7, -0.4)])
def test_the_correction_keeps_to_its_share_and_the_sum_to_the_bounds(action, correction):
    env = Residual(gym.make("Pendulum-v1"), damping, share=0.1)
    observation, _ = env.reset(seed=0)
    for _ in range(30):
        expected = np.clip(np.clip(damping(observation), -2, 2) + correction, -2, 2)
        observation, *_, info = env.step(np.float32([action]))
        np.testing.assert_allclose([env.unwrapped.last_u, *info["corrected_action"]], expected[0], atol=1e-6)


@pytest.mark.parametrize("kind", [FeedbackSVPG, ReplaySVPG])
def test_a_new_agent_corrects_next_to_nothing(kind):
    model = kind("RWTAPolicy", Residual(gym.make("Pendulum-v1"), damping), seed=0)
    assert abs(model.predict(np.random.default_rng(0).normal(size=(50, 3)), deterministic=True)[0]).max() < 0.15


def test_a_filters_action_is_not_taken_for_the_agents():
    class Filter(gym.Wrapper):
        def step(self, action):
            return *self.env.step(0 * action)[:4], {"applied_action": 0 * action}

    env = Residual(Filter(gym.make("Pendulum-v1")), damping)
    env.reset(seed=0)
    assert env.step([1])[4] == {"corrected_action": 0}


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="Box"):
        Residual(gym.make("CartPole-v1"), damping)
    with pytest.raises(ValueError, match="share"):
        Residual(gym.make("Pendulum-v1"), damping, share=30)
    (env := Residual(gym.make("Pendulum-v1"), lambda seen: [np.nan])).reset()
    with pytest.raises(ValueError, match="controller's action"):
        env.step([0])
