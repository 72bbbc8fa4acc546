"""What a user tells ``observe``: as one Gymnasium env gives it, or for each of several."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sb3_svpg.kernels.learners.modulation import GOES_ON, TERMINATED, TRUNCATED

_NUMBERS, _FLAGS = (float, int, np.floating, np.integer), (bool, np.bool_)


def for_each_env(name: str, given: Any, n_envs: int) -> np.ndarray:
    if n_envs == 1 and isinstance(given, _NUMBERS):
        return np.array([float(given)])
    values = np.asarray(given)
    if values.dtype.kind not in "biuf" or values.size != n_envs:
        raise ValueError(f"{name} must have one number for each of {n_envs} env(s); got {given!r}")
    return values.astype(np.float64).ravel()


def endings_of(terminated: Any, truncated: Any, going_on: np.ndarray) -> np.ndarray:
    """:param going_on: the very array to return if no episode has ended."""
    if (n_envs := len(going_on)) == 1 and type(terminated) in _FLAGS and type(truncated) in _FLAGS:
        return np.array([TERMINATED if terminated else TRUNCATED], np.uint8) if terminated or truncated else going_on
    ended, cut = _flags("terminated", terminated, n_envs), _flags("truncated", truncated, n_envs)
    endings = [TERMINATED if one else TRUNCATED if other else GOES_ON for one, other in zip(ended, cut, strict=True)]
    return going_on if endings.count(GOES_ON) == n_envs else np.array(endings, np.uint8)


def _flags(name: str, given: Any, n_envs: int) -> list[float]:
    flags = for_each_env(name, given, n_envs).tolist()
    if not set(flags) <= {0, 1}:
        raise ValueError(f"{name} must be True or False; got {given!r}")
    return flags


def in_info(info: Any, keys: list[str], n_envs: int) -> list[Any]:
    """Each env's value under the first of the keys that any has, with None where it has none; else an empty list.

    :param info: that of one env, that of a Gymnasium vector env, or SB3's list.
    """
    if not isinstance(info, Mapping) and not (
        isinstance(info, list | tuple) and len(info) == n_envs and all(isinstance(one, Mapping) for one in info)
    ):
        raise ValueError(f"info must be a dict, or a list with one for each of {n_envs} env(s); got {info!r}")
    for key in keys:
        if not isinstance(info, Mapping):
            if any(one.get(key) is not None for one in info):
                return [one.get(key) for one in info]
        elif info.get(key) is not None:
            values = info[key] if n_envs > 1 or f"_{key}" in info else [info[key]]
            values = [
                value if has else None for value, has in zip(values, info.get(f"_{key}", [True] * n_envs), strict=True)
            ]
            # An env that has been reset keeps its last step's info apart.
            finals = in_info(info.get("final_info", {}), [key], n_envs) or values
            return [value if final is None else final for value, final in zip(values, finals, strict=True)]
    return in_info(info["final_info"], keys, n_envs) if isinstance(info, Mapping) and "final_info" in info else []
