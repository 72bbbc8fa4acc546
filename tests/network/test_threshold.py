"""Threshold circuits: their fixed point, their rule against autograd, and their spikes against a plain loop."""

import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv, on_both_paths, random_batch, random_network
from stable_baselines3.common.env_util import make_vec_env

from sb3_svpg import SVPG, FeedbackSVPG, OnlineSVPG
from sb3_svpg.evaluation import score
from sb3_svpg.kernels.neurons.threshold import HIGHEST_RATE, INHIBITION
from sb3_svpg.network.plain import threshold
from sb3_svpg.recording import record_decision

LAYERED = {"settling": "upward", "connections": ("state_hidden", "hidden_action"), "hidden_centring": True}
SPIKES = {"coding": "spike", "spike_timing": "even", "window": "rectangle", "window_length": None}
THRESHOLD = {"neurons": "threshold", "n_circuits": [8], "critic_arch": [16]}


def network_of(**options):
    return random_network(**LAYERED | {"neurons": "threshold", "n_circuits": [5, 3], "circuit_size": 4} | options)


@pytest.mark.parametrize("size", [1, 3, 4, 20])
def test_the_rates_are_the_fixed_point(size):
    network = network_of(n_circuits=5, circuit_size=size, init_scale=8.0 + size)
    inputs, keys = random_batch(network, 50)
    potentials = (network.transmitted(inputs) @ network.state_hidden + network.bias[: 5 * size]).numpy()
    for rates in on_both_paths(network, lambda: network.infer(inputs, keys)[:, : 5 * size].reshape(-1, size)):
        drives, is_below = (potentials.reshape(-1, size) + 1) / size, rates.max(1) < HIGHEST_RATE
        expected = np.maximum(drives + INHIBITION * (1 - rates.sum(1, keepdims=True)), 0)
        np.testing.assert_allclose(rates[is_below], expected[is_below], atol=1e-4)
        assert is_below.mean() > 0.2 and (rates == 0).any() and rates.max() <= HIGHEST_RATE


def test_the_rule_follows_the_gradient():
    network = network_of(init_scale=9.0)
    (inputs, keys), modulators = random_batch(network, 40), np.linspace(-1, 1, 40, dtype=np.float32)
    activity, leaves = (
        network.forward(inputs, keys),
        {name: one.clone().requires_grad_() for name, one in network.blocks().items()},
    )
    sent = network.transmitted(inputs)
    for path in network.paths:
        potentials = sent @ leaves[path.name] + leaves["bias"][path.target.neurons]
        if path.target != network.layout.output:
            drives = (potentials.unflatten(1, (-1, 4)) + 1) / 4
            rates = th.zeros_like(drives)
            for _ in range(200):
                rates = rates + 0.15 * ((drives + INHIBITION * (1 - rates.sum(2, keepdim=True))).relu() - rates)
            sent = 4 * rates.clamp(max=HIGHEST_RATE).flatten(1) - 1
    chosen = potentials.log_softmax(1).gather(1, th.tensor(network.chosen(activity) - 32))[:, 0]
    (chosen * th.tensor(modulators)).mean().backward()
    assert (activity.rates == HIGHEST_RATE).any()
    for update in on_both_paths(network, lambda: network.local_update(activity, modulators, "feedback")):
        for name, change in update.items():
            assert (change - leaves[name].grad).norm() < 1e-3 * change.norm(), name


def test_the_spikes_are_those_of_plain_integrate_and_fire_neurons_and_come_near_the_rates():
    network = network_of(n_circuits=3, init_scale=2.0, spike_steps=64, **SPIKES)
    (inputs, keys), neurons = random_batch(network, 8), threshold.neurons_of(network.backend())
    weights, counts = neurons.scales[0] * 1.5 * network.state_hidden.numpy(), np.zeros((8, 12))
    rivals = np.kron(np.eye(3), np.ones((4, 4))) - np.eye(12)
    potentials, fired = np.zeros((2, 8, 12))
    for step in range(64):
        arriving = np.floor(inputs * (step + 1) + 0.5) - np.floor(inputs * step + 0.5)
        potentials += neurons.resting[:12] + arriving @ weights - INHIBITION * fired @ rivals
        fired = potentials > neurons.threshold
        potentials[fired], counts = 0, counts + fired
    fast, plain = on_both_paths(network, lambda: network.respond(inputs, keys))
    for activity in (fast, plain):
        np.testing.assert_array_equal(activity.rates[:, :12] * 16, counts)
    np.testing.assert_allclose(fast.rates, plain.rates, atol=1e-5)
    expected = 12 * np.floor(inputs * 64 + 0.5).sum(1) + (3 + 3) * counts.sum(1)
    assert (fast.synaptic_operations == expected).all()
    steady = network_of(n_circuits=3, init_scale=2.0).infer(inputs, keys)
    assert abs(fast.rates - steady).mean() < 0.25 * abs(steady - 0.25).mean()


def which_is_larger():
    env = ScriptedEnv(length=1, observe=lambda step: env.seen[step % 101])
    env.seen = np.random.default_rng(0).uniform(0.05, 0.45, (101, 2)).astype(np.float32)
    env.seen[np.arange(101), np.arange(101) % 2] += 0.5
    env.reward = lambda action, step: float(action == env.seen[(step - 1) % 101].argmax())
    return env


@pytest.mark.parametrize(
    "algorithm, n_envs, options",
    [(FeedbackSVPG, 4, {"weight_bits": 8}), (FeedbackSVPG, 4, {"coding": "spike"}), (OnlineSVPG, 1, {})],
)
def test_it_learns_and_can_be_pruned_and_run_on_spikes(algorithm, n_envs, options):
    model = algorithm("RWTAPolicy", make_vec_env(which_is_larger, n_envs, 0), seed=0, policy_kwargs=THRESHOLD | options)
    model.learn(4000).compress(0.3, 6)
    model.set_dynamics(coding="spike")
    seen = which_is_larger().seen
    assert (model.predict(seen, deterministic=True)[0] == seen.argmax(1)).all()
    recording = record_decision(model, seen[0])
    assert (
        recording.spikes.shape == (64, 34)
        and recording.spikes.sum() + recording.input_spikes.sum() == recording.n_spikes
    )
    assert np.isfinite(score(model, which_is_larger, 3).value)


def test_convolutions_run_on_rates_and_on_spikes():
    env = ScriptedEnv(spaces.Box(0, 255, (6, 6, 1), np.uint8))
    model = FeedbackSVPG("CnnRWTAPolicy", env, n_steps=16, seed=0, policy_kwargs=THRESHOLD).learn(16)
    rows = model.policy.perceive(np.array([env.observation_space.sample() for _ in range(4)]))
    steady, plain = on_both_paths(model.policy.network, lambda: model.policy.decide(rows, True)[1].rates)
    np.testing.assert_allclose(steady, plain, atol=1e-5)
    model.set_dynamics(coding="spike")
    assert np.corrcoef(model.policy.decide(rows, True)[1].rates.ravel(), steady.ravel())[0, 1] > 0.9


@pytest.mark.parametrize(
    "algorithm, settings, options, words",
    [
        (SVPG, {}, {}, "needs settling='upward'"),
        (FeedbackSVPG, {"hidden_credit": "sampled"}, {}, "needs hidden_credit='feedback'"),
        (OnlineSVPG, {"hidden_credit": "sampled"}, {}, "needs hidden_credit='feedback'"),
        (FeedbackSVPG, {}, {"n_circuits": 0}, "leaves none"),
        (FeedbackSVPG, {}, {"rate_noise": 0.1}, "rate_noise"),
        (FeedbackSVPG, {}, {"coding": "spike", "spike_timing": "random"}, "needs spike_timing='even'"),
        (FeedbackSVPG, {}, {"coding": "spike", "decision_margin": 3}, "needs decision_margin=None"),
        (FeedbackSVPG, {}, {"neurons": "lif"}, "neurons must be one of"),
    ],
)
def test_what_does_not_go_with_them_is_refused(algorithm, settings, options, words):
    with pytest.raises(ValueError, match=words):
        algorithm("RWTAPolicy", ScriptedEnv(), policy_kwargs=THRESHOLD | options, **settings)
