"""OnlineSVPG as an algorithm of Stable-Baselines3."""

import sys
import tracemalloc
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv, rates_of, weights_of
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import DummyVecEnv
from svpg_envs import BanditVecEnv

from sb3_svpg import SVPG, FeedbackSVPG, OnlineSVPG
from sb3_svpg.cli import main

SEEN = np.float32([[0.1, -0.3, 0.05, 0.2]])
PICTURE = spaces.Box(0, 255, (8, 8, 2), np.uint8)


def make(env="CartPole-v1", options=None, policy="RWTAPolicy", **settings):
    return OnlineSVPG(policy, env, policy_kwargs=options, **{"seed": 0} | settings)


def balance(model):
    return evaluate_policy(model, make_vec_env("CartPole-v1", 5, seed=1), 5)[0]


def test_it_learns_to_balance_with_nothing_set_and_its_feedback_aligns():
    model = make()
    model.set_logger(configure(None, []))
    assert balance(model.learn(40_000)) > 200
    assert model.policy.options["feedback_synapses"] == "learned"
    assert model.logger.name_to_value["train/alignment_hidden2_action"] > 0.5


def test_its_hidden_circuits_learn_parity():
    model = make(gym.make("ParityBandit-v0", n_bits=3)).learn(8_000)
    bits = np.float32([[int(bit) for bit in f"{number:03b}"] for number in range(8)])
    assert (model.predict(bits, deterministic=True)[0] == bits.sum(1) % 2).all()


def cued(observations, actions):
    """The first element shows which of the two ends of the action pays."""

    def observe(step):
        seen = np.zeros(observations.shape, observations.dtype)
        seen[..., step % 2] = observations.high.max()
        return seen

    def pay(action, step):
        return float((np.ravel(action)[0] > 0.5) == (step % 2 == 0))

    return ScriptedEnv(observations, actions, pay, length=1, observe=observe)


@pytest.mark.parametrize(
    "policy, observations, options, settings",
    [
        ("RWTAPolicy", spaces.Box(0, 1, (2,)), {"coding": "spike", "spike_steps": 8}, {}),
        ("RWTAPolicy", spaces.Box(0, 1, (2,)), {"weight_bits": 4}, {}),
        ("RWTAPolicy", spaces.Box(0, 1, (2,)), {"settling": "sequential", "n_circuits": 4}, {}),
        (
            "RWTAPolicy",
            spaces.Box(0, 1, (2,)),
            {"settling": "synchronous", "n_circuits": 4},
            {"hidden_credit": "sampled"},
        ),
        ("CnnRWTAPolicy", PICTURE, {"n_circuits": 4}, {}),
    ],
)
def test_every_way_of_running_learns_with_no_autograd(policy, observations, options, settings, monkeypatch):
    monkeypatch.setattr(th.autograd.graph, "_engine_run_backward", None)
    monkeypatch.setattr(th.autograd, "_engine_run_backward", None)
    env = cued(observations, spaces.Discrete(2))
    model = make(env, options, policy, learning_rate=0.01, **settings).learn(600)
    assert [model.predict(env.observe(step), deterministic=True)[0] for step in (0, 1)] == [0, 1]
    if "weight_bits" in options:
        assert len(model.policy.network.hidden_hidden2.unique()) <= 15


@pytest.mark.parametrize(
    "policy, observations, actions",
    [
        ("RWTAPolicy", spaces.Dict(a=spaces.MultiDiscrete([2, 3]), b=PICTURE), spaces.MultiBinary([2, 2])),
        ("CnnRWTAPolicy", spaces.Dict(a=spaces.Box(-1, 1, (2,)), b=PICTURE), spaces.Box(-1, 3, (2, 1))),
        ("RWTAPolicy", spaces.Box(0, 255, (36, 36, 1), np.uint8), spaces.Discrete(3, start=5)),
    ],
)
def test_any_space_is_taken_by_learn_and_by_an_own_loop(policy, observations, actions):
    env = ScriptedEnv(observations, actions, lambda action, step: float(step), length=3, truncates=True)
    model = make(env, policy=policy)
    before = weights_of(model)
    model.learn(8).observe(*[env.step(model.act(env.reset()[0]))][0][:4])
    assert model.num_timesteps == 9 and (weights_of(model) != before).any()


def test_each_env_has_its_own_traces():
    model, rng = make(learning_rate=0, options={"frozen": ["encoder"]}), np.random.default_rng(0)
    for step in range(4):
        model.act(rng.normal(size=(2, 4)))
        model.observe(rng.normal(size=(2, 4)), [1, 1], [False, step == 2], [False, False])
    # The trace of the critic's output counts the episode's steps.
    decay = model.gamma * 0.93**2.5
    np.testing.assert_allclose(model._state.critic.neurons[:, -1], [1 + decay + decay**2 + decay**3, 1], rtol=1e-6)


def test_memory_does_not_grow():
    model = make(ScriptedEnv(length=20)).learn(2100)
    tracemalloc.start()
    used = []
    for n_steps in (2100, 4200):
        model.learn(n_steps, reset_num_timesteps=False)
        sys._clear_type_cache()
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    # The Monitor keeps three numbers for each episode.
    assert used[1] - used[0] < 30_000 and model.rollout_buffer is None


def test_the_rate_falls_with_age_and_rises_when_the_rewards_do_not_last():
    env = ScriptedEnv(reward=lambda action, step: (step < 30_000) + 0.1 * action, length=1, observe=lambda _: [0, 1])
    model, rates = make(DummyVecEnv([lambda: env])), []
    model.set_logger(configure(None, []))
    for budget in (2000, 28_000, 8000):
        rates.append(model.learn(budget, reset_num_timesteps=False).logger.name_to_value["train/learning_rate"])
    assert rates[1] < 0.8 * rates[0] and rates[2] > 1.2 * rates[1]


@pytest.mark.parametrize("options", [{}, {"coding": "spike", "spike_steps": 4}])
def test_a_pruned_network_stays_pruned(options):
    model = make(options={"sparsity": 0.5} | options).learn(100)
    network = model.policy.network
    are_zero = [network.hidden_hidden2 == 0, network.feedback_hidden_hidden2 == 0]
    model.learn(200)
    for weights, was_zero in zip((network.hidden_hidden2, network.feedback_hidden_hidden2), are_zero, strict=True):
        assert th.equal(weights == 0, was_zero) and was_zero.float().mean() == 0.5


class At(BaseCallback):
    def __init__(self, step, deed):
        super().__init__()
        self.step, self.deed = step, deed

    def _on_step(self):
        assert {"new_obs", "rewards", "dones", "infos", "actions"} <= set(self.locals)
        return self.num_timesteps != self.step or self.deed(self.model) is not False


@pytest.mark.parametrize(
    "deed",
    [
        lambda model: model.freeze("actor"),
        lambda model: setattr(model, "learning_rate", 0),
        lambda model: (model.set_dynamics(coding="spike", spike_steps=2), model.policy.requires_grad_(False)),
        lambda model: False,
    ],
)
def test_what_a_callback_does_counts_at_once(deed):
    np.testing.assert_array_equal(weights_of(make().learn(90, At(50, deed))), weights_of(make().learn(50)))


def test_a_schedule_is_followed():
    stopped = make(learning_rate=lambda left: 0.01 * (left > 0.505)).learn(100)
    np.testing.assert_array_equal(weights_of(stopped), weights_of(make(learning_rate=0.01).learn(50)))


def test_a_nan_from_the_env_is_named_and_not_learned_from():
    def env():
        return ScriptedEnv(reward=lambda action, step: np.nan if step == 21 else float(action))

    model = make(env())
    with pytest.raises(ValueError, match="reward is not finite"):
        model.learn(100)
    np.testing.assert_array_equal(weights_of(model), weights_of(make(env()).learn(20)))


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"n_steps": 5}, "n_steps"),
        ({"batch_size": 5}, "batch_size"),
        ({"gamma": 2}, "gamma"),
        ({"learning_rate": -1}, "learning_rate"),
        ({"ent_coef": "high"}, "ent_coef"),
        ({"hidden_credit": "backprop"}, "hidden_credit"),
        ({"device": "cuda"}, "device"),
        ({"options": {"critic_kind": "mlp"}}, "critic_kind"),
        ({"options": {"critic_arch": None}}, "critic_arch"),
        ({"options": {"optimizer_class": th.optim.SGD}}, "optimizer_class"),
        ({"options": {"optimizer_kwargs": {"eps": 1}}}, "optimizer_kwargs"),
    ],
)
def test_what_it_cannot_honour_is_refused_by_name(settings, message):
    with pytest.raises(ValueError, match=message):
        make(**settings)


def test_a_rollout_learners_model_goes_on_with_no_dip_and_comes_back(tmp_path):
    source = FeedbackSVPG("RWTAPolicy", make_vec_env("CartPole-v1", 8), seed=0).learn(25_000)
    source.save(tmp_path / "rollouts")
    model = OnlineSVPG.load(tmp_path / "rollouts", gym.make("CartPole-v1"))
    np.testing.assert_array_equal(rates_of(model, SEEN), rates_of(source, SEEN))
    assert min(balance(model.learn(2500, reset_num_timesteps=False)) for _ in range(3)) > 0.9 * balance(source)
    assert (weights_of(model) != weights_of(source)).any()
    model.save(tmp_path / "steps")
    for algorithm in (FeedbackSVPG, SVPG):
        back = algorithm.load(tmp_path / "steps", gym.make("CartPole-v1"), n_steps=16)
        np.testing.assert_array_equal(rates_of(back, SEEN), rates_of(model, SEEN))
        assert back.learn(16).num_timesteps == 16


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_a_file_of_any_format_goes_on_learning(number):
    path = Path(__file__).parents[2] / "data" / f"format_{number}.zip"
    model, before = OnlineSVPG.load(path, gym.make("CartPole-v1")), SVPG.load(path)
    np.testing.assert_array_equal(rates_of(model, SEEN), rates_of(before, SEEN))
    assert (weights_of(model.learn(50)) != weights_of(before)).any()


def test_a_critic_that_is_not_local_is_replaced(tmp_path):
    SVPG("RWTAPolicy", "CartPole-v1").save(tmp_path / "model")
    assert OnlineSVPG.load(tmp_path / "model").policy.options["critic_kind"] == "local"


def test_digits_are_learned_from_many_envs(toy_data):
    model = make(BanditVecEnv(n_envs=20)).learn(4000)
    assert np.mean(model.ep_success_buffer) > 0.8


def test_the_zoo_trains_resumes_and_plays_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    common = ["--algo", "online_svpg", "--env", "CartPole-v1"]
    assert main(["train", *common, "-n", "300"]) == 0
    first = "logs/online_svpg/CartPole-v1_1/CartPole-v1.zip"
    assert main(["train", *common, "-n", "200", "-i", first]) == 0
    assert OnlineSVPG.load(first.replace("_1", "_2"))._state.course["n_steps"] == 500
    assert main(["enjoy", *common, "-f", "logs", "-n", "20", "--no-render"]) == 0
