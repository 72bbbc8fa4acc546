"""The actions that an agent may take in each env that it learns in."""

import warnings
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from sb3_svpg.common.env_masks import EnvMasks, as_batch
from sb3_svpg.policy import RWTAPolicy


class MaskReader:
    """It gives an env's masks as ``policy.decide`` takes them."""

    def __init__(self, policy: RWTAPolicy, env: VecEnv) -> None:
        self.masks, self.offered, self.n_envs = policy.masks, EnvMasks(env), env.num_envs
        self.has_warned = False

    def after_reset(self, observation: Any) -> np.ndarray | None:
        return self._checked(self.offered.after_reset(), observation)

    def after_step(self, observation: Any, dones: np.ndarray, infos: list[dict[str, Any]]) -> np.ndarray | None:
        offered = self.offered.after_step(dones, infos)
        return None if offered is None and self.masks.key is None else self._checked(offered, observation)

    def _checked(self, offered: list[Any] | None, observation: Any) -> np.ndarray | None:
        masks = self.masks
        if offered is None:
            return masks.checked(masks.observed(observation), self.n_envs)
        if not masks.are_possible:
            if not self.has_warned:
                self.has_warned = True
                warnings.warn(f"This env offers action masks, which are not used: {masks.space} is a Box", stacklevel=2)
            return None
        if masks.key is None:
            masks.expect()
        return masks.checked(as_batch(offered, masks.width), self.n_envs)
