"""The wrappers for memory and masks, and the task that needs both."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from svpg_envs import KeptReadings, MasksByMethod


def test_only_the_kept_readings_are_shown():
    whole, part = gym.make("CartPole-v1"), KeptReadings(gym.make("CartPole-v1"), [2, 0])
    np.testing.assert_array_equal(part.reset(seed=0)[0], whole.reset(seed=0)[0][[2, 0]])
    assert part.observation_space.high.tolist() == whole.observation_space.high[[2, 0]].tolist()


@pytest.mark.parametrize(
    "env, kept, words",
    [("CartPole-v1", [4], "from 0 to 3"), ("CartPole-v1", [], "must list"), ("FrozenLake-v1", [0], "flat Box")],
)
def test_readings_that_are_not_there_are_refused(env, kept, words):
    with pytest.raises(ValueError, match=words):
        KeptReadings(gym.make(env), kept)


def test_the_one_unlocked_door_of_the_cues_colour_pays():
    check_env(gym.make("CuedDoors-v0").unwrapped, skip_render_check=True)
    env = MasksByMethod(gym.make("CuedDoors-v0"))
    for seed, shift in enumerate([0, 0, 1, 2]):
        colour = observation = env.reset(seed=seed)[0]
        while observation != 5:
            assert env.action_masks().all()
            observation = env.step(0)[0]
        doors = np.flatnonzero(env.action_masks())
        assert sorted(doors % 4) == [0, 1, 2, 3]
        assert env.step(doors[doors % 4 == (colour + shift) % 4][0])[1:3] == (shift == 0, True)
    with pytest.raises(ValueError, match="needs an 'action_mask'"):
        MasksByMethod(gym.make("CartPole-v1")).action_masks()
