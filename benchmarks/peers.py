"""Time FeedbackSVPG against SB3's and SBX's PPO: python benchmarks/peers.py [overhead|race|threads|compiling ...]

SBX is optional: pip install ".[peers]". Run it on an idle machine. All but `threads` is pinned to one core.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch as th
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize
from svpg_envs import BanditVecEnv

from sb3_svpg import FeedbackSVPG

ROLLOUT = {"n_steps": 64, "n_epochs": 4, "batch_size": 256}
N_ENVS, GOAL = 16, 2000
CORES = os.sched_getaffinity(0)


class TimedEnv(VecEnvWrapper):
    seconds = 0.0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        start = time.process_time()
        result = self.venv.step_wait()
        self.seconds += time.process_time() - start
        return result


def peers() -> dict[str, Callable[..., Any]]:
    found: dict[str, Callable[..., Any]] = {"SB3": PPO}
    if find_spec("sbx"):
        import sbx

        found["SBX"] = sbx.PPO
    return found


def overhead(rounds: int = 15) -> None:
    """CPU time outside the env, for one rollout and its update. The three take turns."""
    for env_id in ("CartPole-v1", "HalfCheetah-v5"):
        models = {"ours": FeedbackSVPG("RWTAPolicy", TimedEnv(make_vec_env(env_id, N_ENVS)), seed=0, **ROLLOUT)}
        for name, algorithm in peers().items():
            models[name] = algorithm("MlpPolicy", TimedEnv(make_vec_env(env_id, N_ENVS)), seed=0, **ROLLOUT)
        times: dict[str, list[float]] = {name: [] for name in models}
        for _ in range(rounds + 1):
            for name, model in models.items():
                model.env.seconds, start = 0.0, time.process_time()
                model.learn(2 * N_ENVS * ROLLOUT["n_steps"], reset_num_timesteps=False)
                times[name].append((time.process_time() - start - model.env.seconds) / 2)
        ours, *theirs = (np.median(taken[1:]) for taken in times.values())
        for name, seconds in zip(list(times)[1:], theirs, strict=True):
            print(f"{env_id}: {ours / seconds:.2f} x {name}'s PPO ({ours * 1e3:.1f} ms / {seconds * 1e3:.1f} ms)")


def _seconds_to_goal(make: Callable[[VecEnv, int], Any], seed: int, budget: int) -> tuple[float, int]:
    """Until the last 8 training episodes average the goal. Building the model and any compiling count."""
    start = time.perf_counter()
    model = make(make_vec_env("HalfCheetah-v5", 4, seed), seed)

    def is_short(*_: Any) -> bool:
        episodes = list(model.ep_info_buffer)[-8:]
        return model.num_timesteps % 1000 > 0 or len(episodes) < 8 or np.mean([e["r"] for e in episodes]) < GOAL

    model.learn(budget, is_short)
    return (time.perf_counter() - start if model.num_timesteps < budget else np.inf), model.num_timesteps


def race(n_seeds: int = 1) -> None:
    """Wall time to a return of 2,000 on HalfCheetah. A run that never gets there takes for ever."""
    shared = {"gamma": 0.98, "gae_lambda": 0.92}
    entrants = {"ours": (lambda env, seed: FeedbackSVPG("RWTAPolicy", env, seed=seed, **shared), 300_000)}
    if "SBX" in peers():
        import flax.linen

        network = {"net_arch": [256, 256], "activation_fn": flax.linen.relu, "log_std_init": -1.0}
        tuned = {"n_steps": 512, "batch_size": 128, "n_epochs": 10, "policy_kwargs": network, **shared}
        entrants["SBX"] = (
            lambda env, seed: peers()["SBX"]("MlpPolicy", VecNormalize(env, gamma=0.98), seed=seed, **tuned),
            500_000,
        )
    for name, (make, budget) in entrants.items():
        runs = [_seconds_to_goal(make, seed, budget) for seed in range(n_seeds)]
        print(f"{name}: " + ", ".join(f"{seconds:.1f} s ({steps:,} steps)" for seconds, steps in runs), flush=True)


def threads(rounds: int = 15) -> None:
    os.sched_setaffinity(0, CORES)
    model, times = FeedbackSVPG("RWTAPolicy", BanditVecEnv(), seed=0).learn(4200), {1: [], 2: []}
    for _ in range(rounds):
        for n_threads, taken in times.items():
            th.set_num_threads(n_threads)
            start = time.perf_counter()
            model.learn(4200, reset_num_timesteps=False)
            taken.append(time.perf_counter() - start)
    th.set_num_threads(1)
    one, two = map(np.median, times.values())
    print(f"MNIST training, two threads against one: {one / two:.2f} x ({one * 1e3:.0f} ms / {two * 1e3:.0f} ms)")


def compiling() -> None:
    """A first `learn` of one rollout with an empty kernel cache, after the imports."""
    for name in ("FeedbackSVPG", "SVPG"):
        learn = f"{name}('RWTAPolicy', 'CartPole-v1').learn(1)"
        script = (
            f"import timeit; from sb3_svpg import {name}; print(round(timeit.timeit(lambda: {learn}, number=1), 1))"
        )
        with tempfile.TemporaryDirectory() as folder:
            command, variables = [sys.executable, "-c", script], {**os.environ, "NUMBA_CACHE_DIR": folder}
            seconds = subprocess.run(command, env=variables, check=True, capture_output=True, text=True).stdout
        print(f"first use of {name}: {seconds.strip()} s")


if __name__ == "__main__":
    th.set_num_threads(1)
    groups = {"overhead": overhead, "race": race, "threads": threads, "compiling": compiling}
    for group in sys.argv[1:] or groups:
        os.sched_setaffinity(0, {max(CORES)})
        groups[group]()
