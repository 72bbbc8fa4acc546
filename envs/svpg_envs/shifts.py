"""Small random shifts and warps of pictures, to train on."""

import math
from numbers import Integral, Real

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs

from svpg_envs.wrappers import RandomObservation

_KNOTS = 4


class _MovedPicture(RandomObservation):
    """Pixels move along the rows and the columns, alike in every channel. The edge fills any gap."""

    def __init__(self, env: gym.Env, axes: tuple[int, int] | None, shape: tuple[int, ...] | None) -> None:
        super().__init__(env)
        space = env.observation_space
        self.shape = own = tuple((space.shape or ()) if shape is None else shape)
        if not (isinstance(space, spaces.Box | spaces.MultiBinary) and len(own) >= 2):
            raise ValueError(f"{type(self).__name__} needs a Box of pictures, or their shape; got {space}")
        if math.prod(own) != math.prod(space.shape):
            raise ValueError(f"Observations of shape {space.shape} hold no picture of shape {own}")
        has_channels_last = len(own) > 2 and own[-1] < min(own[-3:-1])
        self.axes = [1 + axis % len(own) for axis in axes or ((-3, -2) if has_channels_last else (-2, -1))]
        self.sides = [own[axis - 1] for axis in self.axes]
        self.order = [0, *self.axes, *(axis for axis in range(1, len(own) + 1) if axis not in self.axes)]
        self.order_back = np.argsort(self.order).tolist()

    def disturb(self, batch: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        pictures = batch.reshape(-1, *self.shape).transpose(self.order)
        moved = self._move(pictures.reshape(math.prod(pictures.shape[:3]), -1), len(batch), rng)
        return np.ascontiguousarray(moved.reshape(pictures.shape).transpose(self.order_back)).reshape(batch.shape)

    def _move(self, pixels: np.ndarray, n_pictures: int, rng: np.random.Generator) -> np.ndarray:
        """:param pixels: of shape (picture x row x column, channel)."""
        raise NotImplementedError

    def _places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        height, width = self.sides
        return (rows + height * np.arange(len(rows), dtype=rows.dtype)[:, None, None]) * width + columns


class RandomShift(_MovedPicture, RecordConstructorArgs):
    """Move each observation up to ``pixels`` up or down, and left or right. The edge fills the gap.

    :param axes: those of the rows and the columns. By default, the last two of a picture with its channels first.
    :param shape: that of the picture, if the observations are flattened.
    """

    def __init__(
        self, env: gym.Env, pixels: int = 2, axes: tuple[int, int] | None = None, shape: tuple[int, ...] | None = None
    ) -> None:
        RecordConstructorArgs.__init__(self, pixels=pixels, axes=axes, shape=shape)
        _MovedPicture.__init__(self, env, axes, shape)
        if isinstance(pixels, bool) or not isinstance(pixels, Integral) or not 0 <= pixels < min(self.sides):
            raise ValueError(f"pixels must be an integer from 0 to {min(self.sides) - 1}; got {pixels!r}")
        self.pixels: int = int(pixels)
        shifts = np.arange(-self.pixels, self.pixels + 1)[:, None]
        self.sources: list[np.ndarray] = [(np.arange(side) + shifts).clip(0, side - 1) for side in self.sides]

    def _move(self, pixels: np.ndarray, n_pictures: int, rng: np.random.Generator) -> np.ndarray:
        down, across = rng.integers(2 * self.pixels + 1, size=(2, n_pictures))
        return pixels.take(self._places(self.sources[0][down, :, None], self.sources[1][across, None]), 0)


class RandomWarp(_MovedPicture, RecordConstructorArgs):
    """Bend each observation smoothly: a 4 x 4 grid of points moves at random, and the pixels between them follow.

    :param pixels: standard deviation of a point's move, down and across.
    :param axes: as for :class:`RandomShift`.
    :param shape: likewise.
    """

    def __init__(
        self, env: gym.Env, pixels: float = 1, axes: tuple[int, int] | None = None, shape: tuple[int, ...] | None = None
    ) -> None:
        RecordConstructorArgs.__init__(self, pixels=pixels, axes=axes, shape=shape)
        _MovedPicture.__init__(self, env, axes, shape)
        if min(self.sides) < 2:
            raise ValueError(f"RandomWarp needs pictures of at least 2 x 2; got {self.sides[0]} x {self.sides[1]}")
        if isinstance(pixels, bool) or not isinstance(pixels, Real) or not 0 <= pixels < min(self.sides):
            raise ValueError(f"pixels must be a number from 0 to below {min(self.sides)}; got {pixels!r}")
        self.pixels: float = float(pixels)
        distances = (np.linspace(0, _KNOTS - 1, side)[:, None] - np.arange(_KNOTS) for side in self.sides)
        self.pulls: list[np.ndarray] = [np.maximum(1 - abs(distance), 0).astype(np.float32) for distance in distances]

    def _move(self, pixels: np.ndarray, n_pictures: int, rng: np.random.Generator) -> np.ndarray:
        knots = self.pixels * rng.standard_normal((2, n_pictures, _KNOTS, _KNOTS), np.float32)
        sources = self.pulls[0] @ knots @ self.pulls[1].T + np.indices(self.sides, np.float32)[:, None]
        last = np.array(self.sides, np.float32)[:, None, None, None] - 1
        sources = sources.clip(0, last)
        corners = np.minimum(np.floor(sources), last - 1)
        (down, across), places = (sources - corners)[..., None], self._places(*corners.astype(np.intp))
        levels, width = pixels.astype(np.result_type(pixels, np.float32)), self.sides[1]
        upper, lower = (
            _between(levels[row:].take(places, 0), levels[row + 1 :].take(places, 0), across) for row in (0, width)
        )
        warped = _between(upper, lower, down).clip(levels.min(), levels.max())
        return (warped if pixels.dtype.kind == "f" else warped.round()).astype(pixels.dtype)


def _between(first: np.ndarray, second: np.ndarray, share: np.ndarray) -> np.ndarray:
    return first + share * (second - first)
