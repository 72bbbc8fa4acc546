"""Passing to a model what the env that it plays in says beside its observations: masks, and the actions it applied."""

import inspect
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv

from sb3_svpg.common.env_masks import EnvMasks, as_batch
from sb3_svpg.policy import RWTAPolicy


class OfferedMasks:
    """Those of envs that have just been reset. A model whose ``predict`` takes none, such as PPO, gets none."""

    def __init__(self, model: Any, envs: VecEnv) -> None:
        space = envs.action_space
        self.source = EnvMasks(envs) if _takes_masks(model) and not isinstance(space, spaces.Box) else None
        self.width = spaces.flatdim(space) * (2 if isinstance(space, spaces.MultiBinary) else 1)
        policy = _policy_of(model)
        self.memory = policy.memory if isinstance(policy, RWTAPolicy) else None
        # A policy that learned with masks must be told that all is allowed.
        self.none = [None] * envs.num_envs if isinstance(policy, RWTAPolicy) and policy.masks.are_expected else None
        self.masks = None if self.source is None else self.source.after_reset() or self.none

    def follow(self, dones: np.ndarray, infos: list[dict[str, Any]], state: Any = None) -> None:
        """:param state: from ``predict``. It is told of any other action that an env applied."""
        if self.source is not None:
            self.masks = self.source.after_step(dones, infos) or self.none
        if self.memory is not None and state is not None:
            self.memory.amend(state[0], infos)

    def option(self, rows: list[int] | None = None) -> dict[str, Any]:
        """The keyword argument of ``predict`` for these envs, if there is one."""
        if self.masks is None:
            return {}
        return {"action_masks": as_batch(self.masks if rows is None else [self.masks[row] for row in rows], self.width)}


def _policy_of(model: Any) -> Any:
    return _policy_of(model.model) if "model" in getattr(model, "__dict__", ()) else getattr(model, "policy", model)


def _takes_masks(model: Any) -> bool:
    """A stand-in passes on whatever it is given, and keeps the model that it stands for as ``model``."""
    parameters = inspect.signature(model.predict).parameters
    passes_on = any(one.kind is one.VAR_KEYWORD for one in parameters.values()) and hasattr(model, "model")
    return "action_masks" in parameters or (passes_on and _takes_masks(model.model))
