"""The paper's input noises."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

NOISES = ("gaussian", "uniform", "salt", "pepper", "salt_and_pepper", "gaussian_and_salt")
_STD_BEFORE_SALT = 0.05

Level = float | Sequence[float]
Bound = np.ndarray | float


class Noise:
    """
    :param kind: one of ``NOISES``.
    :param level: the standard deviation for ``gaussian``, the half width for ``uniform``, and otherwise the chance
        that an element is set to its bound. A pair draws each observation's level evenly from that range.
    :param bounds: of the observations, unless a call gives others.
    :param unit: what a standard deviation or half width of 1 stands for, such as 255 for bytes.
    """

    def __init__(self, kind: str, level: Level, bounds: tuple[Bound, Bound] = (0, 1), unit: float = 1) -> None:
        if not (isinstance(unit, int | float | np.number) and 0 < unit < math.inf):
            raise ValueError(f"unit must be a finite number above 0; got {unit!r}")
        if kind not in NOISES:
            raise ValueError(f"noise must be one of {', '.join(NOISES)}; got {kind!r}")
        ends: list[Any] = list(level) if isinstance(level, list | tuple) else [level, level]
        highest = math.inf if kind in ("gaussian", "uniform") else 1.0
        are_numbers = len(ends) == 2 and all(isinstance(end, Real) and math.isfinite(end) for end in ends)
        if not (are_numbers and 0 <= ends[0] <= ends[1] <= highest):
            raise ValueError(
                f"level of {kind} noise must be a finite number from 0 to {highest}, or a rising pair; got {level!r}"
            )
        self.kind, self.least, self.most = kind, float(ends[0]), float(ends[1])
        self.bounds, self.unit = bounds, float(unit)

    def __call__(
        self, batch: np.ndarray, rng: np.random.Generator, low: Bound | None = None, high: Bound | None = None
    ) -> np.ndarray:
        """A noisy copy of a batch of observations, clipped to their bounds."""
        low, high = self.bounds[0] if low is None else low, self.bounds[1] if high is None else high
        level = rng.uniform(self.least, self.most, (len(batch),) + (1,) * (batch.ndim - 1)).astype(np.float32)
        noisy = batch
        if self.kind.startswith("gaussian"):
            std = level if self.kind == "gaussian" else _STD_BEFORE_SALT
            noisy = batch + self.unit * std * rng.standard_normal(batch.shape, np.float32)
        if self.kind != "gaussian":
            draws = rng.random(batch.shape, np.float32)
            if self.kind == "uniform":
                noisy = batch + self.unit * level * (2 * draws - 1)
            else:
                salt_share = {"pepper": 0.0, "salt_and_pepper": 0.5}.get(self.kind, 1.0)
                noisy = np.where(draws < level, low, noisy) if salt_share < 1 else noisy
                noisy = np.where(draws < level * salt_share, high, noisy) if salt_share else noisy
        noisy = np.minimum(np.maximum(noisy, low), high)
        return (noisy if batch.dtype.kind == "f" else noisy.round()).astype(batch.dtype, copy=False)
