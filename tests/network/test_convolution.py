"""Convolutional projections: the kernels against the reference, and the rule against autograd."""

from dataclasses import replace

import numpy as np
import pytest
import torch as th
from helpers import on_both_paths, random_batch, random_network
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.nn import functional

from sb3_svpg.network.geometry import Picture

layers = st.tuples(st.sampled_from([4, 8, 20]), st.integers(1, 5), st.integers(1, 3)).map(
    lambda one: (*one[:2], min(one[1:]))
)
shapes = st.fixed_dictionaries(
    {
        "sides": st.tuples(st.integers(1, 9), st.integers(1, 9), st.integers(1, 3)),
        "convolutions": st.lists(layers, min_size=1, max_size=2),
        "n_readings": st.integers(0, 2),
        "n_circuits": st.integers(0, 3),
        "seed": st.integers(0, 99),
    }
)


def convolutional(sides, convolutions, n_readings=0, **options):
    """With the channels first in the inputs."""
    pixels = np.arange(np.prod(sides)).reshape(sides[2], *sides[:2]).transpose(1, 2, 0)
    chain = {"connections": ["state_hidden", "hidden_action"], "settling": "upward", "hidden_centring": True}
    picture = Picture(pixels, convolutions)
    return random_network(n_inputs=pixels.size + n_readings, circuit_size=4, picture=picture, **chain, **options)


@settings(max_examples=40)
@given(shapes, st.sampled_from([1, 4, 7]))
def test_rate_kernels_match_the_reference(shape, n_samples):
    network = convolutional(**shape, feedback_strength=0.3)
    inputs, keys = random_batch(network, n_samples)
    fast, plain = on_both_paths(network, lambda: network(inputs, keys))
    th.testing.assert_close(fast.rates, plain.rates, atol=2e-5, rtol=0)
    updates = on_both_paths(network, lambda: network.local_update(plain, np.linspace(-1, 2, n_samples), "feedback"))
    th.testing.assert_close(*updates, atol=3e-4, rtol=1e-3)


@pytest.mark.parametrize(
    ("credit", "synapses"), [("feedback", "symmetric"), ("sampled", "symmetric"), ("feedback", "learned")]
)
def test_wide_layers_match_the_reference(credit, synapses):
    network = convolutional((5, 5, 2), [(32, 2, 1), (32, 2, 1)], n_circuits=30, feedback_strength=0.3)
    network.set_feedback_synapses(synapses, False)
    inputs, keys = random_batch(network, 7)
    fast, plain = on_both_paths(network, lambda: network(inputs, keys))
    th.testing.assert_close(fast.rates, plain.rates, atol=1e-4, rtol=0)
    updates = on_both_paths(network, lambda: network.local_update(plain, np.linspace(-1, 2, 7), credit))
    th.testing.assert_close(*updates, atol=1e-3, rtol=1e-3)


@settings(max_examples=20)
@given(shapes, st.sampled_from(["random", "even"]))
def test_spike_kernels_match_the_reference_spike_for_spike(shape, timing):
    network = convolutional(**shape, coding="spike", spike_steps=8, spike_timing=timing)
    batch = random_batch(network, 2)
    th.testing.assert_close(*on_both_paths(network, lambda: vars(network(*batch))))


def test_the_rule_approaches_the_gradient_of_torchs_own_convolutions():
    network = convolutional((9, 11, 2), [(8, 3, 2), (4, 2, 1)], n_circuits=0, feedback_strength=0.003)
    (inputs, keys), modulators = random_batch(network, 6), np.linspace(-1, 2, 6)
    network.bias.zero_()
    first, second, top = (network.blocks()[path.name].double().requires_grad_() for path in network.paths)
    sent, biases = 1.5 * (th.tensor(inputs).double() - 0.3).reshape(6, 2, 9, 11), []
    for weights, window, stride in ((first, 3, 2), (second, 2, 1)):
        biases.append(th.zeros(weights.shape[1], dtype=th.float64, requires_grad=True))
        filters = weights.reshape(window, window, -1, weights.shape[1]).permute(3, 2, 0, 1)
        sent = (
            4 * functional.conv2d(sent, filters, biases[-1], stride).unflatten(1, (-1, 4)).softmax(2).flatten(1, 2) - 1
        )
    activity, log_probs = network(inputs, keys), (sent.permute(0, 2, 3, 1).flatten(1) @ top).log_softmax(1)
    chosen = log_probs.gather(1, th.tensor(activity.winners - network.layout.n_hidden))[:, 0]
    truth = th.autograd.grad((th.tensor(modulators) * chosen).mean(), [first, second, top, biases[0]])
    *update, bias = network.local_update(activity, modulators, "feedback").values()
    by_position = bias[network.layout.hidden[0].neurons].reshape(20, 8)
    assert (by_position == by_position[0]).all()
    for ours, true in zip([*update, by_position[0] * 20**0.5], truth, strict=True):
        assert (ours - true).norm() < 0.02 * true.norm()


def test_every_pixel_is_seen_whatever_the_size():
    network = convolutional((8, 7, 1), [(4, 3, 3)], n_circuits=0)
    rates = network.infer(np.vstack([np.zeros(56), np.eye(56)]), np.zeros(57, int))
    assert (rates[1:] != rates[0]).any(1).all()


def test_a_spike_counts_once_for_each_synapse_in_each_window_that_it_is_in():
    network = convolutional((3, 3, 1), [(4, 2, 1)], n_circuits=0)
    network.dynamics = replace(network.dynamics, coding="spike", spike_steps=1)
    operations = network(np.eye(9), np.zeros(9, int)).synaptic_operations
    assert ((operations - 4 * 3) / 4).tolist() == [1, 2, 1, 2, 4, 2, 1, 2, 1]


@pytest.mark.parametrize(
    "convolutions, message",
    [
        ([(6, 3, 1)], "6 channels"),
        ([(4, 2, 3)], "may not skip pixels"),
        ([4, 3, 1], "must be .channels"),
        ([], "must list"),
    ],
)
def test_bad_convolutions_are_refused(convolutions, message):
    with pytest.raises(ValueError, match=message):
        convolutional((5, 5, 1), convolutions)
