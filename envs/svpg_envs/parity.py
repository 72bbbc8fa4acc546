"""A task that no linear policy can solve."""

import numpy as np

from svpg_envs.bandit import ClassificationBandit


class ParityBandit(ClassificationBandit):
    """Say whether an odd number of ``n_bits`` bits is on. Two bits make XOR."""

    def __init__(self, n_bits: int = 2, render_mode: str | None = None) -> None:
        if n_bits not in range(1, 17):
            raise ValueError(f"n_bits must be an integer from 1 to 16; got {n_bits!r}")
        bits = (np.arange(2**n_bits)[:, None] >> np.arange(n_bits)) & 1
        super().__init__((255 * bits[:, None]).astype(np.uint8), bits.sum(1) % 2, 2, render_mode)
