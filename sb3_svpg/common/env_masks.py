"""The action masks that a vector env offers, in whichever of the usual ways."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from sb3_svpg.common.vec_envs import in_each_env, layers

MASK_KEYS = ("action_mask", "action_masks")


class EnvMasks:
    """An env offers them by an ``action_masks()`` method, as for sb3-contrib, or in its infos, as Gymnasium's Taxi.

    They come as a list of each env's mask as it was given, with None for one that gave none; or as None if none did.
    """

    def __init__(self, env: VecEnv) -> None:
        self.env, inside = env, layers(env)
        self.core = inside[-1]
        self.vectorised = next((layer for layer in inside if getattr(layer, "action_masks", None) is not None), None)
        kinds = in_each_env(env, _has_callable_masks)
        self.is_sb3s = kinds is not None
        self.is_callable = _foreign_has_callable_masks(env) if kinds is None else kinds[0]
        self.has_method = self.vectorised is not None or self.is_callable is not None
        self._firsts = self._after_resets()

    def after_reset(self) -> list[Any] | None:
        self._firsts = self._after_resets()
        return self.by_method() or self._firsts

    def after_step(self, dones: np.ndarray, infos: Sequence[dict[str, Any]]) -> list[Any] | None:
        if self.has_method and (masks := self.by_method()):
            return masks
        masks = in_infos(infos)
        if True not in (ended := dones.tolist()):
            return masks
        # An env that has ended is already in its next episode, whose mask SB3 keeps apart. Where a vector env has left
        # that as it was, as SuperSuit's does, the step's own info is of the next episode.
        known, self._firsts = self._firsts, self._after_resets()
        if masks is None and self._firsts is None:
            return None
        masks, known, firsts = (own or [None] * len(ended) for own in (masks, known, self._firsts))
        for env, first in enumerate(firsts):
            if ended[env] and (self.is_sb3s or first is not known[env]):
                masks[env] = first
        return _given(masks)

    def by_method(self) -> list[Any] | None:
        """Some envs keep an array under that name."""
        if self.vectorised is not None:
            masks = self.vectorised.action_masks
            return _given(masks() if callable(masks) else masks)
        if self.is_callable is None:
            return None
        return _given(self.env.env_method("action_masks") if self.is_callable else self.env.get_attr("action_masks"))

    def _after_resets(self) -> list[Any] | None:
        return in_infos(getattr(self.core, "reset_infos", ()))


def _has_callable_masks(env: gym.Env) -> bool | None:
    """None if it has no ``action_masks``."""
    return callable(env.get_wrapper_attr("action_masks")) if env.has_wrapper_attr("action_masks") else None


def _foreign_has_callable_masks(env: VecEnv) -> bool | None:
    try:
        found = env.get_attr("action_masks")
    except (AttributeError, NotImplementedError):
        return None
    return None if found is None else callable(found) or callable(found[0])


def _given(masks: Any) -> list[Any] | None:
    return None if masks is None or all(mask is None for mask in masks) else list(masks)


def in_infos(infos: Sequence[dict[str, Any]]) -> list[Any] | None:
    for key in MASK_KEYS:
        for info in infos:
            if key in info:
                return _given([one.get(key) for one in infos])
    return None


def as_batch(masks: list[Any], width: int) -> Any:
    """One array if they are all flat and alike, and else a list. An env that gave none may take any action."""
    whole = [np.ones(width, bool) if mask is None else mask for mask in masks]
    return np.array(whole) if all(type(mask) is np.ndarray and mask.shape == (width,) for mask in whole) else whole
