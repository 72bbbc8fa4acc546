"""The paper's baselines."""

import copy
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch as th
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.env_util import make_vec_env
from svpg_envs.vec_env import BanditVecEnv, accuracy

from sb3_svpg.baselines import ANN2SNN, BP, BPTT, EP
from sb3_svpg.baselines.bptt import LIFRates

REINFORCE = {"estimator": "reinforce", "baseline": "mean", "n_steps": 1, "ent_coef": 0.2, "learning_rate": 2e-3}


@pytest.mark.parametrize("algorithm, options", [(BP, REINFORCE), (BPTT, REINFORCE), (ANN2SNN, REINFORCE), (EP, {})])
def test_baselines_learn_save_load_and_resume(algorithm, options, toy_data, tmp_path):
    model = algorithm("MlpPolicy", BanditVecEnv(n_envs=50), seed=0, **options).learn(6000)
    assert accuracy(model, gym.make("MNISTBandit-v0", split="test")) > 0.9
    model.save(tmp_path / "model")
    model.policy.save(tmp_path / "policy")
    loaded = algorithm.load(tmp_path / "model", BanditVecEnv(n_envs=10))
    noise = np.random.default_rng(0).random((200, 784), np.float32) ** 8
    for twin in (loaded, type(model.policy).load(tmp_path / "policy")):
        assert np.array_equal(twin.predict(noise, deterministic=True)[0], model.predict(noise, deterministic=True)[0])
    assert loaded.learn(20, reset_num_timesteps=False).num_timesteps == 6020


def test_bp_reinforce_steps_along_reward_times_the_score():
    options = {"optimizer_class": th.optim.SGD, "net_arch": {"pi": [5], "vf": []}}
    rule = {"estimator": "reinforce", "baseline": 0.5, "n_steps": 1, "max_grad_norm": np.inf, "learning_rate": 1.0}
    model = BP("MlpPolicy", BanditVecEnv("ParityBandit-v0", 8), policy_kwargs=options, seed=0, **rule)
    before, buffer = copy.deepcopy(model.policy), model.learn(8).rollout_buffer
    log_probs = before.evaluate_actions(th.tensor(buffer.observations), th.tensor(buffer.actions).flatten())[1]
    (log_probs * (th.tensor(buffer.rewards[0]) - 0.5)).mean().backward()
    th.testing.assert_close(model.policy.action_net.weight, before.action_net.weight + before.action_net.weight.grad)


def test_bp_entropy_reward_enters_the_returns():
    options = {"n_steps": 3, "gamma": 0.5, "gae_lambda": 1.0, "learning_rate": 0.0, "entropy_reward": 2.0}
    model = BP("MlpPolicy", make_vec_env("CartPole-v1", 2), seed=0, **options)
    for layer in (model.policy.action_net, model.policy.value_net):
        th.nn.init.zeros_(layer.weight)
    th.nn.init.constant_(model.policy.value_net.bias, 8.0)
    # Two even actions have entropy log 2, no episode ends in three steps, and the last state is worth 8.
    expected = (1 + 2 * np.log(2)) * np.array([1.75, 1.5, 1]) + [1, 2, 4]
    assert model.learn(6).rollout_buffer.returns.ravel() == pytest.approx(np.tile(expected, 2))


def test_lif_neurons_fire_as_worked_by_hand_and_have_the_fast_sigmoid_gradient():
    # With decay ½, a current of 0.7 gives potentials 0.7, 1.05 (spike), 0.225, 0.81, 1.11 (spike).
    assert LIFRates(5, 0.5, 5)(th.tensor([0.4, 0.7, 3.0])).tolist() == pytest.approx([0, 0.4, 1])
    current = th.tensor([0.6], requires_grad=True)
    LIFRates(1, 0.5, 5)(current).backward()
    assert current.grad.item() == pytest.approx(1 / (1 + 5 * 0.4) ** 2)


def test_converted_network_approaches_its_ann_as_it_runs_longer():
    source = PPO("MlpPolicy", "CartPole-v1", policy_kwargs={"activation_fn": th.nn.ReLU}, seed=0)
    observations = th.randn(200, 4)
    expected, errors = source.policy.mlp_extractor.forward_actor(observations), []
    for steps in (10, 100, 2000):
        converted = ANN2SNN.convert(source, observations.numpy(), spike_steps=steps, percentile=100)
        estimate = converted.policy.simulate(observations)
        counts = estimate / converted.policy.peaks[-1] * steps
        th.testing.assert_close(counts, counts.round(), atol=1e-3, rtol=0)
        errors.append(((estimate - expected).norm() / expected.norm()).item())
    assert errors[0] > 0.1 > errors[1] > 0.01 > errors[2]


def test_weight_normalisation_uses_the_percentile():
    source, observations = BP("MlpPolicy", "CartPole-v1", seed=0), th.randn(500, 4)
    activations = source.policy.mlp_extractor.forward_actor(observations)
    peak = ANN2SNN.convert(source, observations.numpy(), percentile=90).policy.peaks[0]
    assert (activations[activations > 0] > peak).float().mean().item() == pytest.approx(0.1, abs=1e-3)


def test_a_layer_that_cannot_be_converted_is_refused_by_name():
    with pytest.raises(ValueError, match=r"mlp_extractor.policy_net.1 \(Tanh\)"):
        ANN2SNN.convert(A2C("MlpPolicy", "CartPole-v1"), np.zeros((1, 4)))


def test_ep_update_is_the_gradient_of_the_loss_at_equilibrium():
    options = {"n_hidden": 6, "free_steps": 400, "nudged_steps": 400}
    policy = EP("MlpPolicy", gym.make("ParityBandit-v0", n_bits=3), policy_kwargs=options, seed=0).policy.double()
    for layer in (policy.hidden, policy.output):
        layer.weight.mul_(0.3), layer.bias.fill_(0.4)
    inputs, labels, twin = th.rand(4, 3).double(), th.tensor([0, 1, 1, 0]), copy.deepcopy(policy).requires_grad_()
    ((twin(inputs)[1][1] - th.eye(2)[labels]).square().sum(1).mean() / 2).backward()
    policy.contrast(inputs, *policy(inputs), labels, 1e-5)
    for ours, theirs in zip(policy.parameters(), twin.parameters(), strict=True):
        th.testing.assert_close(ours.grad, theirs.grad, atol=1e-4, rtol=0)


def test_baselines_refuse_tasks_they_cannot_learn():
    with pytest.raises(ValueError, match="EP is supervised"):
        EP("MlpPolicy", "CartPole-v1").learn(2)
    with pytest.raises(ValueError, match="one-step episodes"):
        BP("MlpPolicy", make_vec_env("CartPole-v1"), estimator="reinforce").learn(10)


def test_a_missing_extra_gives_its_install_command(monkeypatch):
    from sb3_svpg.studies.running.executors import DaskWorkers

    for module in ("snntorch", "distributed"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r'pip install ".\[baselines\]"'):
        BPTT("MlpPolicy", "CartPole-v1")
    with pytest.raises(ImportError, match=r'pip install ".\[cluster\]"'):
        DaskWorkers("unused")
