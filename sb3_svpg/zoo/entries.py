"""A zoo config's entry for one env: choosing it, checking it, and merging overrides into it."""

import inspect
from copy import deepcopy
from typing import Any

import torch as th
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.base_class import BaseAlgorithm

from sb3_svpg.algorithms.svpg import SVPG
from sb3_svpg.baselines import ANN2SNN, BP, BPTT, EP
from sb3_svpg.common.checks import check_choice, check_integer, check_known
from sb3_svpg.policy import POLICY_OPTIONS

OUR_ALGORITHMS: dict[str, type[BaseAlgorithm]] = {"svpg": SVPG, "bp": BP, "bptt": BPTT, "ann2snn": ANN2SNN, "ep": EP}
ALGORITHMS: dict[str, type[BaseAlgorithm]] = {**OUR_ALGORITHMS, "a2c": A2C, "ppo": PPO}
# Keys that change what the model sees, and that a saved model does not carry.
WRAPPER_KEYS = ("normalize", "frame_stack", "env_wrapper", "vec_env_wrapper")
_ZOO_KEYS = ("n_envs", "n_timesteps", "env_kwargs", "eval_env_kwargs", "monitor_kwargs", "callback", *WRAPPER_KEYS)
_SET_BY_FLAGS = {"self", "env", "tensorboard_log", "seed", "verbose", "device", "_init_setup_model"}


def choose_entry(config: dict[str, Any], env_id: str, source: object) -> dict[str, Any]:
    entry = config.get(env_id, config.get("default"))
    if env_id not in config and (close := [name for name in config if str(name).lower().strip() == env_id.lower()]):
        raise ValueError(f"{source} has an entry {close[0]!r}; the env's id is {env_id!r}")
    if not isinstance(entry, dict):
        raise ValueError(
            f"{source} has no settings for {env_id} and no 'default' ones. It has: {', '.join(map(str, config))}"
        )
    return deepcopy(entry)


def check_entry(entry: dict[str, Any], algo: str) -> None:
    constructors: list[Any] = [ALGORITHMS[algo], *([A2C] if issubclass(ALGORITHMS[algo], BP) else [])]
    specs = [inspect.getfullargspec(constructor.__init__) for constructor in constructors]
    arguments = {name for spec in specs for name in (*spec.args, *spec.kwonlyargs)} - _SET_BY_FLAGS
    check_known(f"setting for {algo}", entry, {*arguments, *_ZOO_KEYS, "policy_kwargs"})
    for name in ("policy", "n_timesteps"):
        if entry.get(name) is None:
            raise ValueError(f"The settings need {name!r}")
    for name in ("n_timesteps", "n_envs"):
        value = entry.get(name, 1)
        check_integer(name, int(value) if isinstance(value, float) and value.is_integer() else value, 1)
    for name in ("learning_rate", "clip_range"):
        if isinstance(value := entry.get(name), str) and not _is_linear_schedule(value):
            raise ValueError(f"{name} must be a number, or a falling schedule such as lin_0.01; got {value!r}")
    if algo == "svpg" and entry["policy"] == "RWTAPolicy":
        check_known("policy option", policy_options(entry), POLICY_OPTIONS)


def policy_options(entry: dict[str, Any]) -> dict[str, Any]:
    """``policy_kwargs`` as a dict. As in rl-zoo, a string is Python code."""
    options = entry.get("policy_kwargs") or {}
    if isinstance(options, str):
        from rl_zoo3 import exp_manager

        try:
            options = eval(options, {**vars(exp_manager), "torch": th})
        except (SyntaxError, NameError, AttributeError) as error:
            raise ValueError(f"policy_kwargs {options!r} is not valid Python: {error}") from error
    if not isinstance(options, dict):
        raise ValueError(f"policy_kwargs must be a mapping; got {options!r}")
    return dict(options)


def with_optimizer_class(options: dict[str, Any]) -> dict[str, Any]:
    """Let plain yaml name a torch optimizer."""
    if not isinstance(name := options.get("optimizer_class"), str):
        return options
    check_choice("optimizer_class", name, [name for name in th.optim.__all__ if name[0].isupper()])
    return {**options, "optimizer_class": getattr(th.optim, name)}


def merged(entry: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """The entry with the overrides; their ``policy_kwargs`` add to the entry's, where rl-zoo would replace them."""
    if "policy_kwargs" not in overrides:
        return {**entry, **overrides}
    return {**entry, **overrides, "policy_kwargs": {**policy_options(entry), **policy_options(overrides)}}


def _is_linear_schedule(text: str) -> bool:
    try:
        return text.startswith("lin_") and text.count("_") == 1 and float(text[4:]) >= 0
    except ValueError:
        return False
