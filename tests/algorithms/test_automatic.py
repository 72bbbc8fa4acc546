"""The automatic settings of tasks with short episodes."""

import numpy as np
import pytest
from gymnasium import spaces
from helpers import ScriptedEnv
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
