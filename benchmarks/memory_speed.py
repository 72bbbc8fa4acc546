"""Time learning with a memory against sb3-contrib's RecurrentPPO: python benchmarks/memory_speed.py

Times are the CPU time of one thread outside the env, on CartPole without velocities, at 16 envs x 128 steps with 6
epochs of 256. The sides take turns, and each figure is a median.
"""

import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch as th
from sb3_contrib import RecurrentPPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from svpg_envs import KeptReadings

from sb3_svpg import FeedbackSVPG

ROLLOUT, ROUNDS = 2048, 3


class Timed(VecEnvWrapper):
    def __init__(self, venv: VecEnv) -> None:
        super().__init__(venv)
        self.seconds = 0.0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        start, result = time.process_time(), self.venv.step_wait()
        self.seconds += time.process_time() - start
        return result


def envs() -> Timed:
    return Timed(make_vec_env("CartPole-v1", 16, 0, wrapper_class=KeptReadings, wrapper_kwargs={"kept": [0, 2]}))


def microseconds(model: Any) -> float:
    start, model.env.seconds = time.process_time(), 0.0
    model.learn(ROLLOUT, reset_num_timesteps=False)
    return (time.process_time() - start - model.env.seconds) / ROLLOUT * 1e6


if __name__ == "__main__":
    th.set_num_threads(1)
    shared: dict[str, Any] = {"n_steps": 128, "batch_size": 256, "n_epochs": 6, "seed": 0}
    matched = {"lstm_hidden_size": 128, "net_arch": [128]}
    models = {
        "FeedbackSVPG": FeedbackSVPG("RWTAPolicy", envs(), policy_kwargs={"memory": True}, **shared),
        "RecurrentPPO": RecurrentPPO("MlpLstmPolicy", envs(), policy_kwargs=matched, **shared),
    }
    times = np.median([[microseconds(model) for model in models.values()] for _ in range(ROUNDS + 1)][1:], 0)
    text = json.dumps({"microseconds a step": dict(zip(models, times.round().tolist(), strict=True))}, indent=1)
    (Path(__file__).parent / "measurements" / "memory_speed.json").write_text(text + "\n")
    print(text)
