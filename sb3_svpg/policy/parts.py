"""One array of an observation, checked and laid out as columns of numbers."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.preprocessing import is_image_space
from svpg_envs.array_input import as_numbers, in_order_of

MAX_INPUTS = 10_000_000
_FEWEST_PIXELS, _FEWEST_FLAT_PIXELS = 32, 196
_PICTURE_BOUNDS = ((0, 1), (0, 255), (-1, 1))
_SUPPORTED = (spaces.Box, spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary)


class Part:
    """One array of an observation, as columns of numbers: a Box as it is, a discrete value as one column per value."""

    def __init__(self, space: spaces.Space, name: str, least_spread: float = 0.0) -> None:
        """:param least_spread: an automatic gain treats its rates as having at least this, which keeps them quiet."""
        self.least_spread = least_spread
        if not isinstance(space, _SUPPORTED):
            raise ValueError(
                f"Unsupported {name} space {space}. Allowed: Box, Discrete, MultiDiscrete, MultiBinary, and a Dict of "
                "those. gymnasium.wrappers.FlattenObservation turns most others into a Box"
            )
        self.name, self.shape, self.is_image = name, space.shape or (), is_image_space(space)
        self.size, self.is_box = int(np.prod(self.shape)), isinstance(space, spaces.Box)
        self.dtype: np.dtype = np.dtype(space.dtype)
        self.names, self.counts = getattr(space, "columns", None), None
        if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
            self.counts = np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec).astype(np.int64)
            self.start, self.firsts = np.ravel(space.start).astype(np.int64), self.counts.cumsum() - self.counts
        self.width = self.size if self.counts is None else int(self.counts.sum())
        if self.width > MAX_INPUTS:
            raise ValueError(f"The {name} space {space} needs {self.width:,} inputs; the limit is {MAX_INPUTS:,}")
        bounds = (space.low, space.high) if isinstance(space, spaces.Box) else (0, 1)
        self.low, self.high = (np.broadcast_to(np.ravel(bound).astype(np.float64), self.width) for bound in bounds)

    @property
    def has_one_range(self) -> bool:
        return bool((self.low == self.low[0]).all() and (self.high == self.high[0]).all())

    def is_picture(self, strictly: bool) -> bool:
        """Whether it is many like readings on one scale, of which a seldom changing one should not be magnified.

        :param strictly: it must have a picture's bounds too, and if it is flat a picture's size.
        """
        is_flat = len(self.shape) < 2
        if self.width < _FEWEST_PIXELS or not self.has_one_range or (is_flat and self.low[0] != 0):
            return False
        is_large = not (is_flat and self.is_box) or self.width >= _FEWEST_FLAT_PIXELS
        return not strictly or (is_large and (self.low[0], self.high[0]) in _PICTURE_BOUNDS and not self.names)

    def columns(self, observation: Any) -> tuple[np.ndarray, bool]:
        values = observation
        if type(values) is not np.ndarray or values.dtype.kind == "O":
            values = as_numbers(f"The {self.name}", in_order_of(self.names, observation))
        if self.shape == (1,) and values.ndim == 1 and len(values) > 1:
            values = values[:, None]
        if self.is_image and values.ndim >= 3 and values.shape[-3:] != self.shape:
            # SB3 trains on channel-first images, while the env gives them channel-last.
            moved = np.moveaxis(values, -1, -3)
            values = moved if moved.shape[-3:] == self.shape else values
        batched = values.shape != self.shape
        if batched and (values.ndim == 0 or values.shape[1:] != self.shape):
            raise ValueError(
                f"The {self.name} must have shape {self.shape}, or be a batch of those; got {values.shape}"
            )
        if values.dtype.kind not in "biuf":
            raise ValueError(f"The {self.name} must hold numbers; got dtype {values.dtype}")
        values = values.reshape(-1, self.size)
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            sample, element = np.argwhere(~np.isfinite(values))[0]
            raise ValueError(
                f"The {self.name} is not finite: element {element} of env {sample} is {values[sample, element]}"
            )
        return (values if self.counts is None else self._one_hot(values, self.counts)), batched

    def _one_hot(self, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
        ranks = values.astype(np.int64) - self.start
        if (wrong := (ranks < 0) | (ranks >= counts) | (ranks + self.start != values)).any():
            sample, element = np.argwhere(wrong)[0]
            first, last = self.start[element], self.start[element] + counts[element] - 1
            raise ValueError(
                f"The {self.name} must be an integer from {first} to {last}; got {values[sample, element]}"
            )
        columns = np.zeros((len(values), self.width), np.float32)
        np.put_along_axis(columns, ranks + self.firsts, 1, axis=1)
        return columns


def parts_of(space: spaces.Space) -> list[Part]:
    """Of an observation, in the order of its keys."""
    if isinstance(space, spaces.Dict) and space.spaces:
        return [Part(part, f"observation[{key!r}]") for key, part in space.items()]
    return [Part(space, "observation")]
