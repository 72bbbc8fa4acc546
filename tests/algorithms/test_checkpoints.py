"""Copies and checkpoints: their random numbers, their pruning, their step counts, and other kinds of learner."""

import copy
import io
import random
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch as th
from helpers import ScriptedEnv, make_model, weights_of
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from sb3_svpg import SVPG
from sb3_svpg.algorithms.common.base import RWTAAlgorithm


def file_of(model):
    model.save(file := io.BytesIO())
    return file


def moves(model):
    return tuple(model.predict(np.zeros((64, 4)))[0].tolist())


def env_of_global_draws():
    return ScriptedEnv(reward=lambda action, step: np.random.random() + random.random() + th.rand(()).item())


@pytest.mark.parametrize("seed", [None, 0])
def test_no_two_copies_play_alike(seed):
    model = make_model(seed=seed)
    file = file_of(model)
    players = [model, SVPG.load(file), SVPG.load(file), copy.deepcopy(model), copy.deepcopy(model)]
    assert len(set(map(moves, players))) == 5


def test_a_seeded_program_with_opponents_repeats():
    def program():
        file = file_of(make_model())
        return [moves(SVPG.load(file, **given)) for given in ({}, {}, {"seed": 5}, {"seed": 5})]

    first = program()
    assert first == program() and first[2] == first[3]


def test_loading_in_mid_run_leaves_the_learner_alone():
    def weights(loads):
        model = make_model(env_of_global_draws())
        file = file_of(model)

        def callback(*_):
            if loads and model.num_timesteps == 20:
                SVPG.load(file, model.get_env())
            return True

        return weights_of(model.learn(32, callback).learn(32, callback))

    assert np.array_equal(weights(True), weights(False))


def test_resuming_repeats_though_the_env_draws_from_global_generators():
    file = file_of(make_model(env_of_global_draws()).learn(16))
    assert np.array_equal(*(weights_of(SVPG.load(file, env_of_global_draws()).learn(32)) for _ in range(2)))


def test_unfinished_pruning_is_told_of_and_finished_later():
    model = make_model(sparsity=0.75, init_scale=1.0)
    with pytest.warns(UserWarning, match=r"ended before pruning reached sparsity=0.75"):
        model.learn(1000, lambda *_: model.num_timesteps < 20)
    file = file_of(model)
    with pytest.warns(UserWarning, match=r"saved before pruning.*% of the weights are 0"):
        loaded = SVPG.load(file, gym.make("CartPole-v1"))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*pruning")
        SVPG.load(file_of(loaded.learn(1, reset_num_timesteps=False)))
    assert (loaded.policy.network.blocks()["state_hidden"] == 0).float().mean() == 0.75


@pytest.mark.parametrize("reset", [True, False])
@pytest.mark.parametrize("how", ["checkpoint", "interrupt"])
def test_a_model_saved_in_mid_call_knows_its_steps(how, reset):
    def first_rate(file):
        resumed = SVPG.load(file, gym.make("CartPole-v1")).learn(16, reset_num_timesteps=reset)
        return resumed.policy.optimizer.param_groups[0]["lr"]

    def interrupt(*_):
        if model.num_timesteps == 32:
            files.append(file_of(model))
            raise KeyboardInterrupt
        return True

    model, files = make_model().learn(16), []
    with pytest.raises(KeyboardInterrupt):
        model.learn(1000, interrupt)
    # The call is 16 of 64 steps in all, and the root of that share is a half.
    assert first_rate(files[0] if how == "checkpoint" else file_of(model)) == pytest.approx(0.02 / 2)


class OtherKind(RWTAAlgorithm, OnPolicyAlgorithm):
    learner_kind = "other"

    def __init__(self, policy, env, pace=3, device="auto", _init_setup_model=True, **unknown):
        settings = {"n_steps": 1, "gamma": 0.5, "gae_lambda": 0.25, "ent_coef": 0.0, "max_grad_norm": None}
        settings["_init_setup_model"] = _init_setup_model
        super().__init__(policy, env, unknown, device, 0, learning_rate=0.125, vf_coef=1.0, **settings)
        self.pace = pace

    def _setup_model(self):
        self._build_policy()


def test_another_kind_of_learner_takes_the_policy_and_keeps_its_own_settings():
    model = make_model(gamma=0.9, n_epochs=3, seed=7).learn(32)
    other = OtherKind.load(file_of(model), make_vec_env("CartPole-v1", 2), pace=4)
    assert (other.learning_rate, other.n_steps, other.gae_lambda, other.pace) == (0.125, 1, 0.25, 4)
    assert not hasattr(other, "n_epochs") and OtherKind.load(file_of(other)).pace == 4
    back = SVPG.load(file_of(other), model.get_env(), custom_objects={"n_epochs": 2})
    assert (back.learning_rate, back.n_steps, back.n_epochs, back.learner_kind) == ("auto", 128, 2, "rollouts")
    receiver = make_model()
    receiver.set_parameters(file_of(other))
    for one in (other, back, receiver):
        th.testing.assert_close(one.policy.state_dict(), model.policy.state_dict(), atol=0, rtol=0)
    assert {(one.gamma, one.seed, one.num_timesteps) for one in (other, back)} == {(0.9, 7, 32)}
    assert not np.array_equal(weights_of(back.learn(1)), weights_of(model))
    with pytest.raises(ValueError, match="Unknown OtherKind option 'n_epochs'"):
        OtherKind.load(file_of(model), n_epochs=2)
