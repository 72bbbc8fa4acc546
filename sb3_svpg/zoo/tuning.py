"""The search space of ``svpg train --optimize``. What it does not sample stays as in the config."""

from typing import Any

import optuna

from sb3_svpg.algorithms.rollouts.feedback_svpg import FeedbackSVPG
from sb3_svpg.zoo.entries import ALGORITHMS, learner_kind, merged, policy_options


def sample(entry: dict[str, Any], trial: optuna.Trial, algo: str) -> dict[str, Any]:
    """The trial's settings, as a config would give them."""
    _SPACES[learner_kind(algo)](entry, trial, ALGORITHMS[algo])
    return convert(entry, trial.params, algo)


def convert(entry: dict[str, Any], params: dict[str, Any], algo: str) -> dict[str, Any]:
    """A trial's parameters as settings of a config. Only a learner from rollouts lets its rate fall."""
    settings = dict(params)
    if learner_kind(algo) == "rollouts":
        settings["learning_rate"] = f"lin_{params['learning_rate']}"
    for name in ("gamma", "gae_lambda"):
        if f"one_minus_{name}" in settings:
            settings[name] = 1 - settings.pop(f"one_minus_{name}")
    options = [name for name in ("n_circuits", "circuit_size", "input_gain") if name in settings]
    settings["policy_kwargs"] = {name: settings.pop(name) for name in options}
    return merged({"policy_kwargs": entry.get("policy_kwargs")}, settings)


def _for_rollouts(entry: dict[str, Any], trial: optuna.Trial, algorithm: type) -> None:
    trial.suggest_float("ent_coef", 1e-4, 0.3, log=True)
    if issubclass(algorithm, FeedbackSVPG):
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
    # Rollouts of one step are a bandit's, which has no horizon.
    if entry.get("n_steps") != 1:
        _horizons(trial)
        trial.suggest_categorical("n_steps", [16, 32, 64, 128, 256])
        trial.suggest_categorical("n_epochs", [1, 2, 4, 8])


def _for_steps(entry: dict[str, Any], trial: optuna.Trial, algorithm: type) -> None:
    trial.suggest_float("ent_coef", 1e-4, 0.3, log=True)
    trial.suggest_float("learning_rate", 3e-5, 1e-2, log=True)
    _horizons(trial)


def _for_replay(entry: dict[str, Any], trial: optuna.Trial, algorithm: type) -> None:
    trial.suggest_float("learning_rate", 3e-4, 1e-2, log=True)
    trial.suggest_float("one_minus_gamma", 1e-3, 0.1, log=True)
    trial.suggest_float("tau", 2e-3, 5e-2, log=True)
    trial.suggest_categorical("batch_size", [64, 128, 256])
    trial.suggest_categorical("n_steps", [1, 3, 5])


def _horizons(trial: optuna.Trial) -> None:
    trial.suggest_float("one_minus_gamma", 1e-3, 0.1, log=True)
    trial.suggest_float("one_minus_gae_lambda", 1e-2, 0.2, log=True)


_SPACES: dict[str | None, Any] = {"rollouts": _for_rollouts, "steps": _for_steps, "replay": _for_replay}
