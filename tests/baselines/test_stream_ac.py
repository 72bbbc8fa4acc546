"""Stream AC: its compiled step against autograd, its values against known ones, and SB3's habits."""

import gymnasium as gym
import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from gymnasium.wrappers import TransformReward
from stable_baselines3.common.callbacks import StopTrainingOnMaxEpisodes
from stable_baselines3.common.env_util import make_vec_env

from sb3_svpg.baselines import StreamAC
from sb3_svpg.studies import evaluate


def trained(env_id, n_steps, use_kernels=True, **options):
    model = StreamAC("MlpPolicy", gym.make(env_id, max_episode_steps=23), seed=100, **{"widths": [37, 21], **options})
    model.use_kernels = use_kernels
    return model.learn(n_steps)


class Choice(gym.Env):
    """Every episode is one step long, and pays by the action."""

    observation_space = spaces.Discrete(2)

    def __init__(self, action_space, pay, is_cut_short=False):
        self.action_space, self.pay, self.is_cut_short = action_space, pay, is_cut_short

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = int(self.np_random.integers(2))
        return self.state, {}

    def step(self, action):
        assert self.action_space.contains(action)
        return self.state, self.pay(self.state, action), not self.is_cut_short, self.is_cut_short, {}


@pytest.mark.parametrize(
    "env_id, widths",
    [("CartPole-v1", [37, 21]), ("Pendulum-v1", [37, 21]), ("CliffWalking-v1", [24]), ("Hopper-v5", [])],
)
def test_the_compiled_step_is_the_torch_step(env_id, widths):
    start = trained(env_id, 0, widths=widths).policy.action_net.weight
    fast, plain = (trained(env_id, 300, use_kernels, widths=widths, ent_coef=0.2) for use_kernels in (True, False))
    assert (plain.policy.action_net.weight - start).abs().max() > 1e-3
    th.testing.assert_close(fast.policy.state_dict(), plain.policy.state_dict(), atol=5e-5, rtol=1e-4)
    th.testing.assert_close(fast.memory.state_dict(), plain.memory.state_dict(), atol=1e-3, rtol=1e-2)
    seen = fast.policy.extract_features(fast.policy.obs_to_tensor(fast._last_obs)[0])
    th.testing.assert_close(seen[0], fast.memory.inputs, atol=1e-4, rtol=0)


@pytest.mark.parametrize("is_cut_short, value", [(False, 1), (True, 2)])
def test_values_are_in_units_of_the_returns_spread_and_go_on_past_a_time_limit(is_cut_short, value):
    env = Choice(spaces.Discrete(2), lambda state, action: 60.0 * state - 30, is_cut_short)
    model = StreamAC("MlpPolicy", env, critic_learning_rate=1e-2, gamma=0.5, widths=[16], seed=100).learn(4000)
    assert model.policy.predict_values(th.arange(2)).ravel().tolist() == pytest.approx([-value, value], abs=0.1)


def test_it_finds_each_states_action_in_a_box_with_other_bounds():
    env = Choice(spaces.Box(10, 30, (1, 2)), lambda state, action: -float(abs(action - (15, 24)[state]).sum()))
    model = StreamAC("MlpPolicy", env, 1e-3, widths=[16], seed=100).learn(6000)
    np.testing.assert_allclose(model.predict(np.arange(2), deterministic=True)[0][:, 0], [[15, 15], [24, 24]], atol=2)


@pytest.mark.parametrize(
    "env_id, ent_coef, critic_rate, actor, critic",
    [("CartPole-v1", 0.2, 3e-4, [1, 3, 113], [1, 3, 128]), ("Pendulum-v1", 0.01, 2e-4, [1, 3, 128], [1, 3, 128])],
)
def test_its_defaults_are_its_authors(env_id, ent_coef, critic_rate, actor, critic):
    # CartPole keeps 1,709 of 34,176 weights. The critic's top layer is full, and the other 1,581 go by 906 ends:
    # a unit of a layer with m inputs and n outputs gets 1.745 (m + n) / n.
    model = StreamAC("MlpPolicy", env_id, seed=100)
    for network, kept in zip(model.policy.networks(), (actor, critic), strict=True):
        assert [(layer.weight != 0).sum(1).unique().item() for layer in network[::2]] == kept
    assert (model.ent_coef, *model.learn(1)._rates()) == pytest.approx((ent_coef, 1e-4, critic_rate))


def test_it_learns_cartpole():
    model = StreamAC("MlpPolicy", "CartPole-v1", seed=100).learn(10_000)
    assert evaluate(model, "CartPole-v1", 5) > 150


def test_a_saved_model_acts_the_same_and_goes_on_as_if_it_had_never_stopped(tmp_path):
    whole, half = trained("Pendulum-v1", 100), trained("Pendulum-v1", 50)
    draws, observations = np.random.get_state(), np.float32([[1, 0, 2], [0, -1, -5]])
    half.save(tmp_path / "model")
    half.policy.save(tmp_path / "policy")
    loaded = StreamAC.load(tmp_path / "model", force_reset=False)
    for copy in (loaded, type(half.policy).load(tmp_path / "policy")):
        assert np.array_equal(*(one.predict(observations, deterministic=True)[0] for one in (copy, half)))
    loaded.set_env(half.get_env(), force_reset=False)
    np.random.set_state(draws)
    loaded.learn(50, reset_num_timesteps=False)
    th.testing.assert_close(loaded.get_parameters(), whole.get_parameters(), atol=0, rtol=0)


def test_a_callback_stops_it_and_its_episodes_are_logged():
    model = trained("Pendulum-v1", 0).learn(1000, StopTrainingOnMaxEpisodes(2))
    assert model.num_timesteps == 46 and [episode["l"] for episode in model.ep_info_buffer] == [23, 23]


def test_a_nan_is_refused_with_the_weights_intact():
    rewards = iter([1.0] * 5 + [np.nan])
    model = StreamAC("MlpPolicy", TransformReward(gym.make("Pendulum-v1"), lambda reward: next(rewards)), widths=[8])
    with pytest.raises(ValueError, match=r"At step 5 .* reward nan"):
        model.learn(10)
    assert all(one.isfinite().all() for part in model.get_parameters().values() for one in part.values())


@pytest.mark.parametrize(
    "options, message",
    [
        ({"env": make_vec_env("CartPole-v1", 2)}, "one env; got n_envs=2"),
        ({"env": Choice(spaces.Discrete(2, start=1), None)}, "start at 0"),
        ({"widths": 64}, "widths must be a list"),
        ({"gae_lambda": 2}, "gae_lambda"),
        ({"policy_kwargs": {"net_arch": [8]}}, "set by widths"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        StreamAC("MlpPolicy", **{"env": "CartPole-v1", **options})
