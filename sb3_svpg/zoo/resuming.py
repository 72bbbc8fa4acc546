"""Going on from a saved model. A setting that has changed since is applied, or refused by name."""

from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from sb3_svpg.common.saving import load_model
from sb3_svpg.zoo.entries import ENV_ARGUMENT_KEYS, WRAPPER_KEYS, algorithm_class, is_svpg
from sb3_svpg.zoo.recipe import Recipe
from sb3_svpg.zoo.runs import SavedRun


def continued(run: SavedRun, entry: dict[str, Any], env_id: str) -> dict[str, Any]:
    """The entry, with the run's env wherever the entry says nothing."""
    kept = (*WRAPPER_KEYS, *(ENV_ARGUMENT_KEYS if run.env_id == env_id else ()))
    entry = {**{key: run.entry[key] for key in kept if key in run.entry}, **entry}
    if (entry.get("normalize") not in (None, False)) != (run.statistics is not None):
        had = "with" if run.statistics else "with no saved"
        raise ValueError(f"{run.model} comes {had} VecNormalize statistics; got normalize={entry['normalize']!r}")
    if run.env_id and (entry.get("frame_stack") or 1) != (before := run.entry.get("frame_stack") or 1):
        raise ValueError(f"{run.model} was trained with frame_stack={before}; got {entry['frame_stack']!r}")
    return entry


def resume(run: SavedRun, recipe: Recipe, envs: VecEnv, arguments: dict[str, Any]) -> BaseAlgorithm:
    """:param arguments: those of a new model."""
    _check_normalization(run, recipe, envs)
    policy, options = arguments.pop("policy"), arguments.pop("policy_kwargs", {})
    if recipe.entry.get("policy_kwargs") == run.entry.get("policy_kwargs"):
        # Evaluated again, a lambda among them would count as changed.
        options = {}
    algorithm = algorithm_class(recipe.algo)
    if options and is_svpg(recipe.algo):
        arguments["policy_kwargs"], options = options, {}
    model = load_model(algorithm, run.model, envs, trusted=run.trusted, **arguments)
    for name, value in options.items():
        if value != (before := model.policy_kwargs.get(name, "its default")):
            raise ValueError(f"{run.model} was saved with {name}={before!r} in policy_kwargs; got {value!r}")
    wanted = algorithm.policy_aliases.get(policy) if isinstance(policy, str) else policy
    # With no run to compare with, the name may be only a config's default, which a subclass fits.
    fits = model.policy_class.__mro__ if run.env_id is None else (model.policy_class,)
    if recipe.entry["policy"] != run.entry.get("policy") and wanted not in fits:
        raise ValueError(f"{run.model} was saved with the policy {model.policy_class.__name__}; got {policy!r}")
    return model


def _check_normalization(run: SavedRun, recipe: Recipe, envs: VecEnv) -> None:
    if (normalized := unwrap_vec_normalize(envs)) is None:
        return
    for name, value in (recipe.training_env.normalize or {}).items():
        if name in ("gamma", "training"):
            setattr(normalized, name, value)
        elif value != (before := getattr(normalized, name)):
            raise ValueError(f"{run.model} was trained with {name}={before!r} in normalize; got {value!r}")
