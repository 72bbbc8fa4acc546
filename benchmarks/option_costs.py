"""What an option of the policy costs, against the default: python benchmarks/option_costs.py

Times are those of `learn` on HalfCheetah, on one thread and outside the env. The options take turns.
"""

from typing import Any

import numpy as np
import torch as th
from stable_baselines3.common.env_util import make_vec_env
from timing import TimedEnv, keep, outside_the_env

from sb3_svpg import FeedbackSVPG, OnlineSVPG

COMMON: list[dict[str, Any]] = [{}, {"input_contrast": 2.0}, {"weight_bits": 4}]
CLASSES: dict[Any, tuple[int, list[dict[str, Any]]]] = {
    FeedbackSVPG: (16, [*COMMON, {"feedback_synapses": "learned"}, {"optimizer_class": th.optim.RMSprop}]),
    OnlineSVPG: (1, [*COMMON, {"feedback_synapses": "symmetric"}]),
}

if __name__ == "__main__":
    th.set_num_threads(1)
    for kind, (n_envs, options) in CLASSES.items():
        models = [
            kind("RWTAPolicy", TimedEnv(make_vec_env("HalfCheetah-v5", n_envs)), seed=0, policy_kwargs=own)
            for own in options
        ]
        times = np.median([[outside_the_env(model, 2048) for model in models] for _ in range(8)][1:], 0)
        ratios = {str(own): round(time / times[0], 2) for own, time in zip(options[1:], times[1:], strict=True)}
        keep("option_costs", {kind.__name__: {"microseconds a step by default": round(times[0], 1)} | ratios})
