"""Exploration: when an agent is hungry, what it counts as new, and what that may not touch."""

import io
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from helpers import ScriptedEnv, weights_of
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from sb3_svpg import SVPG, FeedbackSVPG, OnlineSVPG
from sb3_svpg.algorithms.common.curiosity import Curiosity
from sb3_svpg.evaluation import score
from sb3_svpg.kernels.learners.modulation import GOES_ON, TERMINATED, TRUNCATED

SMALL = {"n_circuits": [8], "critic_arch": [32]}
BOX, CHOICE = spaces.Box(-2, 2, (3,)), spaces.Discrete(4)


def curiosity(actions=CHOICE):
    return Curiosity(FeedbackSVPG("RWTAPolicy", ScriptedEnv(actions=actions), policy_kwargs=SMALL).policy, 1, {})


def weights(own, space, pay, ending=TRUNCATED, n_steps=20_000):
    """Of the bonus, in episodes of 100 steps."""
    space.seed(0)
    actions, steps = np.array([space.sample() for _ in range(1000)] * (n_steps // 1000)), np.arange(n_steps)
    rewards = np.zeros(n_steps) + pay(actions, steps % 100)
    return own.weigh(actions, rewards, np.where(steps % 100 == 99, ending, GOES_ON).astype(np.uint8))


def mishaps(ages):
    """One in each of the first ten episodes, after which the agent has learned to avoid them."""
    return 1.0 * (ages == 50) * (np.arange(len(ages)) < 1000)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize(
    "space, pay, ending, is_hungry",
    [
        (CHOICE, lambda actions, ages: 0, TERMINATED, True),
        (CHOICE, lambda actions, ages: -1, TRUNCATED, True),
        (CHOICE, lambda actions, ages: -1, GOES_ON, True),
        (CHOICE, lambda actions, ages: 1, TRUNCATED, True),
        (CHOICE, lambda actions, ages: -1.0 * actions, TRUNCATED, True),
        (BOX, lambda actions, ages: -np.square(actions).sum(1) - abs(actions[:, 0]), TRUNCATED, True),
        (CHOICE, lambda actions, ages: -0.01 - (ages == 99), TERMINATED, True),
        (CHOICE, lambda actions, ages: -1, TERMINATED, False),
        (CHOICE, lambda actions, ages: 1, TERMINATED, False),
        (CHOICE, lambda actions, ages: ages == 50, TRUNCATED, False),
        (CHOICE, lambda actions, ages: 1 - mishaps(ages), TRUNCATED, False),
        (CHOICE, lambda actions, ages: -mishaps(ages), TRUNCATED, False),
        (CHOICE, lambda actions, ages: -1.0 * (ages == 99), TERMINATED, False),
        (CHOICE, lambda actions, ages: -0.01 * actions - mishaps(ages), TRUNCATED, False),
        (CHOICE, lambda actions, ages: -1e6 * (np.arange(len(ages)) == 50), TRUNCATED, True),
        (BOX, lambda actions, ages: -np.square(actions).sum(1) - np.sin(ages) ** 2, TRUNCATED, False),
    ],
)
def test_it_is_hungry_if_reward_follows_from_the_action_alone_and_has_shown_nothing_better(
    space, pay, ending, is_hungry, scale
):
    found = weights(curiosity(space), space, lambda *step: scale * pay(*step), ending)
    assert found[-1] > 0 if is_hungry else not found.any()


def test_the_weight_has_the_rewards_unit_ends_with_success_and_returns_with_failure():
    own = curiosity()
    hungry = weights(own, CHOICE, lambda actions, ages: -30.0)
    assert 100 < hungry[-1] < hungry.max() < 120
    succeeding = weights(own, CHOICE, lambda actions, ages: -30.0, TERMINATED)
    assert 10 < succeeding[1000:4900].min() <= succeeding[1000:].max() < 12 and not succeeding[5100:].any()
    assert weights(own, CHOICE, lambda actions, ages: -30.0)[-1] > 0


@pytest.mark.parametrize("usual, at", [(-1, 0), (-1, 100), (0, 100)])
def test_one_wild_reward_does_not_set_the_weight(usual, at):
    calm = weights(curiosity(), CHOICE, lambda actions, ages: usual)
    wild = weights(curiosity(), CHOICE, lambda actions, ages: np.where(np.arange(len(ages)) == at, 1e6, usual))
    assert wild[-1] == pytest.approx(calm[-1], rel=0.1)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_weight_follows_a_new_unit(unit):
    before = weights(own := curiosity(), CHOICE, lambda actions, ages: -1)[-1]
    assert weights(own, CHOICE, lambda actions, ages: -unit)[-1] == pytest.approx(unit * before, rel=0.1)


def test_each_cell_of_a_maze_is_new_once_in_an_episode():
    own, goes_on = curiosity(), np.zeros(1, np.uint8)
    cells = np.random.default_rng(0).permutation(np.indices((20, 20)).reshape(2, -1).T)[:, None] / 20
    for _ in range(52):
        own.forget_episodes()
        found = [own.novelty(cell, goes_on)[0] for cell in cells]
    assert np.mean(np.array(found) > -0.5) > 0.98 and own.novelty(cells[0], goes_on) < -0.5


def test_many_rare_finds_end_the_hunger_until_they_stop():
    own = curiosity()

    def lucky(actions, ages):
        return np.arange(len(ages)) % 1000 == 999

    assert weights(own, CHOICE, lucky, n_steps=200_000)[40_000] > 0
    # One find in 1,000 steps is too few; one in 250 is plenty, though most episodes of 20 steps still find nothing.
    steps = np.arange(100_000)
    endings = np.where(steps % 20 == 19, TERMINATED, GOES_ON).astype(np.uint8)
    found = own.weigh(steps % 4, 1.0 * (steps % 250 == 249), endings)
    assert found[0] > 0 and not found[30_000:].any()
    assert weights(own, CHOICE, lambda actions, ages: 0, n_steps=200_000)[-1] > 0


def test_one_who_has_learned_to_survive_is_content():
    own = curiosity()
    weights(own, CHOICE, lambda actions, ages: 1, TERMINATED, 1000)
    assert not weights(own, CHOICE, lambda actions, ages: 1).any()


def test_the_rare_and_what_is_new_in_this_episode_are_novel():
    own, rng = curiosity(), np.random.default_rng(0)

    def novelty(observation, ending=GOES_ON):
        return own.novelty(np.array([observation], np.float64), np.array([ending], np.uint8))[0]

    for step in range(3000):
        novelty(rng.normal(0.5, 0.02, 2), TRUNCATED if step % 50 == 49 else GOES_ON)
    usual, again, _, anew = (
        novelty([0.5, 0.51]),
        novelty([0.5, 0.51]),
        novelty([0, 0], TERMINATED),
        novelty([0.5, 0.51]),
    )
    assert again < 0 and anew == pytest.approx(usual, abs=0.1) and novelty([0.6, 0.4]) > usual > again


@pytest.mark.parametrize("algorithm", [FeedbackSVPG, OnlineSVPG])
@pytest.mark.parametrize("env", ["CartPole-v1", "Pendulum-v1"])
def test_a_dense_reward_is_learned_bit_for_bit_as_without(algorithm, env):
    models = [
        algorithm("RWTAPolicy", env, seed=0, policy_kwargs=SMALL, exploration=flag).learn(4000)
        for flag in (True, False)
    ]
    np.testing.assert_array_equal(*map(weights_of, models))


class Corridor(gym.Env):
    """A step forward needs the one right action of that place, and any other leads two back."""

    observation_space, action_space = spaces.Discrete(13), spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        self.place = self.age = 0
        return 0, {}

    def step(self, action):
        self.place, self.age = self.place + 1 if action == self.place % 3 else max(self.place - 2, 0), self.age + 1
        return self.place, 100.0 * (self.place == 12), self.place == 12, self.age == 20, {}


@pytest.mark.parametrize(
    "algorithm, n_envs, n_steps, settings", [(FeedbackSVPG, 8, 12_000, {"n_steps": 32}), (OnlineSVPG, 1, 18_000, {})]
)
def test_it_finds_a_reward_that_chance_does_not_and_logs_only_the_envs_own(algorithm, n_envs, n_steps, settings):
    envs = VecNormalize(make_vec_env(Corridor, n_envs), norm_obs=False)
    model = algorithm("RWTAPolicy", envs, seed=0, policy_kwargs=SMALL, **settings).learn(n_steps)
    assert score(model, Corridor, 1).value == 100 and model._curiosity.weight == 0
    assert {episode["r"] for episode in model.ep_info_buffer} <= {0, 100}


def test_a_hungry_agent_resumes_exactly():
    def make():
        env = gym.wrappers.TransformReward(Corridor(), lambda reward: 0.0)
        return OnlineSVPG("RWTAPolicy", env, seed=0, policy_kwargs=SMALL | {"memory": True}).learn(1505)

    whole, parted = make().learn(100, reset_num_timesteps=False), make()
    parted.save(file := io.BytesIO())
    resumed = OnlineSVPG.load(file, parted.env, force_reset=False).learn(100, reset_num_timesteps=False)
    assert resumed._curiosity.weight > 0
    np.testing.assert_array_equal(weights_of(whole), weights_of(resumed))


def test_the_papers_algorithm_and_older_files_do_not_explore():
    assert SVPG("RWTAPolicy", Corridor()).learn(128)._curiosity_state == {}
    assert not FeedbackSVPG.load(Path(__file__).parents[1] / "data" / "format_3.zip").exploration
    with pytest.raises(ValueError, match="exploration must be one of"):
        FeedbackSVPG("RWTAPolicy", Corridor(), exploration=0.1)
