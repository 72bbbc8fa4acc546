"""The decay of the synapses into hidden circuits."""

import numpy as np
import pytest
import torch as th
from scipy.stats import entropy
from svpg_envs import BanditVecEnv

from sb3_svpg import SVPG, FeedbackSVPG

ROLLOUT = {"learning_rate": 0.01, "n_steps": 64, "batch_size": 32, "n_epochs": 3, "seed": 0}


def after_one_rollout(decay, **options):
    return FeedbackSVPG("RWTAPolicy", "CartPole-v1", hidden_decay=decay, policy_kwargs=options, **ROLLOUT).learn(64)


def shrunk(**options):
    """The share that is left of each tensor that the decay changes."""
    plain, decayed = (after_one_rollout(decay, **options).policy.state_dict() for decay in (0, 2))
    changed = [name for name in plain if not th.equal(plain[name], decayed[name])]
    shares = {name: (decayed[name].norm() / plain[name].norm()).item() for name in changed}
    for name, share in shares.items():
        assert th.allclose(decayed[name], share * plain[name], atol=1e-5), name
    return shares


def left(rate):
    return pytest.approx(np.exp(-2 * rate * 6), rel=1e-5)


ACTOR = ["network.state_hidden", "network.hidden_hidden2"]
CRITIC = [f"critic.{name}" for name in ACTOR]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, dict.fromkeys(ACTOR + CRITIC, left(0.01))),
        ({"critic_learning_rate": 0.03}, dict.fromkeys(ACTOR, left(0.01)) | dict.fromkeys(CRITIC, left(0.03))),
        ({"critic_kind": "mlp"}, dict.fromkeys(ACTOR, left(0.01))),
        ({"frozen": ["state_hidden", "critic"]}, {ACTOR[1]: left(0.01)}),
    ],
)
def test_only_learning_synapses_into_hidden_circuits_shrink_and_by_their_own_rate(options, expected):
    assert shrunk(**options) == expected


def test_pruned_and_rounded_weights_stay_so_and_their_full_precision_shrinks():
    networks = [after_one_rollout(decay, sparsity=0.5, weight_bits=3).policy.network for decay in (0, 2)]
    plain, decayed = (one.state_hidden + one.residual_state_hidden for one in networks)
    assert th.allclose(decayed, np.exp(-0.12) * plain, atol=1e-6)
    assert len(networks[1].state_hidden.unique()) <= 7
    assert not networks[1].state_hidden[~networks[1].kept_state_hidden].any()


def test_it_keeps_circuits_unsure_while_the_task_is_learned():
    entropies = []
    for decay in (0, 0.1):
        options = {"n_epochs": 1, "estimator": "reinforce", "scale_by_fan_in": True, "hidden_decay": decay, "seed": 0}
        model = FeedbackSVPG("RWTAPolicy", BanditVecEnv("ParityBandit-v0", 64), 0.05, 1, **options)
        bits = np.array([[0, 0], [0, 1], [1, 0], [1, 1]], np.float32)
        actions, activity = model.learn(15_000).policy.decide(bits, deterministic=True)
        entropies.append(model.policy.network.hidden_entropy(activity).mean())
    assert actions.tolist() == [0, 1, 1, 0]
    assert entropies[1] > 1.2 * entropies[0]


def with_a_saturated_layer(decay, env="CartPole-v1", **options):
    model = FeedbackSVPG("RWTAPolicy", env, hidden_decay=decay, policy_kwargs=options, **ROLLOUT)
    model.policy.network.hidden_hidden2.mul_(20)
    return model.learn(64)


def test_by_itself_it_shrinks_a_saturated_layer_alone_and_by_its_lack_of_entropy():
    plain, relaxed = with_a_saturated_layer(0), with_a_saturated_layer("auto")
    before, after = plain.policy.state_dict(), relaxed.policy.state_dict()
    assert [name for name in before if not th.equal(before[name], after[name])] == [ACTOR[1]]
    inputs, network = plain._experience.activity.inputs, plain.policy.network
    rates = network.infer(inputs, np.zeros(64, np.int64))[:, network.layout.layers[1].neurons]
    share = entropy(rates.reshape(-1, 4), base=4, axis=1).mean()
    kept = (after[ACTOR[1]].norm() / before[ACTOR[1]].norm()).item()
    assert share < 0.2 and -np.log(kept) == pytest.approx(0.05 * (1 - share / 0.6) * 0.01 * 6, rel=0.01)


@pytest.mark.parametrize(
    "case", [{"env": "ParityBandit-v0"}, {"frozen": ["hidden_hidden2"]}, {"neurons": "threshold"}], ids=str
)
def test_by_itself_it_spares_one_step_tasks_frozen_synapses_and_threshold_neurons(case):
    plain, relaxed = (with_a_saturated_layer(decay, **case).policy.network for decay in (0, "auto"))
    assert th.equal(plain.hidden_hidden2, relaxed.hidden_hidden2)


def test_it_is_saved_and_can_change_on_load(tmp_path):
    after_one_rollout(2).save(tmp_path / "model")
    assert SVPG.load(tmp_path / "model").hidden_decay == 2
    assert SVPG.load(tmp_path / "model", hidden_decay=0.5).hidden_decay == 0.5


@pytest.mark.parametrize("decay", [-1, float("nan"), "some", None, True])
def test_a_bad_value_is_refused(decay):
    with pytest.raises(ValueError, match=r"hidden_decay \(unless 'auto'\) must be a finite number"):
        after_one_rollout(decay)


def test_a_linear_policy_is_refused():
    with pytest.raises(ValueError, match="hidden_decay=1 needs hidden circuits"):
        after_one_rollout(1, n_circuits=0)
