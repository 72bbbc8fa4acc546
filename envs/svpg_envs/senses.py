"""Wrappers that change what an agent is told: fewer readings, its last reward, or its masks by a method."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs


class KeptReadings(gym.ObservationWrapper, RecordConstructorArgs):
    """Show only these elements of a flat Box: the positions, say, so that the velocities must be remembered."""

    def __init__(self, env: gym.Env, kept: Sequence[int]) -> None:
        RecordConstructorArgs.__init__(self, kept=kept)
        gym.ObservationWrapper.__init__(self, env)
        space, self.kept = env.observation_space, np.asarray(kept)
        if not (isinstance(space, spaces.Box) and len(space.shape) == 1):
            raise ValueError(f"KeptReadings needs a flat Box of observations; got {space}")
        if self.kept.ndim != 1 or self.kept.dtype.kind not in "iu" or not set(kept) <= set(range(space.shape[0])):
            raise ValueError(f"kept must list elements from 0 to {space.shape[0] - 1}; got {kept!r}")
        self.observation_space = spaces.Box(space.low[self.kept], space.high[self.kept], dtype=space.dtype.type)

    def observation(self, observation: np.ndarray) -> np.ndarray:
        return observation[self.kept]


class LastReward(gym.Wrapper, RecordConstructorArgs):
    """Add the last reward to the observation, which becomes a Dict, so that a memory can hold rewards too."""

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        space = env.observation_space
        self.is_dict = isinstance(space, spaces.Dict)
        parts = dict(space.spaces) if isinstance(space, spaces.Dict) else {"observation": space}
        if "last_reward" in parts:
            raise ValueError("The observation already has a key 'last_reward'")
        self.observation_space = spaces.Dict(parts | {"last_reward": spaces.Box(-np.inf, np.inf, (1,), np.float32)})

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._with(observation, 0.0), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, *rest = self.env.step(action)
        return self._with(observation, reward), reward, *rest  # type: ignore[return-value]

    def _with(self, observation: Any, reward: Any) -> dict[str, Any]:
        parts = observation if self.is_dict else {"observation": observation}
        return {**parts, "last_reward": np.array([reward], np.float32)}


class MasksByMethod(gym.Wrapper, RecordConstructorArgs):
    """Offer ``info["action_mask"]`` by an ``action_masks()`` method too, which sb3-contrib's MaskablePPO needs."""

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self.info: dict[str, Any] = {}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        _, self.info = result = self.env.reset(seed=seed, options=options)
        return result

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        *_, self.info = result = self.env.step(action)
        return result

    def action_masks(self) -> np.ndarray:
        if "action_mask" not in self.info:
            raise ValueError(f"MasksByMethod needs an 'action_mask' in every info; got the keys {list(self.info)}")
        return self.info["action_mask"]
