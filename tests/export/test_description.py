"""The plain description that every export is written from."""

import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv

from sb3_svpg import FeedbackSVPG
from sb3_svpg.export.describing import describe
from sb3_svpg.studies.attacking.differentiable_rwta import action_potentials

PICTURE = spaces.Box(0, 1, (7, 6))


def convolutional(**options):
    options |= {"convolutions": [[4, 4, 2], [8, 2, 1]], "n_circuits": 3, "init_scale": 2.0, "gentle_start": False}
    return FeedbackSVPG("CnnRWTAPolicy", ScriptedEnv(PICTURE, spaces.Discrete(4)), seed=0, policy_kwargs=options)


def test_resting_potentials_and_effective_weights_give_the_rates():
    model, seen = convolutional(input_contrast=2), np.random.default_rng(0).random((5, 42), np.float32)
    described, expected = describe(model.policy), model.policy.decide(seen, deterministic=True)[1].rates
    model.policy.network.bias += th.arange(len(model.policy.network.bias))
    network, rates = described.network, described.encoding.rates(seen)
    for layer in network.layers:
        potentials = network.resting[layer.neurons] + rates @ network.incoming(layer)[0].effective()
        rates = th.tensor(potentials).unflatten(1, (-1, 4)).softmax(2).flatten(1).numpy()
        np.testing.assert_allclose(rates, expected[:, layer.neurons], atol=1e-4)
    with pytest.raises(ValueError, match="read-only"):
        network.bias[0] = 1


@pytest.mark.parametrize("bits", [1, 2, 4, 16])
def test_weights_of_few_bits_are_whole_numbers_of_a_step(bits):
    model = convolutional(weight_bits=bits)
    model.compress(sparsity=0.7)
    for one in describe(model.policy).network.projections:
        step, whole = one.grid
        assert 0 < abs(whole).max() <= max(2 ** (bits - 1) - 1, 1)
        np.testing.assert_allclose(step * whole, one.weights, rtol=1e-6)


def test_weights_off_their_grid_are_refused():
    model = convolutional(weight_bits=4)
    model.policy.network.state_conv += 0.01 * th.rand(16, 4)
    with pytest.raises(ValueError, match="state_conv are not on a grid of 4 bits"):
        _ = describe(model.policy).network.projections[0].grid


def test_the_twin_follows_threshold_neurons_and_refuses_a_memory():
    policy, seen = convolutional(neurons="threshold").policy, th.rand(5, 7, 6, requires_grad=True)
    rates = action_potentials(policy, seen).softmax(1)
    expected = policy.decide(seen.detach().flatten(1).numpy(), deterministic=True)[1].rates[:, -4:]
    np.testing.assert_allclose(rates.detach(), expected, atol=1e-4)
    assert th.autograd.grad(rates[:, 0].sum(), seen)[0].any()
    with pytest.raises(ValueError, match="memory=True"):
        action_potentials(convolutional(memory=True).policy, seen)
