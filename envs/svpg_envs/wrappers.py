"""Small wrappers that work on any env with Box observations or actions."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs

from svpg_envs.noise import Level, Noise


class EvenlySpacedActions(gym.ActionWrapper, RecordConstructorArgs):
    """Discrete actions over a Box of one number. Unlike Gymnasium's ``DiscretizeAction``, it includes the ends."""

    def __init__(self, env: gym.Env, n_actions: int) -> None:
        RecordConstructorArgs.__init__(self, n_actions=n_actions)
        gym.ActionWrapper.__init__(self, env)
        space = env.action_space
        if not (isinstance(space, spaces.Box) and space.shape == (1,) and space.is_bounded()):
            raise ValueError(f"EvenlySpacedActions needs a bounded Box of shape (1,); got {space}")
        if n_actions < 2:
            raise ValueError(f"n_actions must be at least 2; got {n_actions!r}")
        self.values = np.linspace(space.low, space.high, n_actions, dtype=space.dtype)
        self.action_space = spaces.Discrete(n_actions)

    def action(self, action: Any) -> np.ndarray:
        if not 0 <= action < len(self.values):
            raise ValueError(f"action must be from 0 to {len(self.values) - 1}; got {action!r}")
        return self.values[action].copy()


class UnitObservation(gym.ObservationWrapper, RecordConstructorArgs):
    """Clip each element to its range from ``low`` to ``high``, and map that range to [0, 1]."""

    def __init__(self, env: gym.Env, low: Sequence[float], high: Sequence[float]) -> None:
        RecordConstructorArgs.__init__(self, low=low, high=high)
        gym.ObservationWrapper.__init__(self, env)
        self.low, self.width = np.array(low), np.subtract(high, low)
        if self.low.shape != env.observation_space.shape or not np.all((self.width > 0) & np.isfinite(self.width)):
            raise ValueError(f"Need finite low < high of shape {env.observation_space.shape}; got {low} and {high}")
        self.observation_space = spaces.Box(0, 1, self.low.shape, np.float32)

    def observation(self, observation: np.ndarray) -> np.ndarray:
        return ((observation - self.low) / self.width).clip(0, 1).astype(np.float32)


class RandomObservation(gym.ObservationWrapper):
    """A random change that can be made to a whole batch. It has its own generator, seeded by ``reset``, so a seed gives
    the same episode however strong the change is.
    """

    def __init__(self, env: gym.Env) -> None:
        gym.ObservationWrapper.__init__(self, env)
        self.rng = np.random.default_rng()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self.rng = np.random.default_rng(seed).spawn(1)[0]
        return super().reset(seed=seed, options=options)

    def observation(self, observation: np.ndarray) -> np.ndarray:
        return self.disturb(np.asarray(observation)[None], self.rng)[0]

    def disturb(self, batch: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError


class ObservationNoise(RandomObservation, RecordConstructorArgs):
    """Add a :class:`svpg_envs.noise.Noise`, clipped to the space.

    :param unit: what a standard deviation or half width of 1 stands for, such as 255 for bytes.
    """

    def __init__(self, env: gym.Env, noise: str = "gaussian", level: Level = 0.1, unit: float = 1) -> None:
        RecordConstructorArgs.__init__(self, noise=noise, level=level, unit=unit)
        RandomObservation.__init__(self, env)
        space = env.observation_space
        if not isinstance(space, spaces.Box):
            raise ValueError(f"ObservationNoise needs a Box observation space; got {space}")
        self.bounds = space.low, space.high
        self.noise = Noise(noise, level, self.bounds, unit)
        if noise not in ("gaussian", "uniform") and not space.is_bounded():
            raise ValueError(f"{noise} noise sets elements to their bounds, so it needs a bounded Box; got {space}")

    def disturb(self, batch: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.noise(batch, rng)


class AliveReward(gym.RewardWrapper, RecordConstructorArgs):
    """Pay 1 on every step, the last one too."""

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gym.RewardWrapper.__init__(self, env)

    def reward(self, reward: Any) -> float:
        return 1.0
