"""Weights that move to another policy mean the same there, or are refused."""

import io
import zipfile
from collections import OrderedDict

import gymnasium as gym
import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv, make_model, rates_of, weights_of
from svpg_envs.arrays import Table

from sb3_svpg import SVPG, FeedbackSVPG, OnlineSVPG

PARTS = {"a": spaces.Box(-9, 9, (2,)), "b": spaces.Discrete(3), "c": spaces.Box(0, 255, (6, 6), np.uint8)}


def on(keys, algorithm=FeedbackSVPG, policy="RWTAPolicy", parts=PARTS, **options):
    env = ScriptedEnv(spaces.Dict(OrderedDict((key, parts[key]) for key in keys)), reward=lambda action, step: action)
    rollouts = {} if algorithm is OnlineSVPG else {"n_steps": 16}
    return algorithm(policy, env, seed=0, policy_kwargs={"n_circuits": 2, **options}, **rollouts)


def file_of(model):
    model.save(file := io.BytesIO())
    return file


def as_format_4(model):
    state = model.policy.state_dict()
    del state["encoder.key_order"], state._metadata[""]["inputs"]
    th.save(state, weights := io.BytesIO())
    with zipfile.ZipFile(file_of(model)) as new, zipfile.ZipFile(file := io.BytesIO(), "w") as old:
        for name in new.namelist():
            old.writestr(name, weights.getvalue() if name == "policy.pth" else new.read(name))
    return file


def responses(model):
    policy, space = model.policy, spaces.Dict(PARTS, seed=0)
    traces = policy.memory and policy.memory.blank(1)
    found = []
    for _ in range(3):
        actions, activity = policy.decide(policy.perceive(space.sample(), traces), deterministic=True)
        found.append(activity.rates)
        if policy.memory:
            policy.memory.remember(traces, actions)
    return np.array(found)


@pytest.mark.parametrize(
    "options", [{}, {"memory": True}, {"policy": "CnnRWTAPolicy"}, {"algorithm": OnlineSVPG}], ids=str
)
def test_weights_follow_the_keys_of_a_dict(options):
    source = on("cba", **options).learn(32)
    plain = {name: tensor.clone() for name, tensor in source.policy.state_dict().items()}
    for give in (
        lambda model: model.set_parameters(file_of(source)),
        lambda model: model.set_parameters(as_format_4(source)),
        lambda model: model.set_parameters(source.get_parameters()),
        lambda model: model.policy.load_state_dict(plain),
        lambda model: model.policy.load_from_vector(source.policy.parameters_to_vector()),
    ):
        responses(model := on("abc", **options))
        give(model)
        assert np.array_equal(responses(model), responses(source))
    for file in (file_of(model), as_format_4(source)):
        assert np.array_equal(responses(type(model).load(file, on("bac").get_env())), responses(source))
    assert model.learn(16).policy.encoder.keys == source.policy.encoder.keys


def test_weights_of_other_keys_or_columns_are_refused():
    renamed = on("abd", parts=PARTS | {"d": PARTS["c"]})
    for route in (file_of(on("abc")), as_format_4(on("abc")), on("abc").get_parameters()):
        with pytest.raises(ValueError, match="learned on the keys"):
            renamed.set_parameters(route)
    one, other = (make_model(ScriptedEnv(Table(PARTS["a"], names))) for names in (("x", "y"), ("y", "x")))
    with pytest.raises(ValueError, match="learned on the columns"):
        one.set_parameters(other.get_parameters())


def test_set_parameters_keeps_the_receivers_optimizer():
    model = make_model(critic_learning_rate=0.5, optimizer_kwargs={"eps": 0.25})
    model.set_parameters(make_model().learn(16).get_parameters())
    assert model.policy.critic.optimizer.param_groups[0]["lr"] == 0.5
    assert model.policy.optimizer.param_groups[0]["eps"] == 0.25 and model.policy.optimizer.state
    model.set_parameters((source := make_model(optimizer_class=th.optim.RMSprop).learn(16)).get_parameters())
    assert np.array_equal(weights_of(model), weights_of(source)) and not model.policy.optimizer.state
    assert np.isfinite(rates_of(model.learn(16), np.ones(4))).all()


def test_an_option_changed_on_load_is_applied_or_refused():
    file = file_of(make_model().learn(16))
    assert SVPG.load(file, custom_objects={"coding": "spike"}).policy.network.dynamics.coding == "spike"
    assert SVPG.load(file, frozen=["critic"]).policy.frozen == {"critic"}
    model = SVPG.load(file, gym.make("CartPole-v1"), learning_rate=0.125).learn(16)
    assert model.policy.optimizer.param_groups[0]["lr"] == 0.125
    for route in ({"input_gain": 3.0}, {"policy_kwargs": {"input_gain": 3.0}}):
        with pytest.raises(ValueError, match="saved with input_gain='auto'"):
            SVPG.load(file, custom_objects=route)
    with pytest.raises(ValueError, match=r"'gama'. Did you mean 'gamma'"):
        SVPG.load(file, custom_objects={"gama": 0.5})


@pytest.mark.parametrize("highest, options", [(20, {}), (99, {}), (20, {"action_bins": 7})])
def test_every_whole_number_of_a_box_can_be_chosen(highest, options):
    env = ScriptedEnv(actions=spaces.Box(0, highest, (1,), np.int64))
    assert set(make_model(env, **options).predict(np.zeros((4000, 2)))[0].ravel()) == set(range(highest + 1))
    with pytest.raises(ValueError, match=r"action_bins=7.*never be chosen"):
        make_model(env, action_bins=7, action_readout="winner")
