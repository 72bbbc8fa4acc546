"""MNIST from reward alone."""

import os
from typing import Any

import gymnasium as gym

from svpg_envs.bandit import ClassificationBandit
from svpg_envs.mnist_data import load_split
from svpg_envs.noise import Level
from svpg_envs.wrappers import ObservationNoise


class MNISTBandit(ClassificationBandit):
    """
    :param split: ``"train"``, ``"validation"`` (the last twelfth of the training file: 5,000 images) or ``"test"``.
    :param root: where the data is; by default ``$SVPG_DATA``, else the user's cache.
    :param download: fetch the files that are missing.
    """

    def __init__(
        self,
        split: str = "train",
        root: str | os.PathLike[str] | None = None,
        download: bool = True,
        render_mode: str | None = None,
    ) -> None:
        super().__init__(*load_split(split, root, download), 10, render_mode)


def make_noisy_mnist(noise: str = "gaussian", level: Level = 0.1, **kwargs: Any) -> gym.Env:
    return ObservationNoise(MNISTBandit(**kwargs), noise, level)


make_noisy_mnist.metadata = MNISTBandit.metadata  # type: ignore[attr-defined]
