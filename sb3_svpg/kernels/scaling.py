"""Observations to firing rates, in one pass."""

import numpy as np

from sb3_svpg.kernels.jit import kernel


@kernel
def scale_to_rates(values: np.ndarray, shift: np.ndarray, scale: np.ndarray, squashed: np.ndarray) -> np.ndarray:
    """``(values - shift) * scale``, through a sigmoid in the ``squashed`` columns and clipped to [0, 1] elsewhere."""
    rates = np.empty(values.shape, np.float32)
    for sample in range(len(values)):
        row, out = values[sample], rates[sample]
        for column in range(len(row)):
            level = (row[column] - shift[column]) * scale[column]
            out[column] = 0.0 if level < 0 else (1.0 if level > 1 else level)
        for column in squashed:
            out[column] = 1 / (1 + np.exp((shift[column] - row[column]) * scale[column]))
    return rates
