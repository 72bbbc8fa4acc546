"""Random play: the score that needs no learning."""

from copy import deepcopy
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from sb3_svpg.policy.actions import ActionDecoder
from sb3_svpg.policy.masks import Masks


def with_arrays_only(env: gym.Env) -> gym.Env:
    """An observation that a vector env cannot stack, such as a Tuple or a text, is replaced by a constant."""
    space = env.observation_space
    if all(part.shape is not None for part in (space.values() if isinstance(space, spaces.Dict) else [space])):
        return env
    return gym.wrappers.TransformObservation(env, lambda _: np.zeros(1, np.float32), spaces.Box(0, 1, (1,)))


class RandomPlay:
    """It draws every action evenly from the space, whatever it sees, and also when asked to be deterministic."""

    def __init__(self, action_space: spaces.Space, seed: int = 0) -> None:
        self.action_space = deepcopy(action_space)
        self.action_space.seed(seed)

    @cached_property
    def _decoder(self) -> ActionDecoder:
        return ActionDecoder(self.action_space, 2)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[np.ndarray, None]:
        """One action for each row of a batch of observations; with masks, among those that are allowed."""
        rows = next(iter(observation.values())) if isinstance(observation, dict) else observation
        if action_masks is None:
            return np.array([self.action_space.sample() for _ in rows]), None
        decoder = self._decoder
        allowed = Masks(decoder, self.action_space).checked(action_masks, len(rows))
        assert allowed is not None
        return decoder.best((1 + self.action_space.np_random.random(allowed.shape)) * allowed), None
