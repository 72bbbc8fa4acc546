"""Time an update of ReplaySVPG: python benchmarks/replay_speed.py

All sides have one thread, HalfCheetah's shape, our default widths and batch, and take turns. SBX is optional.
"""

from functools import partial
from importlib.util import find_spec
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


if __name__ == "__main__":
    th.set_num_threads(1)
    models = {"ours, 100k steps stored": ours(100_000), "ours, 1M steps stored": ours(1_000_000)} | peers()
    seconds = medians(*(partial(model.train, N_UPDATES, BATCH) for model in models.values()), rounds=9)
    keep(
        "replay_speed", {"microseconds an update": dict(zip(models, np.round(seconds / N_UPDATES * 1e6), strict=True))}
    )
