"""A few decisions in one compiled call are those that a large batch makes."""

import copy
from unittest import mock

import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv

from sb3_svpg import FeedbackSVPG
from sb3_svpg.policy.fused import FusedDecision

OBSERVED = spaces.Dict(a=spaces.Box(-np.inf, np.inf, (5,)), b=spaces.Discrete(3))


def policy_for(actions, **options):
    options = {"n_circuits": [19, 3], "gentle_start": False} | options
    return FeedbackSVPG("RWTAPolicy", ScriptedEnv(OBSERVED, actions), seed=0, policy_kwargs=options).policy


def assert_same_alone_and_in_a_batch(policy):
    values, keys = np.random.default_rng(0).random((12, 8)), np.arange(12)
    for deterministic in (False, True):
        policy.draw_keys = lambda count: keys
        with mock.patch.object(FusedDecision, "takes", return_value=False):
            actions, activity = policy.decide(values, deterministic)
        for rows in ([0], [1], [2, 3, 4, 5, 6], [7, 11]):
            policy.draw_keys = lambda count, rows=rows: keys[rows]
            alone = policy.decide(values[rows], deterministic)
            assert alone[0].dtype == actions.dtype
            np.testing.assert_allclose(alone[0], actions[rows], atol=1e-12)
            for found, expected in zip(vars(alone[1]).values(), vars(activity).values(), strict=True):
                np.testing.assert_array_equal(found, expected[rows])


@pytest.mark.parametrize(
    "actions, options",
    [
        (spaces.Discrete(20, start=-3), {}),
        (spaces.MultiBinary([2, 2]), {"connections": ("state_hidden", "state_action", "hidden_action")}),
        (spaces.Box(-2, 5, (2, 2)), {"circuit_size": 3, "input_contrast": 1.7}),
        (spaces.Box(-2, 5, (2,)), {"action_readout": "mean", "n_circuits": 0}),
        (spaces.Box(np.array([0, 0]), np.array([3, 500]), dtype=np.int32), {}),
    ],
)
def test_it_gives_a_batchs_bits(actions, options):
    policy = policy_for(actions, **options)
    if policy.grading is not None:
        policy.grading.widths()[:] *= 0.4
    assert_same_alone_and_in_a_batch(policy)
    assert policy._fused.is_ready


@pytest.mark.parametrize(
    "change",
    [
        lambda policy: policy.network.bias.normal_(),
        lambda policy: setattr(policy.network.bias, "data", th.randn(policy.network.bias.shape)),
        lambda policy: policy.compress(0.5, 3),
        lambda policy: policy.set_dynamics(coding="spike", spike_steps=3),
        lambda policy: policy.adapt_encoding(np.random.default_rng(1).random((50, 8))),
        lambda policy: policy.load_state_dict(policy_for(spaces.Discrete(3), init_scale=3).state_dict(), assign=True),
        lambda policy: policy.network.set_input_gain(0.5),
    ],
)
def test_it_follows_any_change_of_the_policy_and_of_a_copy(change):
    policy = policy_for(spaces.Discrete(3))
    policy.decide(np.zeros((1, 8)))
    for own in (copy.deepcopy(policy), policy):
        change(own)
        assert_same_alone_and_in_a_batch(own)
