"""Networks of several layers: both paths, both codings, and the layered rule against autograd."""

from dataclasses import replace

import numpy as np
import pytest
import torch as th
from helpers import on_both_paths, random_batch, random_network
from hypothesis import given, settings
from hypothesis import strategies as st

from sb3_svpg.network.layout import BLOCKS

CHAIN = ("state_hidden", "hidden_action")
UPWARD = {"settling": "upward", "connections": CHAIN, "hidden_centring": True}
shapes = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 1000),
        "n_inputs": st.integers(1, 20) | st.just(130),
        "n_circuits": st.lists(st.integers(1, 9), max_size=3),
        "circuit_size": st.sampled_from([1, 2, 3, 4, 8, 16, 19]),
        "action_sizes": st.lists(st.integers(1, 20), min_size=1, max_size=3),
        "connections": st.just(BLOCKS) | st.sets(st.sampled_from(BLOCKS)),
        "unconnected_share": st.sampled_from([0.0, 0.3]),
        "hidden_centring": st.booleans(),
        "settling": st.sampled_from(["upward", "upward", "sequential", "synchronous"]),
        "init_scale": st.just(0.5),
    }
).map(
    lambda one: (
        one | {"connections": set(one["connections"]) - {"hidden_hidden"}} if one["settling"] == "upward" else one
    )
)
credits = st.sampled_from(["sampled", "feedback"])


def by_hand(network, blocks, inputs):
    """The output potentials of a chain of layers, in differentiable torch."""
    size, names = network.layout.circuit_size, [name for name in blocks if name != "bias"]
    sent = network.input_gain * (th.tensor(inputs).double() - network.input_centre)
    *hidden, output = blocks["bias"].split([blocks[name].shape[1] for name in names])
    for name, bias in zip(names, hidden, strict=False):
        sent = size * (sent @ blocks[name] + bias).unflatten(1, (-1, size)).softmax(2).flatten(1) - 1
    return sent @ blocks[names[-1]] + output


def leaves(network):
    return {name: block.double().requires_grad_() for name, block in network.blocks().items()}


@settings(max_examples=80)
@given(shapes, st.sampled_from([0.0, 0.0, 0.02]), st.sampled_from([1, 6, 37]), credits)
def test_rate_kernels_match_the_reference(shape, noise, n_samples, credit):
    network = random_network(**shape, rate_noise=noise, max_iterations=4, tolerance=0.0, feedback_strength=0.3)
    inputs, keys = random_batch(network, n_samples)
    fast, plain = on_both_paths(network, lambda: network(inputs, keys))
    th.testing.assert_close(fast.rates, plain.rates, atol=1e-4, rtol=0)
    assert np.array_equal(fast.winners, plain.winners)
    modulators = np.linspace(-1, 2, n_samples)
    updates = on_both_paths(network, lambda: network.local_update(plain, modulators, credit))
    th.testing.assert_close(*updates, atol=3e-4, rtol=1e-3)


@settings(max_examples=40)
@given(shapes, st.sampled_from(["random", "even"]), st.sampled_from([1.0, 0.6]), credits)
def test_spike_kernels_match_the_reference_spike_for_spike(shape, timing, firing_rate, credit):
    steps = {"spike_steps": 12, "window_length": 12, "eligibility_steps": 7}
    network = random_network(**shape, **steps, coding="spike", spike_timing=timing, firing_rate=firing_rate)
    inputs, keys = random_batch(network, 2)
    fast, plain = on_both_paths(network, lambda: network(inputs, keys))
    th.testing.assert_close(vars(fast), vars(plain))
    updates = on_both_paths(network, lambda: network.local_update(plain, np.array([0.5, -1.0]), credit))
    th.testing.assert_close(*updates, atol=5e-4, rtol=1e-3)


@pytest.mark.parametrize("n_inputs", [5, 140])
@pytest.mark.parametrize("n_circuits", [[4], [4, 3], [3, 5, 2]])
def test_the_layered_rule_approaches_the_gradient_as_the_feedback_weakens(n_circuits, n_inputs):
    network = random_network(n_inputs=n_inputs, n_circuits=n_circuits, circuit_size=4, action_sizes=[5], **UPWARD)
    inputs, keys = random_batch(network, 9)
    activity, modulators, blocks = network(inputs, keys), np.linspace(-1, 2, 9), leaves(network)
    log_probs = by_hand(network, blocks, inputs).log_softmax(1)
    np.testing.assert_allclose(activity.rates[:, -5:], log_probs.exp().detach(), atol=1e-5)
    chosen = log_probs.gather(1, th.tensor(activity.winners - network.layout.n_hidden))[:, 0]
    truth = th.autograd.grad((th.tensor(modulators) * chosen).mean(), list(blocks.values()))
    errors = []
    for strength in (1.0, 0.1, 0.01):
        network.dynamics = replace(network.dynamics, feedback_strength=strength)
        update = network.local_update(activity, modulators, "feedback").values()
        errors.append(
            max(((ours - true).norm() / true.norm()).item() for ours, true in zip(update, truth, strict=True))
        )
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.02


@pytest.mark.parametrize("use_kernels", [True, False])
def test_a_linear_output_learns_by_the_gradient_of_its_squared_error(use_kernels):
    network = random_network(n_circuits=[3, 2], circuit_size=4, action_sizes=[], feedback_strength=0.003, **UPWARD)
    network.use_kernels = use_kernels
    (inputs, keys), blocks = random_batch(network, 7), leaves(network)
    rates, values = network.infer(inputs, keys), by_hand(network, blocks, inputs)[:, 0]
    np.testing.assert_allclose(rates[:, -1], values.detach(), atol=1e-5)
    truth = th.autograd.grad(-(values - 1).square().mean() / 2, list(blocks.values()))
    for ours, true in zip(
        network.value_update(network.respond(inputs, keys), 1 - rates[:, -1]).values(), truth, strict=True
    ):
        assert (ours - true).norm() < 0.02 * true.norm()


def test_the_papers_rule_gives_a_layered_network_no_hidden_credit():
    network = random_network(n_circuits=[2, 2], circuit_size=4, **UPWARD)
    many = network(random_batch(network, 1)[0].repeat(40_000, 0), np.arange(40_000))
    rewards = 1.0 * (many.winners[:, 0] == many.winners[0, 0])
    sampled, feedback = (network.local_update(many, rewards, credit) for credit in ("sampled", "feedback"))
    th.testing.assert_close(sampled["hidden2_action"], feedback["hidden2_action"])
    assert sampled["state_hidden"].norm() < 0.1 * feedback["state_hidden"].norm()


def test_centring_hidden_neurons_is_only_a_change_of_weights_and_bias():
    options = {"n_circuits": [3, 2], "circuit_size": 4, "settling": "sequential", "tolerance": 1e-6}
    centred, plain = (random_network(**options, hidden_centring=flag) for flag in (True, False))
    for name, columns in (("hidden_hidden2", slice(12, 20)), ("hidden2_action", slice(20, None))):
        plain.bias[columns] -= plain.blocks()[name].sum(0)
        plain.blocks()[name].mul_(4)
    batch = random_batch(plain, 5)
    np.testing.assert_allclose(centred(*batch).rates, plain(*batch).rates, atol=1e-4)


@pytest.mark.parametrize("action_sizes", [[3], []])
def test_even_spikes_come_far_closer_to_the_rates_than_random_ones(action_sizes):
    network = random_network(n_circuits=[8, 8], circuit_size=4, action_sizes=action_sizes, **UPWARD)
    batch, errors = random_batch(network, 20), {}
    expected = network.infer(*batch)[:, 64:]
    for timing in ("random", "even"):
        network.dynamics = replace(network.dynamics, coding="spike", spike_timing=timing)
        errors[timing] = abs(network.infer(*batch)[:, 64:] - expected).mean()
    assert errors["even"] < min(0.02, errors["random"] / 3)


@pytest.mark.parametrize("n_inputs", [7, 200])
def test_a_sample_gets_the_same_bits_in_any_batch(n_inputs):
    network = random_network(n_inputs=n_inputs, n_circuits=[21, 5], circuit_size=4, **UPWARD)
    inputs, keys = random_batch(network, 71)
    alone = [network.infer(inputs[[sample]], keys[[sample]]) for sample in range(71)]
    assert np.array_equal(np.concatenate(alone), network.infer(inputs, keys))


def test_an_upward_decision_counts_no_spike_that_runs_back():
    network = random_network(n_circuits=[2, 5], circuit_size=4, coding="spike", spike_steps=10, **UPWARD)
    own = network(np.ones((1, 4)), np.zeros(1, int))
    assert [*own.n_spikes, *own.synaptic_operations, *own.neuron_updates] == [
        10 * (4 + 2 + 5 + 1),
        10 * (4 * 8 + 2 * 20 + 5 * 3),
        10 * (4 + 8 + 20 + 3),
    ]


@pytest.mark.parametrize(
    "options, message",
    [({"settling": "upward"}, "no loop.*hidden_hidden"), ({"n_circuits": [3, 0]}, "each layer's n_circuits.*got 0")],
)
def test_impossible_networks_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        random_network(**options)
