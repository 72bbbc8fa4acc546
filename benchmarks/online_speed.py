"""Time a step of OnlineSVPG, and watch its memory: python benchmarks/online_speed.py

Times are those of one thread outside the env, which here only hands out prepared rows of HalfCheetah's shape.
The sides of a ratio take turns, and each figure is a median. Run it on an idle machine.
"""

import resource
from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from typing import Any

import gymnasium as gym
import numba
import numpy as np
import torch as th
from stable_baselines3.common.vec_env import DummyVecEnv
from timing import keep, medians

from sb3_svpg import FeedbackSVPG, OnlineSVPG
from sb3_svpg.baselines import StreamAC
from sb3_svpg.kernels.learners.online import DECIDE, LEARN

N_READINGS, N_MOTORS = 17, 6
# A piece of work, and the steps in it.
Work = tuple[Callable[[], Any], int]


class Shapes(gym.Env):
    observation_space = gym.spaces.Box(-np.inf, np.inf, (N_READINGS,), np.float64)
    action_space = gym.spaces.Box(-1, 1, (N_MOTORS,))


class Prepared(DummyVecEnv):
    """A step costs next to nothing."""

    def __init__(self) -> None:
        super().__init__([Shapes])
        rng, going_on = np.random.default_rng(0), (np.zeros(1, bool), [{"TimeLimit.truncated": False}])
        self.steps = [(rng.normal(size=(1, N_READINGS)), rng.random(1, np.float32), *going_on) for _ in range(1024)]
        self.count = 0

    def reset(self) -> np.ndarray:
        return self.steps[0][0]

    def step(self, actions: np.ndarray) -> tuple[Any, ...]:
        self.count += 1
        return self.steps[self.count & 1023]


@numba.njit(fastmath=True)
def bare_pass(weights: np.ndarray, traces: np.ndarray, twins: np.ndarray, n_passes: int) -> None:
    """It reads and writes each weight, trace and feedback weight once, and does nothing else."""
    for _ in range(n_passes):
        for place in range(len(weights)):
            traces[place] = np.float32(0.9) * traces[place] + np.float32(0.1)
            weights[place] += np.float32(1e-6) * traces[place]
        for place in range(len(twins)):
            twins[place] += np.float32(1e-6)


def microseconds(works: dict[str, Work]) -> dict[str, float]:
    calls, counts = zip(*works.values(), strict=True)
    return dict(zip(works, (medians(*calls, rounds=7) / counts * 1e6).round(1).tolist(), strict=True))


def repeated(call: Callable[[], Any], count: int = 2000) -> Work:
    return lambda: [call() for _ in range(count)], count


def learning(model: Any, n_steps: int) -> Work:
    return lambda: model.learn(n_steps, reset_num_timesteps=False, log_interval=10**9), n_steps


def in_own_loop(model: OnlineSVPG) -> Work:
    env = Prepared()
    rows, rewards = (
        cycle(values) for values in zip(*((row[0], float(paid[0])) for row, paid, *_ in env.steps), strict=True)
    )
    observation = next(rows)

    def step() -> None:
        nonlocal observation
        model.act(observation)
        model.observe(observation := next(rows), next(rewards), False, False)

    return repeated(step)


def compare_at(width: int) -> None:
    options = {"n_circuits": [width // 4] * 2, "critic_arch": [width] * 2}
    ours, own_loop, kernel = (OnlineSVPG("RWTAPolicy", Prepared(), seed=0, policy_kwargs=options) for _ in range(3))
    in_torch, compiled = (StreamAC("MlpPolicy", Prepared(), widths=[width] * 2, seed=0) for _ in range(2))
    in_torch.use_kernels = False
    kernel.learn(2000)
    networks = ours.policy.network, ours.policy.critic.network
    n_weights = sum(block.numel() for network in networks for block in network.blocks().values())
    n_twins = sum(twin.numel() for network in networks for twin in network.feedback_blocks().values())
    arrays = [th.ones(size).numpy() for size in (n_weights, n_weights, n_twins)]
    works = {
        "a step of learn": learning(ours, 8192),
        "its compiled call": repeated(lambda: kernel._stepper.step(LEARN | DECIDE, kernel._rates)),
        "act and observe": in_own_loop(own_loop),
        "bare pass": (lambda: bare_pass(*arrays, 2000), 2000),
        "Stream AC in torch": learning(in_torch, 100),
        "Stream AC, compiled": learning(compiled, 2000),
    }
    keep("online_speed", {f"microseconds at {width} x {width}": microseconds(works)})


def decide() -> None:
    model, row = FeedbackSVPG("RWTAPolicy", Prepared(), seed=0).learn(1), Prepared().reset()[0]
    keep("online_speed", microseconds({"microseconds for predict": repeated(lambda: model.predict(row))}))


def resident_memory() -> None:
    model = OnlineSVPG("RWTAPolicy", Prepared(), seed=0)
    for n_steps in (100_000, 900_000):
        model.learn(n_steps, reset_num_timesteps=False)
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        keep("online_speed", {f"resident MB after {model.num_timesteps:,} steps": pages * resource.getpagesize() / 1e6})
    kept = [*model.policy.state_dict().values(), *model._state.state_dict().values()]
    keep("online_speed", {"kB of weights, traces and statistics": sum(tensor.nbytes for tensor in kept) // 1000})


if __name__ == "__main__":
    th.set_num_threads(1)
    resident_memory()
    for width in (64, 128, 256):
        compare_at(width)
    decide()
