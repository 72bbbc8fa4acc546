"""A check of every step's numbers, which takes NumPy several times as long on so few."""

import numpy as np

from sb3_svpg.kernels.compiling.jit import bare_kernel, inner


@bare_kernel
def are_below(values: np.ndarray, limit: float) -> bool:
    """In size. A NaN is not."""
    return _count_below(values, limit) == values.size


@bare_kernel
def is_sound(rows: np.ndarray, rewards: np.ndarray, largest_reward: float) -> bool:
    return _count_below(rows, np.inf) + _count_below(rewards, largest_reward) == rows.size + rewards.size


@inner
def _count_below(values: np.ndarray, limit: float) -> int:
    count = 0
    for value in values.flat:
        count += abs(value) < limit
    return count
