"""The search space of ``svpg train --optimize``. What it does not sample stays as in the config."""

from typing import Any

import optuna
from rl_zoo3.utils import SimpleLinearSchedule

from sb3_svpg.algorithms.rollouts.feedback_svpg import FeedbackSVPG
from sb3_svpg.zoo.entries import ALGORITHMS, constructor_arguments, merged, policy_options, with_optimizer_class


def sample(entry: dict[str, Any], trial: optuna.Trial, *zoo_arguments: Any, algo: str = "svpg") -> dict[str, Any]:
    """Only what the algorithm's constructor takes is sampled."""
    algorithm = ALGORITHMS[algo]
    takes = constructor_arguments(algorithm)
    if "ent_coef" in takes:
        trial.suggest_float("ent_coef", 1e-4, 0.3, log=True)
    learns_from_rollouts = "n_epochs" in takes
    if not learns_from_rollouts:
        trial.suggest_float("learning_rate", 3e-5, 1e-2, log=True)
    elif issubclass(algorithm, FeedbackSVPG):
        # Its network and its inputs' gain adapt by themselves.
        trial.suggest_float("learning_rate", 3e-3, 6e-2, log=True)
        trial.suggest_categorical("scale_by_fan_in", [True])
    else:
        trial.suggest_float("learning_rate", 1e-3, 3e-1 if entry.get("estimator") == "reinforce" else 3e-2, log=True)
        trial.suggest_float("input_gain", 1, 8, log=True)
        # One number cannot stand for the sizes of several layers.
        if entry.get("policy") != "CnnRWTAPolicy" and isinstance(policy_options(entry).get("n_circuits", 0), int):
            trial.suggest_categorical("n_circuits", [8, 16, 32, 64])
            trial.suggest_categorical("circuit_size", [2, 4, 8])
    if entry.get("n_steps") != 1:
        trial.suggest_float("one_minus_gamma", 1e-3, 0.1, log=True)
        if "gae_lambda" in takes:
            trial.suggest_float("one_minus_gae_lambda", 1e-2, 0.2, log=True)
        if learns_from_rollouts:
            trial.suggest_categorical("n_steps", [16, 32, 64, 128, 256])
            trial.suggest_categorical("n_epochs", [1, 2, 4, 8])
    sampled = convert(entry, trial.params, algo)
    rate = trial.params["learning_rate"]
    schedule = SimpleLinearSchedule(rate) if learns_from_rollouts else rate
    return {**sampled, "learning_rate": schedule, "policy_kwargs": with_optimizer_class(policy_options(sampled))}


def convert(entry: dict[str, Any], params: dict[str, Any], algo: str = "svpg") -> dict[str, Any]:
    """A trial's parameters as settings of a config. An algorithm that learns on every step keeps its rate constant."""
    settings = dict(params)
    if "n_epochs" in constructor_arguments(ALGORITHMS[algo]):
        settings["learning_rate"] = f"lin_{params['learning_rate']}"
    for name in ("gamma", "gae_lambda"):
        if f"one_minus_{name}" in settings:
            settings[name] = 1 - settings.pop(f"one_minus_{name}")
    options = [name for name in ("n_circuits", "circuit_size", "input_gain") if name in settings]
    settings["policy_kwargs"] = {name: settings.pop(name) for name in options}
    return merged({"policy_kwargs": entry.get("policy_kwargs")}, settings)
