"""Feedback synapses of the network's own."""

import copy
import math
from dataclasses import replace

import numpy as np
import pytest
import torch as th
from helpers import on_both_paths, random_batch, random_network

from sb3_svpg.algorithms.rehearsal import Rehearsal, rehearse
from sb3_svpg.network.geometry import Picture
from sb3_svpg.network.synapses import compression, feedback
from sb3_svpg.network.synapses.plasticity import ALIGNING_DECAY, Plasticity
from sb3_svpg.policy.critic import LocalCritic

LAYERS = {"settling": "upward", "connections": ("state_hidden", "hidden_action"), "hidden_centring": True}
PICTURE = {"n_inputs": 38, "picture": Picture(np.arange(36).reshape(6, 6, 1), [[8, 3, 2], [4, 2, 1]])}
CASCADE = {"coding": "spike", "window": "rectangle", "window_length": None, "spike_steps": 6}


def layered(kind="learned", **options):
    network = random_network(**LAYERS | {"n_circuits": [4, 3], "circuit_size": 4} | options)
    network.set_feedback_synapses(kind)
    return network


def gaps(network):
    return {name: twin - network.blocks()[name] for name, twin in network.feedback_blocks().items()}


def random_update(network):
    return {name: th.randn_like(block) for name, block in network.blocks().items()}


def test_each_projection_from_a_hidden_layer_gets_a_random_twin_of_its_own_spread():
    network = layered(**PICTURE, n_circuits=[9])
    assert list(network.feedback_blocks()) == ["conv_conv2", "conv2_hidden", "hidden_action"]
    for name, cosine in feedback.alignment(network).items():
        twin, weights = network.state_dict()[f"feedback_{name}"], network.blocks()[name]
        assert twin.shape == weights.shape and twin.norm() == pytest.approx(weights.norm()) and abs(cosine) < 0.3
    network.set_feedback_synapses("learned", from_forward=True)
    assert list(feedback.alignment(network).values()) == pytest.approx([1, 1, 1])
    network.set_feedback_synapses("symmetric")
    assert not any("feedback" in name for name in network.state_dict())


@pytest.mark.parametrize("options", [{}, PICTURE, CASCADE, PICTURE | CASCADE])
def test_credit_is_that_of_a_symmetric_network_whose_weights_are_the_feedback_ones(options):
    network = layered(**options, feedback_strength=0.5)
    activity, modulators, other = network(*random_batch(network, 5)), np.linspace(-1, 2, 5), copy.deepcopy(network)
    other.set_feedback_synapses("symmetric")
    symmetric = other.local_update(activity, modulators, "feedback")
    for name, twin in network.feedback_blocks().items():
        other.blocks()[name].copy_(twin)
    expected = other.local_update(activity, modulators, "feedback")
    assert not th.allclose(expected[network.paths[0].name], symmetric[network.paths[0].name], atol=1e-2)
    for update in on_both_paths(network, lambda: network.local_update(activity, modulators, "feedback")):
        th.testing.assert_close(update, expected, atol=3e-4, rtol=1e-3)


@pytest.mark.parametrize("use_kernels", [True, False])
@pytest.mark.parametrize("optimizer, decay", [(th.optim.Adam, 0), (th.optim.AdamW, 0.5), (th.optim.SGD, 0)])
def test_twins_change_alike_so_that_their_difference_only_decays(optimizer, decay, use_kernels):
    network = layered()
    network.use_kernels, start, before = use_kernels, network.hidden2_action.clone(), gaps(network)
    plasticity, steps = Plasticity(network, 0.4), optimizer(network.parameters(), 0.1, weight_decay=decay)
    plasticity.shared = [] if decay else plasticity.shared
    for _ in range(5):
        plasticity.apply(random_update(network), steps, None)
    plasticity.decay(dict.fromkeys(plasticity.into_hidden, 2.0), steps)
    kept = (math.exp(-0.1 * ALIGNING_DECAY) * (1 - 0.1 * decay)) ** 5
    expected = {"hidden_hidden2": kept * math.exp(-0.2), "hidden2_action": kept}
    th.testing.assert_close(gaps(network), {name: share * before[name] for name, share in expected.items()})
    assert (network.hidden2_action - start).abs().mean() > 0.1


def test_a_frozen_projection_keeps_its_twin_and_a_pruned_synapse_has_none():
    network = layered()
    compression.prune(network, {"hidden2_action": 0.5})
    frozen, optimizer = network.feedback_hidden_hidden2.clone(), th.optim.Adam(network.parameters(), 0.1)
    Plasticity(network).apply(random_update(network), optimizer, None, frozen=["hidden_hidden2"])
    assert th.equal(network.feedback_hidden_hidden2, frozen)
    for kind in ("learned", "symmetric"):
        network.set_feedback_synapses(kind)
        network.set_feedback_synapses("learned")
        assert th.equal(network.feedback_hidden2_action != 0, network.kept_hidden2_action)


def test_weights_load_between_symmetric_and_learned_networks():
    learned, other, symmetric = layered(), layered(seed=1), layered("symmetric", seed=2)
    other.load_state_dict(learned.state_dict())
    th.testing.assert_close(other.state_dict(), learned.state_dict())
    other.load_state_dict(symmetric.state_dict())
    assert th.equal(other.feedback_hidden2_action, symmetric.hidden2_action)
    symmetric.load_state_dict(learned.state_dict())
    th.testing.assert_close(symmetric.blocks(), learned.blocks())
    assert not symmetric.feedback_blocks()


def test_a_network_that_settles_refuses_them_whichever_comes_first():
    settling, learned = layered("symmetric", settling="sequential"), layered()
    with pytest.raises(ValueError, match="feedback_synapses='learned' needs settling='upward'"):
        settling.set_feedback_synapses("learned")
    with pytest.raises(ValueError, match="feedback_synapses='learned' needs settling='upward'"):
        learned.dynamics = replace(learned.dynamics, settling="sequential")
    with pytest.raises(ValueError, match=r"feedback_synapses.*'random'"):
        learned.set_feedback_synapses("random")
    assert (settling.feedback_synapses, learned.feedback_synapses) == ("symmetric", "learned")
    assert learned.dynamics.settling == "upward"


def test_a_local_critic_follows_its_actor_and_rescales_both_twins():
    actor = layered()
    critic = LocalCritic(actor, [8], 0.01)
    critic.rescale(np.array([0.0, 1.0]))
    critic.rescale(np.array([-50.0, 80.0]))
    assert critic.network.feedback_hidden_value.norm() == pytest.approx(critic.network.hidden_value.norm())
    actor.set_feedback_synapses("symmetric")
    critic.values(random_batch(actor, 1)[0], actor)
    assert critic.network.feedback_synapses == "symmetric"


def test_rehearsal_fails_synapses_both_ways_and_refuses_an_attack():
    network, symmetric = layered(), layered("symmetric")
    network.set_feedback_synapses("learned", from_forward=True)
    activity, loss = network(*random_batch(network, 4)), Rehearsal(synapse_loss=0.5)
    updates = (list(rehearse(loss, one, activity, np.random.default_rng(0))) for one in (network, symmetric))
    th.testing.assert_close(*updates)
    assert not any(gap.any() for gap in gaps(network).values())
    with pytest.raises(ValueError, match="attack needs feedback_synapses='symmetric'"):
        Rehearsal(attack=0.1).check_fit(network, "feedback")
    with pytest.raises(ValueError, match="no synapse carries feedback to the inputs"):
        network.input_feedback(activity, np.zeros(3))
