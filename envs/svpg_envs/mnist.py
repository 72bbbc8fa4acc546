"""MNIST from reward alone."""

import os
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from svpg_envs.bandit import ClassificationBandit
from svpg_envs.mnist_data import load_split
from svpg_envs.noise import Level
from svpg_envs.shifts import RandomShift, RandomWarp
from svpg_envs.wrappers import ObservationNoise


class MNISTBandit(ClassificationBandit):
    """
    :param split: ``"train"``, ``"validation"`` (the last twelfth of the training file: 5,000 images) or ``"test"``.
    :param root: where the data is; by default ``$SVPG_DATA``, else the user's cache.
    :param download: fetch the files that are missing.
    :param as_image: observe 1 x 28 x 28 bytes, and not 784 floats in [0, 1].
    """

    def __init__(
        self,
        split: str = "train",
        root: str | os.PathLike[str] | None = None,
        download: bool = True,
        render_mode: str | None = None,
        as_image: bool = False,
    ) -> None:
        if as_image not in (True, False):
            raise ValueError(f"as_image must be true or false; got {as_image!r}")
        super().__init__(*load_split(split, root, download), 10, render_mode)
        self.as_image = as_image
        if as_image:
            self.observation_space = spaces.Box(0, 255, (1, *self.images.shape[1:]), np.uint8)

    def observe(self, indices: np.ndarray) -> np.ndarray:
        return self.images[indices, None] if self.as_image else super().observe(indices)


def make_mnist(shift: int = 0, warp: float = 0, **kwargs: Any) -> gym.Env:
    """
    :param shift: the pixels of a :class:`RandomShift`.
    :param warp: those of a :class:`RandomWarp`.
    """
    bandit = MNISTBandit(**kwargs)
    env = RandomWarp(bandit, warp, shape=bandit.images.shape[1:]) if warp else bandit
    return RandomShift(env, shift, shape=bandit.images.shape[1:]) if shift else env


def make_noisy_mnist(noise: str = "gaussian", level: Level = 0.1, **kwargs: Any) -> gym.Env:
    return ObservationNoise(make_mnist(**kwargs), noise, level, unit=255 if kwargs.get("as_image") else 1)


make_mnist.metadata = make_noisy_mnist.metadata = MNISTBandit.metadata  # type: ignore[attr-defined]
