"""The one scoring function, against episodes that are played by hand."""

import io
from collections import Counter
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from helpers import ScriptedEnv, make_model
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv
from svpg_envs import ObservationNoise
from svpg_envs.vec_env import accuracy

from sb3_svpg.baselines import RandomPlay
from sb3_svpg.evaluation import EnvDescription, saved_statistics, score
from sb3_svpg.evaluation.checkpoints import checkpoint_of
from sb3_svpg.evaluation.scoring import first_observations


class Parity:
    """It is right on every example but the one with no bit on, and notes all that it sees."""

    def __init__(self):
        self.seen = []

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        bits = observation[:, -9:].round().astype(int)
        self.seen += map(tuple, bits)
        return bits.sum(1) % 2 + (bits.sum(1) == 0), None


class DropsOptions(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed)


def by_hand(model, envs, seed):
    envs.seed(seed)
    observation, state, done, total = envs.reset(), None, np.array([False]), 0.0
    while not done[0]:
        action, state = model.predict(observation, state, deterministic=True)
        observation, reward, done, _ = envs.step(action)
        total += reward[0]
    return total


@pytest.mark.parametrize(
    "parts",
    [
        {},
        {"frame_stack": 2},
        {"wrappers": (partial(wrappers.TransformReward, func=lambda reward: -5 * reward),)},
        {"wrappers": (DropsOptions,), "frame_stack": 3},
    ],
    ids=["bare", "stacked", "shaped rewards", "no options"],
)
def test_each_example_of_a_bandit_counts_once(parts):
    model, env = Parity(), EnvDescription("ParityBandit-v0", {"n_bits": 9}, **parts)
    result = score(model, env, n_episodes=10_000)
    assert (result.name, result.value) == ("accuracy", 511 / 512)
    assert Counter(Counter(model.seen).values()) == {1: 512}
    some, plain = Parity(), Parity()
    score(some, env, 40, seed=3)
    accuracy(plain, gym.make("ParityBandit-v0", n_bits=9), 40, seed=3)
    assert some.seen == plain.seen and len(set(some.seen)) == 40


def test_a_made_env_that_cannot_be_told_its_example_is_refused():
    with pytest.raises(ValueError, match="drops reset's options"):
        score(Parity(), lambda: DropsOptions(gym.make("ParityBandit-v0", n_bits=9)))


@pytest.mark.parametrize("algorithm, policy", [(PPO, "MlpPolicy"), (RecurrentPPO, "MlpLstmPolicy")])
def test_episodes_are_those_of_their_seeds_however_many_are_played_at_once(algorithm, policy):
    env = EnvDescription("CartPole-v1", normalize={"norm_reward": False}, frame_stack=2)
    model = algorithm(policy, env.for_training(1, 0), n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(32)
    statistics = model.get_vec_normalize_env()
    count, statistics.training = statistics.obs_rms.count, False
    expected = [by_hand(model, model.get_env(), seed) for seed in range(5, 12)]
    statistics.training = True
    assert len(set(expected)) > 1
    for n_envs in (1, 3, 25):
        assert [episode.reward for episode in score(model, env, 7, 5, n_envs).episodes] == expected
    assert statistics.obs_rms.count == count


def test_a_checkpoint_keeps_the_statistics_of_its_moment():
    env = EnvDescription("Pendulum-v1", normalize={})
    model = make_model(env.for_training(2, 0), init_scale=3.0).learn(32)
    checkpoint, then = checkpoint_of(model), score(model, env, 2).value
    model.get_vec_normalize_env().obs_rms.mean += 5
    loaded = type(model).load(io.BytesIO(checkpoint))
    assert (
        score(loaded, env.with_statistics(saved_statistics(checkpoint)), 2).value == then != score(model, env, 2).value
    )
    assert score(loaded, env, 2).value == then
    with pytest.raises(ValueError, match="normalize"):
        score(make_model("Pendulum-v1"), env)


def test_returns_are_the_envs_own_and_a_wrapper_can_end_an_episode():
    shaped = partial(wrappers.TransformReward, func=lambda reward: 0.0)
    env = EnvDescription(ScriptedEnv, {"length": 9}, (shaped, partial(wrappers.TimeLimit, max_episode_steps=4)))
    assert list(score(RandomPlay(spaces.Discrete(2)), env, 3, n_envs=2).episodes) == [(4.0, 4, None)] * 3


def test_a_lost_life_does_not_end_the_scored_episode():
    class Lives(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed) if seed is not None else (self.observation_space.sample(), {})

        def step(self, action):
            observation, reward, _, _, info = self.env.step(action)
            return observation, reward, True, False, info

    assert score(RandomPlay(spaces.Discrete(2)), EnvDescription(ScriptedEnv, wrappers=(Lives,)), 2).value == 5


def test_images_and_dicts_reach_the_model_as_in_training():
    space = spaces.Dict(image=spaces.Box(0, 255, (6, 5, 1), np.uint8), speed=spaces.Box(0, 1, (2,)))
    env = EnvDescription(ScriptedEnv, {"observations": space, "reward": lambda action, step: float(action)})
    model = make_model(env.for_training(1, 0), init_scale=3.0)
    assert first_observations(model, env, 3)["image"].shape == (3, 1, 6, 5)
    assert score(model, env, 4).value == np.mean([by_hand(model, model.get_env(), seed) for seed in range(4)])


def test_every_env_is_closed_also_after_an_error():
    still_open = set()

    class Counted(ScriptedEnv):
        def __init__(self):
            super().__init__()
            still_open.add(self)

        def close(self):
            still_open.discard(self)

    assert score(RandomPlay(spaces.Discrete(2)), Counted, 30).value == 5
    with pytest.raises(AssertionError):
        score(RandomPlay(spaces.Discrete(2, start=7)), Counted, 30)
    assert not still_open


def test_random_play_is_even_and_scores_chance():
    actions = RandomPlay(spaces.Box(-2, 2, (1,))).predict(np.zeros((2000, 3)), deterministic=True)[0]
    assert np.histogram(actions, 4, (-2, 2))[0] == pytest.approx([500] * 4, abs=70)
    noisy = EnvDescription("ParityBandit-v0", {"n_bits": 11}, (ObservationNoise,))
    assert not isinstance(noisy.for_training(2, 0), DummyVecEnv)
    assert score(RandomPlay(spaces.Discrete(2)), noisy).value == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize(
    ("space", "message"),
    [
        (spaces.Text(5), "The observation is not an array: its space is a Text"),
        (spaces.Dict(view=spaces.Discrete(2), mission=spaces.Text(5)), "part 'mission' is not an array"),
        (spaces.Tuple([spaces.Discrete(2), spaces.Sequence(spaces.Discrete(2))]), "part 1 is not an array"),
        (spaces.Dict(arm=spaces.Dict(angle=spaces.Discrete(2))), "part 'arm' is not an array"),
    ],
)
def test_an_observation_that_is_no_array_is_refused_by_name(space, message):
    description = EnvDescription(lambda: wrappers.TransformObservation(gym.make("CartPole-v1"), str, space))
    with pytest.raises(ValueError, match=message):
        description.for_training(2, 0)
    with pytest.raises(ValueError, match=message):
        score(RandomPlay(spaces.Discrete(2), 0), description, 2)
