"""Copies of a policy are whole, and draw their own random numbers."""

import copy
import pickle

import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv, rates_of

from sb3_svpg import FeedbackSVPG, RWTAPolicy

SPACE = spaces.Dict(a=spaces.Box(1e6, 1e6 + 1e-2, (2,), np.float64), b=spaces.Box(0, 255, (6, 6), np.uint8))


def make(seed=0, **options):
    env = ScriptedEnv(SPACE, spaces.Box(-1, 1, (1,)), lambda action, step: float(action[0]))
    return FeedbackSVPG("RWTAPolicy", env, n_steps=16, seed=seed, policy_kwargs={"n_circuits": 2, **options})


def given(state):
    policy = make().policy
    policy.load_state_dict(state)
    return policy


def two_copies(policy, route, path):
    if route == "file":
        policy.save(path)
    pickled, state = pickle.dumps(policy), policy.state_dict()
    routes = {
        "deepcopy": lambda: copy.deepcopy(policy),
        "pickle": lambda: pickle.loads(pickled),
        "file": lambda: RWTAPolicy.load(path),
        "one state dict": lambda: given(state),
        "two state dicts": lambda: given(policy.state_dict()),
    }
    return routes[route](), routes[route]()


@pytest.mark.parametrize("route", ["deepcopy", "pickle", "file", "one state dict", "two state dicts"])
def test_copies_draw_their_own_numbers_and_a_seeded_program_repeats(route, tmp_path):
    def program():
        source = make().policy
        return [policy.draw_keys(20).tolist() for policy in (source, *two_copies(source, route, tmp_path / "p"))]

    draws = program()
    assert len(set(np.ravel(draws))) == 60
    assert draws == program()
    assert draws[0] == make().policy.draw_keys(20).tolist()


@pytest.mark.filterwarnings("error")
def test_a_vector_carries_the_whole_policy():
    source, other = make(sparsity=0.5).learn(48), make(1)
    other.policy.load_from_vector(source.policy.parameters_to_vector())
    th.testing.assert_close(other.policy.state_dict(), source.policy.state_dict(), atol=0, rtol=0)
    assert np.array_equal(*(rates_of(model, seen) for seen in [SPACE.sample()] for model in (source, other)))


def test_noise_on_a_vector_reaches_only_the_weights():
    policy, fresh = make().learn(208).policy, make(1).policy
    size, vector = sum(weights.numel() for weights in policy.parameters()), policy.parameters_to_vector()
    noisy = vector + np.random.default_rng(0).normal(0, 0.1, len(vector))
    policy.load_from_vector(noisy)
    np.testing.assert_allclose(policy.parameters_to_vector(), np.r_[noisy[:size], vector[size:]], rtol=1e-6)
    for wrong in (noisy, vector[:size]):
        with pytest.raises(ValueError, match="input statistics"):
            fresh.load_from_vector(wrong)
    with pytest.raises(ValueError, match="other options"):
        make(input_contrast=2.0).policy.load_from_vector(vector)


def test_an_average_of_vectors_averages_the_statistics():
    policies = [make(seed).learn(16).policy for seed in range(3)]
    (mixed := make().policy).load_from_vector(np.mean([one.parameters_to_vector() for one in policies], 0))
    th.testing.assert_close(mixed.encoder.statistics, sum(one.encoder.statistics for one in policies) / 3)


@pytest.mark.parametrize(
    "output",
    [
        lambda policy, seen: policy.evaluate_actions(seen, th.zeros(3, dtype=th.long))[1],
        lambda policy, seen: policy.get_distribution(seen).log_prob(th.zeros(3)),
        lambda policy, seen: policy.get_distribution(seen).distribution.logits,
        lambda policy, seen: policy(seen)[2],
        lambda policy, seen: policy.predict_values(seen),
    ],
)
def test_a_cloning_loss_points_to_the_way_that_works(output):
    result = output(FeedbackSVPG("RWTAPolicy", "CartPole-v1").policy, th.zeros(3, 4))
    with pytest.raises(RuntimeError, match="imitate"):
        (-result.mean()).backward()
    assert f"{result.sum():.2f}" == f"{result.sum().item():.2f}"
    assert type(pickle.loads(pickle.dumps(result))) is th.Tensor and th.equal(copy.deepcopy(result), result)
    student = th.zeros((), requires_grad=True)
    (student * result).sum().backward()
    assert student.grad.item() == pytest.approx(result.numpy().sum())
