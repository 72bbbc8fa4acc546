"""Actions with very wide bounds, and with many motors."""

import copy
import io

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from helpers import ScriptedEnv
from stable_baselines3.common.env_util import make_vec_env

from sb3_svpg import SVPG, FeedbackSVPG, OnlineSVPG, ReplaySVPG
from sb3_svpg.algorithms.common.reading import Step
from sb3_svpg.algorithms.common.survey import Survey
from sb3_svpg.evaluation import score
from sb3_svpg.kernels.learners.modulation import GOES_ON, TERMINATED

SMALL = {"n_circuits": [8], "critic_arch": [32]}


class Slider(gym.Env):
    """A push of one ``unit`` moves it by 0.3. Standing still scores -5."""

    observation_space = spaces.Box(-np.inf, np.inf, (1,))

    def __init__(self, bound, unit):
        self.action_space, self.unit = spaces.Box(-bound, bound, (1,)), unit

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.age, self.place = 0, self.np_random.uniform(-1, 1)
        return np.float32([self.place]), {}

    def step(self, action):
        self.age, self.place = self.age + 1, self.place + 0.3 * float(action[0]) / self.unit
        return np.float32([self.place]), -abs(self.place), False, self.age == 10, {}


@pytest.mark.parametrize("algorithm, n_envs, settings", [(FeedbackSVPG, 8, {"n_steps": 64}), (OnlineSVPG, 1, {})])
@pytest.mark.parametrize("bound, unit", [(1e6, 1), (400, 400)])
def test_wide_bounds_are_learned_whether_or_not_they_are_needed(algorithm, n_envs, settings, bound, unit):
    envs = make_vec_env(lambda: Slider(bound, unit), n_envs, seed=0)
    model = algorithm("RWTAPolicy", envs, seed=0, policy_kwargs=SMALL, **settings).learn(9000)
    assert score(model, lambda: Slider(bound, unit), 20).value > -2.5 and unit <= model.policy.decoder.high <= 4 * unit
    model.save(file := io.BytesIO())
    places = np.float32([[-1], [0.1], [1]])
    for other in (algorithm.load(file), copy.deepcopy(model)):
        np.testing.assert_array_equal(*(one.predict(places, deterministic=True)[0] for one in (model, other)))


@pytest.mark.parametrize("bound, unit", [(1e6, 1), (400, 400), (24, 24)])
def test_a_replay_finds_the_reach_within_a_short_run(bound, unit):
    model = ReplaySVPG("RWTAPolicy", Slider(bound, unit), seed=0, policy_kwargs=SMALL, gradient_steps=2).learn(1500)
    assert score(model, lambda: Slider(bound, unit), 20).value > -2.5 and unit <= model.policy.decoder.high <= 16 * unit


def test_a_replay_waits_for_the_trials_but_not_for_the_whole_run():
    model = ReplaySVPG("RWTAPolicy", Slider(1e6, 1e6), seed=0, policy_kwargs=SMALL, gradient_steps=1).learn(600)
    assert 250 < model._n_updates < 310


def test_pushing_harder_in_bad_states_is_not_taken_for_a_cost():
    policy = FeedbackSVPG("RWTAPolicy", ScriptedEnv(spaces.Box(0, 9, (1,)), spaces.Box(0, 100, (1,)))).policy
    heat, noise = np.random.default_rng(0).random((2, 1024, 1))
    actions, rewards, endings = 0.8 * heat + 0.2 * noise, -heat[:, 0], np.full(1024, GOES_ON, np.uint8)
    Survey(policy).widens(Step(heat, None, actions, None, rewards, rewards, endings, heat - 1e-4 * actions, None))
    assert policy.decoder.high == 4


def surveyed(low, high, move, pay, draw=lambda rng: rng.normal(0, 0.45, (1024, 1)).clip(-1, 1)):
    """The lowest and the highest action, after ten judgements."""
    policy = FeedbackSVPG("RWTAPolicy", ScriptedEnv(spaces.Box(-9, 9, (1,)), spaces.Box(low, high, (1,)))).policy
    survey, decoder, rng = Survey(policy), policy.decoder, np.random.default_rng(0)
    for _ in range(10 * decoder.is_narrowed):
        rows, actions = rng.normal(size=(1024, 1)), decoder.at(3 + 3 * draw(rng))
        endings = np.full(1024, GOES_ON if move else TERMINATED, np.uint8)
        reached = rows + (move(actions) if move else 0)
        rewards = np.zeros(1024) + pay(reached[:, 0], actions[:, 0])
        survey.widens(Step(rows, None, actions, None, rewards, rewards, endings, reached, None))
        if not decoder.is_narrowed:
            break
    return [*decoder.low, *decoder.high]


@pytest.mark.parametrize(
    "bounds, move, pay, expected",
    [
        ((-100, 100), lambda push: push, lambda place, _: -abs(place), [-1, 1]),
        ((0, 1e6), lambda push: push, lambda place, _: -abs(place), [0, 1]),
        ((-1e6, 1e6), lambda push: 0.01 * push.clip(-1, 1), lambda *_: 0, [-1, 1]),
        ((-100, 100), lambda push: 0.1 * push.clip(-4, 4), lambda *_: 0, [-4, 4]),
        ((-100, 100), lambda push: push, lambda place, _: place, [-100, 100]),
        ((-1e6, 1e6), None, lambda need, dose: -abs(dose - need), [-4, 4]),
        ((-400, 400), lambda push: push / 2000, lambda *_: 0, [-400, 400]),
        ((-100, 100), None, lambda need, dose: -abs(dose - 70), [-100, 100]),
        ((-100, 100), None, lambda _, push: -(push**2), [-100, 100]),
        ((200, 400), lambda push: push, lambda *_: 0, [200, 400]),
        ((-3, 3), lambda push: push, lambda *_: 0, [-3, 3]),
    ],
)
def test_actions_reach_as_far_as_does_no_harm(bounds, move, pay, expected):
    assert surveyed(*bounds, move, pay) == expected


def test_actions_that_crowd_at_an_end_reach_further():
    def clipped(draw):
        return surveyed(-1e3, 1e3, lambda push: push.clip(-1, 1), lambda *_: 0, draw)

    assert clipped(lambda rng: rng.uniform(-1, 1, (1024, 1))) == [-1, 1]
    assert clipped(lambda rng: rng.uniform(-3, 3, (1024, 1)).clip(-1, 1)) == [-1000, 1000]


def test_the_papers_policy_and_weights_with_no_reach_use_the_whole_bounds():
    assert SVPG("RWTAPolicy", Slider(100, 1)).policy.decoder.high == 100
    policy = FeedbackSVPG("RWTAPolicy", Slider(100, 1)).policy
    assert abs(policy.predict(np.zeros((200, 1)))[0]).max() <= 1
    policy.load_state_dict({name: value for name, value in policy.state_dict().items() if "reach" not in name})
    assert abs(policy.predict(np.zeros((200, 1)))[0]).max() > 60


@pytest.mark.parametrize("algorithm, settings", [(FeedbackSVPG, {"n_steps": 1024}), (OnlineSVPG, {"gamma": 0.8})])
def test_a_hundred_motors_each_find_their_side(algorithm, settings):
    sides = np.resize([0.7, -0.7], 100)
    env = ScriptedEnv(
        actions=spaces.Box(-1, 1, (100,)), reward=lambda action, _: -abs(action - sides).mean(), length=50
    )
    model = algorithm("RWTAPolicy", env, seed=0, policy_kwargs=SMALL, **settings)
    assert (model.learn(12_000).predict(np.float32([0.5, 0.5]), deterministic=True)[0] * sides > 0).mean() > 0.7


@pytest.mark.parametrize("use_kernels", [True, False])
def test_an_update_of_three_hundred_motors_stays_finite(use_kernels):
    env = ScriptedEnv(actions=spaces.Box(-1, 1, (300,)), reward=lambda action, _: float(action[0]), length=50)
    model = FeedbackSVPG("RWTAPolicy", env, 1.0, 64, 16, seed=0, policy_kwargs=SMALL)
    model.policy.network.use_kernels = use_kernels
    assert all(weights.isfinite().all() for weights in model.learn(64).policy.parameters())
