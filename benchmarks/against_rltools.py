"""Time FeedbackSVPG against RLtools' PPO, which is C++: python benchmarks/against_rltools.py PYTHON

PYTHON is that of another venv, with `pip install "rltools[mkl]" gymnasium`. Both learn Pendulum on one thread,
at 16 envs x 64 steps with 4 epochs of 256. They take turns on one core, and each figure is a median. Run it on an idle
machine.
"""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import torch as th
from stable_baselines3.common.env_util import make_vec_env
from timing import TimedEnv, keep, outside_the_env

from sb3_svpg import FeedbackSVPG

N_ENVS, N_STEPS, ROLLOUTS, ROUNDS = 16, 64, 5, 9


def peers_turn(peer: Any) -> float:
    print(ROLLOUTS, file=peer.stdin, flush=True)
    for line in peer.stdout:
        if line.startswith("took"):
            return float(line.split()[1])
    raise RuntimeError("RLtools has stopped; its error is above")


def compare(python: str, width: int) -> dict[str, float]:
    shape = {"n_circuits": [width // 4] * 2, "critic_arch": [width] * 2}
    envs = TimedEnv(make_vec_env("Pendulum-v1", N_ENVS, 0))
    model = FeedbackSVPG("RWTAPolicy", envs, n_steps=N_STEPS, n_epochs=4, batch_size=256, policy_kwargs=shape, seed=0)
    command = [python, str(Path(__file__).with_name("rltools_peer.py")), str(width)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:
        turns = [(outside_the_env(model, ROLLOUTS * N_ENVS * N_STEPS), peers_turn(peer)) for _ in range(ROUNDS + 1)]
    ours, theirs = np.median(turns[1:], 0).tolist()
    return {"FeedbackSVPG": round(ours, 1), "RLtools": round(theirs, 1), "ratio": round(ours / theirs, 2)}


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    th.set_num_threads(1)
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    figures = {f"{width} x {width}": compare(sys.argv[1], width) for width in (64, 256)}
    keep("rltools", {"microseconds a step outside the env": figures})
