"""Time an update of ReplaySVPG: python benchmarks/replay_speed.py [PYTHON]

All sides have HalfCheetah's shape, our default widths and batch, and take turns. It needs two idle cores. SBX is
optional, and so is RLtools: PYTHON is that of another venv, with `pip install "rltools[mkl]" gymnasium`.
"""

import os
import subprocess
import sys
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import torch as th
from online_speed import Prepared
from stable_baselines3 import SAC
from timing import keep, medians

from sb3_svpg import ReplaySVPG

N_UPDATES, BATCH = 64, 128


def ours(n_stored: int) -> ReplaySVPG:
    """It makes its first updates at the very end."""
    return ReplaySVPG("RWTAPolicy", Prepared(), seed=0, learning_starts=n_stored - 10, buffer_size=2 * n_stored).learn(
        n_stored
    )


def peers() -> dict[str, Any]:
    kinds: dict[str, Any] = {"SB3's SAC": SAC}
    if find_spec("sbx"):
        import sbx

        kinds["SBX's SAC"] = sbx.SAC
    options = {"batch_size": BATCH, "learning_starts": 990, "seed": 0}
    widths = {"pi": [64, 64], "qf": [128, 128]}
    return {
        name: kind("MlpPolicy", Prepared(), policy_kwargs={"net_arch": widths}, **options).learn(1000)
        for name, kind in kinds.items()
    }


def rltools_seconds(python: str) -> float:
    command, turns = [python, str(Path(__file__).with_name("rltools_sac.py"))], f"{N_UPDATES}\n" * 9
    lines = subprocess.run(command, input=turns, capture_output=True, text=True, check=True).stdout.splitlines()
    return np.median([float(line.split()[1]) for line in lines if line.startswith("took")])


def train(model: Any) -> None:
    model.train(N_UPDATES, BATCH)
    if hasattr(model.policy, "qf_state"):
        # JAX works on after a call has returned.
        import_module("jax").block_until_ready(model.policy.qf_state)


def gain_of_two_threads() -> float:
    def train_on(n_threads: int, model: ReplaySVPG) -> None:
        th.set_num_threads(n_threads)
        model.train(N_UPDATES)

    two, one = medians(*(partial(train_on, n_threads, ours(20_000)) for n_threads in (2, 1)), rounds=200, wall=True)
    return one / two


def share_of_best_product(seconds: float) -> float:
    """Of the multiplications that an update really does: a hidden circuit's fourth neuron follows from the others."""
    actor, critic = 17 * 48 + 48 * 48 + 48 * 12, 23 * 96 + 96 * 96 + 96
    actor_down, critic_down = actor - 17 * 48, critic - 23 * 96
    targets, twins = actor + 2 * critic, 2 * (2 * critic + critic_down)
    actors_turn = 2 * actor + actor_down + 2 * (critic + critic_down + 6 * 96)
    squares = th.ones(1024, 1024), np.ones((1024, 1024), np.float32)
    best = 1024**3 / medians(*(lambda square=square: square @ square for square in squares)).min()
    return BATCH * (targets + twins + actors_turn / 2) / seconds / best


if __name__ == "__main__":
    two_threads = gain_of_two_threads()
    th.set_num_threads(1)
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    models = {"ours, 100k steps stored": ours(100_000), "ours, 1M steps stored": ours(1_000_000)} | peers()
    seconds = dict(zip(models, medians(*(partial(train, model) for model in models.values()), rounds=9), strict=True))
    if len(sys.argv) > 1:
        seconds["RLtools' SAC"] = rltools_seconds(sys.argv[1])
    figures = {
        "microseconds an update": {name: round(own / N_UPDATES * 1e6) for name, own in seconds.items()},
        "share of the best matrix product": round(
            share_of_best_product(seconds["ours, 100k steps stored"] / N_UPDATES), 2
        ),
        "speed on two threads": round(two_threads, 2),
    }
    keep("replay_speed", figures)
