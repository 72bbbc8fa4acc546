"""Small random shifts of pictures, to train on."""

from numbers import Integral
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from numpy.lib.stride_tricks import sliding_window_view

from svpg_envs.wrappers import RandomObservation


class RandomShift(RandomObservation, RecordConstructorArgs):
    """Move each observation up to ``pixels`` up or down, and left or right. The edge fills the gap.

    :param axes: those of the rows and the columns. By default, the last two of a picture with its channels first.
    """

    def __init__(self, env: gym.Env, pixels: int = 2, axes: tuple[int, int] | None = None) -> None:
        RecordConstructorArgs.__init__(self, pixels=pixels, axes=axes)
        RandomObservation.__init__(self, env)
        space = env.observation_space
        if not (isinstance(space, spaces.Box) and len(space.shape) >= 2):
            raise ValueError(f"RandomShift needs a Box of pictures; got {space}")
        has_channels_last = len(space.shape) > 2 and space.shape[-1] < min(space.shape[-3:-1])
        self.axes = [1 + axis % len(space.shape) for axis in axes or ((-3, -2) if has_channels_last else (-2, -1))]
        shortest = min(space.shape[axis - 1] for axis in self.axes)
        if isinstance(pixels, bool) or not isinstance(pixels, Integral) or not 0 <= pixels < shortest:
            raise ValueError(f"pixels must be an integer from 0 to {shortest - 1}; got {pixels!r}")
        self.pixels: int = int(pixels)

    def disturb(self, batch: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        pictures: Any = np.moveaxis(batch, self.axes, (1, 2))
        margins = [(self.pixels,) * 2 if axis in (1, 2) else (0, 0) for axis in range(batch.ndim)]
        crops = sliding_window_view(np.pad(pictures, margins, "edge"), pictures.shape[1:3], (1, 2))
        rows, columns = rng.integers(2 * self.pixels + 1, size=(2, len(batch)))
        return np.ascontiguousarray(np.moveaxis(crops[np.arange(len(batch)), rows, columns], (-2, -1), self.axes))
