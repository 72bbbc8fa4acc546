"""Observations to firing rates, in one pass."""

import numpy as np

from sb3_svpg.kernels.jit import interruptible, kernel


@interruptible
@kernel
def scale_to_rates(
    values: np.ndarray, low: np.ndarray, scale: np.ndarray, squashed: np.ndarray, statistics: np.ndarray
) -> np.ndarray:
    """``(values - low) * scale``, clipped to [0, 1]; but the sigmoid of the z-score in the ``squashed`` columns."""
    rates = np.empty(values.shape, np.float32)
    mean, precision = statistics[0], 1 / np.sqrt(statistics[1] + 1e-16)
    for sample in range(len(values)):
        row, out = values[sample], rates[sample]
        for column in range(len(row)):
            level = (row[column] - low[column]) * scale[column]
            out[column] = 0.0 if level < 0 else (1.0 if level > 1 else level)
        for entry, column in enumerate(squashed):
            out[column] = 1 / (1 + np.exp((mean[entry] - row[column]) * precision[entry]))
    return rates
