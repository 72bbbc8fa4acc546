"""Passing an env's action masks to a model that plays in it."""

import inspect
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv

from sb3_svpg.common.env_masks import EnvMasks, as_batch


class OfferedMasks:
    """Those of envs that have just been reset. A model whose ``predict`` takes none, such as PPO, gets none."""

    def __init__(self, model: Any, envs: VecEnv) -> None:
        space = envs.action_space
        self.source = EnvMasks(envs) if _takes_masks(model) and not isinstance(space, spaces.Box) else None
        self.width = spaces.flatdim(space) * (2 if isinstance(space, spaces.MultiBinary) else 1)
        self.masks = None if self.source is None else self.source.after_reset()

    def follow(self, dones: np.ndarray, infos: list[dict[str, Any]]) -> None:
        if self.source is not None:
            self.masks = self.source.after_step(dones, infos)

    def option(self, rows: list[int] | None = None) -> dict[str, Any]:
        """The keyword argument of ``predict`` for these envs, if there is one."""
        if self.masks is None:
            return {}
        return {"action_masks": as_batch(self.masks if rows is None else [self.masks[row] for row in rows], self.width)}


def _takes_masks(model: Any) -> bool:
    """A stand-in passes on whatever it is given, and keeps the model that it stands for as ``model``."""
    parameters = inspect.signature(model.predict).parameters
    passes_on = any(one.kind is one.VAR_KEYWORD for one in parameters.values()) and hasattr(model, "model")
    return "action_masks" in parameters or (passes_on and _takes_masks(model.model))
