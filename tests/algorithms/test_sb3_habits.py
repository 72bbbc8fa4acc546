"""What SB3 users do to a model either works, or is refused by name."""

import copy
import warnings

import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv, make_model, rates_of, weights_of
from stable_baselines3 import A2C
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.policies import ActorCriticPolicy

from sb3_svpg import SVPG, FeedbackSVPG, RWTAPolicy

both_classes = pytest.mark.parametrize("algorithm", [SVPG, FeedbackSVPG])
FIELDS = ("actions", "rewards", "returns", "episode_starts", "values", "log_probs", "advantages")


class Hooks(BaseCallback):
    def __init__(self, step=None, end=None):
        super().__init__()
        self.step, self.end = step or (lambda model: None), end or (lambda model: None)

    def _on_step(self):
        self.step(self.model)
        return True

    def _on_rollout_end(self):
        self.end(self.model)


def small(algorithm, env="CartPole-v1", **policy_kwargs):
    return algorithm("RWTAPolicy", env, n_steps=16, seed=0, policy_kwargs=policy_kwargs)


@pytest.mark.parametrize("estimator", ["actor_critic", "reinforce"])
def test_reading_the_buffer_leaves_learning_alone(estimator):
    def weights(callback):
        return weights_of(make_model(make_vec_env("CartPole-v1", 3), estimator=estimator).learn(240, callback))

    assert np.array_equal(weights(None), weights(Hooks(end=lambda model: list(model.rollout_buffer.get(5)))))


def test_advantages_that_a_callback_changes_are_learnt_from():
    model = make_model().learn(32, Hooks(end=lambda model: model.rollout_buffer.advantages.fill(0)))
    assert not weights_of(model).any()


@pytest.mark.parametrize(
    "observations, actions",
    [
        (spaces.Box(0, 1, (2, 3)), spaces.Box(-1, 1, (2,))),
        (spaces.Discrete(4), spaces.Discrete(3)),
        (spaces.Dict(a=spaces.Discrete(2), b=spaces.Box(0, 1, (2,))), spaces.MultiDiscrete([2, 3])),
    ],
)
def test_callbacks_get_the_buffer_that_a2c_gives(observations, actions):
    def seen_by(algorithm, policy):
        seen = []

        def look(model):
            buffer = model.rollout_buffer
            stored = buffer.observations if isinstance(buffer.observations, dict) else {"": buffer.observations}
            arrays = [*stored.values(), *(getattr(buffer, name) for name in FIELDS)]
            contents = [part.tolist() for part in (*stored.values(), buffer.episode_starts)]
            seen.append((type(buffer), buffer.pos, buffer.full, [(a.shape, a.dtype) for a in arrays], contents))

        env = make_vec_env(lambda: ScriptedEnv(observations, actions), 2)
        algorithm(policy, env, n_steps=4, seed=0).learn(16, Hooks(look, look))
        return seen

    theirs = seen_by(A2C, "MultiInputPolicy" if isinstance(observations, spaces.Dict) else "MlpPolicy")
    assert seen_by(SVPG, "RWTAPolicy") == theirs


def test_advantages_are_those_of_sb3s_own_buffer():
    model = make_model(make_vec_env("CartPole-v1", 3), gamma=0.9).learn(96)
    buffer = copy.deepcopy(model.rollout_buffer)

    def check(model):
        vars(buffer).update(copy.deepcopy(vars(model.rollout_buffer)))
        buffer.compute_returns_and_advantage(
            model.policy.predict_values(th.tensor(model._last_obs)), model._last_episode_starts
        )

    model.gamma, model.n_steps = 0.8, 40
    model.learn(1, Hooks(end=check))
    assert (buffer.gamma, buffer.advantages.shape) == (0.8, (40, 3)) and buffer.episode_starts[1:].any()
    np.testing.assert_allclose(model.rollout_buffer.advantages, buffer.advantages, atol=1e-4)


@both_classes
@pytest.mark.parametrize("estimator", ["actor_critic", "reinforce"])
@pytest.mark.parametrize("when", ["step", "end"])
def test_dynamics_can_change_at_any_moment(when, estimator, algorithm):
    choices = [
        {"coding": "spike", "spike_steps": 8},
        {"spike_steps": 12},
        {"settling": "sequential"},
        {"coding": "rate"},
    ]
    turns = iter(choices * 20)
    model = algorithm("RWTAPolicy", "CartPole-v1", n_steps=7, estimator=estimator, seed=0)
    before = weights_of(model)
    model.learn(77, Hooks(**{when: lambda model: model.set_dynamics(**next(turns))}))
    assert np.isfinite(weights_of(model)).all() and not np.array_equal(weights_of(model), before)


@both_classes
@pytest.mark.parametrize(
    "space",
    [
        spaces.Box(-2, 3, (1,)),
        spaces.Box(0, 1, (2, 2)),
        spaces.Discrete(3, start=5),
        spaces.MultiDiscrete([2, 3]),
        spaces.MultiBinary(2),
    ],
)
def test_distributions_speak_in_actions(space, algorithm):
    model, observations = small(algorithm, ScriptedEnv(actions=space), init_scale=2.0), th.rand(50, 2)
    policy, distribution = model.policy, model.policy.get_distribution(observations)
    assert all(space.contains(action) for action in distribution.sample().numpy())
    assert np.array_equal(distribution.mode(), model.predict(observations.numpy(), deterministic=True)[0])
    policy.set_dynamics(settling="sequential")
    actions, values, log_probs = policy(observations)
    evaluated = policy.evaluate_actions(observations, actions)
    th.testing.assert_close(evaluated[:2], (values, log_probs))
    assert evaluated[2].shape == (50,)
    with pytest.raises(ValueError, match="not in the action space"):
        policy.evaluate_actions(observations, actions + 10)


def test_tracing_is_refused():
    policy = make_model().policy.requires_grad_(False)
    with pytest.raises(NotImplementedError, match="export"), warnings.catch_warnings(action="ignore"):
        th.jit.trace(lambda x: policy(x)[0], th.zeros(1, 4))


@pytest.mark.parametrize(
    "other",
    [
        {"input_gain": 8.0},
        {"observation_scaling": "running"},
        {"hidden_centring": True},
        {"n_circuits": 3, "circuit_size": 2},
    ],
)
def test_weights_that_would_mean_something_else_are_refused(other, tmp_path):
    source, model = make_model(init_scale=1.0, learning_rate=0.01, **other), make_model(learning_rate=0.01)
    source.save(tmp_path / "source")
    for route in (tmp_path / "source", source.get_parameters()):
        with pytest.raises(ValueError, match=next(iter(other))):
            model.set_parameters(route)
    assert not weights_of(model).any()


@pytest.mark.parametrize("rates", [(0.01, "auto"), ("auto", 0.01)])
def test_weights_move_between_models_that_differ_only_in_learning_rate(rates, tmp_path):
    source = make_model(learning_rate=rates[0]).learn(64)
    source.save(tmp_path / "source")
    for route in (tmp_path / "source", source.get_parameters()):
        model = make_model(learning_rate=rates[1])
        model.set_parameters(route)
        model.save(tmp_path / "again")
        for copied in (model, SVPG.load(tmp_path / "again")):
            assert np.array_equal(rates_of(copied, np.ones(4)), rates_of(source, np.ones(4)))


@both_classes
@pytest.mark.parametrize("parts", [["actor"], ["critic"], ["encoder"], ["state_hidden", "bias"]])
def test_frozen_parts_stay_as_they_are_and_the_others_learn(parts, algorithm, tmp_path):
    model = small(algorithm, init_scale=1.0, optimizer_class=th.optim.AdamW).learn(32)
    model.freeze(*parts)
    model.save(tmp_path / "model")
    model = algorithm.load(tmp_path / "model", model.get_env())
    before = copy.deepcopy(model.policy.state_dict())
    moved = {name for name, value in model.learn(48).policy.state_dict().items() if not th.equal(value, before[name])}
    blocks = {f"network.{name}" for name in model.policy.network.blocks()}
    assert moved & blocks == (set() if "actor" in parts else blocks - {f"network.{name}" for name in parts})
    assert any(name.startswith("critic") and "input_" not in name for name in moved) == ("critic" not in parts)
    assert ("encoder.statistics" in moved) == ("encoder" not in parts)


def test_requires_grad_false_freezes_what_it_is_called_on():
    model = make_model().learn(16)
    model.policy.requires_grad_(False)
    before = copy.deepcopy(model.policy.state_dict())
    th.testing.assert_close(model.learn(32).policy.state_dict(), before, atol=0, rtol=0)
    with pytest.raises(ValueError, match="Did you mean 'state_hidden'"):
        model.freeze("state-hidden")


def test_sb3s_own_policies_and_their_options_get_told_what_to_write():
    for policy in ("MlpPolicy", ActorCriticPolicy, make_model().policy):
        with pytest.raises(ValueError, match="'RWTAPolicy'"):
            SVPG(policy, "CartPole-v1")
    with pytest.raises(ValueError, match=r"no net_arch: write n_circuits=\["):
        small(FeedbackSVPG, net_arch=[64, 64])


@both_classes
def test_no_float64_buffer_follows_a_policy_to_another_device(algorithm, tmp_path, monkeypatch):
    policy = small(algorithm).policy
    policy.save(tmp_path / "policy.pt")
    monkeypatch.setattr(th.cuda, "is_available", lambda: True)
    assert RWTAPolicy.load(tmp_path / "policy.pt").device.type == "cpu"
    tensors = policy.to("meta").state_dict().values()
    assert {tensor.is_meta for tensor in tensors if tensor.dtype == th.float64} == {False}
    assert {tensor.is_meta for tensor in tensors if tensor.dtype == th.float32} == {True}
