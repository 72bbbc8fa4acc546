"""Robustness studies. The sweeps take any Stable-Baselines3 model and Gymnasium env."""

from importlib import import_module
from typing import Any

from sb3_svpg.common.moved import STUDIES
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


def __getattr__(name: str) -> Any:
    if name not in STUDIES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.{name}")
