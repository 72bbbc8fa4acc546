"""Robustness studies. The sweeps take any Stable-Baselines3 model and Gymnasium env."""

from sb3_svpg.studies.sweeps import evaluate, sweep_env, sweep_input_noise, sweep_parameter_noise

__all__ = ["evaluate", "sweep_env", "sweep_input_noise", "sweep_parameter_noise"]
