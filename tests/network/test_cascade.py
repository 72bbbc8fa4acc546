"""Spikes that pass up through all layers within a step, and feedback that travels as spikes."""

from dataclasses import replace

import numpy as np
import pytest
import torch as th
from helpers import on_both_paths, random_batch, random_network
from hypothesis import given, settings
from hypothesis import strategies as st

from sb3_svpg.network.geometry import Picture
from sb3_svpg.network.synapses import compression

CHAIN = ("state_hidden", "hidden_action")
LAYERS = {"settling": "upward", "connections": CHAIN, "hidden_centring": True, "circuit_size": 4}
CASCADE = {**LAYERS, "coding": "spike", "window": "rectangle", "window_length": None, "spike_timing": "even"}
PICTURE = {"n_inputs": 38, "picture": Picture(np.arange(36).reshape(6, 6, 1), [[8, 3, 2], [4, 2, 1]])}
shapes = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 1000),
        "n_inputs": st.integers(1, 20) | st.just(130),
        "n_circuits": st.lists(st.integers(1, 9), max_size=3),
        "circuit_size": st.sampled_from([1, 3, 4, 19]),
        "action_sizes": st.lists(st.integers(1, 20), max_size=3),
        "connections": st.sampled_from([CHAIN, (*CHAIN, "state_action")]),
        "spike_steps": st.sampled_from([1, 2, 7]),
        "spike_timing": st.sampled_from(["even", "random"]),
        "firing_rate": st.sampled_from([1.0, 0.6]),
        "input_contrast": st.sampled_from([1, 3]),
    }
)


@settings(max_examples=60)
@given(shapes, st.booleans(), st.sampled_from([0, 0.5, 0.9]), st.sampled_from([None, 1.0]))
def test_kernels_match_the_reference_spike_for_spike(shape, has_picture, sparsity, margin):
    options = CASCADE | shape | (PICTURE | {"circuit_size": 4} if has_picture else {})
    network = random_network(**options, decision_margin=margin if shape["action_sizes"] else None)
    compression.prune(network, compression.shares_by_projection(network, sparsity))
    inputs, keys = random_batch(network, 3)
    tuned = network.tuned(inputs)
    fast, plain = on_both_paths(network, lambda: network.backend().cascade(tuned, keys, network.dynamics, True))
    th.testing.assert_close(fast, plain, atol=1e-4, rtol=1e-4)
    fast, plain = on_both_paths(network, lambda: network.respond(inputs, keys))
    assert np.array_equal(fast.synaptic_operations, plain.synaptic_operations)
    changes = np.random.default_rng(0).dirichlet([1, 1], 3)[:, :1] * -plain.rates[:, network.layout.output.neurons]
    changes[:, network.layout.offsets[network.layout.n_circuits : -1] - network.layout.n_hidden] -= np.add.reduceat(
        changes, (network.layout.offsets[network.layout.n_circuits : -1] - network.layout.n_hidden).astype(int), 1
    )
    network.dynamics = replace(network.dynamics, eligibility_steps=9, feedback_strength=0.5)
    updates = on_both_paths(network, lambda: network.output_update(plain, changes, np.array([0.5, -1, 2])))
    th.testing.assert_close(*updates, atol=1e-3, rtol=1e-3)


def test_one_step_is_a_network_of_thresholds_and_winners():
    network = random_network(**CASCADE, n_inputs=9, n_circuits=[5], spike_steps=1)
    (inputs, keys), blocks = random_batch(network, 30), network.blocks()
    hidden = 1.5 * (th.tensor(inputs >= 0.5).float() - 0.3) @ blocks["state_hidden"] + blocks["bias"][:20]
    winners = th.nn.functional.one_hot(hidden.unflatten(1, (5, 4)).argmax(2), 4).flatten(1)
    expected = ((4.0 * winners - 1) @ blocks["hidden_action"] + blocks["bias"][20:]).softmax(1)
    np.testing.assert_allclose(network.infer(inputs, keys)[:, 20:], expected, atol=1e-5)


@pytest.mark.parametrize("options", [{"n_circuits": [8, 8]}, PICTURE, {"firing_rate": 0.5}, {"action_sizes": []}])
def test_the_error_against_the_rates_falls_as_one_over_the_steps(options):
    network = random_network(**CASCADE | options | {"coding": "rate"})
    batch, output, errors = random_batch(network, 40), network.layout.output.neurons, []
    expected = network.infer(*batch)[:, output]
    for steps in (8, 256):
        network.dynamics = replace(network.dynamics, coding="spike", spike_steps=steps)
        errors.append(abs(network.infer(*batch)[:, output] - expected).mean())
    assert errors[1] < min(errors[0] / 12, 0.01)


def test_a_decision_ends_on_the_first_step_at_which_its_winner_is_clear():
    network = random_network(**CASCADE, n_circuits=[6], spike_steps=6, decision_margin=2.0)
    batch, n_units = random_batch(network, 60), 4 + 24 + 3
    early, by_steps = network.respond(*batch), []
    for steps in range(1, 7):
        network.dynamics = replace(network.dynamics, spike_steps=steps, decision_margin=None)
        by_steps.append(network.infer(*batch))
    leads = np.diff(np.sort(np.log(np.array(by_steps)[..., -3:]))[..., -2:])[..., 0] * np.arange(1, 7)[:, None]
    ends = np.where((leads >= 2).any(0), (leads >= 2).argmax(0), 5)
    assert len(set(ends)) > 2 and np.array_equal(early.neuron_updates, (ends + 1) * n_units)
    assert np.array_equal(early.rates, np.array(by_steps)[ends, np.arange(60)])


def test_a_margin_is_refused_outside_a_cascade():
    with pytest.raises(ValueError, match="decision_margin needs"):
        random_network(**CASCADE | {"window_length": 10}, decision_margin=1.0)


@pytest.mark.parametrize("window_length", [None, 30])
def test_learning_from_spikes_agrees_on_average_with_learning_from_rates(window_length):
    network = random_network(**CASCADE | {"window_length": window_length}, n_circuits=[4, 3], eligibility_steps=20)
    inputs = random_batch(network, 1)[0].repeat(3000, 0)
    spiking = network(inputs, np.arange(3000))
    rewards = 1.0 * (spiking.winners[:, 0] == spiking.winners[0, 0])
    from_spikes = network.local_update(spiking, rewards, "feedback")
    network.dynamics = replace(network.dynamics, coding="rate")
    for name, exact in network.local_update(network.replay(spiking), rewards, "feedback").items():
        assert (from_spikes[name] - exact).norm() < 0.15 * exact.norm(), name


def test_an_update_on_spikes_is_made_of_whole_spikes_and_does_not_read_the_input_rates():
    options = {"spike_steps": 4, "eligibility_steps": 10, "feedback_strength": 0.5, "input_centre": 0, "input_gain": 1}
    network = random_network(**CASCADE | options, n_circuits=[5])
    activity = network(*random_batch(network, 1))
    update = network.local_update(replace(activity, inputs=np.nan * activity.inputs), np.ones(1), "feedback")
    pairs = update["state_hidden"] * (4 * 10 * 0.5)
    assert pairs.abs().max() >= 1 and th.allclose(pairs, pairs.round(), atol=1e-4)


@pytest.mark.parametrize("options", [{"n_circuits": [4, 3]}, PICTURE, {"connections": ("state_action",)}])
def test_feedback_at_the_inputs_is_the_gradient_by_finite_differences(options):
    network = random_network(**LAYERS | options, feedback_strength=1e-3)
    inputs, keys = random_batch(network, 1)
    activity = network.respond(inputs, keys)
    ours = on_both_paths(network, lambda: network.input_feedback(activity, np.eye(3)[0] - activity.rates[:, -3:]))
    network.double()
    steps, many = 1e-5 * np.eye(inputs.shape[1]), keys.repeat(inputs.shape[1])
    above, below = (np.log(network.infer(inputs + sign * steps, many)[:, -3]) for sign in (1, -1))
    truth = (above - below) / 2e-5
    assert all(np.linalg.norm(one[0] - truth) < 0.02 * np.linalg.norm(truth) for one in ours)
