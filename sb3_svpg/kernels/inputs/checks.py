"""A check of every step's numbers, which takes NumPy several times as long on so few."""

import numpy as np

from sb3_svpg.kernels.compiling.jit import bare_kernel


@bare_kernel
def are_below(values: np.ndarray, limit: float) -> bool:
    """In size. A NaN is not."""
    count = 0
    for value in values.flat:
        count += abs(value) < limit
    return count == values.size
