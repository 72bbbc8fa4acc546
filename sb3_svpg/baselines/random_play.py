"""Random play: the score that needs no learning."""

from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium import spaces


class RandomPlay:
    """It draws every action evenly from the space, whatever it sees, and also when asked to be deterministic."""

    def __init__(self, action_space: spaces.Space, seed: int = 0) -> None:
        self.action_space = deepcopy(action_space)
        self.action_space.seed(seed)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, None]:
        """One action for each row of a batch of observations."""
        rows = next(iter(observation.values())) if isinstance(observation, dict) else observation
        return np.array([self.action_space.sample() for _ in rows]), None
