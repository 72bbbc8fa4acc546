"""FeedbackSVPG: no autograd, and defaults that adapt."""

import gymnasium as gym
import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv, rates_of, weights_of
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from svpg_envs import ArrayBandit, BanditVecEnv, accuracy

from sb3_svpg import SVPG, FeedbackSVPG
from sb3_svpg.recording import record_decision

OBSERVATIONS = np.linspace(-1, 1, 12).reshape(3, 4)


def cartpole_score(model):
    return evaluate_policy(model, make_vec_env("CartPole-v1", 4, 99), 4)[0]


@pytest.mark.parametrize("n_envs", [1, 16, 150])
def test_cartpole_is_learnt_with_any_number_of_envs_and_kept_on_spikes(n_envs):
    model = FeedbackSVPG("RWTAPolicy", make_vec_env("CartPole-v1", n_envs), seed=0).learn(100_000)
    assert 2048 <= model.n_steps * n_envs < 2200
    assert cartpole_score(model) > 250
    model.set_dynamics(coding="spike")
    assert cartpole_score(model) > 250


@pytest.mark.parametrize("reset", [True, False])
def test_learning_goes_on_in_short_pieces(reset):
    model = FeedbackSVPG("RWTAPolicy", make_vec_env("CartPole-v1", 8), seed=0)
    for _ in range(16):
        model.learn(100, reset_num_timesteps=reset)
    assert cartpole_score(model) > 180


def test_parity_is_learnt():
    model = FeedbackSVPG("RWTAPolicy", BanditVecEnv("ParityBandit-v0", n_bits=5), seed=0).learn(20_000)
    assert accuracy(model, gym.make("ParityBandit-v0", n_bits=5)) == 1


@pytest.mark.parametrize("scales", [[1e-5] * 3, [1e6, 1e-3, 1.0], [1e-6] * 2 + [1e-8] * 40])
def test_inputs_of_any_scale_are_learnt_from(scales):
    points = np.random.default_rng(0).random((500, len(scales)))
    env = ArrayBandit(points * scales, (points[:, 0] > 0.5) ^ (points[:, 1] > 0.5))
    assert accuracy(FeedbackSVPG("RWTAPolicy", BanditVecEnv(env), seed=0).learn(20_000), env) > 0.93


def test_real_mnist_is_learnt_from_reward(real_mnist):
    model = FeedbackSVPG("RWTAPolicy", BanditVecEnv(), n_epochs=2, seed=0).learn(50_000)
    assert accuracy(model, gym.make("MNISTBandit-v0", split="validation")) > 0.94


def test_a_deterministic_box_action_falls_between_the_bins():
    env = ScriptedEnv(actions=spaces.Box(-3, 3, (1,)), reward=lambda action, step: -((action[0] - 1.5) ** 2), length=1)
    model = FeedbackSVPG("RWTAPolicy", env, n_steps=256, seed=0).learn(6_000)
    assert model.predict([0.5, 0.5], deterministic=True)[0] == pytest.approx([1.5], abs=0.25)


@pytest.mark.parametrize("use_kernels", [True, False])
@pytest.mark.parametrize("coding", ["rate", "spike"])
def test_no_autograd_runs_anywhere(coding, use_kernels, monkeypatch):
    def refuse(*args, **kwargs):
        raise AssertionError("autograd ran")

    # A process's first optimizer has torch take stock of its own functions, which must not be patched by then.
    th.optim.Adam([th.zeros(1)])
    for name in ("backward", "grad"):
        monkeypatch.setattr(th.autograd, name, refuse)
    options = {"coding": coding, "spike_steps": 4}
    model = FeedbackSVPG("RWTAPolicy", "Pendulum-v1", n_steps=8, n_epochs=2, policy_kwargs=options)
    model.policy.network.use_kernels = use_kernels
    before = [parameter.clone() for parameter in model.policy.parameters()]
    with th.autograd.graph.saved_tensors_hooks(refuse, refuse):
        model.learn(16)
    assert len(before) == 8
    for old, new in zip(before, model.policy.parameters(), strict=True):
        assert not new.requires_grad and not th.equal(old, new)


@pytest.mark.parametrize(
    "options", [{}, {"coding": "spike", "spike_steps": 24, "window_length": 6}, {"critic_arch": []}]
)
def test_the_local_critic_learns_values(options):
    env = ScriptedEnv(
        spaces.Discrete(2), reward=lambda action, step: 100.0 * (step % 2), length=1, observe=lambda step: step % 2
    )
    model = FeedbackSVPG("RWTAPolicy", env, n_steps=64, policy_kwargs=options, seed=0).learn(1600)
    assert model.policy.predict_values(th.tensor([0, 1]))[:, 0].tolist() == pytest.approx([100, 0], abs=5)


def test_it_changes_defaults_only():
    ours = FeedbackSVPG("RWTAPolicy", "CartPole-v1", n_steps=64, seed=0)
    settings = dict.fromkeys(("learning_rate", "batch_size", "n_epochs", "ent_coef"), "auto") | {
        "n_steps": 64,
        "gamma": ours.gamma,
    }
    plain = SVPG(
        "RWTAPolicy", "CartPole-v1", hidden_credit="feedback", policy_kwargs=ours.policy_kwargs, seed=0, **settings
    )
    assert np.array_equal(weights_of(ours.learn(192)), weights_of(plain.learn(192)))


@pytest.mark.parametrize("saver, loader", [(SVPG, FeedbackSVPG), (FeedbackSVPG, SVPG)])
def test_either_class_loads_the_others_files(saver, loader, tmp_path):
    model = saver("RWTAPolicy", "CartPole-v1", n_steps=32).learn(96)
    model.save(tmp_path / "model")
    loaded = loader.load(tmp_path / "model", gym.make("CartPole-v1"))
    assert (loaded.policy_kwargs, loaded.learning_rate) == (model.policy_kwargs, model.learning_rate)
    assert np.array_equal(rates_of(loaded, OBSERVATIONS), rates_of(model, OBSERVATIONS))
    th.testing.assert_close(*(one.policy.predict_values(th.tensor(OBSERVATIONS)) for one in (loaded, model)))
    assert not np.array_equal(weights_of(loaded.learn(32)), weights_of(model))


def test_choices_are_shown_made_again_for_other_envs_and_never_override_the_user(tmp_path, capsys):
    model = FeedbackSVPG("RWTAPolicy", make_vec_env("CartPole-v1", 32), n_epochs=1, verbose=1).learn(1)
    assert "32 env(s): n_steps=64, batch_size=256, n_epochs=1" in capsys.readouterr().out
    model.save(tmp_path / "model")
    assert FeedbackSVPG.load(tmp_path / "model", make_vec_env("CartPole-v1", 8)).n_steps == 256
    assert FeedbackSVPG.load(tmp_path / "model", make_vec_env("CartPole-v1", 8), n_steps=64).n_steps == 64
    model.ent_coef = 0.5
    assert model.learn(1).ent_coef == 0.5


@pytest.mark.parametrize(
    "options",
    [
        {"n_circuits": 0},
        {"n_circuits": [4, 4, 4]},
        {"critic_kind": "mlp"},
        {"n_circuits": 6, "connections": ["state_hidden", "hidden_hidden", "hidden_action"]},
    ],
)
def test_other_networks_learn_and_are_recorded(options):
    model = FeedbackSVPG("RWTAPolicy", make_vec_env("CartPole-v1", 8), n_epochs=3, policy_kwargs=options, seed=0)
    model.learn(8000)
    assert np.mean([episode["r"] for episode in model.ep_info_buffer]) > 30
    assert record_decision(model, OBSERVATIONS[0]).rates[-1] == pytest.approx(
        rates_of(model, OBSERVATIONS[0])[0], abs=1e-4
    )


def test_a_critic_on_a_second_thread_learns_the_same():
    found = []
    try:
        for n_threads in (1, 2):
            th.set_num_threads(n_threads)
            model = FeedbackSVPG("RWTAPolicy", "Pendulum-v1", n_steps=128, batch_size=32, seed=0).learn(256)
            found.append(model.policy.parameters_to_vector())
    finally:
        th.set_num_threads(1)
    np.testing.assert_array_equal(*found)
