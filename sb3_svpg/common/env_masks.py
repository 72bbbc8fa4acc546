"""The action masks that a vector env offers, in whichever of the usual ways."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

MASK_KEYS = ("action_mask", "action_masks")


class EnvMasks:
    """An env offers them by an ``action_masks()`` method, as for sb3-contrib, or in its infos, as Gymnasium's Taxi."""

    def __init__(self, env: VecEnv) -> None:
        self.env, self.is_vectorised = env, callable(getattr(env, "action_masks", None))
        try:
            self.has_method = self.is_vectorised or env.has_attr("action_masks")
        except NotImplementedError:
            self.has_method = False
        # Some envs keep an array under that name. In a subprocess there is no safe way to ask.
        is_near = self.has_method and not self.is_vectorised and isinstance(env.unwrapped, DummyVecEnv)
        self.is_array = is_near and not callable(env.get_attr("action_masks", 0)[0])

    def after_reset(self) -> list[Any] | None:
        """Each env's mask as it was given, or None for one that gave none. None if no env did."""
        return self._by_method() if self.has_method else _in_infos(self.env.unwrapped.reset_infos)

    def after_step(self, dones: np.ndarray, infos: list[dict[str, Any]]) -> list[Any] | None:
        if self.has_method:
            return self._by_method()
        if True not in (ended := dones.tolist()):
            return _in_infos(infos)
        # An env that has ended is already in its next episode, of which its step's info says nothing.
        firsts = self.env.unwrapped.reset_infos
        return _in_infos([first if done else info for done, first, info in zip(ended, firsts, infos, strict=True)])

    def _by_method(self) -> list[Any] | None:
        if self.is_vectorised:
            masks = self.env.action_masks()  # type: ignore[attr-defined]
        else:
            masks = self.env.get_attr("action_masks") if self.is_array else self.env.env_method("action_masks")
        return None if masks is None or all(mask is None for mask in masks) else list(masks)


def _in_infos(infos: list[dict[str, Any]]) -> list[Any] | None:
    for key in MASK_KEYS:
        for info in infos:
            if key in info:
                return [one.get(key) for one in infos]
    return None


def as_batch(masks: list[Any], width: int) -> Any:
    """One array if they are all flat and alike, and else a list. An env that gave none may take any action."""
    whole = [np.ones(width, bool) if mask is None else mask for mask in masks]
    return np.array(whole) if all(type(mask) is np.ndarray and mask.shape == (width,) for mask in whole) else whole
