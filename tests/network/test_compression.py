"""Pruning and low-bit weights."""

import copy

import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv, on_both_paths, random_batch, random_network

from sb3_svpg import SVPG, FeedbackSVPG
from sb3_svpg.network.synapses import compression
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.zoo.validation import KeepBest

PICTURES = spaces.Dict(picture=spaces.Box(0, 1, (6, 6)), reading=spaces.Box(0, 1, (5,)))
KINDS = {
    "layers": (FeedbackSVPG, "RWTAPolicy", {"n_circuits": [4, 3]}),
    "convolution": (FeedbackSVPG, "CnnRWTAPolicy", {"n_circuits": 3, "convolutions": [[8, 3, 2]]}),
    "recurrent": (SVPG, "RWTAPolicy", {"n_circuits": 5, "circuit_size": 3, "unconnected_share": 0.2, "init_scale": 1}),
    "momentum": (SVPG, "RWTAPolicy", {"optimizer_class": th.optim.SGD, "optimizer_kwargs": {"momentum": 0.9}}),
}


def task():
    return ScriptedEnv(PICTURES, spaces.Box(-1, 1, (1,)), lambda action, step: float(action[0]))


def build(kind="layers", **options):
    algorithm, policy, own = KINDS[kind]
    return algorithm(policy, task(), n_steps=32, n_epochs=2, seed=0, policy_kwargs=own | options)


def projections(model):
    network = model.policy.network
    return {path.name: network.blocks()[path.name].clone() for path in network.paths}


@pytest.mark.parametrize("kind", KINDS)
def test_pruning_and_bits_hold_through_training_saving_and_resuming(kind, tmp_path):
    model = build(kind, sparsity=0.75, weight_bits=3).learn(320)
    network, before = model.policy.network, projections(model)
    for path in network.paths:
        possible = network.possible_synapses(path)
        n_possible = before[path.name].numel() if possible is None else possible.sum()
        assert abs(network.synapses(path).sum() - n_possible / 4) <= 1
        assert not path.is_lateral or th.equal(before[path.name], before[path.name].T)
    model.save(tmp_path / "model")
    model.policy.save(tmp_path / "policy.pt")
    loaded = SVPG.load(tmp_path / "model", task())
    for policy in (loaded.policy, type(model.policy).load(tmp_path / "policy.pt"), copy.deepcopy(model.policy)):
        th.testing.assert_close(policy.state_dict(), model.policy.state_dict(), atol=0, rtol=0)
    after = projections(loaded.learn(160))
    for path in network.paths:
        assert not after[path.name][~network.synapses(path)].any()
        assert 1 < len(after[path.name].unique()) <= 7 and not th.equal(after[path.name], before[path.name])


def test_the_weakest_synapses_go_and_none_returns():
    model = build()
    before = projections(model)
    model.compress({"state_hidden": 0.5})
    model.compress({"state_hidden": 0.1})
    after, sizes = projections(model), before["state_hidden"].abs()
    assert th.equal(after.pop("state_hidden"), before.pop("state_hidden") * (sizes > sizes.median()))
    th.testing.assert_close(after, before, atol=0, rtol=0)


def test_pruning_is_gradual_and_spares_what_is_frozen():
    model, shares = build(sparsity=0.8, frozen=["hidden_hidden2"]), []
    for progress in (0.05, 0.2, 0.4, 0.6):
        model.policy.prune_gradually(progress)
        shares.append((projections(model)["state_hidden"] == 0).float().mean().item())
    assert shares[0] == 0 < shares[1] < shares[2] < shares[3] == pytest.approx(0.8, abs=0.01)
    assert projections(model)["hidden_hidden2"].all()


def test_the_best_checkpoint_is_a_fully_pruned_one():
    keeper = KeepBest(lambda model: [-model.num_timesteps], "falling", 32)
    build(sparsity=0.8).learn(320, keeper)
    assert keeper.best_step == 192


@pytest.mark.parametrize("bits, most_error", [(1, 0.65), (2, 0.55), (4, 0.2), (8, 0.01)])
def test_rounding_has_few_levels_and_keeps_what_it_takes_off(bits, most_error):
    model = build()
    exact = projections(model)["state_hidden"]
    model.compress(weight_bits=bits)
    rounded = projections(model)["state_hidden"]
    assert len(rounded.unique()) <= 2**bits and (rounded - exact).norm() < most_error * exact.norm()
    th.testing.assert_close(rounded + model.policy.network.residual_state_hidden, exact)


def test_steps_far_smaller_than_the_grid_add_up():
    model = build(weight_bits=2)
    network, optimizer = model.policy.network, th.optim.SGD(model.policy.network.parameters(), 1e-3)
    before, weights = network.state_hidden.clone(), network.state_hidden
    exact = before + network.residual_state_hidden
    for _ in range(100):
        model.policy.plasticity.apply({"state_hidden": th.ones_like(weights)}, optimizer, None)
    th.testing.assert_close(weights + network.residual_state_hidden, exact - 0.1)
    assert before.max() > 0.1 and (weights.sign() < before.sign()).float().mean() > 0.1


def test_weights_move_between_compressed_and_plain_models():
    plain, compressed = build(), build(sparsity=0.5, weight_bits=4).learn(64)
    dense = copy.deepcopy(plain.get_parameters())
    plain.set_parameters(compressed.get_parameters())
    th.testing.assert_close(projections(plain), projections(compressed), atol=0, rtol=0)
    assert (projections(plain.learn(64))["state_hidden"] == 0).float().mean() == 0.5
    compressed.set_parameters(dense)
    weights = projections(compressed)["state_hidden"]
    assert len(weights.unique()) <= 15 and (weights == 0).float().mean() < 0.3


@pytest.mark.parametrize("sparsity", [0.5, 0.9])
@pytest.mark.parametrize("coding", ["rate", "spike"])
def test_a_pruned_recurrent_network_runs_alike_on_both_paths(sparsity, coding):
    network = random_network(n_inputs=20, n_circuits=[6, 5], coding=coding, spike_steps=12, hidden_centring=True)
    compression.prune(network, compression.shares_by_projection(network, sparsity))
    batch = random_batch(network, 3)
    for _ in range(2):
        fast, plain = on_both_paths(network, lambda: network(*batch))
        th.testing.assert_close(vars(fast), vars(plain), atol=1e-4, rtol=0)
        network.state_hidden.mul_(-2)


def test_stored_bits_by_hand():
    network = random_network(n_inputs=10, n_circuits=2, circuit_size=4, connections=("state_hidden", "hidden_hidden"))
    assert compression.stored_bits(network) == 32 * (80 + 16 + 11)
    compression.prune(network, {"state_hidden": 0.75})
    compression.set_bits(network, 4)
    assert compression.stored_bits(network) == 4 * (20 + 16) + 80 + 32 * 11


def test_stored_bits_count_each_inputs_own_gain_and_the_map_of_unconnected_circuits():
    shape = {"n_inputs": 10, "n_circuits": 4, "circuit_size": 2, "connections": ("state_hidden", "hidden_hidden")}
    shared, own = (compression.stored_bits(random_network(**shape, input_gain=gain)) for gain in (1.5, None))
    assert own == shared + 32 * 10
    cut = random_network(**shape, unconnected_share=0.5)
    assert compression.stored_bits(cut) == 32 * (80 + cut.hidden_hidden.count_nonzero() // 2 + 11) + 10


@pytest.mark.parametrize(
    "options, message",
    [
        ({"sparsity": 1}, "sparsity .* got 1"),
        ({"sparsity": "most"}, "sparsity .* got 'most'"),
        ({"sparsity": {"state_hiden": 0.5}}, "Did you mean 'state_hidden'"),
        ({"weight_bits": 0}, "weight_bits.* got 0"),
        ({"weight_bits": 4, "sparsity": np.nan}, "sparsity .* got nan"),
    ],
)
def test_bad_options_are_refused_and_change_nothing(options, message):
    with pytest.raises(ValueError, match=message):
        RWTAPolicy(PICTURES, spaces.Discrete(2), lambda _: 0.1, **options)
    model = build()
    before = projections(model)
    with pytest.raises(ValueError, match=message):
        model.compress(**options)
    th.testing.assert_close(projections(model), before, atol=0, rtol=0)
