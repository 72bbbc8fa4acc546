"""Applying an update: the Adam kernel against torch's, step sizes, and what neighbouring actions share."""

import numpy as np
import pytest
import torch as th
from helpers import random_network

from sb3_svpg.network.synapses.plasticity import BIAS_FAN_IN, Plasticity


def descent_for(network, seed):
    generator = th.Generator().manual_seed(seed)
    return {name: th.randn(block.shape, generator=generator) for name, block in network.blocks().items()}


@pytest.mark.parametrize("by_fan_in", [False, True])
@pytest.mark.parametrize("kind", [th.optim.Adam, th.optim.AdamW])
@pytest.mark.parametrize("options", [{}, {"betas": (0.5, 0.9), "eps": 0.1}, {"weight_decay": 0.3}, {"amsgrad": True}])
def test_the_kernel_steps_as_torch_does(options, kind, by_fan_in):
    results = []
    for use_kernels in (True, False):
        network = random_network(action_sizes=[3, 3, 2])
        network.use_kernels = use_kernels
        plasticity, optimizer = Plasticity(network, 0.5), kind(network.parameters(), 0.05, **options)
        for seed in range(4):
            plasticity.apply(descent_for(network, seed), optimizer, 2.0, by_fan_in)
        results.append((network.blocks(), optimizer.state_dict()["state"]))
    th.testing.assert_close(*results, atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize("credit, into_hidden", [("feedback", 1 / 5), ("sampled", 1 / 50)])
def test_steps_shrink_with_the_root_of_the_fan_in(credit, into_hidden):
    network = random_network(n_inputs=25, n_circuits=4, circuit_size=4)
    before = {name: block.clone() for name, block in network.blocks().items()}
    Plasticity(network).apply(descent_for(network, 0), th.optim.Adam(network.parameters(), 1.0), None, True, (), credit)
    steps = [(network.blocks()[name] - before[name]).abs().mean() for name in ("state_hidden", "hidden_action", "bias")]
    assert steps == pytest.approx([into_hidden, 1 / 4, BIAS_FAN_IN**-0.5], rel=1e-3)


def test_sharing_is_learning_weights_whose_potentials_are_smoothed():
    network = random_network(n_circuits=0, action_sizes=[5, 5, 3])
    blocks = [0.4 ** (th.arange(size)[:, None] - th.arange(size)) ** 2 for size in (5, 5, 3)]
    smoothing, start = th.block_diag(*blocks), network.state_action.clone()
    hidden = th.zeros(4, 13, requires_grad=True)
    plasticity = Plasticity(network, 0.4)
    ours, theirs = th.optim.Adam(network.parameters(), 0.1), th.optim.Adam([hidden], 0.1)
    for seed in range(3):
        theirs.zero_grad()
        ((hidden @ smoothing) * descent_for(network, seed)["state_action"]).sum().backward()
        theirs.step()
        plasticity.apply(descent_for(network, seed), ours, None)
    np.testing.assert_allclose(network.state_action - start, (hidden @ smoothing).detach(), atol=1e-5)
