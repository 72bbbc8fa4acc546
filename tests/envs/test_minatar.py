import subprocess
import sys
from importlib.util import find_spec

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import PPO
from svpg_envs import minatar_games

from sb3_svpg import FeedbackSVPG

needs_minatar = pytest.mark.skipif(find_spec("minatar") is None, reason="minatar is optional")
CHANNELS_AND_ACTIONS = {
    "Asterix": (4, 5),
    "Breakout": (4, 3),
    "Freeway": (7, 3),
    "Seaquest": (10, 6),
    "SpaceInvaders": (6, 4),
}


def frames(env, seed):
    env.reset(seed=seed)
    return np.array([env.step(step % env.action_space.n)[0] for step in range(60)])


@needs_minatar
@pytest.mark.parametrize("game", CHANNELS_AND_ACTIONS)
def test_a_seed_decides_the_episode_whatever_came_before(game):
    env = gym.make(f"MinAtar{game}-v0", render_mode="rgb_array")
    channels, actions = CHANNELS_AND_ACTIONS[game]
    assert env.observation_space.shape == (10, 10, channels) and env.action_space.n == actions
    assert env.spec.max_episode_steps == 10_000
    first, *others = (frames(env, seed) for seed in range(4))
    assert (frames(env, 0) == first).all() and any((other != first).any() for other in others)
    assert env.render().any()
    check_env(env.unwrapped)


@needs_minatar
def test_a_tenth_of_actions_stick():
    env = gym.make("MinAtarFreeway-v0").unwrapped
    env.reset(seed=0)
    stuck = []
    for _ in range(2000):
        before = env.move
        env.step(1 if before != env.moves[1] else 2)
        stuck.append(env.move == before)
    assert np.mean(stuck) == pytest.approx(0.1, abs=0.02)


@needs_minatar
def test_our_agent_and_sb3s_take_the_observations():
    for model in (
        FeedbackSVPG("CnnRWTAPolicy", "MinAtarBreakout-v0", n_steps=32, seed=0),
        PPO("MlpPolicy", "MinAtarBreakout-v0", n_steps=32, batch_size=32, n_epochs=1, seed=0),
    ):
        assert model.learn(128).ep_info_buffer


@needs_minatar
def test_a_worker_loads_no_plotting_library():
    code = "import sys, gymnasium; gymnasium.make('svpg_envs:MinAtarBreakout-v0'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"seaborn", "matplotlib", "tkinter", "torch", "vizdoom"} & set(loaded)


@needs_minatar
@pytest.mark.parametrize("bad", [{"game": "pong"}, {"sticky_action_prob": 2}, {"difficulty_ramping": "no"}])
def test_bad_arguments_are_refused_by_name(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        gym.make("MinAtarBreakout-v0", **bad)


def test_a_missing_package_says_what_to_install(monkeypatch):
    minatar_games._game_class.cache_clear()
    monkeypatch.setitem(sys.modules, "minatar", None)
    with pytest.raises(ImportError, match=r"pip install .minatar"):
        gym.make("MinAtarBreakout-v0")
