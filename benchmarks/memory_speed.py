"""Time learning with a memory against sb3-contrib's RecurrentPPO: python benchmarks/memory_speed.py

Times are the CPU time of one thread outside the env, on CartPole without velocities, at 16 envs x 128 steps with 6
epochs of 256. The sides take turns, and each figure is a median.
"""

from typing import Any

import numpy as np
import torch as th
from sb3_contrib import RecurrentPPO
from stable_baselines3.common.env_util import make_vec_env
from svpg_envs import KeptReadings
from timing import TimedEnv, keep, outside_the_env

from sb3_svpg import FeedbackSVPG

ROLLOUT, ROUNDS = 2048, 3


def envs() -> TimedEnv:
    return TimedEnv(make_vec_env("CartPole-v1", 16, 0, wrapper_class=KeptReadings, wrapper_kwargs={"kept": [0, 2]}))


if __name__ == "__main__":
    th.set_num_threads(1)
    shared: dict[str, Any] = {"n_steps": 128, "batch_size": 256, "n_epochs": 6, "seed": 0}
    matched = {"lstm_hidden_size": 128, "net_arch": [128]}
    models = {
        "FeedbackSVPG": FeedbackSVPG("RWTAPolicy", envs(), policy_kwargs={"memory": True}, **shared),
        "RecurrentPPO": RecurrentPPO("MlpLstmPolicy", envs(), policy_kwargs=matched, **shared),
    }
    times = np.median([[outside_the_env(one, ROLLOUT) for one in models.values()] for _ in range(ROUNDS + 1)][1:], 0)
    keep("memory_speed", {"microseconds a step": dict(zip(models, times.round().tolist(), strict=True))})
