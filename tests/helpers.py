import copy
import subprocess
import sys
import time

import gymnasium as gym
import numpy as np
import torch as th
from gymnasium import spaces

from sb3_svpg import SVPG
from sb3_svpg.network.dynamics import DYNAMICS_OPTIONS, Dynamics
from sb3_svpg.network.network import RWTANetwork
from sb3_svpg.policy import POLICY_OPTIONS


def random_network(seed=0, **options):
    th.manual_seed(seed)
    dynamics = Dynamics(**{name: options.pop(name) for name in DYNAMICS_OPTIONS if name in options})
    defaults = {"n_inputs": 4, "action_sizes": [3], "n_circuits": 2, "circuit_size": 3, "init_scale": 1.0}
    network = RWTANetwork(**{**defaults, "input_centre": 0.3, "input_gain": 1.5, **options}, dynamics=dynamics)
    network.bias.normal_(0, 0.3)
    return network


def random_batch(network, n_samples):
    """Input rates with exact zeros and ones among them, and keys."""
    inputs = (th.rand(n_samples, network.layout.n_inputs) * 1.6 - 0.4).clamp(0, 1)
    return inputs.to(network.bias.dtype).numpy(), th.randint(2**32, (n_samples,)).numpy()


def on_both_paths(network, call):
    network.use_kernels = True
    fast = call()
    network.use_kernels = False
    return fast, call()


class ScriptedEnv(gym.Env):
    """Random observations from any space, and a reward that is a function of the action and the step."""

    def __init__(self, observations=None, actions=None, reward=None, length=5, truncates=False, observe=None):
        self.observation_space = copy.deepcopy(observations) or spaces.Box(0, 1, (2,))
        self.action_space = actions or spaces.Discrete(2)
        self.reward, self.length, self.truncates = reward or (lambda action, step: 1.0), length, truncates
        self.observe = observe or (lambda step: self.observation_space.sample())
        self.n_steps = self.age = 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        if seed is not None:
            self.observation_space.seed(seed)
        self.age = 0
        return self.observe(self.n_steps), {}

    def step(self, action):
        assert self.action_space.contains(action), action
        self.n_steps, self.age = self.n_steps + 1, self.age + 1
        ended, reward = self.age == self.length, self.reward(action, self.n_steps)
        return self.observe(self.n_steps), reward, ended and not self.truncates, ended and self.truncates, {}


def make_model(env="CartPole-v1", **options):
    """SVPG with a small network. Policy options need no dict of their own."""
    policy_kwargs = {"n_circuits": 2, "circuit_size": 3, "spike_steps": 40, "window_length": 10}
    policy_kwargs |= {name: options.pop(name) for name in POLICY_OPTIONS if name in options}
    return SVPG("RWTAPolicy", env, policy_kwargs=policy_kwargs, **{"seed": 0, "n_steps": 16, **options})


def weights_of(model):
    return np.concatenate([block.numpy().ravel() for block in model.policy.network.blocks().values()])


def rates_of(model, observation):
    return model.policy.decide(model.policy.encoder.flatten(observation)[0], deterministic=True)[1].rates


def run_python(*arguments, timeout=240, **options):
    """Run Python in a process of its own, and return its output."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
