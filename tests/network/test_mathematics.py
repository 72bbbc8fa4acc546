"""Inference and the rules against independent oracles: enumeration, autograd and finite differences."""

import itertools

import numpy as np
import pytest
import torch as th
from helpers import random_batch, random_network

from sb3_svpg.network import exact
from sb3_svpg.network.layout import BLOCKS
from sb3_svpg.network.plain.rates import mean_field_step
from sb3_svpg.network.rules import modulator

TIGHT = {"tolerance": 1e-7, "max_iterations": 300}


def state_of(network, inputs):
    return network.input_gain * (th.as_tensor(inputs) - network.input_centre).double()


def leaves(network):
    return {name: block.double().clone().requires_grad_() for name, block in network.blocks().items()}


def dense(network, blocks):
    """Dense weights in which a hidden-hidden synapse is one parameter: its entry above the diagonal."""
    return network.layout.join({name: network.on_synapses(name, block) for name, block in blocks.items()})


def gradient(network, objective, blocks):
    found = th.autograd.grad(objective, list(blocks.values()))
    return {name: network.on_synapses(name, part) for name, part in zip(blocks, found, strict=True)}


def marginals_by_hand(network, blocks, state):
    """Σ_v p(v) v with the paper's own energy, vᵀWv + bᵀv over all neurons, W being J above the diagonal."""
    j_in, j_rec, bias = dense(network, blocks)
    n_inputs = len(state)
    upper = th.cat([j_in, j_rec.triu(1)])
    circuits = [th.eye(size, dtype=th.float64) for size in network.layout.sizes]
    states = th.stack([th.cat([state, *winners]) for winners in itertools.product(*circuits)])
    energies = ((states @ upper + bias) * states[:, n_inputs:]).sum(1)
    return energies.softmax(0) @ states[:, n_inputs:]


def weaken(network, factor):
    for name in {"hidden_hidden", "hidden_action"} & set(network.blocks()):
        network.blocks()[name].mul_(factor)


@pytest.mark.parametrize("settling", ["synchronous", "sequential"])
@pytest.mark.parametrize("seed", range(3))
def test_inference_matches_enumeration_when_coupling_is_weak(settling, seed):
    network = random_network(seed, settling=settling, **TIGHT)
    weaken(network, 0.15)
    inputs, keys = random_batch(network, 1)
    truth = marginals_by_hand(network, leaves(network), state_of(network, inputs[0])).detach()
    error = abs(network(inputs, keys).rates[0] - truth.numpy()).max()
    weaken(network, 0)
    error_without_recurrence = abs(network(inputs, keys).rates[0] - truth.numpy()).max()
    assert error < 1e-3 < error_without_recurrence / 5


@pytest.mark.parametrize("use_kernels", [True, False])
@pytest.mark.parametrize("connections", [BLOCKS, *itertools.combinations(BLOCKS, 3)])
def test_paper_rule_is_the_gradient_of_the_one_step_log_probability(connections, use_kernels):
    network = random_network(n_circuits=4, action_sizes=[3, 2], connections=connections, unconnected_share=0.3, **TIGHT)
    network.use_kernels = use_kernels
    inputs, keys = random_batch(network, 6)
    activity, modulators, blocks = network(inputs, keys), np.linspace(-1, 2, 6), leaves(network)
    j_in, j_rec, bias = dense(network, blocks)
    stepped = mean_field_step(
        state_of(network, inputs) @ j_in + bias, th.tensor(activity.rates).double(), j_rec, network.layout
    )
    objective = (th.tensor(modulators) * stepped.gather(1, th.tensor(activity.winners)).log().sum(1)).mean()
    update = network.local_update(activity, modulators, "sampled")
    assert set(update) == {*connections, "bias"}
    th.testing.assert_close(update, gradient(network, objective, blocks), atol=1e-5, rtol=0, check_dtype=False)


def test_feedback_rule_follows_the_enumerated_gradient_where_the_paper_rule_cannot():
    network = random_network(n_circuits=3, settling="sequential", **TIGHT)
    weaken(network, 0.3)
    inputs, keys = random_batch(network, 1)
    activity, blocks = network(inputs, keys), leaves(network)
    chosen = marginals_by_hand(network, blocks, state_of(network, inputs[0]))[activity.winners[0, -1]]
    truth = gradient(network, chosen.log(), blocks)
    for name, change in network.local_update(activity, np.ones(1), "feedback").items():
        assert (change - truth[name]).norm() < 0.1 * truth[name].norm(), name

    many = network(inputs.repeat(40_000, 0), np.arange(40_000))
    mean = network.local_update(many, (many.winners[:, -1] == activity.winners[0, -1]) / chosen.item(), "sampled")
    assert (mean["state_action"] - truth["state_action"]).norm() < 0.05 * truth["state_action"].norm()
    assert mean["state_hidden"].norm() < 0.3 * truth["state_hidden"].norm()


def test_enumeration_diagnostic_matches_autograd():
    network = random_network(n_circuits=3)
    state, blocks = state_of(network, random_batch(network, 1)[0][0]), leaves(network)
    neuron = network.layout.n_neurons - 1
    truth = gradient(network, marginals_by_hand(network, blocks, state)[neuron].log(), blocks)
    found = network.layout.split(exact.energy_model_gradient(state, [neuron], dense(network, blocks), network.layout))
    th.testing.assert_close({name: network.on_synapses(name, part) for name, part in found.items()}, truth)


def test_theorem_1_matches_finite_differences():
    network = random_network(n_circuits=2).double()
    network.dynamics = type(network.dynamics)(tolerance=1e-14, max_iterations=500)
    inputs, keys = random_batch(network, 1)
    neuron, layout = network.layout.n_neurons - 2, network.layout
    rates = th.tensor(network(inputs, keys, True).rates[0])
    j_rec = layout.join(network.blocks()).j_rec
    found = layout.split(exact.exact_differential(state_of(network, inputs[0]), rates, neuron, j_rec, layout))
    for name, block in network.blocks().items():
        for place in np.ndindex(block.shape):
            direction = th.zeros_like(block)
            direction[place] = 1e-6
            direction, ends = network.on_synapses(name, direction), []
            if direction.any():
                for sign in (1, -1):
                    block += sign * direction
                    ends.append(network(inputs, keys, True).rates[0, neuron])
                    block -= sign * direction
                assert found[name][place].item() == pytest.approx((ends[0] - ends[1]) / 2e-6, abs=1e-7), (name, place)


def test_exact_diagnostics_refuse_a_large_network():
    network = random_network(n_circuits=20, circuit_size=10)
    with pytest.raises(ValueError, match=r"firing states.*200,000"):
        exact.joint_distribution(th.zeros(4), network.layout.join(network.blocks()), network.layout)


def test_modulator_gives_the_gradient_of_the_clipped_objective_with_entropy():
    rng = np.random.default_rng(0)
    logits = th.tensor(rng.normal(size=12), requires_grad=True)
    old = th.tensor(logits.detach().numpy() + rng.normal(0, 0.4, 12)).log_softmax(0)
    advantages, new = th.tensor(rng.normal(size=12)), logits.log_softmax(0)
    ratio, entropy = (new - old).exp(), -(new.exp() * new).sum()
    assert 2 < ((ratio - 1).abs() > 0.2).sum() < 11
    objective = (old.exp() * th.min(ratio * advantages, ratio.clamp(0.8, 1.2) * advantages)).sum() + 0.3 * entropy
    modulators = modulator(advantages.numpy(), new.detach().numpy(), old.numpy(), entropy.item(), 0.3, 0.2)
    expected = (old.exp() * th.tensor(modulators)) @ (th.eye(12) - new.detach().exp())
    th.testing.assert_close(expected, th.autograd.grad(objective, logits)[0])


@pytest.mark.parametrize("coding", ["rate", "spike"])
@pytest.mark.parametrize("credit", ["sampled", "feedback"])
def test_batched_update_is_the_mean_of_single_updates(coding, credit):
    network = random_network(coding=coding, rate_noise=0.02)
    inputs, keys = random_batch(network, 5)
    modulators = np.array([1.0, 0.0, -2.0, 0.5, 3.0])
    singles = [network.local_update(network(inputs[[i]], keys[[i]]), modulators[[i]], credit) for i in range(5)]
    mean = {name: sum(single[name] for single in singles) / 5 for name in network.blocks()}
    th.testing.assert_close(network.local_update(network(inputs, keys), modulators, credit), mean)


def test_winners_are_drawn_from_the_rates():
    network = random_network(settling="sequential")
    activity = network(random_batch(network, 1)[0].repeat(20_000, 0), np.arange(20_000))
    np.testing.assert_allclose(np.bincount(activity.winners.ravel()) / 20_000, activity.rates[0], atol=0.012)


def test_rate_noise_has_its_standard_deviation():
    network = random_network(
        n_circuits=1,
        circuit_size=2,
        action_sizes=[2],
        init_scale=0,
        rate_noise=0.02,
        settling="sequential",
        max_iterations=1,
    )
    network.bias.zero_()
    network.hidden_action[0, 0] = 1
    rates = network(np.zeros((20_000, 4)), np.arange(20_000)).rates
    assert np.log(rates[:, 2] / rates[:, 3]).std() == pytest.approx(0.02, rel=0.03)


def test_sequential_settling_converges_where_the_papers_iteration_oscillates():
    shares = {}
    for settling in ("synchronous", "sequential"):
        network = random_network(n_circuits=8, circuit_size=4, settling=settling)
        weaken(network, 20)
        shares[settling] = network(*random_batch(network, 200)).converged.mean()
    assert shares["synchronous"] < 0.5
    assert shares["sequential"] == 1


def test_unconnected_pairs_and_circuits_stay_unconnected():
    network = random_network(n_circuits=10, unconnected_share=0.2)
    assert network.connected.sum() == 2 * 44  # of 55 pairs
    update = network.local_update(network(*random_batch(network, 20)), np.ones(20), "sampled")
    circuit_of = network.layout.circuit_of
    for blocks in (network.blocks(), update):
        j_rec = network.layout.join(blocks).j_rec
        assert th.equal(j_rec != 0, network.connected[circuit_of][:, circuit_of])
        assert th.equal(j_rec, j_rec.T)
