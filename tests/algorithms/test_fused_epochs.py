"""An epoch in one compiled call makes the updates that the plain learner makes."""

import copy
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from stable_baselines3.common.logger import Logger

from sb3_svpg import FeedbackSVPG
from sb3_svpg.network import engine
from sb3_svpg.network.compiled.descent import Descent

SHORTCUT = ("state_hidden", "state_action", "hidden_action")


class Noise(gym.Env):
    def __init__(self, actions, length=7, n_readings=5):
        self.observation_space, self.action_space = spaces.Box(-np.inf, np.inf, np.ravel(n_readings)), actions
        self.length = length

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.age = 0
        return self.np_random.normal(size=self.observation_space.shape).astype(np.float32), {}

    def step(self, action):
        self.age += 1
        reading = self.np_random.normal(size=self.observation_space.shape).astype(np.float32)
        return reading, float(np.sum(action) + reading.flat[0]), self.age == self.length, False, {}


class MaskedNoise(Noise):
    def action_masks(self):
        return np.array([True, self.age % 2, True, True, False, self.age % 3, True], bool)


def with_readings(env):
    """Bytes beside floats."""
    parts = {"frame": spaces.Box(0, 255, env.observation_space.shape, np.uint8), "dials": spaces.Box(-9, 9, (3,))}

    def split(noise):
        return {"frame": (noise * 40 + 128).clip(0, 255).astype(np.uint8), "dials": noise.ravel()[:3]}

    return gym.wrappers.TransformObservation(env, split, spaces.Dict(parts))


def ready_to_train(env, **settings):
    """With a rollout, and with weights and moments that earlier ones have moved."""
    options = {"n_circuits": [9, 7], "critic_arch": [36, 12], "gentle_start": False} | settings.pop("options", {})
    settings = {"n_steps": 150, "batch_size": 71, "n_epochs": 2, "learning_rate": 0.01} | settings
    policy = "CnnRWTAPolicy" if "convolutions" in options else "RWTAPolicy"
    model = FeedbackSVPG(policy, env, seed=0, policy_kwargs=options, **settings).learn(150)
    if model.policy.grading is not None:
        model.policy.grading.widths()[:] *= 0.5
    with mock.patch.object(FeedbackSVPG, "train"):
        return model.learn(150, reset_num_timesteps=False)


def trained(model, is_fused):
    """A copy's tensors and logs after one `train`, and how many networks took the compiled path."""
    model = copy.deepcopy(model, {id(model.env): model.env})
    model.policy.rng = np.random.default_rng(0)
    model.set_logger(Logger(None, []))
    choice = mock.patch.object(engine, "for_batches", engine.for_batches if is_fused else lambda *_: engine.Engine("-"))
    with choice, mock.patch.object(Descent, "learn", autospec=True, side_effect=Descent.learn) as learn:
        model.train()
    optimizers = model.policy.optimizer, model.policy.critic.optimizer
    moments = [optimizer.state_dict()["state"] for optimizer in optimizers]
    return [model.policy.state_dict(), *moments], dict(model.logger.name_to_value), learn.call_count


@pytest.mark.parametrize(
    "env, settings",
    [
        (Noise(spaces.Discrete(3)), {}),
        (Noise(spaces.Discrete(20), length=1), {"learning_rate": "auto", "batch_size": None}),
        (Noise(spaces.Box(-1, 2, (3,))), {"scale_by_fan_in": True, "ent_coef": 0.1, "clip_range": 0.05}),
        (Noise(spaces.Box(-1, 2, (2,)), n_readings=100), {"options": {"action_readout": "mean", "n_circuits": 0}}),
        (Noise(spaces.Box(np.array([0, 0]), np.array([3, 500]), dtype=np.int32)), {"max_grad_norm": 0.01}),
        (MaskedNoise(spaces.MultiDiscrete([3, 4])), {"clip_range": None, "max_grad_norm": None}),
        (Noise(spaces.Box(-1, 1, (2,))), {"options": {"sparsity": 0.5, "frozen": ["bias"]}}),
        (Noise(spaces.Discrete(3)), {"options": {"neurons": "threshold"}}),
        (Noise(spaces.Discrete(3), n_readings=1), {"options": {"hidden_centring": False, "input_contrast": 2}}),
        (Noise(spaces.Box(-1, 1, (2,))), {"options": {"feedback_synapses": "learned", "sparsity": 0.3}}),
        (Noise(spaces.Box(-1, 1, (2,))), {"options": {"weight_bits": 4, "feedback_synapses": "learned"}}),
        (Noise(spaces.Discrete(3)), {"options": {"weight_bits": 1, "sparsity": 0.3}}),
        (
            Noise(spaces.Box(-1, 1, (2,))),
            {"options": {"optimizer_class": th.optim.RMSprop, "sparsity": 0.3}, "learning_rate": 0.001},
        ),
        (Noise(spaces.Discrete(2), n_readings=130), {"options": {"n_circuits": [1, 1, 17]}}),
        # Windows that need padding, over channels that come last and first, and a shortcut past them.
        (Noise(spaces.Discrete(3), n_readings=(8, 8, 2)), {"options": {"convolutions": [[8, 3, 2], [12, 3, 2]]}}),
        (
            Noise(spaces.Box(-1, 1, (2,)), n_readings=(2, 7, 6)),
            {"options": {"convolutions": [[24, 4, 2]], "connections": SHORTCUT}},
        ),
        (
            with_readings(Noise(spaces.Discrete(3), n_readings=(9, 9, 3))),
            {"options": {"convolutions": [[4, 4, 3], [8, 2, 2]], "circuit_size": 2}},
        ),
        (
            Noise(spaces.MultiBinary(3)),
            {
                "options": {
                    "connections": SHORTCUT,
                    "circuit_size": 3,
                    "unconnected_share": 0.3,
                    "feedback_strength": 0.3,
                    "optimizer_class": th.optim.AdamW,
                    "optimizer_kwargs": {"weight_decay": 0.5, "betas": (0.5, 0.9)},
                }
            },
        ),
    ],
)
def test_it_makes_the_plain_learners_updates_and_logs(env, settings):
    model = ready_to_train(env, **settings)
    (found, found_logs, n_fused), (expected, logs, n_plain) = trained(model, True), trained(model, False)
    assert (n_fused, n_plain) == (2, 0)
    th.testing.assert_close(found, expected, rtol=1e-3, atol=2e-5)

    assert found_logs == pytest.approx(logs, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize(
    "settings, said",
    [
        ({}, "Engine: compiled"),
        ({"policy_kwargs": {"rate_noise": 0.1}}, "Engine: plain and slower, because of rate_noise"),
        ({"rehearsal": {"noise": 0.1}}, "because of rehearsal"),
        ({"hidden_credit": "sampled"}, "because of hidden_credit='sampled'"),
    ],
)
def test_it_says_which_engine_it_takes_and_why(settings, said, capsys):
    FeedbackSVPG("RWTAPolicy", Noise(spaces.Discrete(3)), n_steps=8, n_epochs=1, verbose=1, **settings).learn(16)
    assert capsys.readouterr().out.count(said) == 1


def test_a_refused_update_leaves_nothing_behind_for_the_next():
    model = ready_to_train(Noise(spaces.Box(-1, 1, (2,))), normalize_advantage=False, options={"frozen": ["critic"]})
    expected, advantages = trained(model, True)[0], model._experience.advantages.copy()
    model._experience.advantages[:] = np.nan
    with pytest.raises(ValueError, match="The update is not finite"):
        model.train()
    model._experience.advantages[:], model.policy.rng = advantages, np.random.default_rng(0)
    model.train()
    th.testing.assert_close(model.policy.state_dict(), expected[0], rtol=0, atol=0)


def test_an_update_that_is_not_finite_is_refused_with_the_actor_intact():
    model = ready_to_train(Noise(spaces.Discrete(3)), normalize_advantage=False)
    model._experience.advantages[:] = np.inf
    before = copy.deepcopy(model.policy.network.state_dict())
    with pytest.raises(ValueError, match="The update is not finite"):
        model.train()
    th.testing.assert_close(model.policy.network.state_dict(), before, rtol=0, atol=0)
