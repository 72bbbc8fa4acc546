"""Wild rewards, rewards in a new unit, and critics that are new to their actor or to their task."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from helpers import ScriptedEnv, weights_of
from stable_baselines3.common.env_util import make_vec_env

from sb3_svpg import SVPG, FeedbackSVPG, OnlineSVPG
from sb3_svpg.algorithms.common.gauge import Gauge
from sb3_svpg.kernels.learners.modulation import GOES_ON, TRUNCATED

SMALL = {"n_circuits": [4], "critic_arch": [16]}
STEPS = np.arange(12_000)


def gauged(rewards, n_envs=1, length=100):
    """What each reward counts for, and each factor that is not 1, by its step."""
    gauge = Gauge(SVPG("RWTAPolicy", ScriptedEnv()).policy)
    counted, factors = np.array(rewards, np.float64).reshape(-1, n_envs), {}
    for time, row in enumerate(counted):
        endings = np.full(n_envs, TRUNCATED if time % length == length - 1 else GOES_ON, np.uint8)
        if (factor := gauge.take_in(row, endings, n_envs)) != 1:
            factors[time * n_envs] = factor
    return counted.ravel(), factors


def test_a_reward_counts_for_a_hundred_peaks_so_one_that_comes_again_is_soon_whole():
    rewards = np.where(STEPS % 3000 == 2000, -1e6, 1.0)
    counted, factors = gauged(rewards)
    assert counted[2000::3000] == pytest.approx([-1e2, -1e4, -1e6, -1e6], rel=0.1) and not factors
    assert (counted[rewards == 1] == 1).all()


@pytest.mark.parametrize(
    "rewards, n_envs",
    [
        (np.where(STEPS % 2500 == 2499, 1e9, 0), 1),
        (np.where(STEPS % 2500 == 2499, 100, -1), 1),
        # Regulators in step, whose costs fall a millionfold within each episode.
        (-(0.87 ** (STEPS // 20 % 100)), 20),
        (-(0.9995**STEPS), 1),
    ],
)
def test_goals_crashes_and_learning_are_left_as_they_are(rewards, n_envs):
    counted, factors = gauged(rewards, n_envs)
    assert np.array_equal(counted, rewards) and not factors


@pytest.mark.parametrize("change", [3000, 3250, 3590])
def test_a_smaller_unit_is_found_once_wherever_it_begins(change):
    rewards = np.random.default_rng(0).normal(1, 1, len(STEPS)) * np.where(change > STEPS, 1, 1e-3)
    ((step, factor),) = gauged(rewards)[1].items()
    assert change < step < change + 1300 and factor == pytest.approx(1e-3, rel=0.2)


def choosing(algorithm, change, **settings):
    """Action 0 is the better one, but only from step 1,000 on."""
    env = ScriptedEnv(reward=lambda action, step: change(2.0 - (action if step > 1000 else step % 2), step), length=2)
    return algorithm("RWTAPolicy", env, seed=0, gamma=0.5, policy_kwargs=SMALL, **settings)


@pytest.mark.parametrize("algorithm, settings", [(FeedbackSVPG, {"n_steps": 256}), (OnlineSVPG, {})])
@pytest.mark.parametrize(
    "change, unit",
    [
        (lambda reward, step: -1e9 if step == 900 else reward, 1),
        (lambda reward, step: 1e9 if step == 1 else reward, 1),
        (lambda reward, step: reward * (1e-3 if step > 600 else 1), 1e-3),
        (lambda reward, step: reward * (1e3 if step > 600 else 1), 1e3),
    ],
    ids=["wild", "wild first", "smaller unit", "larger unit"],
)
def test_learning_goes_on_after(algorithm, settings, change, unit):
    model = choosing(algorithm, change, **settings).learn(4000)
    assert model.predict(np.random.default_rng(0).random((300, 2)))[0].mean() < 0.25
    assert 0.1 * unit < model.policy.critic.statistics[1] < 10 * unit


def moved(model, n_steps):
    before = weights_of(model)
    return abs(weights_of(model.learn(n_steps)) - before).mean()


@pytest.mark.parametrize("algorithm, settings", [(FeedbackSVPG, {"n_steps": 128}), (OnlineSVPG, {})])
def test_an_actor_waits_only_for_a_critic_that_is_new_to_it_or_to_long_episodes(algorithm, settings):
    def make(length):
        env = ScriptedEnv(reward=lambda action, step: float(action), length=length)
        return algorithm("RWTAPolicy", env, seed=0, policy_kwargs=SMALL, **settings)

    fitting, stale, new = make(10), make(10), make(10)
    fitting.set_parameters(weights := make(10).learn(384).get_parameters())
    stale.set_parameters(make(1).learn(384).get_parameters())
    new.policy.load_state_dict({k: v for k, v in weights["policy"].items() if "critic" not in k}, strict=False)
    usual = moved(fitting, 384)
    assert max(moved(stale, 384), moved(new, 384)) < 0.03 * usual and not make(10).learn(128).policy.critic.is_junior
    assert stale.policy.critic.statistics[0] > 1.2
    stale.policy.critic.statistics[2] = 12
    assert moved(stale, 384) > 0.3 * usual


def test_a_policy_that_learned_with_no_critic_stays_good_on_every_step(tmp_path):
    envs, options = make_vec_env("CartPole-v1", 8, seed=0), {"n_circuits": 0}
    FeedbackSVPG("RWTAPolicy", envs, estimator="reinforce", seed=0, policy_kwargs=options).learn(8000).save(
        tmp_path / "actor"
    )
    model = OnlineSVPG.load(tmp_path / "actor", gym.make("CartPole-v1"))
    size = abs(weights_of(model)).mean()
    assert moved(model, 2000) < 0.02 * size and model.policy.critic.statistics[0] > 5


def test_reinforce_gets_over_a_wild_reward():
    def pay(action, step):
        return -1e9 if step == 50 else float(action)

    env = ScriptedEnv(spaces.Discrete(1), reward=pay, length=4)
    model = SVPG("RWTAPolicy", env, 0.1, 16, estimator="reinforce", seed=0, policy_kwargs={"n_circuits": 0})
    assert model.learn(800).predict(np.zeros(300, int))[0].mean() > 0.85


@pytest.mark.parametrize("algorithm", [FeedbackSVPG, OnlineSVPG])
def test_the_inputs_hold_still_under_an_actor_that_waits_for_its_critic(algorithm):
    source = algorithm("RWTAPolicy", "Pendulum-v1", seed=0)
    source.policy.adapt_encoding(np.random.default_rng(0).normal(0, 3, (500, 3)))
    before = source.policy.encoder.rates(np.ones((1, 3))), source.policy.network.input_gains.numpy().copy()
    source.learn(4200)
    after = source.policy.encoder.rates(np.ones((1, 3))), source.policy.network.input_gains.numpy()
    np.testing.assert_allclose(np.append(*after), np.append(*before), rtol=0.03)
