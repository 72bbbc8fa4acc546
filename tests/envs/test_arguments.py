"""Drawing an env's arguments for each episode."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.monitor import Monitor
from svpg_envs import RandomArguments


def test_each_episode_is_that_of_an_env_made_with_its_draw_under_the_same_wrappers():
    env, draws = RandomArguments(Monitor(gym.make("Pendulum-v1", max_episode_steps=3)), g=(2.0, 20.0)), []
    for seed in (0, 0, 1):
        draws.append(env.reset(seed=seed)[1]["arguments"]["g"])
        (twin := gym.make("Pendulum-v1", g=draws[-1])).reset(seed=seed)
        for _ in range(3):
            observation, *_, is_cut, info = env.step([0.0])
            assert np.array_equal(observation, twin.step([0.0])[0])
        assert is_cut and info["episode"]["l"] == 3
    assert draws[0] == draws[1] != draws[2]


def test_one_seed_fixes_all_later_episodes_and_other_arguments_stay():
    def episodes():
        env = gym.make("VariableInvertedPendulum-v0", length=[1, 3], thickness=0.1)
        return [(*env.reset(seed=seed)[0], env.unwrapped.length, env.unwrapped.thickness) for seed in (5, None, None)]

    rows = np.array(episodes())
    assert np.array_equal(rows, episodes()) and len(set(rows[:, 0])) == len(set(rows[:, 4])) == 3
    assert (rows[:, 4] > 1).all() and (rows[:, 4] < 3).all() and (rows[:, 5] == 0.1).all()


def test_a_logarithmic_range_gives_each_scale_its_share():
    env = RandomArguments(gym.make("Pendulum-v1"), g=(1, 1000, "log"))
    draws = [env.reset(seed=seed)[1]["arguments"]["g"] for seed in range(600)]
    counts = np.histogram(draws, [1, 10, 100, 1000])[0]
    assert counts.sum() == 600 and abs(counts - 200).max() < 40


@pytest.mark.parametrize(
    "env_id, ranges, message",
    [
        ("Pendulum-v1", {}, "needs a range"),
        ("Pendulum-v1", {"mass": (1, 2)}, "no argument 'mass'"),
        ("Pendulum-v1", {"g": (2, 1)}, "rising pair"),
        ("Pendulum-v1", {"g": (0, 1, "log")}, "only if both are above 0"),
        ("Pendulum-v1", {"g": (1, 2, "ln")}, "'ln'"),
        ("ParityBandit-v0", {"n_bits": (5, 6)}, "change the env's spaces"),
    ],
)
def test_bad_ranges_are_refused(env_id, ranges, message):
    with pytest.raises(ValueError, match=message):
        RandomArguments(gym.make(env_id), **ranges).reset()
