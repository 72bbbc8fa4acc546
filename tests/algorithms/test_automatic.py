"""The automatic settings."""

import numpy as np
import pytest
from gymnasium import spaces
from helpers import ScriptedEnv
from hypothesis import given
from hypothesis import strategies as st
from svpg_envs import ArrayBandit, BanditVecEnv

from sb3_svpg import FeedbackSVPG
from sb3_svpg.algorithms import automatic


def test_a_class_of_one_in_forty_is_found_in_new_examples():
    seen, new = np.random.default_rng(3).normal(size=(2, 6000, 4))
    model = FeedbackSVPG("RWTAPolicy", BanditVecEnv(ArrayBandit(seen, seen[:, 2] < -1.96)), seed=3).learn(20_000)
    answers, is_rare = model.predict(new, deterministic=True)[0], new[:, 2] < -1.96
    assert answers[is_rare].mean() > 0.7 and answers[~is_rare].mean() < 0.01


@pytest.mark.parametrize(
    "actions, length, last",
    [
        (spaces.Box(-1, 1, (1,)), 1, 0.01 + 0.03 / 8),
        (spaces.Discrete(2), 1, 0.3),
        (spaces.Discrete(10), 1, 0.7),
        (spaces.Discrete(10), 100, 0.01),
    ],
)
def test_entropy_follows_the_choices_and_falls_for_continuous_actions(actions, length, last):
    model = FeedbackSVPG("RWTAPolicy", ScriptedEnv(actions=actions, length=length), n_steps=8, n_epochs=1).learn(64)
    assert model.ent_coef == pytest.approx(last, abs=0.002)


def test_a_discount_that_looks_a_step_ahead_gets_more_entropy():
    model = FeedbackSVPG("RWTAPolicy", ScriptedEnv(length=100), n_steps=64, n_epochs=1, gamma=0.5).learn(64)
    assert model.ent_coef == 0.1


def test_only_short_runs_of_short_episodes_reuse_more():
    assert [automatic.n_epochs(0, steps) for steps in (10_000, 100_000, 1_000_000)] == [10, 5, 2]
    assert {automatic.n_epochs(50, steps) for steps in (10_000, 1_000_000)} == {6}
    assert [automatic.n_epochs(50, steps, True) for steps in (10_000, 150_000, 1_000_000)] == [6, 3, 2]


def countdown(noise, scale=1.0, **settings):
    """The observation tells how much reward is left, and each reward has this much noise on it."""
    rng = np.random.default_rng(0)
    env = ScriptedEnv(
        reward=lambda action, step: scale * (1 + noise * rng.normal()),
        observe=lambda step: np.full(2, step % 32 / 32, np.float32),
        length=32,
    )
    return FeedbackSVPG("RWTAPolicy", env, n_steps=64, seed=0, policy_kwargs={"n_circuits": 2}, **settings)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_noisy_errors_shorten_the_horizon_and_raise_the_entropy_in_any_unit_of_reward(scale):
    calm, noisy = (countdown(noise, scale).learn(64 * 45) for noise in (0.1, 30))
    assert (calm.gae_lambda, calm.ent_coef) == pytest.approx((0.95, 0.01), abs=1e-3)
    assert (noisy.gae_lambda, noisy.ent_coef) == pytest.approx((0.6, 0.1), abs=1e-3)


def test_a_horizon_is_saved_and_one_that_is_given_stays(tmp_path):
    model = countdown(30).learn(64 * 12)
    model.save(tmp_path / "model")
    loaded = FeedbackSVPG.load(tmp_path / "model", model.env)
    assert 0.6 < loaded.gae_lambda == model.gae_lambda < 0.95
    assert loaded.learn(128).gae_lambda < model.gae_lambda
    model.gae_lambda = 0.9
    models = FeedbackSVPG.load(tmp_path / "model", model.env, gae_lambda=0.9), countdown(30, gae_lambda=0.9), model
    for one in models:
        assert (one.learn(64 * 12).gae_lambda, one.ent_coef) == pytest.approx((0.9, 0.01), abs=1e-3)


@given(st.floats(2.5, 20), st.floats(0, 1e30), st.floats(0, 1e30), st.integers(0, 20))
def test_the_horizon_stays_in_bounds_and_moves_gradually(horizon, error_variance, spread, count):
    moved = automatic.next_horizon(horizon, error_variance, spread, count)
    assert 2.5 <= moved <= 20 and 0.75 < moved / horizon < 1.33
