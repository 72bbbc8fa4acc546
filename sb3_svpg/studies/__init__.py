"""Robustness studies. The sweeps take any Stable-Baselines3 model and Gymnasium env."""

from sb3_svpg.studies.measuring.operations import count_operations
from sb3_svpg.studies.measuring.sweeps import (
    evaluate,
    sweep_attack,
    sweep_env,
    sweep_input_noise,
    sweep_parameter_noise,
    sweep_removal,
)

__all__ = [
    "count_operations",
    "evaluate",
    "sweep_attack",
    "sweep_env",
    "sweep_input_noise",
    "sweep_parameter_noise",
    "sweep_removal",
]
